"""One step of the aided filter as a least-squares problem: the motion, and each kind of sensor.

Model. Nodes move with white accelerations, each its own and one that all share. The unknowns of a
step are the state at its start, the accelerations over each of a few pieces of it, and the gyros'
noise. So every range and reading counts at its own time.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats, Ints
from swarmfix_fusion.aided.belief import Belief, as_complex, as_pairs
from swarmfix_fusion.aided.knowledge import Knowledge
from swarmfix_fusion.aided.rows import Kind, Rows, Strides
from swarmfix_fusion.track.dynamics import LIFETIME
from swarmfix_fusion.track.observation import lengths_of

_PIECES = 5
_UNBOUND = 3.0
"""An agility in m²/s³ that says next to nothing of a ground vehicle."""
GYRO_WALK, _SCALE_WALK = 3e-4, 1e-3
"""What the root of a second adds to a gyro's bias in rad/s, and to the odometry's scale."""
_UNSEEN_TURN, _LONGEST_GUESS = 0.5, 0.5
"""The rad/s at which a node may turn while it sends no odometry, and the seconds for which its
last rate is a better guess than none."""


@dataclass(frozen=True)
class Agitation:
    """The variances that a second adds."""

    own: Floats
    """(R,) to each node's velocity, on each axis."""
    shared: float
    turns: Floats
    """(R,) to each heading."""
    slow: float
    """The whole variance of a link's slow error."""

    def led_by(self, walkers: Ints, slice_span: float) -> "Agitation":
        """With these nodes left to their odometry. A smooth motion would shrink its scale."""
        own = self.own.copy()
        own[walkers] = np.maximum(own[walkers], _UNBOUND / slice_span**3)
        return replace(self, own=own)


class Step:
    """From a belief to `end`, through these rows and strides. It has M measurements."""

    def __init__(
        self, known: Knowledge, belief: Belief, end: float, rows: Rows, strides: Strides
    ) -> None:
        self.belief, self.end, self.seconds = belief, end, end - belief.time
        self.known, self._rows, self._strides = known, rows, strides
        layout, sources = belief.layout, known.sources
        roster, dim = layout.roster, layout.dim
        self.pushes = layout.size + np.arange(roster * _PIECES * dim).reshape(roster, _PIECES, dim)
        self.twists = self.pushes.max() + 1 + np.arange(roster)
        self.wobbles = self.twists[-1] + 1 + np.arange(len(layout.slow))
        """What is new in each link's slow error."""
        self.size, self.decay = int(self.wobbles[-1]) + 1, math.exp(-self.seconds / LIFETIME)
        self.expected = np.append(belief.mean, np.zeros(self.size - layout.size))
        """The unknowns' prior mean."""
        self._tracks = np.hstack([layout.nodes[:, : 2 * dim].reshape(roster, 2, dim), self.pushes])

        self._stride, axes = np.nonzero(np.isfinite(strides.speed[:, :dim]))
        walker, seconds = strides.node[self._stride], strides.seconds[self._stride]
        self.source: Ints = np.append(rows.source, sources.of(Kind.ODOMETRY, walker))
        self.axis: Ints = np.append(rows.axis, axes)
        self.time: Floats = np.append(rows.time, strides.end[self._stride])
        self.sigma: Floats = np.append(rows.sigma, (strides.density[self._stride] * seconds) ** 0.5)
        self.lasts: Floats = np.append(np.ones(len(rows)), seconds)
        """What a fault of one unit adds to each: a stride's is one of speed."""
        kind = sources.kind[self.source]
        self.is_range, self.a, self.b = (
            kind == Kind.LINK,
            sources.a[self.source],
            sources.b[self.source],
        )

        # Each measures one node at one time, less the same of a second node or an earlier time.
        self._first = self._shares(self.time, rates=kind == Kind.VELOCITY)
        earlier = np.append(rows.time, strides.start[self._stride])
        self._second = self._shares(earlier) * (self.is_range | (kind == Kind.ODOMETRY))[:, None]
        self.is_rate, self.is_stride = kind == Kind.VELOCITY, kind == Kind.ODOMETRY
        self.walked = strides.lengths(roster)
        """(R,) metres, by the odometry."""
        self.links = np.union1d(
            self.source[self.is_range], np.flatnonzero(belief.root[layout.slow].any(axis=1))
        )
        """Those that have slow errors."""
        self._turned = strides.halfway(strides.turn_rate)
        self._elapsed = strides.halfway(np.ones(len(strides)))

    @cached_property
    def foreseen(self) -> Floats:
        """The state at the end, before any measurement."""
        return self.ended(self.expected)[0]

    @cached_property
    def unmoved(self) -> tuple[Floats, Floats, Floats]:
        """`linearised` at the prior mean."""
        return self.linearised(self.expected)

    def prior_root(self, agitation: Agitation) -> tuple[Floats, Ints]:
        """(size, k) of the unknowns, and the owner of each column.

        That is -1 for the state, a node for its pushes, R for the shared ones, R + 1 + a node for
        its gyro, and 2R + 1 + a link for its slow error.
        """
        belief, (roster, _, dim) = self.belief, self.pushes.shape
        mobile, per_piece = self.known.mobile & belief.located[:, None], _PIECES / self.seconds
        pushed = np.broadcast_to(mobile[:, None], self.pushes.shape)
        node, piece, axis = np.nonzero(pushed)
        walkers, rows = np.unique(self._strides.node), self.pushes[pushed]
        counts = [belief.root.shape[1], len(node), _PIECES * dim, len(walkers), len(self.links)]
        starts, root = np.cumsum(counts), np.zeros((self.size, sum(counts)))
        root[: len(belief.root), : starts[0]] = belief.root
        root[rows, starts[0] + np.arange(len(node))] = np.sqrt(agitation.own[node] * per_piece)
        root[rows, starts[1] + piece * dim + axis] = math.sqrt(agitation.shared * per_piece)
        twists = np.sqrt(agitation.turns[walkers] * self.seconds)
        root[self.twists[walkers], starts[2] + np.arange(len(walkers))] = twists
        wobble = math.sqrt(agitation.slow * (1 - self.decay**2))
        root[self.wobbles[self.links], starts[3] + np.arange(len(self.links))] = wobble
        owners = np.full(counts[0], -1), node, np.full(counts[2], roster), roster + 1 + walkers
        return root, np.concatenate([*owners, 2 * roster + 1 + self.links])

    def linearised(self, unknowns: Floats) -> tuple[Floats, Floats, Floats]:
        """The misses (M,), their slopes (M, size), and the direction (M, dim) of each."""
        layout, each, given = self.belief.layout, np.arange(len(self.source)), len(self._rows)
        tracks, is_range = unknowns[self._tracks], self.is_range
        apart = np.einsum("mk,mkd->md", self._first, tracks[self.a])
        apart -= np.einsum("mk,mkd->md", self._second, tracks[self.b])
        along = np.eye(layout.dim)[self.axis]
        along[is_range] = apart[is_range] / lengths_of(apart[is_range])[:, None]
        slopes = np.zeros((len(each), self.size))
        slopes[each[:, None, None], self._tracks[self.a]] = self._first[..., None] * along[:, None]
        slopes[each[:, None, None], self._tracks[self.b]] -= (
            self._second[..., None] * along[:, None]
        )
        misses = -(apart * along).sum(axis=1)
        misses[:given] += self._rows.value
        for end in (self.a, self.b):
            slopes[is_range, layout.biases[end[is_range]]] = 1.0
            misses -= is_range * unknowns[layout.biases[end]]
        links = self.source[is_range]
        slopes[is_range, layout.slow[links]], slopes[is_range, self.wobbles[links]] = (
            self.decay,
            1.0,
        )
        misses[is_range] -= (
            self.decay * unknowns[layout.slow[links]] + unknowns[self.wobbles[links]]
        )
        if len(self._stride):
            misses[given:] += self._walked(unknowns, slopes[given:])
        return misses, slopes, along

    def _walked(self, unknowns: Floats, slopes: Floats) -> Floats:
        """What each stride says that its node has moved. It adds its part to the `slopes`."""
        layout, strides, which = self.belief.layout, self._strides, self._stride
        node, axis, each = strides.node[which], self.axis[len(self._rows) :], np.arange(len(which))
        elapsed, moves = self._elapsed[which], strides.speed[which] * strides.seconds[which, None]
        angles = self._turned[which] - unknowns[layout.gyros[node]] * elapsed
        angles += unknowns[self.twists[node]] * elapsed / self.seconds
        # A product with this picks the row's axis as the real part. A climb needs no heading.
        own = as_complex(moves) * np.exp(1j * angles) * np.array([1, -1j, 0])[axis]
        level = as_complex(unknowns[layout.pointers[node]]) * own
        slopes[each[:, None], layout.pointers[node]] = -as_pairs(own.conj())
        slopes[each, layout.gyros[node]] = -level.imag * elapsed
        slopes[each, self.twists[node]] = level.imag * elapsed / self.seconds
        return np.where(axis == 2, moves[:, 2], level.real)

    def ended(self, unknowns: Floats) -> tuple[Floats, Floats, Floats]:
        """The state at the end, its slopes (n, size), and a root of what only adds to it then."""
        layout, strides, ends = self.belief.layout, self._strides, np.full(2, self.end)
        onward = np.eye(layout.size, self.size)
        shares = self._shares(ends, rates=np.array([False, True]))
        onward[self._tracks[:, :2, None], self._tracks[:, None]] = shares[:, :, None]
        onward[layout.slow, layout.slow], onward[layout.slow, self.wobbles] = self.decay, 1.0
        state = onward @ unknowns

        covered = np.bincount(strides.node, strides.seconds, layout.roster)
        turned = np.bincount(strides.node, strides.seconds * strides.turn_rate, layout.roster)
        gaps, last = np.maximum(self.seconds - covered, 0.0), np.zeros(layout.roster)
        last[strides.node] = strides.turn_rate
        angles = turned + last * np.minimum(gaps, _LONGEST_GUESS) + unknowns[self.twists]
        turn = np.exp(1j * (angles - unknowns[layout.gyros] * covered))
        pointers = as_complex(unknowns[layout.pointers]) * turn
        state[layout.pointers], sideways = as_pairs(pointers), as_pairs(1j * pointers)
        onward[layout.pointers, layout.pointers[:, :1]] = as_pairs(turn)
        onward[layout.pointers, layout.pointers[:, 1:]] = as_pairs(1j * turn)
        onward[layout.pointers, layout.gyros[:, None]] = -sideways * covered[:, None]
        onward[layout.pointers, self.twists[:, None]] = sideways

        walkers = np.flatnonzero(self.belief.root[layout.gyros].any(axis=1))
        added, each = np.zeros((layout.size, len(walkers), 3)), np.arange(len(walkers))
        unseen, root = (_UNSEEN_TURN * gaps)[walkers, None], math.sqrt(self.seconds)
        rows = layout.pointers[walkers]
        added[rows, each[:, None], 0] = sideways[walkers] * unseen
        added[rows, each[:, None], 1] = state[rows] * (_SCALE_WALK * root + unseen**2)
        added[layout.gyros[walkers], each, 2] = GYRO_WALK * root
        return state, onward, added.reshape(layout.size, -1)

    def _shares(self, times: Floats, rates: Bools | bool = False) -> Floats:
        """(P, 2 + pieces) how a position, or with `rates` a velocity, follows a node's track."""
        since, piece = times[:, None] - self.belief.time, self.seconds / _PIECES
        begun = since - piece * np.arange(_PIECES)
        pushed = np.clip(begun, 0.0, piece)
        positions = np.hstack([since**0, since, pushed * (begun - pushed / 2)])
        return np.where(
            np.reshape(rates, (-1, 1)), np.hstack([0 * since, since**0, pushed]), positions
        )
