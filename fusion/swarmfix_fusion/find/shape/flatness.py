"""Recognises a swarm that fills fewer dimensions than its space has.

A node at height h over a flat swarm lengthens a range r by h²/2r, so heights below √(r·σ) do
not show. Least squares would give them noise, random signs and meaningless covariances.
"""

import numpy as np

from swarmfix_core.base.arrays import Floats, median, row_dot
from swarmfix_fusion.find.shape.consensus import Consensus, consensus_of
from swarmfix_fusion.find.shape.snapshot import Snapshot
from swarmfix_fusion.geometry.rigid import least_thickness, principal

_STAY_FLAT = 1.4
"""How much thicker a flat swarm must grow to count as solid again, so that this does not flap."""
_HIGHEST_NODE = 2.5
_WORSE_FIT = 1.6
_DECISIVE = 30.0
"""A flat fit that costs this much a node shows each height to about a seventh of the thickness."""


def resolution(snapshot: Snapshot, consensus: Consensus) -> tuple[float, float]:
    """The height that ranges just show, and the least RMS thickness of a solid swarm."""
    sigmas = np.hypot(snapshot.sigmas, median(consensus.discords))
    blur = median(sigmas * (snapshot.ranges + sigmas)) ** 0.5
    return blur, least_thickness(blur, snapshot.graph.count)


def flattened(snapshot: Snapshot, solid: Consensus, rank_before: int) -> tuple[Consensus, Floats]:
    """The fit in the fewest dimensions that do, and how far (N,) each node may lie beyond them."""
    points = principal(solid.positions)
    count, rank = points.shape
    sigmas = np.hypot(snapshot.sigmas, median(solid.discords))
    blur, least = resolution(snapshot, solid)
    consensus, depth = solid, np.zeros(count)
    while rank > 1:
        lenience = _STAY_FLAT if rank_before < rank else 1.0
        heights = np.abs(points[:, rank - 1]) / (lenience * least)
        if heights @ heights > count or heights.max() > _HIGHEST_NODE:
            break
        beyond = np.sqrt(row_dot(points[:, rank - 1 :], points[:, rank - 1 :]) + blur**2)
        flat = consensus_of(snapshot, solid.trusted, points[:, None, : rank - 1])
        misses = (snapshot.errors(flat.positions) / snapshot.sigmas)[solid.trusted]
        if not solid.discord and misses @ misses > lenience**2 * _DECISIVE * count:
            break
        # Where the links disagree anyway, the blur is a rough guide that the fit has to bear out.
        if solid.discord and flat.discord > lenience * _WORSE_FIT * median(sigmas):
            # Biases puff a flat swarm up, so one that is this thin in 3D may well be flat.
            return consensus, beyond if rank == 3 else depth
        consensus, rank, depth = flat, rank - 1, beyond
    return consensus, depth
