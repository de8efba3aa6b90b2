"""The tracker's rivals: an extended Kalman filter tuned against the truth, and a batch fit.

Both are given the true start and the true noise, and share no code with the estimator.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from benchmarks.flights import Log
from swarmfix.scoring import compare
from swarmfix_core.base.arrays import Floats

Model = Literal["acceleration", "jerk"]

DENSITIES: dict[Model, Floats] = {
    "acceleration": np.exp2(np.arange(-6.0, 4.0)),
    "jerk": np.exp2(np.arange(-8.0, 4.0)),
}
"""The spectral densities that are tried for each kind of white noise, in m²/s³ and m²/s⁵."""

_TERMS: dict[Model, int] = {"acceleration": 2, "jerk": 3}
_FACTORIALS = np.array([1.0, 1.0, 2.0])
_LONGEST_STEP = 0.1
"""Seconds of ranges that share one linearisation."""


@dataclass(frozen=True)
class Tuning:
    """A model of the motion, and the RMS error per node that it gave."""

    model: Model
    density: float
    error: float
    by_run: tuple[float, ...]
    """The error of each run alone. The filter can settle on a mirror image in a few of them."""

    def __str__(self) -> str:
        """The tuning, with a warning if a better one may lie beyond those tried."""
        at_edge = self.density in DENSITIES[self.model][[0, -1]]
        return f"{self.model} {self.density:.2g}" + " (the grid's edge)" * at_edge


def tune(runs: Iterable[tuple[Log, Floats]]) -> tuple[Tuning, Tuning]:
    """The best tunings for position and for velocity with spin removed, over all the runs.

    A run is a log and the instants at which it is scored.
    """
    squares = [_errors(log, instants) ** 2 for log, instants in runs]
    pooled = np.sqrt(np.concatenate(squares).mean(axis=0))
    by_run = np.sqrt([run.mean(axis=0) for run in squares])
    grid = [(model, float(q)) for model, densities in DENSITIES.items() for q in densities]
    position, velocity = (
        Tuning(*grid[int(best)], float(pooled[best, kind]), tuple(by_run[:, best, kind].tolist()))
        for kind, best in enumerate(pooled.argmin(axis=0))
    )
    return position, velocity


def _errors(log: Log, instants: Floats) -> Floats:
    """(instants, tunings, 2) RMS errors of position, and of velocity with spin removed."""
    states = np.concatenate(
        [kalman_filter(log, instants, model, densities) for model, densities in DENSITIES.items()],
        axis=2,
    )
    errors = []
    for positions, velocities, *truth in zip(*states, *log.flight.at(instants), strict=True):
        found = [compare(x, v, *truth) for x, v in zip(positions, velocities, strict=True)]
        errors.append([(each.position_rms, each.velocity_rms) for each in found])
    return np.array(errors)


def kalman_filter(log: Log, instants: Floats, model: Model, densities: Floats) -> Floats:
    """Positions and velocities (2, instants, densities, N, dim), from the ranges up to then.

    Each range counts at its own time. Those of one short step are taken together, with the
    correlations that the process noise gives them. But for the point of linearisation, that is
    the same as taking them one by one, and it is many times quicker. The RMS errors of a minute
    are about 1% larger for it.
    """
    positions, (slower, velocities, faster) = log.flight.at([-1e-4, 0, 1e-4])
    start = np.array([positions[1], velocities, (faster - slower) / 2e-4])[: _TERMS[model]]
    state = np.tile(start, (len(densities), 1, 1, 1))
    covariance = np.zeros((len(densities), start.size, start.size))
    edges = np.union1d(np.arange(0, instants.max(), _LONGEST_STEP).round(6), instants)
    ends = np.searchsorted(log.time, edges, side="right")
    states = [state]
    for (begin, end), rows in zip(pairwise(edges), pairwise(ends), strict=True):
        ranges = log.select(slice(*rows))
        state, covariance = _step(state, covariance, densities, ranges, begin, end)
        states.append(state)
    return np.moveaxis(np.array(states)[np.searchsorted(edges, instants), :, :2], 2, 0)


def _step(
    state: Floats, covariance: Floats, densities: Floats, log: Log, begin: float, end: float
) -> tuple[Floats, Floats]:
    """Carry states (densities, terms, N, dim) from `begin` to `end`, through the ranges between."""
    _, terms, count, dim = state.shape
    width, since, density = count * dim, log.time - begin, densities[:, None, None]
    powers = _transition(since, terms)[:, 0]
    expected, slopes = _ranges(state, powers, log)
    jacobian = _by_term(powers, slopes)

    # The covariances that the step's process noise gives a position at a range's time: with the
    # state at the end, and with a position at another range's time.
    gathered = _process_noise(since, terms)[:, :, 0]
    with_end = np.einsum("mij,mj->mi", _transition(end - log.time, terms), gathered)
    with_later = np.einsum("mi,mli->ml", gathered, _powers(since - since[:, None], terms))
    with_others = np.triu(with_later) + np.triu(with_later, 1).T

    seen = jacobian @ covariance
    innovation = seen @ jacobian.mT + density * with_others * (slopes @ slopes.mT)
    innovation += log.noise**2 * np.eye(len(since))
    span = np.array([end - begin])
    transition = _transition(span, terms)[0]

    def carried(rows: Floats) -> Floats:
        moved: Floats = transition @ rows.reshape(-1, terms, width)
        return moved.reshape(rows.shape)

    cross = carried(seen) + density * _by_term(with_end, slopes)
    gain = cross.mT @ np.linalg.inv(innovation)
    correction = gain @ (log.range - expected)[:, :, None]
    covariance = carried(carried(covariance).mT) - gain @ cross
    covariance += density * np.kron(_process_noise(span, terms)[0], np.eye(width))
    return carried(state) + correction.reshape(state.shape), (covariance + covariance.mT) / 2


def batch_fit(log: Log, at: float) -> tuple[Floats, Floats]:
    """Positions and velocities at `at`, from least squares of constant velocity on all ranges."""
    state, powers = np.array([log.flight.at(at)]), _powers(log.time - at, 2)
    for _ in range(50):
        expected, slopes = _ranges(state, powers, log)
        jacobian = _by_term(powers, slopes)[0]
        # The shortest step leaves alone what ranges cannot show.
        normal, gradient = jacobian.T @ jacobian, jacobian.T @ (log.range - expected[0])
        step = np.linalg.lstsq(normal, gradient, rcond=1e-12)[0]
        state += step.reshape(state.shape)
        if np.abs(step).max() < 1e-7:
            return state[0, 0], state[0, 1]
    raise RuntimeError("the batch fit did not converge")


def _ranges(state: Floats, powers: Floats, log: Log) -> tuple[Floats, Floats]:
    """The M ranges that each state expects, and their slopes (states, M, N·dim) by position."""
    batch, _, count, dim = state.shape
    gaps = np.einsum("mt,ktmd->kmd", powers, state[:, :, log.node_a] - state[:, :, log.node_b])
    lengths, rows = np.linalg.norm(gaps, axis=2), np.arange(len(powers))
    slopes = np.zeros((batch, len(rows), count, dim))
    slopes[:, rows, log.node_a] = gaps / lengths[:, :, None]
    slopes[:, rows, log.node_b] = -slopes[:, rows, log.node_a]
    return lengths, slopes.reshape(batch, len(rows), count * dim)


def _by_term(factors: Floats, slopes: Floats) -> Floats:
    """Slopes (states, M, width) times each of the factors (M, terms), side by side."""
    batch, rows, width = slopes.shape
    product = factors[:, :, None] * slopes[:, :, None]
    return product.reshape(batch, rows, factors.shape[1] * width)


def _powers(seconds: Floats, terms: int) -> Floats:
    """(..., terms) how a position depends on the state that many seconds earlier."""
    powers: Floats = seconds[..., None] ** np.arange(terms) / _FACTORIALS[:terms]
    return powers


def _transition(seconds: Floats, terms: int) -> Floats:
    """(M, terms, terms) for one axis of one node."""
    orders = np.arange(terms)
    return np.triu(_powers(seconds, terms)[:, np.abs(orders - orders[:, None])])


def _process_noise(seconds: Floats, terms: int) -> Floats:
    """(M, terms, terms) for one axis of one node, at a spectral density of 1."""
    integrals = np.arange(terms)[::-1]
    power, factorials = integrals + integrals[:, None] + 1, _FACTORIALS[integrals]
    noise: Floats = seconds[:, None, None] ** power / (power * np.outer(factorials, factorials))
    return noise
