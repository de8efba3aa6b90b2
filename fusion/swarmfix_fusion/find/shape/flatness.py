"""Recognises a swarm that fills fewer dimensions than its space has.

A node at height h over a flat swarm lengthens a range r by h²/2r, so heights below √(r·σ) do
not show. Least squares would give them noise, random signs and meaningless covariances.
"""

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats, median, row_dot
from swarmfix_fusion.find.shape.consensus import Consensus, consensus_of
from swarmfix_fusion.find.shape.search import best_minima, unflipped
from swarmfix_fusion.find.shape.snapshot import Snapshot
from swarmfix_fusion.geometry.rigid import least_thickness, principal
from swarmfix_fusion.solver.refine import refine

_STAY_FLAT = 1.4
"""How much thicker a flat swarm must grow to count as solid again, so that this does not flap."""
_HIGHEST_NODE = 2.5
_WORSE_FIT = {3: 1.6, 2: 0.9}
"""By the rank that is to be given up: how much more the links may then disagree. Swarms on a floor
are common, and swarms on a line are not."""
_DECISIVE = {3: 8.0, 2: 2.0}
"""The same for links that agree: the further cost for each node at which its height shows."""


def resolution(snapshot: Snapshot, consensus: Consensus) -> tuple[float, float]:
    """The height that ranges just show, and the least RMS thickness of a solid swarm."""
    sigmas = np.hypot(snapshot.sigmas, consensus.usual_discord)
    blur = median(sigmas * (snapshot.ranges + sigmas)) ** 0.5
    return blur, least_thickness(blur, snapshot.graph.count)


def flattened(snapshot: Snapshot, solid: Consensus, rank_before: int) -> tuple[Consensus, Floats]:
    """The fit in the fewest dimensions that do, and how far (N,) each node may lie beyond them."""
    points = principal(solid.positions)
    count, rank = points.shape
    consensus, depth = solid, np.zeros(count)
    while rank > 1:
        blur, least = resolution(snapshot, consensus)
        lenience = _STAY_FLAT if rank_before < rank else 1.0
        heights = np.abs(points[:, rank - 1]) / (lenience * least)
        if heights @ heights > count or heights.max() > _HIGHEST_NODE:
            break
        flat = _flat(snapshot, solid.trusted, points[:, None, : rank - 1])
        blur = min(blur, resolution(snapshot, flat)[0]) if flat.discord else blur
        beyond = np.sqrt(row_dot(points[:, rank - 1 :], points[:, rank - 1 :]) + blur**2)
        cost, flat_cost = (_cost(snapshot, each, solid.trusted) for each in (consensus, flat))
        if not consensus.discord and flat_cost - cost > lenience**2 * _DECISIVE[rank] * count:
            break
        # Where the links disagree anyway, the blur is a rough guide that the fit has to bear out.
        sigmas = np.hypot(snapshot.sigmas, consensus.usual_discord)
        if consensus.discord and flat.discord > lenience * _WORSE_FIT[rank] * median(sigmas):
            # Biases puff a flat swarm up, so one that is this thin in 3D may well be flat.
            return consensus, beyond if rank == 3 else depth
        consensus, rank, depth = flat, rank - 1, beyond
        points = np.hstack([principal(flat.positions), points[:, rank:]])
    return consensus, depth


def _flat(snapshot: Snapshot, trusted: Bools, state: Floats) -> Consensus:
    """A node that stood out of the plane may have come down on the wrong side of its neighbours."""
    flat = consensus_of(snapshot, trusted, state)
    if not flat.discord or state.shape[2] == 1:
        return flat
    kept = snapshot.select(trusted).widened(flat.discord)
    minima = [refine(kept, flat.solution.state), *best_minima(kept, state.shape[2])]
    best = unflipped(kept, min(minima, key=lambda minimum: minimum.cost))
    return consensus_of(snapshot, trusted, best.state) if best.cost < minima[0].cost - 0.1 else flat


def _cost(snapshot: Snapshot, consensus: Consensus, links: Bools) -> float:
    misses = (snapshot.errors(consensus.positions) / snapshot.sigmas)[links]
    return float(misses @ misses)
