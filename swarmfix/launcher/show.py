"""Runs an emulation, and shows each update beside the truth."""

import math
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TextIO

import numpy as np

from swarmfix.emulator.scenario import Scenario
from swarmfix.launcher.emulation import Emulation
from swarmfix.logs.write import create_table, truth_header, truth_line
from swarmfix.output.printer import open_printer
from swarmfix.scoring import Summary, Tally, score_update
from swarmfix.scoring.report import findings, verdict
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.textfile import printable

_EXCHANGES_FOR_A_CORE = 4000


def show_emulation(
    scenario: Scenario,
    *,
    duration: float | None,
    max_peers: int | None,
    truth: Path | None,
    record: Path | None,
    as_json: bool,
    web: bool,
    web_address: str | None,
) -> None:
    """Print updates until scenario time `duration`, SIGINT or SIGTERM; then a summary."""
    if duration is not None and not duration > 0:
        raise InputError(f"duration is {duration:g}; give a number of seconds above 0")
    emulation, tally = Emulation(scenario, _tell, record, max_peers), Tally()
    with ExitStack() as stack:
        stop = stack.enter_context(_stop_on_signals())
        truth_file = view = None
        if truth is not None:
            scenario.protect_sources(truth)
            truth_file = stack.enter_context(create_table(truth))
            truth_file.write(truth_header(scenario.dim, *["heading"] * scenario.has_headings))
        if web:
            from swarmfix.web.server import serve_view

            view = stack.enter_context(serve_view(web_address))
            _tell(f"The view is at {view.url}")
        stack.enter_context(emulation)
        _introduce(scenario, emulation)
        printer = stack.enter_context(open_printer(as_json=as_json, live=True))
        for update in emulation.updates(duration or math.inf, stop):
            if truth_file is not None:
                _append_truth(truth_file, scenario, update.time)
            headings = scenario.headings(np.array([update.time]))[0]
            score = score_update(update, scenario.names, *scenario.truth_for(update), headings)
            tally.add(update, score)
            errors = None if score is None else score.errors()
            printer.show(update, errors)
            if view is not None:
                view.show(update, None if score is None else score.truth(), errors)
    for line in _conclusion(tally.summary()):
        _tell(line)
    emulation.raise_for_crashes()


@contextmanager
def _stop_on_signals() -> Iterator[threading.Event]:
    """An event in place of an exception, which a second Ctrl-C could raise amid the clean-up."""
    stop = threading.Event()
    with ExitStack() as stack:
        for number in (signal.SIGINT, signal.SIGTERM):
            stack.callback(signal.signal, number, signal.signal(number, lambda *_: stop.set()))
        yield stop


def _tell(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def _introduce(scenario: Scenario, emulation: Emulation) -> None:
    count, dim = len(scenario.names), scenario.options.dim
    pace = f", at {scenario.speedup:g} times real time" if scenario.speedup != 1 else ""
    _tell(f"Emulating {scenario.name} with {count} agents{pace}; Ctrl-C stops it.")
    _tell(f"The stream is at {emulation.endpoint}")
    _tell(f"The configuration is {emulation.config.path}")
    if count <= dim and not (scenario.options.orbits or any(map(scenario.aids, scenario.names))):
        _tell(f"{count} nodes are too few for a full fix in {dim}D; give at least {dim + 1}.")
    links = count * min(count - 1, emulation.config.max_peers or count) / 2
    load = links * scenario.exchange_rate * scenario.speedup
    if load > _EXCHANGES_FOR_A_CORE * (os.cpu_count() or 1):
        _tell(
            f"{load:,.0f} exchanges a second may be too many for this machine; "
            "lower --exchange-rate or --speedup, or give --max-peers."
        )


def _append_truth(file: TextIO, scenario: Scenario, time: float) -> None:
    positions, velocities = scenario.states(time)
    states = np.hstack([positions, velocities]).tolist()
    if scenario.has_headings:
        for state, heading in zip(states, scenario.headings(np.array([time]))[0], strict=True):
            state.append("" if np.isnan(heading) else float(heading))
    for name, state in zip(scenario.names, states, strict=True):
        file.write(truth_line(time, name, state))
    file.flush()


def _conclusion(summary: Summary) -> list[str]:
    if not summary.scored:
        return ["Stopped before the first fix."]
    how = "nothing aligned" if summary.tied == summary.scored else "spin removed"
    errors = (
        f"{summary.scored} of {summary.updates} updates had a fix. RMS error per node: "
        f"{summary.position_rms:.3g} m, and {summary.velocity_rms:.3g} m/s with {how}."
    )
    return [errors, *findings(summary), verdict(summary)]
