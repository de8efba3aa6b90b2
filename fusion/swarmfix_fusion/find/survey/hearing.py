"""What it says of a layout that some pairs were not measured.

Model. Near pairs are measured with one probability, and far pairs with another. Where those
differ, as with radios of short reach, a fold that brings silent pairs together is unlikely. Where
the pairs were chosen in any other way, the two come out alike and say nothing.
"""

import numpy as np
from scipy import special

from swarmfix_core.base.arrays import Bools, Floats
from swarmfix_fusion.find.survey.site import Site
from swarmfix_fusion.statistics.thresholds import SURPRISE

_NEAR, _BLUR = 80.0, 0.05
"""The percentile of the ranges up to which a pair is near, and the share by which that is vague."""
_MOST_HEARD = 0.9
"""A wall can silence any pair, so no single one says much."""


def hearing_gains(site: Site, positions: Floats) -> Floats:
    """(H,) twice the log-likelihood ratio of that model to one probability, if significant."""
    a, b = np.triu_indices(site.graph.count, 1)
    heard = site.graph.square(np.ones(len(site.graph)))[a, b] > 0
    # Anchors often do not range each other, however near they are.
    free = heard | ~(site.placed[a] & site.placed[b])
    a, b, heard = a[free], b[free], heard[free]
    if heard.all():
        return np.zeros(len(positions))
    reach = np.percentile(site.ranges, _NEAR)
    lengths = np.linalg.norm(positions[:, a] - positions[:, b], axis=2)
    near = special.expit((1 - lengths / reach) / _BLUR)
    gains = _likelihood(near, heard) + _likelihood(1 - near, heard)
    gains -= _likelihood(np.ones(near.shape), heard)
    shorter = (near - near.mean(axis=1, keepdims=True)) @ heard > 0
    significant: Floats = np.maximum(2 * gains * shorter - SURPRISE, 0.0)
    return significant


def _likelihood(members: Floats, heard: Bools) -> Floats:
    """(H,) its logarithm, if the pairs that count by these weights share one probability."""
    hits, misses = members @ heard, members @ ~heard
    chance = np.minimum(hits / (hits + misses + 1e-12), _MOST_HEARD)
    logarithms: Floats = special.xlogy(hits, chance) + misses * np.log1p(-chance)
    return logarithms
