"""The velocities that odometry gives, with room for a slip that the ranges have not shown yet.

Model. A wheel slips in one of two ways. It spins up or locks, which shows at once as a change of
speed that is too abrupt for the vehicle. Or the vehicle stalls, or backs while the wheel counts
forward, which only the ranges can show.
"""

import math
from dataclasses import replace

import numpy as np

from swarmfix_core.base.arrays import Floats, Ints
from swarmfix_fusion.aided.belief import Belief, as_complex, as_pairs
from swarmfix_fusion.aided.rows import Strides

_ABRUPT, _UNUSUAL = 0.8, 5.0
"""The m/s², and the factor on its mean, beyond which a wheel's change of speed may be a slip."""
_LONGEST_SLIP = 10.0
"""Seconds in which that doubt fades."""
_HARDEST_STALL = 1.0
"""The most m/s that a vehicle may lose before the ranges show it."""
_SPURT = 0.2
"""The m/s² by which a vehicle may have changed its speed since its last stride, at least."""
_SWING = 0.04
"""The share of its speed by which its radio may move otherwise than its wheels say."""


def _abrupt(strides: Strides) -> tuple[Ints, Floats, Floats]:
    """The node, the time and the m/s of each abrupt change of speed in these sorted strides.

    It counts unless the strides on both sides of it show that it was only noise.
    """
    speeds, node = strides.speed[:, 0], strides.node[1:]
    changes = np.diff(speeds) * (node == strides.node[:-1])
    usual = np.bincount(node, np.abs(changes))[node] / np.bincount(node)[node]
    limits = np.maximum(_ABRUPT * np.diff(strides.start + strides.end) / 2, _UNUSUAL * usual)
    rows = np.flatnonzero(np.abs(changes) > limits)
    first, last = np.searchsorted(strides.node, [node[rows, None], node[rows, None] + 1])
    near = speeds[np.clip(rows[:, None] + np.arange(-2, 4), first, last - 1)]
    before, after = np.median(near.reshape(-1, 2, 3), axis=2).T
    rows = rows[(after - before) / changes[rows] > 0.5]
    return node[rows], strides.start[1:][rows], changes[rows]


def surges(strides: Strides, time: float, roster: int) -> Floats:
    """(R,) the m/s that each node's wheels have lately gained or lost abruptly."""
    strides = strides.between(time - 2 * _LONGEST_SLIP, math.inf)
    node, times, changes = _abrupt(strides.select(strides.start < time - 1e-6))
    kept = np.exp(-(((time - times) / _LONGEST_SLIP) ** 2))
    sums: Floats = np.abs(np.bincount(node, changes * kept, roster).astype(float))
    return sums


def excesses(strides: Strides, start: float, end: float) -> Floats:
    """For the strides between two times, the m/s of each that may be a slip.

    That is what its wheels have gained abruptly, until they lose about as much again.
    """
    within = strides.between(start, end)
    speeds = np.zeros(len(within))
    for node, time, change in zip(
        *_abrupt(strides.between(start - _LONGEST_SLIP, end)), strict=True
    ):
        later = (within.node == node) & (within.start + within.end > 2 * time)
        speeds[later] += change
        speeds[later & (np.abs(speeds) < abs(change) / 2)] = 0.0
    return speeds


def driven(belief: Belief, strides: Strides, noise: Floats, slips: Floats) -> Belief:
    """The belief, with the velocities of these sorted strides in the place of the filter's.

    `slips` (R,) are the m/s by which each node's wheels may be off, as one standard deviation.
    """
    layout = belief.layout
    spurts, level = np.full(layout.roster, _SPURT), np.abs(as_complex(strides.speed))
    changes = np.abs(np.diff(level)) / np.maximum(np.diff(strides.end), 0.2)
    np.maximum.at(spurts, strides.node[1:], changes * (np.diff(strides.node) == 0))

    strides = strides.select(np.diff(strides.node, append=-1) != 0)
    node, mean, root = strides.node, belief.mean.copy(), belief.root.copy()
    rows, speeds = layout.velocities[node, :2], as_complex(strides.speed)
    pointers = as_complex(mean[layout.pointers[node]])
    mean[rows] = as_pairs(pointers * speeds)
    root[rows] = as_pairs(as_complex(root[layout.pointers[node]].mT) * speeds[:, None]).mT
    across = strides.density / strides.seconds * noise[node] ** 2 + (_SWING * np.abs(speeds)) ** 2
    along = across + (spurts[node] * (belief.time - (strides.start + strides.end) / 2)) ** 2
    # Five sigmas of all the vehicles' velocities together have to cover the stall of one.
    stall = np.minimum(2 * np.abs(speeds), _HARDEST_STALL) ** 2 / (5**2 * max(len(node), 1))
    along = np.maximum(along, stall - across) + slips[node] ** 2
    added = np.zeros((layout.size, len(node), 2))
    sizes = np.sqrt([along, across]).T * pointers[:, None] * [1, 1j]
    added[rows, np.arange(len(node))[:, None]] = as_pairs(sizes).mT
    return replace(belief, mean=mean, root=root).widened(added.reshape(layout.size, -1))
