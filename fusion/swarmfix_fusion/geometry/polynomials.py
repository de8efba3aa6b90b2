"""Tracks that are polynomials in time."""

import math

import numpy as np

from swarmfix_core.base.arrays import Floats


def carried(state: Floats, seconds: float) -> Floats:
    """The same tracks (N, M, dim) as polynomials about an instant `seconds` later."""
    orders = range(state.shape[1])
    shift = [[math.comb(j, i) * seconds ** max(j - i, 0) for j in orders] for i in orders]
    moved: Floats = np.array(shift) @ state
    return moved
