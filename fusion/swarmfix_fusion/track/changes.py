"""Makes states, and changes what they hold: their nodes, their model, and the links' slow errors.

Each change also gives the old row of every new one, or -1, which a smoother needs.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats, Ints
from swarmfix_fusion.geometry.graph import pair_index
from swarmfix_fusion.track.gauge import Gauge
from swarmfix_fusion.track.state import State


class Change(NamedTuple):
    """A changed state, and how its errors follow from the old one's."""

    state: State
    sources: Ints
    gauge: Gauge


@dataclass(frozen=True)
class Guess:
    """Nodes' motion (M, N, dim), with a variance (M, N) on each axis that is amply wide."""

    time: float
    nodes: Ints
    motion: Floats
    variances: Floats


def first_state(guess: Guess, biases: int, *, drifting: bool) -> State:
    """A state that knows only the guess."""
    vectors, _, dim = guess.motion.shape
    mean = np.zeros((guess.motion.size, 1 + biases))
    mean[:, 0] = guess.motion.ravel()
    covariance, none = np.diag(np.repeat(guess.variances, dim)), np.zeros(0, dtype=np.int64)
    state = State(guess.time, guess.nodes, vectors, dim, none, mean, covariance, drifting)
    return state.gauged()[0]


def with_nodes(state: State, kept: Bools, guess: Guess | None, slow: Floats) -> Change:
    """With only the `kept` nodes and the guessed ones, and slow errors of these variances."""
    sources, nodes = state.rows_of(kept), state.nodes[kept]
    means, variances = np.zeros((2, *sources.shape))
    if guess is not None:
        motion = guess.motion[: state.vectors]
        spread = np.broadcast_to(guess.variances[: state.vectors, :, None], motion.shape)
        sources = np.concatenate([sources, np.full(motion.shape, -1)], axis=1)
        means, variances = np.hstack([means, motion]), np.hstack([variances, spread])
        nodes = np.concatenate([nodes, guess.nodes])
    order = np.argsort(nodes)
    shape, sources = replace(state, nodes=nodes[order]), sources[:, order].ravel()
    return _changed(
        state, shape, sources, means[:, order].ravel(), variances[:, order].ravel(), slow
    )


def with_vectors(state: State, vectors: int, acceleration: float, slow: Floats) -> Change:
    """As a swarm that manoeuvres. New accelerations start at nil, with this variance."""
    rows = np.arange(vectors * state.width)
    sources = np.where(rows < state.moving, rows, -1)
    shape = replace(state, vectors=vectors, drifting=False)
    return _changed(
        state, shape, sources, np.zeros(len(rows)), np.full(len(rows), acceleration), slow
    )


def _changed(
    old: State, shape: State, sources: Ints, means: Floats, variances: Floats, slow: Floats
) -> Change:
    """Take the motion from `sources`, and give every pair of nodes its slow error, if any."""
    b, a = np.tril_indices(len(shape.nodes) if slow.any() else 0, -1)
    pairs = pair_index(shape.nodes[a], shape.nodes[b])
    rows = np.full(len(slow), -1)
    rows[old.links] = old.moving + np.arange(len(old.links))
    sources = np.concatenate([sources, rows[pairs]])
    means, variances = np.pad(means, (0, len(pairs))), np.concatenate([variances, slow[pairs]])
    mean, covariance = old.rearranged(sources, means, variances)
    state, gauge = replace(shape, links=pairs, mean=mean, covariance=covariance).gauged()
    return Change(state, sources, gauge)
