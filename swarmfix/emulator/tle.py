"""Satellites given by mean elements, propagated by the sgp4 package."""

import math
from collections.abc import Mapping

import numpy as np
from msgspec.structs import replace

from swarmfix.emulator.flight import grid_piece
from swarmfix.logs.orbits.tle import tle_elements
from swarmfix_core.aids.orbits import Elements
from swarmfix_core.base.arrays import Floats
from swarmfix_core.base.errors import InputError, RunError
from swarmfix_fusion.orbital.elements import DAY, satellite_record, sgp4_api

_STEP = 4.0
_SLOPE = np.array([1, -8, 0, 8, -1]) / (12 * _STEP)
_CURVATURE = np.array([-1, 16, -30, 16, -1]) / (12 * _STEP**2)


class Catalogued:
    """`Satellites` whose elements' times count from `epoch`, which is a Unix time."""

    def __init__(self, elements: Mapping[str, Elements], epoch: float) -> None:
        records = [satellite_record(each, epoch) for each in elements.values()]
        self._names, self.epoch = list(elements), epoch
        self._records = sgp4_api().SatrecArray(records)
        days = next(iter(elements.values())).time / DAY
        self._epoch = records[0].jdsatepoch, records[0].jdsatepochF - days
        self.period = 60 * math.tau / float(np.mean([record.no_kozai for record in records]))

    @classmethod
    def of_lines(cls, lines: Mapping[str, tuple[str, str]]) -> "Catalogued":
        """Scenario time 0 is the newest of their epochs."""
        elements = {}
        for name, (first, second) in lines.items():
            try:
                elements[name] = tle_elements(first.strip(), second.strip())
            except InputError as error:
                raise InputError(f"[nodes.{name}] tle {error}") from None
        epoch = max(each.time for each in elements.values())
        return cls({name: replace(e, time=e.time - epoch) for name, e in elements.items()}, epoch)

    def piece(self, time: float) -> tuple[float, float]:
        return grid_piece(time, 8.0)

    def absolute(self, times: Floats) -> tuple[Floats, Floats, Floats]:
        # SGP4's own velocity is not quite the derivative of its position, which ranges measure.
        stencil = (times + _STEP * np.arange(-2, 3)[:, None]).ravel()
        days, seconds = np.divmod(stencil, DAY)
        codes, kilometres, _ = self._records.sgp4(
            self._epoch[0] + days, self._epoch[1] + seconds / DAY
        )
        for node, instant in np.argwhere(codes)[:1]:
            raise RunError(
                f"the TLE of {self._names[node]!r} fails at scenario time "
                f"{stencil[instant]:.0f} s: {sgp4_api().SGP4_ERRORS[codes[node, instant]]}"
            )
        path = 1000 * kilometres.transpose(1, 0, 2).reshape(5, len(times), -1, 3)
        return path[2], np.tensordot(_SLOPE, path, 1), np.tensordot(_CURVATURE, path, 1)
