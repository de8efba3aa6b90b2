"""Runs a log through the same link fits and the same fusion as a live swarm."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TypeAlias

import msgspec
import numpy as np

from swarmfix.logs.aiding import check_method, matched
from swarmfix.logs.feed import reports
from swarmfix.logs.orbits.matching import check_times, with_orbits
from swarmfix.logs.tables import ExchangeLog, RangeLog
from swarmfix.logs.timeline import Timeline, timeline
from swarmfix_core.aids.readings import Aid
from swarmfix_core.links.fits import LinkFits
from swarmfix_core.settings.options import Options
from swarmfix_core.wire.update import Update
from swarmfix_core.wire.views import check_viewer
from swarmfix_fusion.engine import MOST_TRACKED, Engine
from swarmfix_fusion.find.calibration import Calibrator
from swarmfix_fusion.find.finder import survey
from swarmfix_fusion.hindsight import Hindsight

Progress: TypeAlias = Callable[[str, float], None]
"""Is told the stage of the work, and the fraction of it that is done."""

_CALIBRATION_WINDOWS = 200
_LEAST_TRACKED = 2
_CONTEXT = 120
"""Slices on either side that go into a single update."""


def no_progress(_stage: str, _done: float) -> None:
    """No progress is shown."""


def solve_log(
    log: RangeLog | ExchangeLog | Timeline,
    options: Options,
    at: float | None = None,
    progress: Progress = no_progress,
    live: bool = False,
    relative_to: str | None = None,
    aids: Sequence[Aid] = (),
) -> Iterator[Update]:
    """The updates along the log, or one at `at`. With `live`, none uses a later sample.

    `aids` are as `read_aids` gives them. Those that `options` names are not read here.
    """
    if aids:
        check_method(options)
    if relative_to is not None:
        check_viewer(relative_to, log.nodes, "the log")
    options = with_orbits(options, log.nodes)
    line = log if isinstance(log, Timeline) else timeline(log, options, live=live, at=at)
    line = replace(line, options=options).screened()
    check_times(options, line.origin + float(line.times[0]))
    instants = line.instants(at)
    if aids:
        line = replace(line, aids=matched(aids, line))
    if live:
        return _live(line, at, progress, relative_to)
    reach = _CONTEXT * options.slice_span
    known = bool(aids or options.orbits)
    if known and at is None:
        return _smoothed(line, line.ticks(options.every) or instants, progress, relative_to)
    if known and at is not None:  # What ties the frame may have come at any earlier time.
        return _smoothed(line.between(-np.inf, at + reach), instants, progress, relative_to)
    # A log of a window or two gives a tracker next to nothing to remember.
    if _trackable(line) and np.ptp(line.times) > _LEAST_TRACKED * options.span:
        return _smoothed(
            line if at is None else line.between(at - reach, at + reach),
            instants,
            progress,
            relative_to,
        )
    return _windows(line, instants, progress, relative_to)


def calibrated(line: Timeline, progress: Progress = no_progress) -> Calibrator | None:
    """The biases that the whole log shows, if its options ask for them."""
    if not line.options.calibrate:
        return None
    line = replace(line, options=msgspec.structs.replace(line.options, method="window"))
    length = float(line.times[-1] - line.times[0])
    instants = line.instants(every=max(line.options.span / 4, length / _CALIBRATION_WINDOWS))
    return survey(line.options, fitted(line, instants, "calibrating", progress))


def fitted(
    line: Timeline, instants: list[float], stage: str, progress: Progress
) -> Iterator[tuple[float, LinkFits]]:
    """Each instant with the fits of its window."""
    return ((instant, line.fit(instant)) for instant in _counted(instants, stage, progress))


def _counted(instants: list[float], stage: str, progress: Progress) -> Iterator[float]:
    for done, instant in enumerate(instants):
        progress(stage, done / len(instants))
        yield instant


def _trackable(line: Timeline) -> bool:
    """Slices hold no Doppler. But for orbits, a log that has it is better solved by windows."""
    doppler = line.samples.range_rate is not None or line.samples.range_accel is not None
    worthwhile = not doppler or line.options.orbits is not None
    return line.options.tracked and worthwhile and len(line.nodes) <= MOST_TRACKED


def _windows(
    line: Timeline, instants: list[float], progress: Progress, relative_to: str | None
) -> Iterator[Update]:
    engine = Engine(line.options, calibrator=calibrated(line, progress), relative_to=relative_to)
    for instant, fits in fitted(line, instants, "solving", progress):
        yield engine.step(instant, fits, faults=line.faults(instant))


def _live(
    line: Timeline, at: float | None, progress: Progress, relative_to: str | None
) -> Iterator[Update]:
    times = line.ticks(line.options.every)
    if at is not None:
        times = [*(time for time in times if time < at), at]
    elif not times:
        times = [line.origin + float(line.times[-1])]
    engine, tracked = Engine(line.options, live=True, relative_to=relative_to), _trackable(line)
    for time, fits, slices, faults, aids in reports(
        line, _counted(times, "solving", progress), sliced=tracked, tracking=lambda: engine.tracking
    ):
        update = engine.step(time, fits, slices=slices, faults=faults, aids=aids)
        if at is None or time == at:
            yield update


def _smoothed(
    line: Timeline, instants: list[float], progress: Progress, relative_to: str | None
) -> Iterator[Update]:
    """The tracker's steps are about a slice long, and fall on the updates where they can."""
    options = line.options
    parts = options.every / options.slice_span
    times = line.ticks(
        options.every / round(parts) if parts > 0.7 else options.every * round(1 / parts)
    )
    last = line.origin + float(line.times[-1])
    times += [last] * (not times or last > times[-1] + 1e-6)
    hindsight = Hindsight(
        options,
        line.nodes,
        instants,
        lambda instant: (line.fit(instant), line.faults(instant)),
        relative_to,
    )
    steps = _counted(times, "solving", progress)
    return hindsight.updates(reports(line, steps, sliced=True, tracking=lambda: hindsight.tracking))
