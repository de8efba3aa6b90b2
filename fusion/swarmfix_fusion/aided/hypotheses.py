"""Says what the solutions that fit a window about equally well have in common.

A node is located if they agree on it, and the frame is tied if they agree with nothing aligned.
"""

from functools import cached_property

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats
from swarmfix_fusion.aided.belief import Layout, as_complex
from swarmfix_fusion.aided.rows import Kind
from swarmfix_fusion.aided.starts import Starts
from swarmfix_fusion.aided.window import Window
from swarmfix_fusion.geometry.graph import components
from swarmfix_fusion.geometry.rigid import best_turn, rigid_basis
from swarmfix_fusion.statistics.thresholds import SAFE

USELESS = 0.15
"""The doubt of a node, as a share of its usual distance from the others, that a filter can bear."""
WIDEST_ANGLE = 0.15
"""The same in radians, for a heading or for the whole swarm's turn."""


def usual_distances(positions: Floats, members: Bools) -> Floats:
    """(R,) from each node to the members."""
    distances = np.linalg.norm(positions[:, None] - positions[members], axis=2)
    means: Floats = distances.sum(axis=1) / max(members.sum() - 1, 1)
    return means


class Hypotheses:
    """Solutions (S, P) of a window, the best first, which are compared on the nodes' tracks."""

    def __init__(self, window: Window, starts: Starts, unknowns: Floats, root: Floats) -> None:
        self._window = window
        # With nothing to hold it to the ground, a swarm can turn unseen between two instants.
        instants = [1, 4, 8] if window.walkers.any() else [6]
        maps = starts.tracks[instants]
        self._tracks, self._root = np.moveaxis(maps @ unknowns.T, 3, 0), maps @ root
        self._pointers = np.moveaxis(window.pointers(window.end) @ unknowns.T, 2, 0)
        self._joined = components(starts.graph)[0] & window.heard

    def _agreed(self, *, aligned: bool) -> Bools:
        """The most nodes on which all agree, and that each places well enough for a filter."""
        members, anchors = (
            (self._joined if aligned else self._window.heard).copy(),
            self._window.known.anchors,
        )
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

    def settled(self) -> tuple[Bools, str | None]:
        """The nodes that are located, and what it would take to tie the frame, if it is not."""
        located, missing = self._agreed(aligned=True), _lacking(self._window)
        if missing is not None:
            return located, missing
        sited = self._agreed(aligned=False)
        enough = sited.any() and sited.sum() >= located.sum()
        # The nodes near a mirror's plane agree, if those that are further from it are left out.
        enough = enough and (sited[self._joined].all() or not self.mirrored)
        if enough and self._turn_sigma(sited) < WIDEST_ANGLE:
            return sited, None
        return located, self._what_settles(located) if located.any() else ""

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

    @cached_property
    def mirrored(self) -> bool:
        """Whether a mirror image of all the nodes that links join is among them."""
        return not self.is_handed(self._joined)

    def is_aimed(self, members: Bools) -> bool:
        """Whether all of them have the same axes, to within a small turn."""
        turns = self._placed(members, aligned=True)[1]
        apart = np.abs(turns - np.eye(turns.shape[1])).max()
        return bool(apart < 2 * WIDEST_ANGLE and self._turn_sigma(members) < WIDEST_ANGLE / 2)

    def heading_spreads(self, members: Bools, *, aligned: bool) -> Floats:
        """(R,) the most radians by which each node's heading differs from the best one's."""
        turns = self._placed(members, aligned)[1][:, :2, :2]
        pointers = as_complex(self._pointers @ turns)
        spreads: Floats = np.abs(np.angle(pointers * pointers[0].conj())).max(axis=0)
        return spreads

    def _turn_sigma(self, members: Bools) -> float:
        """Radians by which these nodes may be turned together."""
        layout, size = Layout(*self._tracks.shape[2:]), self._root.shape[3]
        mean, root = np.zeros(layout.size), np.zeros((layout.size, size))
        mean[layout.positions], root[layout.positions] = self._tracks[0, -1], self._root[-1]
        return float(np.linalg.norm(layout.rigid(mean, members)[1][: -layout.dim] @ root))

    def _what_settles(self, members: Bools) -> str:
        """Why the site's axes are still in doubt."""
        if self._turn_sigma(members) > WIDEST_ANGLE:
            return "the aids leave the swarm free to turn; it takes known places further apart"
        return (
            "a mirror image fits as well; a rough position, "
            + ("a height, " if self._window.known.dim == 3 else "")
            + "turning odometry or another anchor would settle it"
        )


def _lacking(window: Window) -> str | None:
    """What the kinds of aid lack to tie the frame; "" if none of them is of the site."""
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
