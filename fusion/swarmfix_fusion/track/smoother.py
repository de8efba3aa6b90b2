"""Smooths a tracked swarm with the ranges that came later (the Bryson-Frazier smoother).

Each filter of a log leaves a trail of its states. Walking back along the leader's trail corrects
each state by all the innovations after it, and needs no inverse of a covariance, which the gauge
makes singular. A drifting swarm needs none of that: its last state holds for all its past.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from swarmfix_core.base.arrays import Floats, Ints
from swarmfix_fusion.fix import Joint, Outcome
from swarmfix_fusion.track.dynamics import time_matrices
from swarmfix_fusion.track.filter import Innovation, Prediction
from swarmfix_fusion.track.gauge import Gauge
from swarmfix_fusion.track.notes import Notes
from swarmfix_fusion.track.state import State


@dataclass
class Trail:
    """One state of a filter, as if there were no biases, and how it came from the one before."""

    state: State
    previous: "Trail | None" = None
    onward: Floats | None = None
    """(n, n before) the map from the previous state's error to this one's."""
    information: Floats | float = 0.0
    """What the ranges in between said of the previous state's error."""
    pull: Floats | float = 0.0
    notes: Notes | None = None

    @classmethod
    def first(cls, state: State, biases: Floats) -> "Trail":
        """The start of a trail."""
        return cls(_unbiased(state, biases))

    def stepped(
        self, state: State, innovation: Innovation, gauge: Gauge, biases: Floats
    ) -> "Trail":
        """The trail after a step of the filter."""
        if state.drifting:
            return Trail(_unbiased(state, biases), self)
        onward, effect, white = innovation.backward(gauge)
        white = white.copy()
        white[:, 0] -= white[:, 1:] @ biases[: white.shape[1] - 1]
        return Trail(_unbiased(state, biases), self, onward, effect.T @ effect, effect.T @ white)

    def coasted(
        self, state: State, prediction: Prediction, gauge: Gauge, biases: Floats
    ) -> "Trail":
        """The trail after a step with no ranges."""
        onward = gauge.of_columns(prediction.carried(np.eye(len(state.mean))))
        return Trail(_unbiased(state, biases), self, onward)

    def changed(self, state: State, sources: Ints, gauge: Gauge, biases: Floats) -> "Trail":
        """The trail after the state's rows were rearranged."""
        chosen = sources[:, None] == np.arange(len(self.state.mean))
        return Trail(_unbiased(state, biases), self, gauge.of_columns(chosen * 1.0))

    def __iter__(self) -> Iterator["Trail"]:
        """From here back to the start."""
        entry: Trail | None = self
        while entry is not None:
            yield entry
            entry = entry.previous


def _unbiased(state: State, biases: Floats) -> State:
    return state.rebiased(-biases) if biases.any() else state


@dataclass(frozen=True)
class _Smoothed:
    """A trail's entry with the later ranges taken into account."""

    entry: Trail
    mean: Floats
    """(2, N, dim, 1 + R)"""
    blocks: Floats
    joint: Joint


def smoothed(
    trail: Trail, instants: list[float], biases: Floats, bias_covariance: Floats
) -> Iterator[tuple[float, Outcome]]:
    """The outcomes at those of the rising `instants` that the trail covers, the latest first."""
    waiting = [time for time in instants if time <= trail.state.time + 1e-9]
    for earlier, later, notes in _spans(trail):
        start = earlier.entry.state.time
        while waiting and (
            waiting[-1] > start + 1e-9
            or (earlier.entry.previous is None and waiting[-1] > start - 1e-9)
        ):
            time, drifting = waiting.pop(), later.entry.state.drifting
            estimate = (
                _drifted(later.entry.state, time) if drifting else _between(earlier, later, time)
            )
            yield (
                time,
                notes.with_estimate(
                    time, *with_biases(*estimate, biases, bias_covariance), drifting=drifting
                ),
            )
        if not waiting:
            return


def with_biases(
    mean: Floats, blocks: Floats, joint: Joint, change: Floats, covariance: Floats
) -> tuple[Floats, Floats, Joint]:
    """Motion (2, N, dim) and its covariances, once the biases have changed and are so uncertain."""
    slopes = mean[..., 1:]
    if not slopes.size or not covariance.any():
        return mean[..., 0], blocks, joint
    rows = slopes.reshape(-1, len(change))
    return (
        mean[..., 0] + slopes @ change,
        blocks + slopes @ covariance @ slopes.mT,
        lambda: joint() + rows @ covariance @ rows.T,
    )


def _spans(trail: Trail) -> Iterator[tuple[_Smoothed, _Smoothed, Notes]]:
    """The two ends of each step, going back. For a drift, the later is its nodes' last state."""
    later: _Smoothed | None = None
    notes = None
    for earlier in _backward(trail):
        if later is not None and notes is not None:
            yield earlier, later, notes
        entry = earlier.entry
        same = later is not None and np.array_equal(entry.state.nodes, later.entry.state.nodes)
        later, notes = later if entry.state.drifting and same else earlier, entry.notes


def _backward(trail: Trail) -> Iterator[_Smoothed]:
    size = len(trail.state.mean)
    pull, information = np.zeros(trail.state.mean.shape), np.zeros((size, size))
    for entry in trail:
        state = entry.state
        if state.drifting:
            yield _Smoothed(entry, state.kinematics, state.blocks, state.joint)
            continue
        shape = 2, len(state.nodes), state.dim, -1
        rows = state.covariance[: 2 * state.width]
        gained = (rows @ information).reshape(shape) @ rows.reshape(shape).mT
        joint = partial(_smoothed_joint, state, information)
        yield _Smoothed(
            entry, state.kinematics + (rows @ pull).reshape(shape), state.blocks - gained, joint
        )
        if entry.onward is not None:
            pull = entry.pull + entry.onward.T @ pull
            information = entry.information + entry.onward.T @ information @ entry.onward


def _smoothed_joint(state: State, information: Floats) -> Floats:
    rows = state.covariance[: 2 * state.width]
    return state.joint() - rows @ information @ rows.T


def _drifted(state: State, time: float) -> tuple[Floats, Floats, Joint]:
    # Each instant of a long drift would otherwise hold on to a covariance of its own.
    moved = _carried(state, time)
    return moved.kinematics, moved.blocks, lambda: _carried(state, time).joint()


def _carried(state: State, time: float) -> State:
    carry = np.eye(len(state.mean))
    carry[: state.moving, : state.moving] = np.kron(
        time_matrices(2, time - state.time, np.zeros(0))[0], np.eye(state.width)
    )
    moved = replace(state, mean=carry @ state.mean, covariance=carry @ state.covariance @ carry.T)
    return moved.gauged()[0]


def _between(earlier: _Smoothed, later: _Smoothed, time: float) -> tuple[Floats, Floats, Joint]:
    """The estimate between two steps."""
    seconds = later.entry.state.time - earlier.entry.state.time
    s = min((time - earlier.entry.state.time) / seconds, 1.0)
    before, after = earlier.joint, later.joint
    blocks = (1 - s) * earlier.blocks + s * later.blocks
    return (
        hermite(earlier.mean, later.mean, seconds, s),
        blocks,
        lambda: (1 - s) * before() + s * after(),
    )


def hermite(earlier: Floats, later: Floats, seconds: float, s: float) -> Floats:
    """Positions and velocities (2, ...) at the share `s` of the way between two such."""
    (x0, v0), (x1, v1) = earlier, later
    slope = (x1 - x0) / seconds
    bend = (1 - s) * (v0 - slope) - s * (v1 - slope)
    position = x0 + seconds * s * (slope + (1 - s) * bend)
    velocity = slope + (1 - s) * (1 - 3 * s) * (v0 - slope) + s * (3 * s - 2) * (v1 - slope)
    return np.stack([position, velocity])
