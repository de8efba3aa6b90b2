"""Chooses how many dimensions a site fills, since blocked links puff a flat one up."""

import math
from typing import NamedTuple

import numpy as np

from swarmfix_core.base.arrays import Floats
from swarmfix_fusion.find.survey.model import Layouts
from swarmfix_fusion.find.survey.search import search
from swarmfix_fusion.find.survey.site import Site
from swarmfix_fusion.geometry.rigid import least_thickness, principal
from swarmfix_fusion.statistics.thresholds import SAFE

_SURELY_SOLID = 3.0
"""In units of the least thickness that ranges show."""
_WORSE_FIT = 1.6
"""How much more the links may disagree once a dimension is given up. The costs alone would give up
a thin one too readily, since their prior is as wide in every direction."""


class Solved(NamedTuple):
    """A site in the dimensions that it fills, and its layouts in order of cost."""

    site: Site
    layouts: Layouts
    depth: Floats
    """(N,) how far each node may lie in the dimensions that were given up."""


def solved(site: Site) -> Solved:
    """In the number of dimensions that has the most probable layout."""
    count = site.graph.count
    solid = Solved(site, search(site), np.zeros(count))
    if not _may_be_flat(site):
        return solid
    heights = principal(solid.layouts.positions[0])[:, -1]
    if np.std(heights) > _SURELY_SOLID * least_thickness(_blur(solid), count):
        return solid
    flat = solved(site.without_last_axis())
    worse = flat.layouts.lasting[0] > _WORSE_FIT * solid.layouts.lasting[0]
    if count > site.dim and (worse or flat.layouts.cost[0] > solid.layouts.cost[0]):
        return solid
    return flat._replace(depth=np.maximum(flat.depth, np.hypot(heights, _blur(flat))))


def _may_be_flat(site: Site) -> bool:
    """Whether the aids leave that open. Heights do if they are few, and all alike."""
    if site.dim < 3:
        return site.dim == 2 and not site.given.any()
    given = site.given[:, 2]
    if not given.any():
        return True
    alike = np.ptp(site.known[given, 2]) < SAFE / np.sqrt(site.precisions[given, 2].max())
    return bool(alike and not given.all())


def _blur(found: Solved) -> float:
    """The height over a plane that the ranges just show."""
    sigma = math.sqrt(found.layouts.lasting[0] ** 2 + np.median(found.site.variances))
    return math.sqrt(sigma * found.site.size)
