"""Velocities for a truth file that has only positions."""

import numpy as np

from swarmfix_core.base.arrays import Floats, Ints, median

_SPAN = 0.5
"""Seconds of positions that go into one velocity, where they are dense enough."""
_FEWEST_ROWS = 5
_GAP_STEPS = 3.5


def velocities_of(time: Floats, node: Ints, positions: Floats) -> Floats:
    """The slopes of local polynomials (a Savitzky-Golay filter), which never span a gap.

    A node with one row stands still. Any other row that has no neighbour gets NaN.
    """
    velocities = np.full(positions.shape, np.nan)
    order = np.lexsort((time, node))
    for rows in np.split(order, np.flatnonzero(np.diff(node[order])) + 1):
        if len(rows) == 1:
            velocities[rows] = 0.0
            continue
        steps = np.diff(time[rows])
        gaps = steps > max(_GAP_STEPS * median(steps), _SPAN)
        for run in np.split(rows, np.flatnonzero(gaps) + 1):
            if len(run) > 1:
                velocities[run] = _slopes(time[run], positions[run])
    return velocities


def _slopes(times: Floats, positions: Floats) -> Floats:
    from scipy.signal import savgol_filter  # Slow to import, and few files need it.

    even, step = np.linspace(times[0], times[-1], len(times), retstep=True)
    length = min(max(round(_SPAN / step), _FEWEST_ROWS) | 1, len(times))
    # Over a short span noise matters most, and over a long one the bends of the track.
    degree = min(2 if length * step < 1.6 * _SPAN else 4, length - 1)
    slopes = [
        savgol_filter(np.interp(even, times, axis), length, degree, deriv=1, delta=step)
        for axis in (positions - positions[0]).T
    ]
    return np.column_stack([np.interp(times, even, slope) for slope in slopes])
