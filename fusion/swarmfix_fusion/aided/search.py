"""Finds an aided swarm in one window, and says how much of it is beyond doubt.

All the solutions that fit about as well as the best are hypotheses. A node is located if they agree
on it, and the frame is tied if they agree with nothing aligned.
"""

from dataclasses import dataclass, replace

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats, median
from swarmfix_fusion.aided.belief import Belief, Layout, as_complex, as_pairs, compact
from swarmfix_fusion.aided.rows import Kind
from swarmfix_fusion.aided.solution import fault_effects
from swarmfix_fusion.aided.starts import Starts
from swarmfix_fusion.aided.track import Settled
from swarmfix_fusion.aided.window import GYRO_BIAS, LASTING, LEAST_WALK, Window
from swarmfix_fusion.geometry.graph import components
from swarmfix_fusion.geometry.rigid import best_turn, rigid_basis
from swarmfix_fusion.statistics.biases import ASKED_FOR
from swarmfix_fusion.statistics.thresholds import SAFE, SURPRISE

USELESS = 0.15
"""The doubt of a node, as a share of its usual distance from the others, that a filter can bear."""
WIDEST_ANGLE = 0.15
"""The same in radians, for a heading or for the whole swarm's turn."""

_AMPLE = 3.0
"""The factor on a window's errors for a filter's start, since that takes the same rows again."""
_SHARES = 1.0, 0.7, 0.4, 0.1
"""Of the window, that it may take again."""
_KEPT = 8
_WORST_FIT = 4.0
"""The factor on the expected noise beyond which the best solution is taken for a wrong one."""
_BIASES = {False: (0.01, 0.015), True: (0.08, 0.1)}
"""Metres of a radio's own bias and of that which all share, by whether the ranges show any."""
_UNSETTLED = "its ranges and aids fit more than one place so far; varied motion will settle it"


@dataclass(frozen=True)
class Found:
    """A window's best solution, at its start and at its end."""

    first: Belief
    last: Belief
    settled: Settled
    noise: float
    slow: float
    """The variance of a usual link's lasting error."""
    wild: float
    """The share of ranges that read far too long."""
    missing: str | None
    """What it would take to tie the frame."""


def search(
    window: Window, *, calibrating: bool, early: bool
) -> tuple[Found | None, dict[int, str]]:
    """What is found, if anything, and why each other node is not located.

    With `early`, a filter is to start as early in the window as it can, for a smoother.
    """
    starts, given = Starts(window), window.noise
    unknowns, costs = window.descended(starts.first(), 10, robust=False)
    unknowns, costs = window.descended(_distinct(unknowns, costs, starts), 6, robust=True)
    best = unknowns[[costs.argmin()]]
    scatter = window.weighed(*window.linearised(best), robust=True)[2]
    window.noise *= max(1.7 * median(np.abs(scatter[0])), 1.0)
    rivals = window.descended(starts.rivals(best[0]), 6, robust=False)
    kept = _distinct(np.vstack([unknowns, rivals[0]]), np.append(costs, rivals[1]), starts)
    unknowns, costs = window.descended(kept, 10, robust=True)
    reasons = dict.fromkeys(np.flatnonzero(~window.heard).tolist(), "no link has been heard")
    if window.noise > _WORST_FIT * max(given, 0.05):
        return None, reasons
    slow = window.lasting(unknowns[[costs.argmin()]])
    limit = costs.min() + SURPRISE * max(slow / LASTING**2, 1.0)
    unknowns = unknowns[np.argsort(costs)[: np.count_nonzero(costs < limit)]]
    normal, gains, scatter = window.weighed(*window.linearised(unknowns[:1]), robust=True)
    root = np.linalg.inv(np.linalg.cholesky(normal[0])).T.astype(float)

    judge = _Judge(window, starts, unknowns, root)
    located, missing = judge.agreed(aligned=True), _lacking(window)
    if missing is None:
        sited = judge.agreed(aligned=False)
        if not located.any() and not sited.any():
            missing = ""
        elif sited.sum() < located.sum() or judge.turn_sigma(sited) > WIDEST_ANGLE:
            missing = judge.what_settles(located)
        else:
            located = sited
    reasons = dict.fromkeys(np.flatnonzero(~located).tolist(), _UNSETTLED) | reasons
    if not located.any():
        return None, reasons
    effects = fault_effects(
        window.known, window.rows.source, window.rows.axis, window.directions(unknowns[0])
    )
    slopes = np.tensordot(root @ root.T @ gains[0, : len(effects)].T, effects, 1)
    biased = calibrating and unknowns[0, -1] ** 2 > ASKED_FOR * (root[-1] @ root[-1])
    if not biased:  # then the ranges are taken to have none
        gain = root @ root[-1] / (root[-1] @ root[-1])
        unknowns[0] -= gain * unknowns[0, -1]
    sizes = _BIASES[biased] if calibrating else (0.0, 0.0)
    last = _belief(window, window.end, unknowns[0], root, slopes, located, sizes)
    handed = missing is None or judge.is_handed(located)
    sigmas = heading_sigmas(last, tied=missing is None)
    agreed = judge.heading_spreads(located, aligned=missing is not None) < SAFE * sigmas
    headings = (sigmas < WIDEST_ANGLE) & agreed & located & handed
    settled = Settled(
        missing is None, handed, headings & (window.walked > LEAST_WALK), bool(biased)
    )
    # A filter can take the rows again only from where a wider doubt still leaves it a heading.
    for share in _SHARES[-1:] if window.walkers.any() and not early else _SHARES:
        time, ample = window.end - share * (window.end - window.start), 1 + (_AMPLE - 1) * share
        first = _belief(window, time, unknowns[0], ample * root, slopes, located, sizes)
        if (heading_sigmas(first, tied=settled.tied)[settled.headings] < WIDEST_ANGLE / 2).all():
            break
    links = np.unique(window.rows.source[window.rows.source < window.known.sources.links])
    first = first.widened(slow**0.5 * np.eye(len(first.mean))[:, first.layout.slow[links]])
    if missing is not None:
        grounded = window.known.is_grounded(located)
        first, last = first.steadied(grounded=grounded), last.steadied(grounded=grounded)
    return Found(
        first, last, settled, window.noise, slow, float(np.mean(scatter > SAFE)), missing
    ), reasons


def heading_sigmas(belief: Belief, *, tied: bool) -> Floats:
    """(R,) in radians; infinite for a node with no odometry. Untied, they are against the swarm."""
    pointers, root = belief.layout.pointers, belief.root if tied else belief.aligned(belief.root)
    numbers = as_complex(belief.mean[pointers])
    across = np.einsum("nd,ndk->nk", as_pairs(1j * numbers), root[pointers])
    sigmas = np.linalg.norm(across, axis=1) / (np.abs(numbers) ** 2 + 1e-12)
    return np.where(np.abs(numbers) > 0.5, sigmas, np.inf)


def usual_distances(positions: Floats, members: Bools) -> Floats:
    """(R,) from each node to the members."""
    distances = np.linalg.norm(positions[:, None] - positions[members], axis=2)
    means: Floats = distances.sum(axis=1) / max(members.sum() - 1, 1)
    return means


class _Judge:
    """Compares the hypotheses, the best first, on the nodes' tracks."""

    def __init__(self, window: Window, starts: Starts, unknowns: Floats, root: Floats) -> None:
        self._window, known = window, window.known
        # With nothing to hold it to the ground, a swarm can turn unseen from one instant to the next.
        instants = [1, 4, 8] if window.walkers.any() else [6]
        maps = starts.tracks[instants]
        self._tracks, self._root = np.moveaxis(maps @ unknowns.T, 3, 0), maps @ root
        self._pointers = np.moveaxis(window.pointers(window.end) @ unknowns.T, 2, 0)
        largest = components(starts.graph)[0] & window.heard
        self._joined = (
            largest,
            window.heard & (largest | known.anchors | (starts.graph.degrees > 0)),
        )

    def agreed(self, *, aligned: bool) -> Bools:
        """The most nodes on which all agree, and that each places well enough for a filter."""
        members, anchors = self._joined[not aligned].copy(), self._window.known.anchors
        while members.sum() > 1 and (members & ~anchors).any():
            best, root = self._tracks[0][:, members], self._root[:, members]
            flat = root.reshape(best.size, -1)
            basis = rigid_basis(best.reshape(-1, best.shape[2]))
            own = (flat - basis @ (basis.T @ flat)).reshape(root.shape)
            sigmas, whole = (np.linalg.norm(each, axis=(2, 3)).max(axis=0) for each in (own, root))
            apart = np.linalg.norm(self._placed(members, aligned)[0] - best, axis=3).max(
                axis=(0, 1)
            )
            limits = SAFE * (sigmas if aligned else whole) + 2 * self._window.noise
            bearable = USELESS * usual_distances(best[-1], members[members])
            strain = np.maximum(apart / limits, sigmas / (bearable + 2 * self._window.noise))
            if strain.max() <= 1:
                return members
            members[np.flatnonzero(members)[(strain * ~anchors[members]).argmax()]] = False
        return members & False

    def _placed(self, members: Bools, aligned: bool) -> tuple[Floats, Floats]:
        """The members' tracks in each hypothesis, and the turns that aligned them."""
        tracks = self._tracks[:, :, members]
        if not aligned:
            return tracks, np.tile(np.eye(tracks.shape[3]), (len(tracks), 1, 1))
        middles = tracks.mean(axis=(1, 2), keepdims=True)
        points = (tracks - middles).reshape(len(tracks), -1, tracks.shape[3])
        turns = np.array([best_turn(each, points[0]) for each in points])
        return (points @ turns).reshape(tracks.shape) + middles[0], turns

    def is_handed(self, members: Bools) -> bool:
        """Whether no mirror image is among them."""
        return bool((np.linalg.det(self._placed(members, aligned=True)[1]) > 0).all())

    def heading_spreads(self, members: Bools, *, aligned: bool) -> Floats:
        """(R,) the most radians by which each node's heading differs from the best one's."""
        turns = self._placed(members, aligned)[1][:, :2, :2]
        pointers = as_complex(self._pointers @ turns)
        spreads: Floats = np.abs(np.angle(pointers * pointers[0].conj())).max(axis=0)
        return spreads

    def turn_sigma(self, members: Bools) -> float:
        """Radians by which these nodes may be turned together."""
        layout, size = Layout(*self._tracks.shape[2:]), self._root.shape[3]
        mean, root = np.zeros(layout.size), np.zeros((layout.size, size))
        mean[layout.positions], root[layout.positions] = self._tracks[0, -1], self._root[-1]
        return float(np.linalg.norm(layout.rigid(mean, members)[1][: -layout.dim] @ root))

    def what_settles(self, members: Bools) -> str:
        """Why the site's axes are still in doubt."""
        if self.turn_sigma(members) > WIDEST_ANGLE:
            return "the aids leave the swarm free to turn; it takes known places further apart"
        return (
            "a mirror image fits as well; a rough position, "
            + ("a height, " if self._window.known.dim == 3 else "")
            + "turning odometry or another anchor would settle it"
        )


def _lacking(window: Window) -> str | None:
    """What the kinds of aid lack to tie the frame, whatever their values; "" if that is all."""
    known, rows = window.known, window.rows
    kinds, nodes = known.sources.kind[rows.source], known.sources.a[rows.source]
    places = (kinds > Kind.LINK) & (kinds <= Kind.HEIGHT)
    axes = np.bincount(rows.axis[places], minlength=known.dim) > 0
    if not axes[:2].all():
        return "no anchor or position gives the origin" * bool(kinds.any())
    if not axes.all():
        return "no anchor, position or height gives z"
    held = known.still | window.walkers
    held[nodes[(kinds > Kind.LINK) & (rows.axis < 2)]] = True
    if (held & window.heard).sum() < 2:
        return "one node's position does not give the axes; that takes an aid on a second node"
    return None


def _distinct(unknowns: Floats, costs: Floats, starts: Starts) -> Floats:
    """The few cheapest that differ."""
    unknowns = unknowns[np.argsort(costs)]
    tracks = (starts.tracks[::4].reshape(-1, unknowns.shape[1]) @ unknowns.T).T
    alike = np.abs(tracks[:, None] - tracks).max(axis=2) < 0.01 * np.ptp(
        tracks[0] - np.median(tracks[0])
    )
    distinct: Floats = unknowns[~np.tril(alike, -1).any(axis=1)]
    return distinct[:_KEPT]


def _belief(
    window: Window,
    time: float,
    unknowns: Floats,
    root: Floats,
    slopes: Floats,
    located: Bools,
    bias_sizes: tuple[float, float],
) -> Belief:
    layout = Layout(len(located), window.known.dim)
    state = window.state(layout, time, unknowns)
    state[layout.biases, -1] = 0.5
    state[layout.nodes[~located]] = 0.0
    mean, nodes, every = state @ unknowns, np.flatnonzero(located), np.eye(layout.size)
    root = state @ root
    root[layout.biases] = 0.0
    senders = nodes[np.isin(nodes, window.known.strides.node)]
    aimless = senders[~window.walkers[senders] | (window.walked[senders] < LEAST_WALK)]
    mean[layout.pointers[aimless]] = mean[layout.gyros[aimless]] = 0.0
    root[layout.pointers[aimless]] = root[layout.gyros[aimless]] = 0.0
    biases = every[:, layout.biases[nodes]]
    columns = [
        root,
        bias_sizes[0] * biases,
        bias_sizes[1] * biases.sum(axis=1, keepdims=True),
        GYRO_BIAS * every[:, layout.gyros[aimless]],
        0.7 * every[:, layout.pointers[aimless].ravel()],
    ]
    belief = Belief(
        layout,
        time,
        located,
        mean,
        root,
        np.tensordot(state, np.stack([slopes, 0 * slopes], axis=1), 1),
    )
    return replace(belief, root=compact(np.hstack(columns)))
