"""A log in a few robust figures, which need no fix and no window."""

import math
from dataclasses import dataclass

import numpy as np

from swarmfix.logs.timeline import Timeline
from swarmfix_core.base.arrays import MAD_TO_SIGMA, Floats, Ints, median

_MOST_SAMPLES = 30_000
_FEWEST_LINKS = 20
_HIGHEST_ORDER = 4
_FEWEST_DIFFERENCES = 5
_LAG = 10
"""Samples of a link over which its speed is taken, so that noise hardly adds to it."""


@dataclass(frozen=True)
class Profile:
    """Medians over all links. NaN is what the log is too short to show."""

    nodes: int
    links: int
    seconds: float
    interval: float
    """Seconds from one of a link's ranges to its next."""
    range: float
    noise: float
    speed: float
    """How fast a range changes."""
    change: float
    """How far a range moves over the whole log."""
    whole: bool
    """Whether every range is a whole number."""


def profile_of(line: Timeline) -> Profile:
    """A long log is judged by the first samples of some of its links."""
    links = len(line.node_a)
    stride = max(min(len(line.times) // _MOST_SAMPLES, links // _FEWEST_LINKS), 1)
    rows = np.flatnonzero((np.arange(links) % stride == 0)[line.samples.link])
    samples = line.samples.select(rows[:_MOST_SAMPLES] if len(rows) else slice(_MOST_SAMPLES))
    order = np.lexsort((samples.time, samples.link))
    link, time, ranges = samples.link[order], samples.time[order], samples.range[order]
    steps, same = np.diff(time), link[1:] == link[:-1]
    starts = np.flatnonzero(np.concatenate([[True], ~same]))
    spans = np.maximum.reduceat(ranges, starts) - np.minimum.reduceat(ranges, starts)
    dilution = 1.0 if samples.dilution is None else median(samples.dilution)
    return Profile(
        nodes=len(line.nodes),
        links=links,
        seconds=float(line.times[-1] - line.times[0]),
        interval=_median(steps[same & (steps > 0)]),
        range=median(np.abs(ranges)),
        noise=_noise(link, time, ranges) / dilution,
        speed=_speed(link, time, ranges),
        change=median(spans),
        whole=bool((ranges == np.round(ranges)).all()),
    )


def _noise(link: Ints, time: Floats, ranges: Floats) -> float:
    """From divided differences. Each order takes out more of the motion, so the least counts.

    Ranges in steps that are coarser than the noise mostly stay the same, so they need a mean.
    """
    changes, same = np.abs(np.diff(ranges)), link[1:] == link[:-1]
    steps = changes[same & (changes > 0)]
    if len(steps) and np.mean(steps < 1.01 * steps.min()) > 0.5 > len(steps) / same.sum():
        return float(np.sqrt(np.mean(np.minimum(changes[same], 2 * steps.min()) ** 2) / 2))
    # A value that is held until the next one is measured says nothing of the noise.
    fresh = np.concatenate([[True], ~same | ((changes > 0) & (np.diff(time) > 0))])
    link, time, ranges, estimates = link[fresh], time[fresh], ranges[fresh], []
    for order in range(1, _HIGHEST_ORDER + 1):
        first = np.flatnonzero(link[order:] == link[:-order])
        if len(first) < _FEWEST_DIFFERENCES:
            break
        rows = first + np.arange(order + 1)[:, None]
        times = time[rows]
        with np.errstate(all="ignore"):
            gaps = [np.delete(times, row, axis=0) - times[row] for row in range(order + 1)]
            weights = 1 / np.array([gap.prod(axis=0) for gap in gaps])
            sizes = np.abs((weights * ranges[rows]).sum(axis=0)) / np.linalg.norm(weights, axis=0)
        estimates.append(MAD_TO_SIGMA * median(sizes))
    return min(estimates, default=math.nan)


def _speed(link: Ints, time: Floats, ranges: Floats) -> float:
    lag = max(min(_LAG, len(link) // len(np.unique(link)) // 2), 1)
    steps = time[lag:] - time[:-lag]
    usable = (link[lag:] == link[:-lag]) & (steps > 0)
    return _median(np.abs(ranges[lag:] - ranges[:-lag])[usable] / steps[usable])


def _median(values: Floats) -> float:
    return median(values) if len(values) else math.nan
