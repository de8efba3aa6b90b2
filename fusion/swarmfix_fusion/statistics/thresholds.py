"""Thresholds for the tests that decide whether a model fits."""

from functools import lru_cache

from scipy import special

from swarmfix_core.base.arrays import Floats

NOISE_SLACK = 1.1
"""Noise is itself an estimate, so a cost may exceed its nominal size by this factor."""

_OVERLAP = 1.5
"""Each link counts at both of its ends, so the nodes' scores sum to a wider chi-squared."""


FALSE_ALARM = 1e-5
"""How often one of the tracker's tests may take pure noise for an outlier or a manoeuvre."""
SURPRISE = float(special.chdtri(1, FALSE_ALARM))
"""The square of a normal variable that has that chance."""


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
