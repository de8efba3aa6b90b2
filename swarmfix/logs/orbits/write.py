"""Writes rough orbits as a table of states, and a swarm's tracks as an OEM."""

import logging
import re
import unicodedata
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from swarmfix.logs.orbits.matching import EARLIEST_DATE
from swarmfix.logs.write import create_table, truth_header, truth_line
from swarmfix_core.aids.orbits import BodyName, RoughOrbits, StateRow, States
from swarmfix_core.base.arrays import Floats
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.textfile import file_label
from swarmfix_core.wire.update import Update
from swarmfix_fusion.orbital import sky
from swarmfix_fusion.orbital.axes import from_hill
from swarmfix_fusion.orbital.gravity import Gravity
from swarmfix_fusion.orbital.rough import rough_at

_MOST_DEGREE = 7

log = logging.getLogger(__name__)


def orbit_table(orbits: RoughOrbits, body: BodyName) -> str:
    """The text of a table of states. Mean elements become their state at time 0."""
    lines = [truth_header(3, "sigma", "velocity_sigma")]
    for name, orbit in orbits.satellites.items():
        if not isinstance(orbit, States):
            rough = rough_at(Gravity.of(body, orbits, 0.0), {name: orbit}, [name], 0.0)
            sigmas = np.sqrt(rough.covariances[0].diagonal()[::3]).tolist()
            orbit = States((StateRow(0.0, tuple(rough.states[0].tolist()), *sigmas),))
        lines += [truth_line(time, name, (*state, *rest)) for time, state, *rest in orbit.rows]
    return "".join(lines)


class Ephemeris:
    """Gathers the updates in tied axes. Each unbroken run of a node's states is a segment."""

    def __init__(self) -> None:
        self._segments: dict[str, list[list[tuple[float, Floats]]]] = {}
        self._last: Update | None = None
        self._about = "", ""

    def add(self, update: Update) -> None:
        """Only `ok` updates are kept, since an OEM cannot tell a doubt."""
        last, self._last = self._last, None
        if update.status != "ok" or not update.frame.tied or (centroid := update.centroid) is None:
            return
        centre = np.array([*centroid.position, *centroid.velocity])
        inertial = from_hill(centroid) if update.frame.kind == "hill" else np.eye(6)
        body, tabled = centroid.body, centroid.axes == "equator"
        # A table's axes have a standard name only at the Earth.
        turn = sky.from_icrf("equator" if tabled else "ICRF", body, update.time)
        self._about = body, ("EME2000" if body == "earth" else "ICRF") if tabled else centroid.axes
        for name, node in update.nodes.items():
            segments = self._segments.setdefault(name, [])
            if last is None or last.frame != update.frame or last.time >= update.time:
                segments.append([])
            state = centre + inertial @ [*node.position, *node.velocity]
            segments[-1].append((update.time, (state.reshape(2, 3) @ turn).ravel()))
        self._last = update

    def write(self, path: Path) -> None:
        """As version 2 of CCSDS 502.0, in its text form. Raises InputError if there is nothing."""
        if not self._segments:
            raise InputError(
                f"{file_label(path)} is not written, since no update is ok in tied axes; that "
                "takes --orbits with two or more satellites, and enough ranges to confirm them"
            )
        if min(own[0][0][0] for own in self._segments.values()) < EARLIEST_DATE:
            log.warning("the times are not Unix times, so the OEM's dates count from 1970")
        with create_table(path) as file:
            file.writelines(f"{line}\n" for line in self._lines())

    def _lines(self) -> Iterator[str]:
        yield "CCSDS_OEM_VERS = 2.0"
        yield "COMMENT The satellites' differences come from their ranges."
        yield "COMMENT Their common place is only as good as the rough orbits."
        yield f"CREATION_DATE = {datetime.now(UTC):%Y-%m-%dT%H:%M:%S}"
        yield "ORIGINATOR = SWARMFIX"
        for name, segments in self._segments.items():
            for rows in segments:
                yield from ("", "META_START")
                keys = {
                    "OBJECT_NAME": _plain(name),
                    "OBJECT_ID": _plain(name),
                    "CENTER_NAME": self._about[0].upper(),
                    "REF_FRAME": self._about[1],
                    "TIME_SYSTEM": "UTC",
                    "START_TIME": _date(rows[0][0]),
                    "STOP_TIME": _date(rows[-1][0]),
                }
                if degree := min(len(rows) - 1, _MOST_DEGREE):
                    keys |= {"INTERPOLATION": "LAGRANGE", "INTERPOLATION_DEGREE": str(degree)}
                yield from (f"{key} = {value}" for key, value in keys.items())
                yield from ("META_STOP", "")
                for time, state in rows:
                    position = (f"{metres / 1e3:.7f}" for metres in state[:3])
                    yield " ".join(
                        [_date(time), *position, *(f"{v / 1e3:.10f}" for v in state[3:])]
                    )


def _date(time: float) -> str:
    return f"{datetime(1970, 1, 1) + timedelta(seconds=time):%Y-%m-%dT%H:%M:%S.%f}"


def _plain(name: str) -> str:
    """The standard allows only printable ASCII, and readers cut a line at = and [."""
    name = unicodedata.normalize("NFC", name)
    return re.sub(r"[^ -~]|[=\[\]]", lambda found: f"_{ord(found[0]):X}_", name)
