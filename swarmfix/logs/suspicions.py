"""Signs that a log is not in the units in which it was read. No unit is ever changed for them.

A wrong unit scales the whole swarm, so nothing in the fix shows it. What does is how far the log's
figures lie from those of real radios and vehicles. A unit in a heading is always believed.
"""

import logging
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from msgspec.structs import replace

from swarmfix.logs.guesses import columns_flag
from swarmfix.logs.profile import Profile
from swarmfix.logs.tables import ExchangeLog, RangeLog
from swarmfix_core.base.arrays import median
from swarmfix_core.base.time import LIGHT_SPEED
from swarmfix_core.base.wording import figure
from swarmfix_core.settings.options import LONGEST_WINDOW, Options
from swarmfix_core.wire.update import Update

_SOUND_RANGE = 1e5
"""Metres that light goes while sound goes half a metre in water."""
_SOUND_NOISE = 300.0
"""Metres in a microsecond of jitter. A radio that ranges is far better, and a microphone is not."""
_ORBITAL_SPEED = 1e5
"""Metres a second, beyond which no two spacecraft part."""
_CENTIMETRE = 0.01

_MILLIMETRE_RANGES = (500.0, 1e6)
"""From half a metre to a kilometre."""
_CENTIMETRE_RANGE = 100.0
_MILLIMETRE_NOISES = (5.0, 20.0)
"""UWB has at least the first, and few radios that give metres have the second."""
_CENTIMETRE_NOISE = 2.0
_FAST = 150.0
"""Metres a second, which no ground or multirotor swarm reaches."""

_MILLISECOND_INTERVALS = (4.0, 15.0)
"""Of ranging at 250 Hz, and at a more usual 65 Hz or less."""
_CREEPS = (0.003, 0.03)
"""For each of those intervals, the fastest change of a range: what 3 and 30 m/s become."""
_SLOWEST_SOLVED = LONGEST_WINDOW / 3
"""Seconds between a link's ranges, up to which a window that is not given can grow to suit."""
_RANGES_IN_WINDOW = 8
_MOVED = 10.0
"""Noises by which a range must change for the nodes to count as moving."""
_UNIX_TIMES = (1e9, 1e10)

log = logging.getLogger(__name__)


class Suspicion(NamedTuple):
    """What seems wrong, why, and what to do about it."""

    cause: str
    evidence: str
    remedy: str
    strong: bool
    """Whether it keeps updates from being `ok`."""
    fatal: bool = False
    """Whether the log, as it was read, can give no fix at all."""

    def __str__(self) -> str:
        return f"{self.cause}: {self.evidence}. {self.remedy}"


def suspicions_of(
    table: RangeLog | ExchangeLog, profile: Profile, options: Options
) -> list[Suspicion]:
    """Noise that the user has stated is believed, and so is anything in orbit but sound."""
    stated, in_orbit = options.sigma or 0.0, options.motion == "orbit" or options.orbital
    if isinstance(table, ExchangeLog):
        stated = stated if table.sigma is None else median(table.sigma[:1000])
        scale = _signal(profile, options, stated)
    elif not in_orbit and not stated > profile.noise / 3:
        scale = _millimetres(profile, table.unitless)
    else:
        scale = None
    unix = _UNIX_TIMES[0] < table.origin / 1e12 < _UNIX_TIMES[1]
    timed = unix or in_orbit or (options.window or 0.0) >= profile.interval
    speed = profile.speed / (1e3 if scale else 1.0)
    times = None if timed else _milliseconds(profile, speed, table.unitless)
    return [each for each in (scale, times) if each]


def warn_of(suspicions: Iterable[Suspicion]) -> None:
    """Say each on standard error."""
    for each in suspicions:
        log.warning("%s", each)


def doubted(update: Update, suspicions: Iterable[Suspicion]) -> Update:
    """An update with a fix is degraded by any strong suspicion."""
    causes = [each.cause for each in suspicions if each.strong]
    if not causes or update.status == "no_fix":
        return update
    reason = "; ".join(filter(None, (*causes, update.reason)))
    return replace(update, status="degraded", reason=reason)


def _signal(profile: Profile, options: Options, stated: float) -> Suspicion | None:
    if options.slow_signal and profile.range < _CENTIMETRE:
        return Suspicion(
            "the stamps look like a radio's, timed as sound",
            f"a typical range is {figure(profile.range)} m",
            "For a radio, leave out --speed",
            strong=True,
        )
    noisy = profile.noise > max(_SOUND_NOISE, 3 * stated)
    fast = profile.speed > _ORBITAL_SPEED and not stated > profile.noise / 3 > _SOUND_NOISE
    if options.speed < LIGHT_SPEED / 2 or profile.range < _SOUND_RANGE or not (noisy or fast):
        return None
    return Suspicion(
        "the stamps look like sound, timed at the speed of light",
        f"a typical range is {figure(profile.range / 1e3)} km, changes by "
        f"{figure(profile.speed / 1e3)} km/s and has {figure(profile.noise)} m of noise",
        "For sound, give --speed 1500 in water or --speed 343 in air. For a radio, check the "
        "stamps' unit and --tick or, if it is really so noisy, give --sigma",
        strong=True,
    )


def _millimetres(profile: Profile, unitless: Mapping[str, str]) -> Suspicion | None:
    least = _CENTIMETRE_RANGE if profile.whole else _MILLIMETRE_RANGES[0]
    if "range" not in unitless or not least <= profile.range <= _MILLIMETRE_RANGES[1]:
        return None
    if not profile.whole and not profile.noise >= _MILLIMETRE_NOISES[0]:
        return None
    noise = _CENTIMETRE_NOISE if profile.whole else _MILLIMETRE_NOISES[profile.speed < _FAST]
    evidence = f"a typical one is {figure(profile.range)} m"
    evidence += f", with {figure(profile.noise)} m of noise" * (profile.noise > 0)
    small = profile.range < _MILLIMETRE_RANGES[0] or profile.noise < _MILLIMETRE_NOISES[1]
    return Suspicion(
        f"the ranges look like millimetres{' or centimetres' * small}, not metres",
        evidence + ", and all are whole numbers" * profile.whole,
        _remedy("range", ("mm", "cm", "m"), unitless["range"]),
        strong=profile.noise >= noise,
    )


def _milliseconds(profile: Profile, speed: float, unitless: Mapping[str, str]) -> Suspicion | None:
    seldom = profile.interval >= _MILLISECOND_INTERVALS[1] and speed < _CREEPS[1]
    moving = profile.change > _MOVED * profile.noise
    creeping = profile.interval >= _MILLISECOND_INTERVALS[0] and speed < _CREEPS[0] and moving
    if "time" not in unitless or not (seldom or creeping):
        return None
    micro = profile.interval >= 1e3 * _MILLISECOND_INTERVALS[1]
    remedy = _remedy("time", ("us", "ms", "s") if micro else ("ms", "us", "s"), unitless["time"])
    return Suspicion(
        f"the times look like {'micro' if micro else 'milli'}seconds, not seconds",
        f"a link is measured only every {figure(profile.interval)} s, and its range changes by "
        f"{figure(profile.speed, 2)} m/s",
        remedy + f" and {slow_flags(profile)}" * seldom,
        strong=seldom,
        fatal=seldom and profile.interval > _SLOWEST_SOLVED,
    )


def slow_flags(profile: Profile) -> str:
    """The flags that suit ranging so slow that the usual window does not grow to fit it."""
    interval = float(f"{profile.interval:.2g}")
    return f"--window {_RANGES_IN_WINDOW * interval:.10g} --every {interval:.10g}"


def _remedy(name: str, units: tuple[str, str, str], heading: str) -> str:
    if not heading:
        return "Put the unit in the matrix's first cell or its title, as in `distance (mm)`"
    likely, other, plain = (f"{name}_{unit}" for unit in units)
    return (
        f"Give {columns_flag({likely: heading})} (or {other}). If they really are "
        f"{'seconds' if name == 'time' else 'metres'}, give {columns_flag({plain: heading})}"
    )
