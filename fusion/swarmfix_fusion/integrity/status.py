"""An outcome as an update: its axes, its status and the reasons for that."""

import math
from collections.abc import Mapping, Sequence
from itertools import repeat

import numpy as np

from swarmfix_core.base.arrays import Floats, row_dot
from swarmfix_core.base.wording import counted, some
from swarmfix_core.settings.options import Options
from swarmfix_core.wire.update import NodeState, Status, Update
from swarmfix_core.wire.views import View, Viewpoint
from swarmfix_fusion.fix import Fix, Outcome
from swarmfix_fusion.frame.relative import Views
from swarmfix_fusion.frame.steady import FrameKeeper
from swarmfix_fusion.geometry.rigid import centred
from swarmfix_fusion.track.screening import VAGUE


class Publisher:
    """Numbers the updates, and keeps them in one frame for as long as it can."""

    def __init__(
        self, options: Options, first_frame: int = 1, relative_to: str | None = None
    ) -> None:
        """With `relative_to`, the updates are as that node sees the others."""
        self._options, self._frames, self._seq = options, FrameKeeper(options, first_frame), 0
        self._viewpoint = None if relative_to is None else Viewpoint(relative_to)
        self._views: Views | None = None

    def view(self, node: str) -> View | None:
        """The last update as this node sees it; None if it is not located."""
        return self._views.seen_from(node) if self._views else None

    def update(
        self, time: float, outcome: Outcome, roster: Sequence[str], absent: Mapping[str, str]
    ) -> Update:
        """`absent` explains nodes that are known to be away."""
        status: Status = "no_fix"
        reason, nodes, unlocated = outcome.refusal, {}, dict.fromkeys(roster, "no fix")
        motion: str = "free" if self._options.motion == "auto" else self._options.motion
        turn = None
        if outcome.fix is not None:
            fix = self._frames.place(time, outcome.fix)
            levels = _protection(fix)
            doubts = fix.doubts + _doubts(fix, outcome, len(roster))
            reason = "; ".join(doubts + _unchecked(fix, outcome, levels)) or None
            status, motion, unlocated = "degraded" if reason else "ok", fix.motion, {}
            reason = "; ".join(filter(None, (reason, fix.remark))) or None
            nodes, turn = _states(fix, outcome.ages, levels), fix.turn
        unlocated |= outcome.unlocated
        self._seq += 1
        update = Update(
            seq=self._seq,
            time=float(time),
            status=status,
            reason=reason,
            dim=self._options.dim,
            motion=motion,
            frame=self._frames.frame,
            nodes=nodes,
            unlocated={name: absent.get(name, why) for name, why in unlocated.items()},
            links={name: peers.copy() for name, peers in outcome.links.items()},
            dropped_links=list(outcome.dropped),
            bias=dict(outcome.bias),
            anchors=list(outcome.anchors),
            centroid=outcome.fix.centroid if outcome.fix else None,
        )
        self._views = Views(update, outcome.fix, turn)
        viewpoint = self._viewpoint
        return viewpoint.update(update, self.view(viewpoint.node)) if viewpoint else update


def _doubts(fix: Fix, outcome: Outcome, roster: int) -> list[str]:
    doubts = []
    if pairs := [f"{link.node_a}-{link.node_b}" for link in outcome.wrong]:
        doubts.append(f"left out {counted(len(pairs), 'wrong link')}: {some(pairs)}")
    if fix.track is not None and not fix.grounded and _is_vague(fix):
        variances = np.einsum("nii->n", fix.position_cov)
        name, sigma = fix.nodes[variances.argmax()], math.sqrt(variances.max())
        doubts.append(f"{name} is uncertain by {sigma:.2g} m, which is much for this swarm's size")
    if 3 * len(fix.nodes) <= 2 * roster:
        doubts.append(f"only {len(fix.nodes)} of {roster} nodes are located")
    return doubts


def _is_vague(fix: Fix) -> bool:
    """A lost node may be far away, so it is judged by where most nodes are."""
    offsets, worst = centred(fix.positions), np.einsum("nii->n", fix.position_cov).max()
    near = int(np.count_nonzero(VAGUE**2 * row_dot(offsets, offsets) < worst))
    return 2 * near > len(offsets)


def _protection(fix: Fix) -> list[float | None]:
    if fix.exposure is None:
        return [None] * len(fix.nodes)
    levels = fix.exposure.protection(fix.position_cov).tolist()
    return [level if level < math.inf else None for level in levels]


def _unchecked(fix: Fix, outcome: Outcome, levels: list[float | None]) -> list[str]:
    """Why nodes have no protection level, and what would give them one."""
    names = [name for name, level in zip(fix.nodes, levels, strict=True) if level is None]
    count, dim = fix.positions.shape
    if not names:
        return []
    if count <= dim + 1 and not fix.grounded:
        return [
            f"only {count} nodes are located, so nothing checks their ranges; "
            f"that takes {dim + 2} in {dim}D"
        ]
    whole = sum(map(len, outcome.links.values())) == math.comb(count, 2)
    return [
        f"a fault could hide in the links of {'all nodes' if len(names) == count else some(names)}"
        f"; more {'nodes, or nodes further apart,' if whole else 'links'} would check them"
    ]


def _states(fix: Fix, ages: Floats | None, levels: list[float | None]) -> dict[str, NodeState]:
    covariances = ((blocks + blocks.mT) / 2 for blocks in (fix.position_cov, fix.velocity_cov))
    parts = [part.tolist() for part in (fix.positions, fix.velocities, *covariances)]
    parts += [repeat(None) if ages is None else ages.tolist(), levels]
    if fix.headings is not None:
        parts += [[None if math.isnan(x) else x for x in part] for part in fix.headings.T.tolist()]
    states = map(NodeState, *parts)
    return dict(zip(fix.nodes, states, strict=True))
