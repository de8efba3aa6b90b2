"""Orbits by numerical integration of point-mass gravity and J2.

Nothing here is linearised, so the truth is independent of the estimator's Hill model.

The integrator is Chebyshev-Picard iteration: over an arc of a third of an orbit, accelerations
at Chebyshev points are integrated twice as a polynomial, until the positions settle. It reaches
rounding error, gives every instant in between, and takes milliseconds for a day without scipy.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from swarmfix.emulator.flight import Impulse, grid_piece
from swarmfix.emulator.hill import hill_axes
from swarmfix_core.base.arrays import Floats, row_dot
from swarmfix_core.base.errors import RunError

_POINTS = 24
_MOST_ITERATIONS = 40
_ARCS_BETWEEN_CHECKPOINTS = 16

_GRID = -np.cos(np.linspace(0, np.pi, _POINTS))
_FIT = np.linalg.inv(chebyshev.chebvander(_GRID, _POINTS - 1))
_ONCE = chebyshev.chebint(_FIT, 1, lbnd=-1)
_TWICE = chebyshev.chebint(_FIT, 2, lbnd=-1)
_TWICE_AT_GRID = chebyshev.chebvander(_GRID, _POINTS + 1) @ _TWICE


@dataclass(frozen=True)
class Body:
    """A central body: GM in m³/s², equatorial radius in m, and J2. Its pole is the z axis."""

    mu: float
    radius: float
    j2: float

    def acceleration(self, positions: Floats) -> Floats:
        """Gravity at positions (..., 3)."""
        squared = row_dot(positions, positions)
        central = -self.mu / (squared * np.sqrt(squared))
        oblate = 1.5 * self.j2 * self.radius**2 / squared
        polar = positions[..., 2]
        pull: Floats = (central * (1 + oblate * (1 - 5 * polar**2 / squared)))[
            ..., None
        ] * positions
        pull[..., 2] += 2 * central * oblate * polar
        return pull

    def potential(self, positions: Floats) -> Floats:
        """Potential energy for each kilogram at positions (..., 3)."""
        squared = row_dot(positions, positions)
        legendre = 1.5 * positions[..., 2] ** 2 / squared - 0.5
        energy: Floats = self.mu * (self.j2 * self.radius**2 / squared * legendre - 1)
        return energy / np.sqrt(squared)


BODIES = {
    "earth": Body(3.986004418e14, 6_378_137.0, 1.08262668e-3),
    "moon": Body(4.9028001e12, 1_738_000.0, 2.0321e-4),
    "mars": Body(4.282837e13, 3_396_200.0, 1.9566e-3),
}


@dataclass(frozen=True)
class _Arc:
    """Unpowered motion of N nodes for `length` seconds (negative: backwards) from `start`."""

    start: float
    length: float
    positions: Floats
    velocities: Floats
    accelerations: Floats
    """(points, 3N) at the Chebyshev points."""

    def states(self, times: Floats) -> tuple[Floats, Floats]:
        since, half = times - self.start, self.length / 2
        angles = np.arccos(np.clip(since / half - 1, -1, 1))
        basis = np.cos(angles[:, None] * np.arange(_POINTS + 2))
        shape = (len(times), *self.positions.shape)
        fallen = (basis @ _TWICE @ self.accelerations).reshape(shape) * half**2
        gained = (basis[:, :-1] @ _ONCE @ self.accelerations).reshape(shape) * half
        coasted = self.positions + since[:, None, None] * self.velocities
        return coasted + fallen, self.velocities + gained


def _integrate(body: Body, start: float, end: float, positions: Floats, velocities: Floats) -> _Arc:
    half = (end - start) / 2
    coasted = positions + ((_GRID + 1) * half)[:, None, None] * velocities
    tolerance = 2e-15 * np.abs(coasted).max()
    path = coasted
    for _ in range(_MOST_ITERATIONS):
        accelerations = body.acceleration(path).reshape(_POINTS, -1)
        before, path = (
            path,
            coasted + half**2 * (_TWICE_AT_GRID @ accelerations).reshape(path.shape),
        )
        if np.abs(path - before).max() <= tolerance:
            break
    if not row_dot(path, path).min() > body.radius**2:
        raise RunError(
            f"a node hits the central body by scenario time {end:.0f} s; "
            "raise the altitude (in metres), or make the formation or the burns smaller"
        )
    return _Arc(start, end - start, positions, velocities, accelerations)


class Integrated:
    """Satellites from their body-centred states (N, 3) at time 0, integrated on demand."""

    def __init__(
        self, body: Body, positions: Floats, velocities: Floats, impulses: Sequence[Impulse] = ()
    ) -> None:
        self._body = body
        self._impulses = impulses
        self._breaks = sorted(impulse.time for impulse in impulses)
        self._step = float(max(round(2 / _periapsis_rate(body, positions, velocities)), 1))
        self._checkpoints = {0: (positions, velocities)}
        self._arcs = lru_cache(maxsize=2 * _ARCS_BETWEEN_CHECKPOINTS)(self._integrate_cell)

    def piece(self, time: float) -> tuple[float, float]:
        """See `Flight.piece`."""
        return grid_piece(time, self._step / 128, self._breaks)

    def absolute(self, times: Floats) -> tuple[Floats, Floats, Floats]:
        """Body-centred positions, velocities and accelerations (T, N, 3)."""
        positions = np.empty((len(times), *self._checkpoints[0][0].shape))
        velocities = np.empty_like(positions)
        cells = np.floor(times / self._step).astype(np.int64)
        for cell in sorted(set(cells.tolist())):
            self._approach(cell)
            for arc in self._arcs(cell):
                rows = (cells == cell) & ((times >= arc.start) | (arc.length < 0))
                positions[rows], velocities[rows] = arc.states(times[rows])
        return positions, velocities, self._body.acceleration(positions)

    def _approach(self, cell: int) -> None:
        """Lay checkpoints out to `cell`, so that reaching it recurses only a short way."""
        stride = _ARCS_BETWEEN_CHECKPOINTS if cell >= 0 else -_ARCS_BETWEEN_CHECKPOINTS
        edge = cell if cell >= 0 else cell + 1
        if edge // stride * stride in self._checkpoints:
            return
        for checkpoint in range(stride, edge + (1 if cell >= 0 else -1), stride):
            if checkpoint not in self._checkpoints:
                self._checkpoints[checkpoint] = self._state_at_edge(checkpoint)

    def _state_at_edge(self, edge: int) -> tuple[Floats, Floats]:
        if edge in self._checkpoints:
            return self._checkpoints[edge]
        arc = self._arcs(edge - 1 if edge > 0 else edge)[-1]
        positions, velocities = arc.states(np.array([edge * self._step]))
        return positions[0], velocities[0]

    def _integrate_cell(self, cell: int) -> list[_Arc]:
        """The arcs of one step, cut at its burns, and integrated away from time 0."""
        start, end = cell * self._step, (cell + 1) * self._step
        if cell < 0:
            return [_integrate(self._body, end, start, *self._state_at_edge(cell + 1))]
        positions, velocities = self._state_at_edge(cell)
        arcs = []
        for stop in sorted({end, *(time for time in self._breaks if start < time < end)}):
            velocities = velocities.copy()
            for time, node, delta_v in self._impulses:
                if time == start:
                    velocities[node] += delta_v @ hill_axes(positions[node], velocities[node])
            arcs.append(_integrate(self._body, start, stop, positions, velocities))
            (positions,), (velocities,) = arcs[-1].states(np.array([stop]))
            start = stop
        return arcs


def _periapsis_rate(body: Body, positions: Floats, velocities: Floats) -> float:
    """The highest angular rate that any of these orbits reaches above the surface, in rad/s."""
    momentum = np.linalg.norm(np.cross(positions, velocities), axis=1)
    energy = row_dot(velocities, velocities) / 2 - body.mu / np.linalg.norm(positions, axis=1)
    eccentricity = np.sqrt(np.maximum(1 + 2 * energy * (momentum / body.mu) ** 2, 0.0))
    periapsis = max(float((momentum**2 / body.mu / (1 + eccentricity)).min()), body.radius)
    # An eccentric orbit's harmonics fall off slowly, so its arcs are shortened further.
    return math.sqrt(body.mu / periapsis**3) * (1 + 2 * min(float(eccentricity.max()), 1.0))
