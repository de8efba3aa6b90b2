"""Runs a log through the same link fits and the same fusion as a live swarm."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeAlias

import msgspec

from swarmfix.logs.tables import ExchangeLog, RangeLog
from swarmfix.logs.timeline import Timeline, timeline
from swarmfix_core.links.fits import LinkFits
from swarmfix_core.settings.options import Options
from swarmfix_core.wire.update import Update
from swarmfix_fusion.engine import Engine, survey
from swarmfix_fusion.find.calibration import Calibrator

Progress: TypeAlias = Callable[[str, float], None]
"""Is told the stage of the work, and the fraction of it that is done."""

_CALIBRATION_WINDOWS = 200


def no_progress(_stage: str, _done: float) -> None:
    """No progress is shown."""


def solve_log(
    log: RangeLog | ExchangeLog,
    options: Options,
    at: float | None = None,
    progress: Progress = no_progress,
) -> Iterator[Update]:
    """An update for each window along the log, or one at `at`."""
    line = timeline(log, options)
    return _updates(line, line.instants(at), progress)


def calibrated(line: Timeline, progress: Progress = no_progress) -> Calibrator | None:
    """The biases that the whole log shows, if its options ask for them."""
    if not line.options.calibrate:
        return None
    line = replace(line, options=msgspec.structs.replace(line.options, method="window"))
    length = float(line.samples.time[-1] - line.samples.time[0])
    instants = line.instants(every=max(line.options.span / 4, length / _CALIBRATION_WINDOWS))
    return survey(line.options, fitted(line, instants, "calibrating", progress))


def fitted(
    line: Timeline, instants: list[float], stage: str, progress: Progress
) -> Iterator[tuple[float, LinkFits]]:
    """Each instant with the fits of its window."""
    for done, instant in enumerate(instants):
        progress(stage, done / len(instants))
        yield instant, line.fit(instant)


def _updates(line: Timeline, instants: list[float], progress: Progress) -> Iterator[Update]:
    engine = Engine(line.options, calibrator=calibrated(line, progress))
    for instant, fits in fitted(line, instants, "solving", progress):
        yield engine.step(instant, fits)
