"""The probabilities that fusion's tests are held to, and the thresholds that follow from them."""

import math
from functools import lru_cache

from scipy import special

from swarmfix_core.base.arrays import Floats

RISK = 1e-3
"""How often a node's error may exceed its protection level, or a discarded shape be true."""
FALSE_ALARM = 1e-5
"""How often pure noise may be taken for a fault, an outlier or a manoeuvre."""
FALSE_DOUBT = 2e-3
"""How often noise may fail a test whose only cost is a wider error, a doubt or another look."""
FALSE_BREAK = 1e-7
"""How often noise may fail a test that costs the frame, such as that for the end of a drift."""

NOISE_SLACK = 1.1
"""Noise is itself an estimate, so a cost may exceed its nominal size by this factor."""

SURPRISE = float(special.chdtri(1, FALSE_ALARM))
"""The square of a normal variable that has the chance of a false alarm."""
SAFE = math.sqrt(special.chdtri(1, RISK / 10))
"""The standard deviations in a protection level. They leave most of `RISK` to what no model has."""

_OVERLAP = 1.5
"""Each link counts at both of its ends, so the nodes' scores sum to a wider chi-squared."""


@lru_cache(maxsize=4096)
def chi_squared_limit(freedom: float, chance: float) -> float:
    """The cost that pure noise exceeds with this chance."""
    return NOISE_SLACK * float(special.chdtri(max(freedom, 1), chance))


@lru_cache(maxsize=4096)
def student_limit(freedom: int, chance: float) -> float:
    """The ratio of an error to its estimated size that pure noise exceeds with this chance."""
    return -float(special.stdtrit(max(freedom, 1), chance / 2))


def significant(scores: Floats, dim: int, chance: float) -> bool:
    """Whether the scores, of one node or all together, are beyond what noise gives."""
    together = _OVERLAP * chi_squared_limit(len(scores) * dim / _OVERLAP, chance)
    return bool(
        scores.sum() > together or scores.max() > chi_squared_limit(dim, chance / len(scores))
    )
