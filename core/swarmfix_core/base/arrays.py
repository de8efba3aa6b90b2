"""Array type names, and reductions over rows and runs that numpy lacks."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]

MAD_TO_SIGMA = 1.4826
"""A normal distribution's standard deviation over its median absolute deviation."""


def row_median(values: Floats, valid: Bools) -> Floats:
    """The median of each row's valid entries; infinite for a row with none."""
    ordered = np.sort(np.where(valid, values, np.inf), axis=1)
    count = valid.sum(axis=1)
    rows = np.arange(len(values))
    middle: Floats = ordered[rows, np.maximum(count - 1, 0) // 2] + ordered[rows, count // 2]
    return middle / 2


def median(values: Floats) -> float:
    """The median of a vector, without the overhead that dominates np.median on short ones."""
    ordered = np.sort(values)
    return float(ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2


def run_starts(labels: Ints | Bools) -> Bools:
    """True wherever a run of equal labels begins."""
    starts = np.ones(len(labels), dtype=bool)
    starts[1:] = labels[1:] != labels[:-1]
    return starts


def row_dot(left: Floats, right: Floats) -> Floats:
    """Dot products along the last axis."""
    product: Floats = np.einsum("...i,...i->...", left, right)
    return product


def padded(vectors: Floats, dim: int) -> Floats:
    """Vectors (N, up to dim) with zeros for the axes that they lack."""
    wide = np.zeros((len(vectors), dim))
    wide[:, : vectors.shape[1]] = vectors
    return wide
