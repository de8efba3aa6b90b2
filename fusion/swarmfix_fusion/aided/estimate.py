"""An aided track's numbers as a fix, with room for what its filter does not know of."""

import math
from itertools import compress

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats
from swarmfix_core.wire.update import FrameKind
from swarmfix_fusion.aided.belief import Belief, as_complex
from swarmfix_fusion.aided.monitor import MEMORIES
from swarmfix_fusion.aided.rows import Kind
from swarmfix_fusion.aided.solution import LARGEST_MOVE
from swarmfix_fusion.aided.track import Track
from swarmfix_fusion.aided.wheels import driven
from swarmfix_fusion.fix import Fix
from swarmfix_fusion.geometry.rigid import centred, rms, thickness, thinnest_axis, turning
from swarmfix_fusion.integrity.surprises import before_a_turn, harder_turns, unproven_acceleration
from swarmfix_fusion.statistics.protection import Exposure
from swarmfix_fusion.statistics.thresholds import RISK, SAFE
from swarmfix_fusion.track.lag import Lag

_BENT = 2.0
"""The further variance of a velocity, in units of that which its heading gives it."""
_UNABSORBED = 1.5
"""How much harder a turn seems here than in a swarm's own axes, which turn and move with it."""


def fix_of(track: Track, guided: Bools, interval: float, flips: Floats) -> Fix:
    """`guided` (R,) are the nodes that have a sound aid of their velocity.

    `interval` is the usual seconds between two ranges of a link, and `flips` (R,) are the metres to
    each node's mirror image, where a wrong link may have put it.
    """
    known, belief, span = track.known, _driven(track, guided), track.agility.span
    layout, located, tied = belief.layout, belief.located, track.settled.tied
    grounded = known.is_grounded(located) or track.settled.aimed or track.settled.headings.any()
    kind: FrameKind = "site" if tied else "inertial" if grounded else "swarm"
    root, velocities = _root(track, belief, kind), belief.mean[layout.velocities]
    if kind == "swarm":  # in axes that turn and move with the swarm
        fields, fit = belief.rigid
        velocities = velocities - fields[layout.positions] @ layout.of_velocities(fit) @ belief.mean
    rows, turns = root[np.stack([layout.positions, layout.velocities])], belief.heading_errors(root)
    joint = np.vstack([rows[:, located].reshape(-1, root.shape[1]), turns[located]])
    angles = np.angle(as_complex(belief.mean[layout.pointers]))
    headings = np.column_stack([angles, np.linalg.norm(turns, axis=1)])

    blocks, harder = rows @ rows.mT + 1e-12 * np.eye(known.dim), harder_turns(interval, span)
    blocks[1] *= 1 + harder / 4 * ~guided[:, None, None]
    blocks += _for_leaps(track, blocks[0])
    # A heading that is vague is often further off than a linear filter says.
    bends = _BENT * headings[:, 1] ** 2 * track.settled.headings * (velocities**2).sum(axis=1)
    blocks[1] += bends[:, None, None] * np.eye(known.dim)
    blocks, late = _with_unseen_turns(track, blocks, velocities, guided, interval)
    slid = track.surges * MEMORIES[1] * span  # before a slip is likely to show
    leaps = track.ghosts + slid + track.monitor.jolts
    if not tied:
        # One node's leap would move the axes, and so the others, and turn all the velocities.
        angle = min(leaps[located].max() / (rms(centred(belief.positions[located])) + 1e-9), 2.0)
        blocks[1] += (angle / SAFE) ** 2 * turning(velocities) @ turning(velocities).mT
        leaps = np.maximum(leaps, belief.passed_on(leaps))
    exposure = track.monitor.exposure(track.belief, track.fresh, tied=tied).plus(
        late + leaps, harder * np.einsum("nii->n", blocks[0])
    )
    exposure = exposure._replace(shift=np.maximum(exposure.shift, flips))
    if kind == "inertial" and located.sum() > known.dim:
        slipped = blocks[0] + (slid.max() / SAFE) ** 2 * np.eye(known.dim)
        parts = belief.positions, velocities, slipped, exposure.protection(blocks[0])
        blocks[1, located] += _mirror_doubt(*(part[located] for part in parts))
    # No range has yet been taken of an anchor that was moved a moment ago.
    lacking = np.maximum(LARGEST_MOVE - exposure.protection(blocks[0]), 0.0)
    exposure = exposure.plus(lacking * known.anchors)
    return Fix(
        tuple(compress(known.roster, located)),
        belief.positions[located],
        velocities[located],
        blocks[0, located],
        blocks[1, located],
        kind,
        "free",
        exposure=Exposure(exposure.shift[located], exposure.variance[located]),
        headings=np.where(track.settled.headings[:, None], headings, np.nan)[located],
        joint=lambda: joint @ joint.T,
        grounded=kind != "swarm",
    )


def _for_leaps(track: Track, covariances: Floats) -> Floats:
    """(2, R, dim, dim) of the positions and velocities of nodes that may be mirrored or jolted.

    Such a node is most likely off along the least certain axis of its `covariances`.
    """
    weakest, jolts = np.linalg.eigh(covariances)[1][..., -1:], track.monitor.jolts / SAFE
    variances = (track.ghosts / 2) ** 2 + jolts**2 * ~track.known.still
    speeds = jolts[:, None, None] / track.agility.span
    return np.stack(
        [variances[:, None, None] * weakest @ weakest.mT, speeds**2 * np.eye(track.known.dim)]
    )


def _with_unseen_turns(
    track: Track, blocks: Floats, velocities: Floats, guided: Bools, interval: float
) -> tuple[Floats, Floats]:
    """The covariances (2, R, dim, dim), and the metres (R,) that late ranges may have missed."""
    dim, agility, moving = track.known.dim, track.agility, ~track.known.still
    usual = agility.agitation.own @ (moving & ~guided) / max(moving.sum(), 1)
    lag = Lag(track.lag.chance(track.spare / 2), math.sqrt(dim * usual / agility.span))
    free, watched = moving & ~guided & track.belief.located, agility.experience * agility.span
    shown = _UNABSORBED * math.sqrt(dim * agility.briskest / agility.span)
    unproven = _UNABSORBED * unproven_acceleration(watched, int(free.sum()), agility.span)
    blocks = blocks.copy()
    if lag.chance > RISK:
        # Late ranges hide a turn for as long as they are late, however calm the nodes are now.
        hardest = Lag(lag.chance, max(lag.acceleration, shown, unproven))
        late = np.array([moving, moving & ~guided])
        blocks += hardest.covariances(velocities, blocks[1]) * late[..., None, None]
    if free.any():
        blocks[1, free] += before_a_turn(blocks[:, free], shown, unproven, interval)
    return blocks, np.where(moving, lag.shifts(velocities), 0.0)


def _root(track: Track, belief: Belief, kind: FrameKind) -> Floats:
    """Of the errors, with those that last, and without what the frame leaves open."""
    monitor, kinds, layout = track.monitor, track.known.sources.kind, belief.layout
    lasting = (kinds == Kind.LINK) * monitor.lasting**0.5
    lasting += (kinds == Kind.POSITION) * monitor.given / 2
    added = (belief.slopes[:, 0] * lasting[:, None])[:, lasting > 0].reshape(layout.size, -1)
    root = np.hstack([belief.root, added])
    if kind == "site":
        return root
    root, (fields, fit) = belief.aligned(root), belief.rigid
    unseen = slice(None) if kind == "swarm" else slice(-layout.dim, None)
    rates = layout.of_velocities(fit)[unseen] @ root
    root[layout.velocities] -= fields[layout.positions][..., unseen] @ rates
    return root


def _driven(track: Track, guided: Bools) -> Belief:
    """The belief, with the velocities that odometry gives in the place of the filter's."""
    belief, sources = track.belief, track.known.sources.all_of(Kind.ODOMETRY)
    strides = track.strides.between(belief.time - track.agility.span, math.inf)
    sound = (track.settled.headings & guided)[strides.node]
    strides = strides.select(sound & (strides.start < belief.time - 1e-6))
    slips = np.hypot(track.surges / 2, track.monitor.recent_sizes(sources))
    return driven(belief, strides, track.noise.factors[sources], slips)


def _mirror_doubt(
    positions: Floats, velocities: Floats, covariances: Floats, levels: Floats
) -> Floats | float:
    """(N, dim, dim) of velocities, where positions are so flat that they align as well mirrored.

    Where it would take a fault, as large as one of the `levels`, five sigmas have to cover it.
    """
    normal = thinnest_axis(positions)
    doubts: Floats = (centred(velocities) @ normal)[:, None, None] ** 2 * np.outer(normal, normal)
    if thickness(positions, covariances) <= SAFE:
        return doubts
    return doubts / 4 if np.linalg.norm(centred(positions) @ normal) < levels.max() else 0.0
