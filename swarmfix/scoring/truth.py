"""A truth table at any instant, and whether it is in an orbit's turning axes."""

import numpy as np

from swarmfix.logs.tables import Truth
from swarmfix_core.base.arrays import Floats

GAP = 3.5
"""Rows further apart than this many of a node's usual steps have a gap between them."""

SAME_INSTANT = 1e-6
"""Seconds within which two times match. A float of Unix seconds resolves a quarter of that."""

_HILL_MISFIT = 0.2


def hermite(
    knots: Floats, positions: Floats, velocities: Floats, times: Floats
) -> tuple[Floats, Floats]:
    """The cubics through positions and velocities (K, ...) at rising `knots`, at `times` (T,)."""
    left = np.clip(np.searchsorted(knots, times, side="right") - 1, 0, len(knots) - 2)
    shape = (-1,) + (1,) * (positions.ndim - 1)
    step = (knots[left + 1] - knots[left]).reshape(shape)
    part = (times - knots[left]).reshape(shape) / step
    chord = (positions[left + 1] - positions[left]) / step
    start, end = velocities[left], velocities[left + 1]
    square, cube = 3 * chord - 2 * start - end, start + end - 2 * chord
    return (
        positions[left] + step * part * (start + part * (square + part * cube)),
        start + part * (2 * square + 3 * part * cube),
    )


class TruthTracks:
    """Each node's rows in the order of time. Of rows with the same time, the first counts."""

    def __init__(self, truth: Truth, *, bridge_gaps: bool = False) -> None:
        self._truth, self._bridge_gaps = truth, bridge_gaps
        order = np.argsort(truth.node, kind="stable")
        ends = np.searchsorted(truth.node[order], np.arange(1, len(truth.nodes)))
        self._rows = [
            rows[np.unique(truth.time[rows], return_index=True)[1]]
            for rows in np.split(order, ends)
        ]
        self.times = [truth.time[rows] for rows in self._rows]

    def at(self, times: Floats) -> tuple[Floats, Floats]:
        """Positions and velocities (T, N, dim); NaN outside a node's rows, and in their gaps."""
        truth = self._truth
        states = np.full((2, len(times), len(truth.nodes), truth.positions.shape[1]), np.nan)
        for node, (knots, rows) in enumerate(zip(self.times, self._rows, strict=True)):
            positions, velocities = truth.positions[rows], truth.velocities[rows]
            if len(knots) > 1:
                steps = np.diff(knots)
                whole = self._bridge_gaps | (steps <= GAP * np.quantile(steps, 0.5, method="lower"))
                inside = np.concatenate([[False], whole, [False]])[np.searchsorted(knots, times)]
                states[:, inside, node] = hermite(knots, positions, velocities, times[inside])
            if len(knots):
                near = np.minimum(np.searchsorted(knots, times - SAME_INSTANT), len(knots) - 1)
                on = np.abs(knots[near] - times) <= SAME_INSTANT
                states[:, on, node] = positions[near[on]], velocities[near[on]]
        return states[0], states[1]

    def headings_at(self, times: Floats) -> Floats:
        """(T, N) along the shorter turn between two rows; NaN unless both have a heading."""
        headings = np.full((len(times), len(self._rows)), np.nan)
        if self._truth.headings is None:
            return headings
        for node, (knots, rows) in enumerate(zip(self.times, self._rows, strict=True)):
            if len(knots):
                known = self._truth.headings[rows]
                angles = known.copy()
                angles[~np.isnan(known)] = np.unwrap(known[~np.isnan(known)])
                headings[:, node] = np.interp(times, knots, angles)
        return headings

    def hill_rate(self) -> float | None:
        """The orbit's rate n in rad/s if the tracks are in Hill axes, and otherwise None.

        A truth file does not name its axes, but only in those do the tracks obey all of
        ẍ = 3n²x + 2nẏ, ÿ = -2nẋ and z̈ = -n²z. Medians keep burns from hiding that.
        """
        truth = self._truth
        before = np.concatenate([rows[:-1] for rows in self._rows])
        after = np.concatenate([rows[1:] for rows in self._rows])
        if truth.positions.shape[1] < 3:
            return None
        steps = (truth.time[after] - truth.time[before])[:, None]
        accelerations = (truth.velocities[after] - truth.velocities[before]) / steps
        x, _, z = (truth.positions[after] + truth.positions[before]).T / 2
        vx, vy, _ = (truth.velocities[after] + truth.velocities[before]).T / 2
        brisk = np.abs(vx) > 0.5 * np.abs(vx).sum() / max(len(vx), 1)
        if not brisk.any():
            return None
        rate = float(np.median(accelerations[brisk, 1] / (-2 * vx[brisk])))
        model = np.stack([3 * rate**2 * x + 2 * rate * vy, -2 * rate * vx, -(rate**2) * z], axis=1)
        misfit = np.median(np.linalg.norm(accelerations - model, axis=1))
        size = np.median(np.linalg.norm(accelerations, axis=1))
        return rate if rate > 0 and misfit < _HILL_MISFIT * size else None
