"""Updates between two full steps, by the filter's steady-state gain.

While fast ranging goes on as before, the covariance hardly changes, and the Kalman gain is just
P·Hᵀ·R⁻¹ with the P of the last full step. That needs no factorisation. Nothing here is kept: the
next full step takes all the same ranges properly. At any sign of a change, the cruise gives up.
"""

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats, Ints, row_dot
from swarmfix_fusion.statistics.thresholds import FALSE_DOUBT, SURPRISE, chi_squared_limit
from swarmfix_fusion.track.dynamics import wander
from swarmfix_fusion.track.observation import lengths_of
from swarmfix_fusion.track.ranges import Ranges
from swarmfix_fusion.track.state import State

_MOST_OUTLIERS = 0.02
_MOST_GAIN = 0.6
"""The share of their misses that ranges may correct at once. With more, the velocities ring."""
_MOST_TESTED = 16
"""In a larger swarm, every direction of a node has enough links for the gain to follow it."""


class Cruise:
    """Carries a state's mean on. Its covariance stands for the present one."""

    def __init__(self, state: State, agility: Floats, roster: int) -> None:
        self.time, self._state, self._agility = state.time, state, np.repeat(agility, state.dim)
        self._mean, self._places = state.mean[:, 0].copy(), state.places(roster)
        self._motion = self._mean[: state.moving].reshape(state.motion.shape)
        self._sigmas = np.sqrt(state.covariance.diagonal()[: state.moving]).reshape(
            state.vectors, -1
        )
        self._offsets = np.arange(state.vectors)[:, None, None] * state.width + np.arange(state.dim)
        self._scores: Floats = np.zeros(state.motion.shape[1:])
        self._information = np.tile(1e-6 * np.eye(state.dim), (len(state.nodes), 1, 1))

    @property
    def motion(self) -> Floats:
        """(2, N, dim) the positions and velocities."""
        return self._motion[:2].copy()

    def advance(
        self, time: float, ranges: Ranges, metres: Floats, variances: Floats
    ) -> Bools | None:
        """Go on to `time` with these ranges. Returns those that it used, or None if it gives up."""
        state, motion, seconds = self._state, self._motion, time - self.time
        if (seconds * self._sigmas[1] > self._sigmas[0]).any():  # too long for a steady gain
            return None
        if state.vectors == 3:
            motion[0] += seconds**2 / 2 * motion[2]
        motion[:-1] += seconds * motion[1:]
        self.time = time
        if not len(ranges):
            return np.zeros(0, dtype=bool)
        a, b, ages = self._places[ranges.a], self._places[ranges.b], ranges.time - time
        powers = np.array([np.ones(len(ages)), ages, ages**2 / 2][: state.vectors])
        apart = np.einsum("mp,mpd->pd", powers, motion.take(a, axis=1) - motion.take(b, axis=1))
        lengths = lengths_of(apart)
        misses = metres - lengths
        if len(state.links):
            slow = state.moving + np.searchsorted(state.links, ranges.pair)
            misses -= self._mean[slow]
        used: Bools = misses**2 < SURPRISE * (variances + state.variances[a] + state.variances[b])
        if len(used) - np.count_nonzero(used) > 1 + _MOST_OUTLIERS * len(used):
            return None
        pulls = used * misses / variances
        if self._is_lagging(a, b, apart / lengths[:, None], pulls, used / variances):
            return None
        forces = (powers[:, :, None] * (apart * (pulls / lengths)[:, None])).ravel()
        size = len(self._mean)
        gradient = np.bincount((self._offsets + state.dim * a[:, None]).ravel(), forces, size)
        gradient -= np.bincount((self._offsets + state.dim * b[:, None]).ravel(), forces, size)
        if len(state.links):
            gradient += np.bincount(slow, pulls, size)
        step = state.covariance @ gradient
        # The step overshoots if these ranges hold more than the covariance has been used to.
        moves = step[: state.width].reshape(-1, state.dim)
        changes = row_dot(apart, moves.take(a, axis=0) - moves.take(b, axis=0)) / lengths
        if changes @ (changes / variances) > _MOST_GAIN * step @ gradient:
            return None
        self._mean += step
        return None if self._has_swerved() else used

    def _is_lagging(self, a: Ints, b: Ints, along: Floats, pulls: Floats, weights: Floats) -> bool:
        """The score test of each node for a move that the gain, being small, has not followed."""
        count, dim = self._scores.shape
        if count > _MOST_TESTED:
            return False
        ends = (np.eye(count)[a] - np.eye(count)[b]).T
        self._scores += ends * pulls @ along
        self._information += (ends**2 * weights)[:, None] * along.T @ along
        moves = np.linalg.solve(self._information, self._scores[..., None])[..., 0].astype(float)
        return bool(row_dot(self._scores, moves).max() > chi_squared_limit(dim, FALSE_DOUBT))

    def _has_swerved(self) -> bool:
        """Whether some node has left the last full step's prediction by more than it should."""
        state, seconds = self._state, self.time - self._state.time
        powers = np.array([1.0, seconds, seconds**2 / 2][: state.vectors])
        strayed = self._motion[0].ravel() - powers @ state.motion.reshape(state.vectors, -1)
        expected = (powers @ self._sigmas) ** 2 + self._agility * wander(state.vectors, seconds)
        return bool((strayed**2 > SURPRISE * expected).any())
