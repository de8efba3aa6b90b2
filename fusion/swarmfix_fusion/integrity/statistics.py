"""Thresholds for the tests that decide whether a model fits."""

from functools import lru_cache

from scipy import special

NOISE_SLACK = 1.1
"""Noise is itself an estimate, so a cost may exceed its nominal size by this factor."""


@lru_cache(maxsize=4096)
def chi_squared_limit(freedom: float, chance: float) -> float:
    """The cost that pure noise exceeds with this chance."""
    return NOISE_SLACK * float(special.chdtri(max(freedom, 1), chance))


@lru_cache(maxsize=4096)
def student_limit(freedom: int, chance: float) -> float:
    """The ratio of an error to its estimated size that pure noise exceeds with this chance."""
    return -float(special.stdtrit(max(freedom, 1), chance / 2))
