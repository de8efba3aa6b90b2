"""Gives each node its orbit from a file, and checks that those can go with the swarm."""

import logging
import math
import re
from collections.abc import Collection, Sequence
from datetime import UTC, datetime
from pathlib import Path

from msgspec.structs import replace

from swarmfix.logs.orbits.entries import Entry
from swarmfix.logs.orbits.read import read_entries
from swarmfix_core.aids.orbits import BodyName, Elements, RoughOrbits, States
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.textfile import file_label, printable
from swarmfix_core.base.wording import some
from swarmfix_core.settings.options import Options
from swarmfix_fusion.orbital.elements import DAY, sgp4_api
from swarmfix_fusion.orbital.gravity import BODIES

EARLIEST_DATE = 3e8
"""Times from this one on, in 1979, are taken for Unix times."""

_OLDEST_ELEMENTS, _OLDEST_STATE = 30 * DAY, 10 * DAY
_ALPHA_5 = "ABCDEFGHJKLMNPQRSTUVWXYZ"
"""The letters that stand for 10 to 33 at the head of a TLE's catalogue number."""

log = logging.getLogger(__name__)


def with_orbits(options: Options, nodes: Collection[str], folder: Path = Path()) -> Options:
    """With what its orbit file says of these nodes, in place of the path. Raises InputError."""
    if not isinstance(options.orbits, str):
        return options
    path = options.orbits if options.orbits == "-" else str(folder / options.orbits)
    orbits = read_orbits(path, nodes, options.body)
    return replace(options, orbits=replace(orbits, path=options.orbits))


def read_orbits(path: str, nodes: Collection[str] | None, body: BodyName) -> RoughOrbits:
    """Those of these nodes or, with None, of all the file's satellites under their own names."""
    entries, label = read_entries(path), file_label(path)
    names = list(dict.fromkeys(next(filter(None, entry.labels), "unnamed") for entry in entries))
    matched = {node: own for node in nodes or names if (own := _own(node, entries, label))}
    if not matched:
        both = printable(f"{some(names)}, but the nodes are {some(nodes or ())}")
        raise InputError(
            f"{label} has orbits of {both}; name each node as its satellite, or by its "
            "catalogue number"
        )
    if len(matched) > 1 and (missing := [node for node in nodes or () if node not in matched]):
        log.warning("%s has no orbit of %s", label, printable(some(missing)))
    used = [entry for own in matched.values() for entry in own]
    if len(set(map(id, used))) < len(used):
        raise InputError(f"{label}: two nodes are named as one satellite; rename one")
    frames = {entry.frame for entry in used}
    if len(frames) > 1 and not frames <= {"ICRF", "GCRF", "EME2000"}:
        raise InputError(f"{label} mixes the axes {some(sorted(frames))}; write it in one of them")
    satellites = {node: _merged(own) for node, own in matched.items()}
    for node, own in matched.items():
        _check_body(own[0], satellites[node], body, f"{label}: {printable(node)}")
    dated = min(first_time(orbit) for orbit in satellites.values()) > EARLIEST_DATE
    return RoughOrbits(satellites, used[0].frame, 0.0 if dated else None)


def first_time(orbit: Elements | States) -> float:
    """The epoch of elements, or the time of the first state."""
    return orbit.time if isinstance(orbit, Elements) else orbit.rows[0].time


def check_times(options: Options, time: float) -> None:
    """Raise InputError unless the rough orbits, if there are any, can be carried to this time."""
    if not isinstance(orbits := options.orbits, RoughOrbits):
        return
    for node, orbit in orbits.satellites.items():
        times = [orbit.time] if isinstance(orbit, Elements) else [row.time for row in orbit.rows]
        nearest = min(times, key=lambda each: abs(each - time))
        if abs(nearest - time) > (_OLDEST_STATE, _OLDEST_ELEMENTS)[isinstance(orbit, Elements)]:
            raise InputError(
                f"the orbit of {printable(node)} is for {_when(nearest)}, but the ranges begin at "
                f"{_when(time)}; give orbits for that time. Dated orbits need ranges in Unix time"
            )


def _when(time: float) -> str:
    if not EARLIEST_DATE < time < 1e11:
        return f"time {time:.0f} s"
    return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M} UTC"


def _own(node: str, entries: Sequence[Entry], label: str) -> list[Entry]:
    """The entries with its very name or, failing that, with a label that is spelt like it."""
    key = _key(node)
    own = [entry for entry in entries if node in entry.labels] or [
        entry for entry in entries if key and key in map(_key, entry.labels)
    ]
    numbers = sorted({_key(entry.labels[1]) for entry in own if entry.labels[1:]} - {""})
    if len(numbers) > 1:
        raise InputError(
            f"{label} has several satellites called {printable(node)}; name the node by its "
            f"catalogue number, which is one of {printable(some(numbers))}"
        )
    return own


def _key(name: str) -> str:
    """Without case, spaces, punctuation or a number's leading zeros."""
    if re.fullmatch(rf"[{_ALPHA_5}]\d{{4}}", name):
        return f"{_ALPHA_5.index(name[0]) + 10}{name[1:]}"
    return re.sub(r"[\W_]", "", name).casefold().lstrip("0")


def _merged(entries: Sequence[Entry]) -> Elements | States:
    """The newest elements, or all the segments of an ephemeris."""
    orbits = [entry.orbit for entry in entries]
    rows = sorted(row for orbit in orbits if isinstance(orbit, States) for row in orbit.rows)
    return States(tuple(rows)) if rows else max(orbits, key=first_time)


def _check_body(entry: Entry, orbit: Elements | States, name: BodyName, where: str) -> None:
    if entry.centre not in (None, name):
        advice = f"give body {entry.centre}" if entry.centre in BODIES else f"give {some(BODIES)}"
        raise InputError(f"{where} goes round {entry.centre!r}, but body is {name}; {advice}")
    if isinstance(orbit, Elements):
        sgp4_api()
        return
    body = BODIES[name]
    for row in orbit.rows:
        distance, speed = math.hypot(*row.state[:3]), math.hypot(*row.state[3:])
        # Falling straight down, or leaving for good, is a slip of units or of the body.
        if distance < body.radius * 0.99 or not 0.005 < speed**2 * distance / body.mu < 2:
            raise InputError(
                f"{where} is {distance:.4g} m from the centre at {speed:.4g} m/s, which is no "
                f"orbit of the body {name}; give body-centred metres and m/s, and the right body"
            )
