"""A rough picture of every link at one instant, for a start where no window gives a good one.

A window's polynomial fails on a link that covers only part of it, and on motion that is brisk for
the rate of ranging. Here each link's range is kriged from its nearest samples instead, as if it
had white acceleration. So a link that was heard seconds before or after still counts, for as much
as it is worth.
"""

import numpy as np

from swarmfix_core.base.arrays import Floats, run_starts
from swarmfix_core.links.fits import LinkFits
from swarmfix_fusion.track.ranges import Ranges

_NEAREST = 8
_VAGUE = 0.1
"""The error, as a share of the range, beyond which a link says nothing of the shape."""


def sketch(
    ranges: Ranges, roster: tuple[str, ...], instant: float, noise: float, seconds: float
) -> LinkFits:
    """Fits of straight lines, whose times count from `instant`.

    `noise` is that of one sample. Range rates are taken to change by their own size in `seconds`.
    """
    ranges = ranges.select(np.lexsort((np.abs(ranges.time - instant), ranges.pair)))
    starts = np.flatnonzero(run_starts(ranges.pair))
    counts, columns = np.diff(starts, append=len(ranges))[:, None], np.arange(_NEAREST)
    rows, real = starts[:, None] + np.minimum(columns, counts - 1), columns < counts
    times, metres = ranges.time[rows] - instant, ranges.metres[rows]
    variances = np.where(real, (noise / ranges.precision[rows]) ** 2, (1e6 * noise) ** 2)

    spans = np.ptp(times, axis=1)
    rates = np.ptp(metres, axis=1)[spans > 0] / spans[spans > 0]
    speed = float(np.mean(rates**2)) if len(rates) else 1.0
    (levels, slopes), errors = _kriged(times, metres, variances, speed / seconds, 9 * speed)
    kept = errors[:, 0, 0] < np.maximum(_VAGUE * levels, 2 * noise) ** 2

    steps = np.array([-1.0, 0.0, 1.0]) * seconds / 2
    lines = np.maximum(levels[:, None] + slopes[:, None] * steps, noise)
    sigmas = np.sqrt(
        errors[:, :1, 0] + errors[:, 1:, 1] * steps**2 + speed / seconds * np.abs(steps) ** 3 / 3
    )
    each, unknown = np.ones(len(starts)), np.full(len(starts), np.nan)
    fits = LinkFits(
        roster, ranges.a[starts], ranges.b[starts], each[:, None] * steps, lines**2,
        1 / (2 * lines * sigmas), np.maximum(counts[:, 0], 3), 0 * starts,
        each * steps[0], each * steps[-1], each * noise, unknown, unknown,
    )  # fmt: skip
    return fits.select(kept)


def _kriged(
    times: Floats, values: Floats, variances: Floats, density: float, speed: float
) -> tuple[Floats, Floats]:
    """Each row's value and slope (2, E) at time 0, and their covariance (E, 2, 2)."""
    one, other = times[:, :, None], times[:, None, :]
    near, far = np.minimum(np.abs(one), np.abs(other)), np.maximum(np.abs(one), np.abs(other))
    spread = density * (one * other > 0) * near**2 * (3 * far - near) / 6
    spread += variances[:, :, None] * np.eye(times.shape[1])
    design = np.stack([np.ones_like(times), times], axis=2)
    weighted = np.linalg.solve(spread, design).mT
    errors = np.linalg.inv(weighted @ design + np.diag([0.0, 1 / (speed + 1e-12)])).astype(float)
    return (errors @ weighted @ values[:, :, None])[:, :, 0].T, errors
