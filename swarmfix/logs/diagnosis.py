"""What can be said of a log besides its updates: its figures, and what may be set wrongly."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import msgspec
import numpy as np

from swarmfix.logs.pipeline import solve_log
from swarmfix.logs.profile import Profile, profile_of
from swarmfix.logs.suspicions import Suspicion, suspicions_of, warn_of
from swarmfix.logs.tables import ExchangeLog, RangeLog
from swarmfix.logs.timeline import Timeline
from swarmfix_core.base.errors import InputError

_FEWEST_IN_WINDOW = 3
_LONGEST_WINDOW = 40.0
"""Seconds. One that is not given grows further, but then needs more ranges."""
_TRIALS = 5
_MOST_TRIAL_LINKS = 2000
_MOST_TRIAL_SAMPLES = 50_000


@dataclass(frozen=True)
class Diagnosis:
    """It keeps a few windows of the log, but not the whole."""

    profile: Profile
    suspicions: list[Suspicion]
    short_window: bool
    """Whether a window holds too few of a link's ranges."""
    in_orbit: bool
    windows: list[Timeline]

    def fits_other_dim(self) -> bool:
        """Whether most of the windows are `ok` in 2D in place of 3D, or the other way round."""
        statuses = []
        for window in self.windows:
            given = window.options
            options = msgspec.structs.replace(given, dim=5 - given.dim, method="window")
            middle = window.origin + float(window.times[0] + window.times[-1]) / 2
            (update,) = solve_log(replace(window, options=options), options, middle)
            statuses.append(update.status)
        return 2 * statuses.count("ok") > len(statuses)


def diagnose(table: RangeLog | ExchangeLog, line: Timeline) -> Diagnosis:
    """Look the log over, and warn of what is suspicious. `line` is its timeline.

    Raises InputError in place of thousands of updates that could have no fix.
    """
    profile = profile_of(line)
    suspicions = suspicions_of(table, profile, line.options)
    if any(each.fatal for each in suspicions):
        raise InputError(".\nAlso, ".join(map(str, suspicions)))
    warn_of(suspicions)
    options, in_orbit = line.options, line.options.motion == "orbit" or line.options.orbital
    window = options.window or max(options.span, _LONGEST_WINDOW)
    windows = [] if in_orbit or profile.links > _MOST_TRIAL_LINKS else list(_windows(line))
    short = _FEWEST_IN_WINDOW * profile.interval > window
    return Diagnosis(profile, suspicions, short, in_orbit, windows)


def _windows(line: Timeline) -> Iterator[Timeline]:
    middles = line.times[(2 * np.arange(_TRIALS) + 1) * len(line.times) // (2 * _TRIALS)]
    for middle in middles:
        ends = np.searchsorted(line.times, middle + line.options.span * np.array([-0.5, 0.5]))
        if 0 < ends[1] - ends[0] <= _MOST_TRIAL_SAMPLES:
            samples = line.samples.select(np.arange(*ends))
            samples = samples.select(np.argsort(samples.time, kind="stable"))
            yield replace(line, samples=samples, times=samples.time)
