"""What a shape gives reason to doubt, in words for the update."""

import math

from swarmfix_core.base.arrays import median
from swarmfix_core.settings.options import Options
from swarmfix_fusion import reasons
from swarmfix_fusion.find.motion.scene import Scene
from swarmfix_fusion.find.shape.faults import spare_links
from swarmfix_fusion.fix import NoFixError

_LARGEST_BIAS = 100.0
_LEAST_HOPELESS = 3.0
"""No radio's bias is both that many times its noise and this many metres."""
_HOPELESS_DISCORD = 0.2
"""As a fraction of the usual range."""


def is_hopeless(scene: Scene) -> bool:
    """Whether the links disagree too much to be one shape's."""
    limit = _HOPELESS_DISCORD * median(scene.shape.snapshot.ranges)
    bias = max(_LARGEST_BIAS * scene.noise, _LEAST_HOPELESS)
    return scene.shape.consensus.discord > min(limit, bias)


def doubts_of(scene: Scene, options: Options, learnt: bool) -> list[str]:
    """The reasons to call a fix of this scene degraded. Raises NoFixError for worse."""
    discord, culprit = scene.shape.consensus.discord, scene.shape.consensus.culprit
    causes = reasons.likely_causes(bool(options.calibrate), learnt or bool(options.bias))
    if is_hopeless(scene):
        advice = "; if the swarm is not flat, set dim to 3" * (scene.dim == 2)
        raise NoFixError(
            f"the ranges miss every {scene.dim}D shape by {discord:.2g} m: {causes}{advice}"
        )
    # Flattening a shape strains its links a little, which is no fault of theirs.
    spare = math.inf if scene.flat else spare_links(scene.shape.consensus.solution)
    links = "the links" if culprit is None else f"the links of {scene.nodes[culprit]}"
    discordant = reasons.is_discordant(discord, scene.noise, spare)
    return [reasons.disagreement(links, discord, causes)] * discordant + _of_geometry(scene)


def _of_geometry(scene: Scene) -> list[str]:
    (count, rank), depth = scene.shape.positions.shape, scene.shape.depth
    doubts = []
    if too_sparse(scene):
        doubts.append("so few links are to spare that another shape might fit them too")
    if rank < min(scene.dim, count - 1):
        form = "on a line" if rank == 1 else "flat"
        advice = "; if it always is, set dim to 2" if rank == 2 else ""
        doubts.append(f"the swarm is {form}, to the {median(depth):.2g} m that ranges show{advice}")
    elif depth.any():
        doubts.append(reasons.NEARLY_FLAT)
    return doubts


def too_sparse(scene: Scene) -> bool:
    """N nodes can fold in some 2^N ways, and each spare link passes a wrong one by about 10σ/r."""
    snapshot = scene.shape.snapshot
    if snapshot.graph.complete:
        return False
    sharpness = median(snapshot.ranges / snapshot.sigmas) / 10
    evidence = spare_links(scene.shape.consensus.solution) * math.log2(max(sharpness, 2.0))
    return evidence < snapshot.graph.count + 4
