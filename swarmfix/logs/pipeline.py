"""Runs a log through the same link fits and the same fusion as a live swarm."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import msgspec
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from swarmfix.logs.read import read_log
from swarmfix.logs.tables import ExchangeLog, RangeLog
from swarmfix.logs.timeline import Timeline, timeline
from swarmfix_core.links.fits import LinkFits
from swarmfix_core.settings.options import Options, make_options
from swarmfix_core.wire.update import Update
from swarmfix_fusion.engine import Engine, survey
from swarmfix_fusion.find.calibration import Calibrator

Source: TypeAlias = str | Path | Mapping[str, ArrayLike]
Progress: TypeAlias = Callable[[str, float], None]
"""Is told the stage of the work, and the fraction of it that is done."""

_CALIBRATION_WINDOWS = 200


def _quiet(_stage: str, _done: float) -> None:
    """No progress is shown."""


def solve(
    source: Source,
    *,
    at: float | None = None,
    columns: Mapping[str, str] | None = None,
    **options: object,
) -> list[Update]:
    """The updates of a log or a recording, as `swarmfix solve` prints them.

    `source` is a path, or a mapping from the columns' names to arrays, such as a dictionary or
    a data frame. `options` are the command's flags, as in `dim=2, window=4, wrap_bits=32`.
    Raises InputError, which names the cause, if the log or an option is wrong.
    """
    with threadpool_limits(1):  # on matrices this small, BLAS threads cost more than they give
        return list(solve_source(source, options, at, columns))


def solve_source(
    source: Source,
    settings: Mapping[str, object],
    at: float | None = None,
    columns: Mapping[str, str] | None = None,
    progress: Progress = _quiet,
) -> Iterator[Update]:
    """Updates one by one. A recording keeps its own options, apart from those in `settings`."""
    from swarmfix.live.recordings import is_recording, replay_recording  # it calls back into here

    if isinstance(source, str | Path) and is_recording(source):
        return replay_recording(source, settings, at)
    options = make_options(settings)
    log = read_log(source, options, columns, lambda done: progress("reading", done))
    return solve_log(log, options, at, progress)


def solve_log(
    log: RangeLog | ExchangeLog,
    options: Options,
    at: float | None = None,
    progress: Progress = _quiet,
) -> Iterator[Update]:
    """An update for each window along the log, or one at `at`."""
    line = timeline(log, options)
    return _updates(line, line.instants(at), progress)


def calibrated(line: Timeline, progress: Progress = _quiet) -> Calibrator | None:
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
