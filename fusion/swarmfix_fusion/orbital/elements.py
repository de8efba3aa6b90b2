"""Mean elements, carried by the sgp4 package. Their axes are TEME."""

from typing import Any

import numpy as np
from msgspec.structs import astuple

from swarmfix_core.aids.orbits import Elements
from swarmfix_core.base.arrays import Floats
from swarmfix_core.base.errors import InputError

DAY = 86_400.0
_DAYS_BEFORE_UNIX = 7306
"""SGP4 counts days from the last of 1949."""
_STEP = 1.0


def sgp4_api() -> Any:
    """The package, which is an extra."""
    try:
        from sgp4 import api
    except ImportError:
        raise InputError(
            "TLEs and OMM need the sgp4 package; install swarmfix with its 'tle' extra"
        ) from None
    return api


def satellite_record(elements: Elements, epoch: float) -> Any:
    """SGP4's own form of them. `epoch` is the Unix time of time 0."""
    api = sgp4_api()
    record, (time, drag_term, *rest) = api.Satrec(), astuple(elements)
    days = (epoch + time) / DAY + _DAYS_BEFORE_UNIX
    record.sgp4init(api.WGS72, "i", 0, days, drag_term, 0.0, 0.0, *rest)
    return record


def element_states(record: Any, seconds: Floats) -> Floats:
    """(T, 6) at these times since the elements' epoch; NaN where SGP4 fails.

    SGP4's own velocity is not quite the derivative of its position, so that is taken.
    """
    stencil = (seconds + _STEP * np.array([[-1.0], [0.0], [1.0]])).ravel()
    days = np.full(len(stencil), record.jdsatepoch)
    codes, kilometres, _ = record.sgp4_array(days, record.jdsatepochF + stencil / DAY)
    before, now, after = np.where(codes[:, None], np.nan, 1e3 * kilometres).reshape(3, -1, 3)
    return np.hstack([now, (after - before) / (2 * _STEP)])
