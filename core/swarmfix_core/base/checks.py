"""Turn a caller's numbers into arrays, or say what is wrong with them."""

import numpy as np
from numpy.typing import ArrayLike

from swarmfix_core.base.arrays import Floats
from swarmfix_core.base.errors import InputError


def finite(name: str, values: ArrayLike) -> Floats:
    """An array of finite numbers, of any shape."""
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a rectangular array of numbers") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity; give finite numbers")
    return array


def positive(name: str, values: ArrayLike) -> Floats:
    """An array of finite numbers above zero, of any shape."""
    array = finite(name, values)
    if (array <= 0).any():
        raise InputError(f"{name} holds {array.min():g}; give numbers above zero")
    return array
