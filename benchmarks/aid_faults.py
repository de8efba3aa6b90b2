"""Missions with aids for the integrity benchmark, and what goes wrong in them.

Each row makes its mission from a flight, a seed, a rate of ranging and a noise.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from benchmarks import faults
from benchmarks.flights import Flight, Track, measure
from benchmarks.missions import (
    POSITION_NOISE,
    VELOCITY_NOISE,
    Mission,
    Table,
    over_anchors,
    readings,
    robots,
)
from swarmfix_core.base.arrays import Bools, Floats

Row = Callable[[Flight, Generator, float, float], Mission]

_MOST_NODES = 6
"""Beside the anchors."""


def anchored(flight: Flight, rng: Generator, rate: float, noise: float) -> Mission:
    """One to six nodes among three or four anchors."""
    flight = replace(flight, tracks=flight.tracks[: (len(flight.tracks) - 3) % _MOST_NODES + 1])
    return over_anchors(flight, _seed(rng), int(rng.integers(3, 5)), rate, noise=noise)


def moved_anchor(flight: Flight, rng: Generator, rate: float, noise: float) -> Mission:
    """An anchor is suddenly 0.3 to 5 m away, or was never where it is given."""
    mission = anchored(flight, rng, rate, noise)
    log, move, start = mission.log, _offset(rng, flight.dim, 0.3, 5.0), _onset(rng, flight)
    *others, last = log.flight.tracks

    def carried(times: Floats) -> tuple[Floats, Floats]:
        place, rest = last(times)
        return place + move * (times[:, None] >= start), rest

    tracks: tuple[Track, ...] = (*others, carried)
    again = measure(replace(log.flight, tracks=tracks), _seed(rng), rate, noise=noise)
    return replace(mission, log=again.select(again.node_a <= log.node_a.max()))


def faulty_radios(flight: Flight, rng: Generator, rate: float, noise: float) -> Mission:
    """Any one of the radios' faults, among anchors."""
    mission = anchored(flight, rng, rate, noise)
    fault = list(faults.FAULTS.values())[rng.integers(len(faults.FAULTS))]
    return replace(mission, log=fault(mission.log, rng))


def located(flight: Flight, rng: Generator, rate: float, noise: float) -> Mission:
    """Three to eight nodes, of which three or four have GNSS, and half the time velocities."""
    flight = replace(flight, tracks=flight.tracks[: (len(flight.tracks) - 3) % _MOST_NODES + 3])
    members, axes = range(min(flight.dim + 1, len(flight.tracks))), "xyz"[: flight.dim]
    aids = [readings(flight, rng, members, " ".join(axes), POSITION_NOISE, 5.0)]
    if rng.random() < 0.5:
        aids.append(readings(flight, rng, members, "v" + " v".join(axes), VELOCITY_NOISE, 5.0))
    return Mission(measure(flight, _seed(rng), rate, noise=noise), aids)


def jumping(flight: Flight, rng: Generator, rate: float, noise: float) -> Mission:
    """One node's positions jump by 1 to 30 m, for 2 s or more."""
    mission = located(flight, rng, rate, noise)
    table, start = mission.table("x"), rng.uniform(0.2, 0.6) * flight.duration
    rows = _during(table, start, rng.uniform(2, 30)) & (table["node"] == "n0")
    for axis, metres in zip("xyz", _offset(rng, flight.dim, 1.0, 30.0), strict=False):
        table[axis] = table[axis] + metres * rows
    return mission


def jammed(flight: Flight, rng: Generator, rate: float, noise: float) -> Mission:
    """All positions and velocities cease for 3 s or more."""
    mission = located(flight, rng, rate, noise)
    start, seconds = rng.uniform(0.25, 0.5) * flight.duration, rng.uniform(3, 20)
    kept = ((table, ~_during(table, start, seconds)) for table in mission.aids)
    aids = [{name: column[rows] for name, column in table.items()} for table, rows in kept]
    return replace(mission, aids=aids)


def driving(
    flight: Flight, rng: Generator, rate: float, noise: float, *, parallel: bool = False
) -> Mission:
    """Two to five robots with odometry. A third of the time they have two or three anchors."""
    count, posts = 2 + len(flight.tracks) % 4, int(rng.choice([0, 0, 0, 0, 2, 3])) * (not parallel)
    shape = _seed(rng), count, flight.duration, rate
    return robots(*shape, parallel=parallel, posts=posts, noise=noise)


def slipping(flight: Flight, rng: Generator, rate: float, noise: float) -> Mission:
    """For 1 to 8 s, one robot's wheels say 0.2 to 1 m/s more than it goes."""
    mission = driving(flight, rng, rate, noise)
    table, start = mission.table("turn_rate"), rng.uniform(0.2, 0.7) * flight.duration
    rows = _during(table, start, rng.uniform(1, 8)) & (table["node"] == "n0")
    table["forward_speed"] = table["forward_speed"] + rng.uniform(0.2, 1.0) * rows
    return mission


ROWS: dict[str, Row] = {
    "Aids: anchors and heights": anchored,
    "Aids: a moved anchor": moved_anchor,
    "Aids: faulty radios": faulty_radios,
    "Aids: GNSS": located,
    "Aids: a GNSS jump": jumping,
    "Aids: GNSS jammed": jammed,
    "Aids: odometry": driving,
    "Aids: a slipping wheel": slipping,
    "Aids: parallel driving": lambda *given: driving(*given, parallel=True),
}


def _seed(rng: Generator) -> int:
    return int(rng.integers(2**31))


def _onset(rng: Generator, flight: Flight) -> float:
    return 0.0 if rng.random() < 1 / 3 else rng.uniform(0.2, 0.6) * flight.duration


def _offset(rng: Generator, dim: int, least: float, most: float) -> Floats:
    direction = rng.normal(size=dim)
    offset: Floats = direction / np.linalg.norm(direction) * least * (most / least) ** rng.random()
    return offset


def _during(table: Table, start: float, seconds: float) -> Bools:
    return (table["time"] >= start) & (table["time"] < start + seconds)
