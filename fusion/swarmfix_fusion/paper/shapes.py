"""Check that a caller's arrays have the shapes of points and matrices."""

import numpy as np
from numpy.typing import ArrayLike

from swarmfix_core.base.arrays import Floats
from swarmfix_core.base.checks import finite
from swarmfix_core.base.errors import InputError


def same_shape(arrays: dict[str, Floats]) -> None:
    """Refuse arrays whose shapes differ."""
    if len({array.shape for array in arrays.values()}) > 1:
        shapes = ", ".join(f"{name} is {array.shape}" for name, array in arrays.items())
        raise InputError(f"the shapes must agree, but {shapes}")


def points(name: str, values: ArrayLike) -> Floats:
    """(..., N, dim): one row a node."""
    array = finite(name, values)
    if array.ndim < 2 or not 1 <= array.shape[-1] <= min(3, array.shape[-2]):
        raise InputError(
            f"{name} has shape {array.shape}; give (N, dim), one row a node, "
            "with dim at most 3 and N at least dim"
        )
    return array


def states(positions: ArrayLike, velocities: ArrayLike) -> tuple[Floats, Floats]:
    """Positions and velocities of the same nodes."""
    where, motion = points("positions", positions), points("velocities", velocities)
    same_shape({"positions": where, "velocities": motion})
    return where, motion


def symmetric(name: str, values: ArrayLike) -> Floats:
    """(..., N, N), equal to its transpose."""
    array = finite(name, values)
    if array.ndim < 2 or array.shape[-1] != array.shape[-2] or array.shape[-1] < 2:
        raise InputError(
            f"{name} has shape {array.shape}; give an (N, N) matrix for two nodes or more "
            "(pair_matrix makes one from a value for each pair)"
        )
    if np.abs(array - array.mT).max(initial=0.0) > 1e-6 * np.abs(array).max(initial=0.0):
        raise InputError(f"{name} is not symmetric; give [i, j] and [j, i] the same value")
    return array
