"""One step of an iterated extended Kalman filter, over a batch of ranges at their own times.

The nodes' random motion within the step is part of both the measurements and the new state, so
the result is that of a filter which takes each range in turn. `Innovation` does the part that the
checks need, and may be made several times. `Innovation.posterior` finishes the step.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from swarmfix_core.base.arrays import Floats, row_dot
from swarmfix_fusion.track.dynamics import LIFETIME, time_matrices
from swarmfix_fusion.track.gauge import Gauge
from swarmfix_fusion.track.observation import Observation, Rows, lengths_of
from swarmfix_fusion.track.state import State

_ITERATIONS = 6
_LINEAR_ENOUGH = 1.0
"""The error of the linearisation that a range may keep, in units of its noise."""


@dataclass(frozen=True)
class Tuning:
    """What a step assumes."""

    agility: Floats
    """(N,) the spectral density of each node's random motion."""
    weights: Floats
    """(P,) one over each range's noise; 0 leaves it out."""
    slow_variances: Floats
    """Of each slow error in the state."""
    radio_shares: Floats | float = 1.0
    """(P,) the share of each range's variance that is the radio's, and not the model's."""


class Prediction:
    """A state on its way to `time`, past the knots of an observation."""

    def __init__(self, state: State, time: float, observation: Observation) -> None:
        self.state, self.time, self.observation = state, time, observation
        vectors, knots = state.vectors, observation.knots
        carry, self.noise = time_matrices(vectors, time - state.time, knots)
        self.carry, self.reach = carry[:vectors], carry[vectors:]
        self.decay = math.exp((state.time - time) / LIFETIME)
        self.at_knots = self.to_knots(state.mean)
        self.separations = observation.separations(self.tracks(self.at_knots[:, 0]))
        by_vector = state.covariance[:, : state.moving].reshape(-1, vectors, state.width)
        self.state_with_knots = (self.reach @ by_vector).reshape(len(by_vector), -1)

    def tracks(self, at_knots: Floats) -> Floats:
        """(B, N, dim) from a flat vector."""
        return at_knots.reshape(len(self.reach), -1, self.state.dim)

    def to_knots(self, columns: Floats) -> Floats:
        """(B·N·dim, k) the positions at the knots, from (n, k) states."""
        motion = columns[: self.state.moving].reshape(self.state.vectors, -1)
        return (self.reach @ motion).reshape(-1, columns.shape[1])

    def carried(self, columns: Floats) -> Floats:
        """(n, k) states at the end of the step."""
        moving, vectors = self.state.moving, self.state.vectors
        result = np.empty(columns.shape)
        motion = columns[:moving].reshape(vectors, -1)
        np.matmul(self.carry, motion, out=result[:moving].reshape(vectors, -1))
        result[moving:] = columns[moving:] * self.decay
        return result

    def prior(self, tuning: Tuning) -> State:
        """The state at the end of the step, but for the ranges."""
        state = self.state
        vectors, width, moving = state.vectors, state.width, state.moving
        covariance = self.carried(np.ascontiguousarray(self.carried(state.covariance).T))
        motion = covariance[:moving, :moving].reshape(vectors, width, vectors, width)
        added = self.noise[:vectors, :vectors, None] * np.repeat(tuning.agility, state.dim)
        np.einsum("iwjw->ijw", motion)[:] += added
        np.einsum("ii->i", covariance)[moving:] += tuning.slow_variances * (1 - self.decay**2)
        return replace(state, time=self.time, mean=self.carried(state.mean), covariance=covariance)


class Innovation:
    """How the ranges differ from a prediction, and what that implies."""

    def __init__(
        self, prediction: Prediction, tuning: Tuning, like: "Innovation | None" = None
    ) -> None:
        """It is first linearised about the result of `like`, or else about the prediction."""
        self.prediction, self.tuning = prediction, tuning
        state, observation = prediction.state, prediction.observation
        self._agility = np.repeat(tuning.agility, state.dim)
        self._fresh = tuning.slow_variances * (1 - prediction.decay**2)
        slow = observation.slow
        self._slow = np.zeros((1, 1)) if slow is None else prediction.decay * state.mean[slow]
        separations = like.separations if like else prediction.separations
        for _ in range(_ITERATIONS):
            directions = separations / lengths_of(separations)[:, None]
            misses = observation.metres - row_dot(directions, prediction.separations)
            self._solve(observation.rows(directions, misses - self._slow[:, 0], tuning.weights))
            moves = observation.separations(prediction.tracks(self._knots_with_rows @ self.pull))
            separations = prediction.separations + moves
            self.lengths = lengths_of(separations)
            """(P,) the distances that the new estimate gives."""
            curvature = self.lengths - row_dot(directions, separations)
            if not (curvature * tuning.weights > _LINEAR_ENOUGH).any():
                break
        self.separations: Floats = separations
        self.residuals = self.pull
        """(P,) what the new estimate leaves of each range, in units of its noise."""
        if observation.reduced:
            self.residuals = (misses - row_dot(directions, moves)) * tuning.weights

    def _solve(self, rows: Rows) -> None:
        prediction, design, weights = self.prediction, rows.design, self.tuning.weights
        state, slow = prediction.state, prediction.observation.slow
        vectors, knots = state.vectors, len(prediction.reach)
        with_state = rows.times(prediction.state_with_knots.T).T
        if slow is not None:
            with_state += state.covariance[:, slow] * (prediction.decay * weights)
        driven = design.T.reshape(knots, state.width, -1) * self._agility[:, None]
        driven = (prediction.noise[:, vectors:] @ driven.reshape(knots, -1)).reshape(
            -1, len(design)
        )
        self._knots_with_rows = prediction.to_knots(with_state) + driven[state.moving :]
        self._with_rows = prediction.carried(with_state)
        self._with_rows[: state.moving] += driven[: state.moving]
        spread = rows.times(self._knots_with_rows)
        if slow is not None:
            self._with_rows[slow, np.arange(len(slow))] += (
                self._fresh[slow - state.moving] * weights
            )
            spread += self._with_rows[slow] * weights[:, None]
        spread.flat[:: len(spread) + 1] += 1.0
        self._root, failed = lapack.dpotrf(spread.T, lower=1, overwrite_a=1)
        if failed:
            raise np.linalg.LinAlgError("the innovations' covariance is not positive definite")

        innovations = rows.innovations
        innovations[:, 1:] -= rows.times(prediction.at_knots)[:, 1:]
        if slow is not None:
            innovations[:, 1:] -= self._slow[:, 1:] * weights[:, None]
        self.rows, self._white = rows, self._whitened(innovations)
        self.pull: Floats = blas.dtrsv(self._root, self._white[:, 0], lower=1, trans=1)

    def _whitened(self, columns: Floats) -> Floats:
        white: Floats = blas.dtrsm(1.0, self._root, columns.T, side=1, lower=1, trans_a=1).T
        return white

    @cached_property
    def products(self) -> Floats:
        """(1 + R, 1 + R) of the whitened innovations. The first is their chi-squared."""
        remainder = 0.0 if self.rows.remainder is None else self.rows.remainder
        return self._white.T @ self._white + remainder

    @property
    def log_likelihood(self) -> float:
        """Of the ranges, but for a constant that depends only on their weights."""
        return -float(self.products[0, 0] / 2 + np.log(self._root.diagonal()).sum())

    @cached_property
    def redundancy(self) -> Floats:
        """(P,) the variance of each residual. Where rows were reduced, all get about the mean."""
        used = self.tuning.weights > 0
        if self.rows.remainder is not None:
            absorbed = float((1 - self._root.diagonal() ** -2).sum())
            return np.where(used, 1 - absorbed / max(int(used.sum()), 1), 0.0)
        inverse = lapack.dtrtri(self._root, lower=1)[0]
        variances: Floats = np.einsum("ij,ij->j", inverse, inverse)
        return variances * used

    @cached_property
    def swerves(self) -> tuple[Floats, Floats, Floats]:
        """The score test of each node for an acceleration that the prediction did not have.

        Returns the whitened scores (N, dim), how many of them (N,) the ranges show at all, and
        the squared distance (N,) by which the node would have strayed.
        """
        state, knots = self.prediction.state, self.prediction.observation.knots
        profile = (0.3 + 0.7 * np.maximum(knots, 0.0) / max(knots[-1], 1e-9)) ** 2
        design = self.rows.design.reshape(len(self.rows.design), len(knots), state.width)
        effects = self._whitened(profile @ design).T.reshape(len(state.nodes), state.dim, -1)
        information, axes = np.linalg.eigh(effects @ effects.mT)
        shown = information > 1e-4 * information[:, -1:] + 1e-100
        scale = shown / np.sqrt(np.maximum(information, 1e-100))
        scores = ((effects @ self._white[:, 0])[:, None, :] @ axes)[:, 0] * scale
        strayed = row_dot(np.maximum(scores**2 - 1, 0.0), scale**2)
        return (axes @ scores[:, :, None])[:, :, 0], shown.sum(axis=1) * 1.0, strayed

    @property
    def moves(self) -> Floats:
        """(2, N, dim) by how much the ranges change the new positions and velocities."""
        state = self.prediction.state
        return np.reshape(self._with_rows[: 2 * state.width] @ self.pull, (2, -1, state.dim))

    @property
    def predicted(self) -> tuple[Floats, Floats]:
        """The new positions (N, dim) and their covariances (N, dim, dim), but for the ranges."""
        prediction, state = self.prediction, self.prediction.state
        shape = state.vectors, len(state.nodes), state.dim
        motion = state.covariance[: state.moving, : state.moving].reshape(*shape, *shape)
        own, carry = np.einsum("mnilnj->nijml", motion), prediction.carry[0]
        added = prediction.noise[0, 0] * self.tuning.agility
        blocks: Floats = own @ carry @ carry + added[:, None, None] * np.eye(state.dim)
        return np.tensordot(carry, state.motion, 1), blocks

    def posterior(self) -> tuple[State, Gauge]:
        """The state at the end of the step, and the gauge that it was put in."""
        prior = self.prediction.prior(self.tuning)
        covariance = prior.covariance
        covariance -= self._gain.T @ self._gain
        covariance += covariance.T
        covariance *= 0.5
        return replace(prior, mean=prior.mean + self._gain.T @ self._white).gauged()

    @cached_property
    def _gain(self) -> Floats:
        """(r, n) the change of the new state for each whitened innovation."""
        return self._whitened(self._with_rows.T)

    def backward(self, gauge: Gauge) -> tuple[Floats, Floats, Floats]:
        """What a smoother needs of this step, about the error of the state before it.

        Returns the map (n, n) to the error after the step, the effect (r, n) on the whitened
        innovations, and those innovations (r, 1 + R).
        """
        prediction, state, design = self.prediction, self.prediction.state, self.rows.design
        effect = np.zeros((len(design), len(state.mean)))
        by_knot = design.reshape(len(design), len(prediction.reach), state.width)
        effect[:, : state.moving] = (prediction.reach.T @ by_knot).reshape(len(design), -1)
        if (slow := prediction.observation.slow) is not None:
            effect[np.arange(len(slow)), slow] = prediction.decay * self.tuning.weights
        effect = self._whitened(effect)
        onward = prediction.carried(np.eye(len(state.mean))) - self._gain.T @ effect
        return gauge.of_columns(onward), effect, self._white
