"""Satellites given by two-line element sets, propagated by the sgp4 package."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from swarmfix.emulator.flight import grid_piece
from swarmfix_core.base.arrays import Floats
from swarmfix_core.base.errors import InputError, RunError

try:
    from sgp4.api import SGP4_ERRORS, Satrec, SatrecArray
    from sgp4.io import verify_checksum
except ImportError:
    raise InputError("TLEs need the sgp4 package; install swarmfix with its 'tle' extra") from None

_LINE_LENGTH = 69
_DAY = 86_400.0
_STEP = 4.0
_SLOPE = np.array([1, -8, 0, 8, -1]) / (12 * _STEP)
_CURVATURE = np.array([-1, 16, -30, 16, -1]) / (12 * _STEP**2)


class Catalogued:
    """`Satellites` whose scenario time 0 is the newest of their epochs."""

    def __init__(self, lines: Mapping[str, tuple[str, str]]) -> None:
        records = [_parse(name, *pair) for name, pair in lines.items()]
        self._names = list(lines)
        self._records = SatrecArray(records)
        self._epoch = max((record.jdsatepoch, record.jdsatepochF) for record in records)
        self.period = 60 * math.tau / float(np.mean([record.no_kozai for record in records]))

    def piece(self, time: float) -> tuple[float, float]:
        return grid_piece(time, 8.0)

    def absolute(self, times: Floats) -> tuple[Floats, Floats, Floats]:
        # SGP4's own velocity is not quite the derivative of its position, which ranges measure.
        stencil = (times + _STEP * np.arange(-2, 3)[:, None]).ravel()
        days, seconds = np.divmod(stencil, _DAY)
        codes, kilometres, _ = self._records.sgp4(
            self._epoch[0] + days, self._epoch[1] + seconds / _DAY
        )
        for node, instant in np.argwhere(codes)[:1]:
            raise RunError(
                f"the TLE of {self._names[node]!r} fails at scenario time "
                f"{stencil[instant]:.0f} s: {SGP4_ERRORS[codes[node, instant]]}"
            )
        path = 1000 * kilometres.transpose(1, 0, 2).reshape(5, len(times), -1, 3)
        return path[2], np.tensordot(_SLOPE, path, 1), np.tensordot(_CURVATURE, path, 1)


def _parse(name: str, first: str, second: str) -> Any:
    lines = first.strip(), second.strip()
    for number, line in enumerate(lines, 1):
        if len(line) != _LINE_LENGTH or not line.startswith(f"{number} ") or not line.isascii():
            raise InputError(
                f"[nodes.{name}] tle line {number} must start with '{number} ' and have "
                f"{_LINE_LENGTH} characters; copy it with all its spaces"
            )
    try:
        verify_checksum(*lines)
        record = Satrec.twoline2rv(*lines)
    except ValueError as error:
        raise InputError(f"[nodes.{name}] tle: {str(error).splitlines()[0].rstrip(':')}") from None
    if record.error:
        raise InputError(f"[nodes.{name}] tle: {SGP4_ERRORS[record.error]}")
    return record
