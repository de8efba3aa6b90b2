"""Seeded swarms that have aids, and the tables that their sensors would give.

For example:
    mission = robots(seed=1, count=3)
    updates = swarmfix.solve(mission.log.columns(), aid=mission.aids, dim=2, live=True)
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from benchmarks.flights import Flight, Log, Track, measure, sway
from swarmfix_core.base.arrays import Floats

HEIGHT_NOISE, POSITION_NOISE, VELOCITY_NOISE = 0.1, 0.3, 0.1
SPEED_NOISE, TURN_NOISE, SCALE_ERROR, GYRO_BIAS, GYRO_WALK = 0.03, 0.01, 0.02, 0.005, 3e-4
"""Of odometry at 10 Hz: each row's m/s and rad/s, the scale, and the gyro's bias and its walk."""

_TICK = 0.01

Table = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Mission:
    """A log with its aids."""

    log: Log
    aids: list[Table]
    headings: Floats | None = None
    """(ticks, N) of nodes that drive."""

    def heading_at(self, time: float) -> Floats:
        """(N,) the true ones."""
        assert self.headings is not None
        headings: Floats = self.headings[round(time / _TICK)]
        return headings

    def table(self, column: str) -> Table:
        """The first timed aid that has this column."""
        return next(table for table in self.aids if column in table and "time" in table)


def write_aids(folder: Path, tables: Sequence[Table]) -> list[str]:
    """Write them as files, and return the flags that name those."""
    flags = []
    for number, table in enumerate(tables):
        rows = zip(*(column.tolist() for column in table.values()), strict=True)
        lines = [",".join(table), *(",".join(map(str, row)) for row in rows), ""]
        (path := folder / f"aid{number}.csv").write_text("\n".join(lines))
        flags += ["--aid", str(path)]
    return flags


def with_posts(flight: Flight, seed: int, count: int, size: float) -> Flight:
    """With so many more nodes, which stand around the swarm and below it."""
    rng = np.random.default_rng([seed, 3])
    angles = 2 * np.pi * (np.arange(count) + rng.uniform(-0.2, 0.2, count)) / count
    ring = size * rng.uniform(0.9, 1.3, count) * np.exp(1j * (angles + rng.uniform(0, 7)))
    heights = -0.7 * size + rng.uniform(0, 2, count) + size * (np.arange(count) == 3)
    places = np.column_stack([ring.real, ring.imag, heights])[:, : flight.dim]
    return replace(flight, tracks=(*flight.tracks, *(partial(_standing, at) for at in places)))


def anchors(flight: Flight, nodes: Sequence[int]) -> Table:
    """The true places of these nodes."""
    places = flight.at(0.0)[0][list(nodes)]
    return {"node": np.array(flight.names)[list(nodes)], **dict(zip("xyz", places.T, strict=False))}


def readings(
    flight: Flight, rng: Generator, nodes: Sequence[int], columns: str, noise: float, rate: float
) -> Table:
    """Of the `columns`, such as "z" or "vx vy", so many times a second."""
    times = (np.arange(1, flight.duration * rate) / rate).round(6)
    motion, names = flight.at(times), np.array(flight.names)[list(nodes)]
    table = {"time": np.repeat(times, len(nodes)), "node": np.tile(names, len(times))}
    for column in columns.split():
        true = motion[len(column) - 1][:, list(nodes), "xyz".index(column[-1])].ravel()
        table[column] = true + rng.normal(0, noise, len(true))
    return table | {"sigma": np.full(len(table["time"]), noise)}


def over_anchors(flight: Flight, seed: int, posts: int, rate: float, **measuring: Any) -> Mission:
    """The flight among anchors, which do not range each other. In 3D it has heights too."""
    count = len(flight.tracks)
    flight = with_posts(flight, seed, posts, float(np.abs(flight.at(0.0)[0]).max()))
    log, rng = measure(flight, seed, rate, **measuring), np.random.default_rng([seed, 4])
    mission = Mission(
        log.select(log.node_a < count), [anchors(flight, range(count, count + posts))]
    )
    if flight.dim == 2:
        return mission
    return replace(
        mission, aids=[*mission.aids, readings(flight, rng, range(count), "z", HEIGHT_NOISE, 5.0)]
    )


def drones(seed: int, rate: float = 5.0, duration: float = 60.0) -> Mission:
    """Five that sway and know their heights, over three anchors."""
    return over_anchors(sway(seed, 5, 3, duration), seed, 3, rate)


def robots(
    seed: int,
    count: int,
    duration: float = 60.0,
    rate: float = 10.0,
    *,
    parallel: bool = False,
    posts: int = 0,
    **measuring: Any,
) -> Mission:
    """Robots that drive between waypoints within ±6 m at up to 1 m/s, with odometry.

    If they drive in `parallel`, all make the same moves, which for odd seeds are in a line.
    """
    rng, ticks = np.random.default_rng([seed, 5]), round(duration / _TICK) + 200
    places = rng.uniform(-6, 6, count) + 1j * rng.uniform(-6, 6, count)
    drives = [_drive(rng, place, ticks, straight=parallel and seed % 2 == 1) for place in places]
    speeds, headings = np.transpose([drives[0]] * count if parallel else drives, (1, 2, 0))
    velocities = speeds * np.exp(1j * headings)
    paths = places + _TICK * (np.cumsum(velocities, axis=0) - velocities / 2)
    tracks: list[Track] = [
        partial(_driven, *each) for each in zip(paths.T, velocities.T, strict=True)
    ]
    flight = with_posts(Flight(tuple(tracks), 2, duration), seed, posts, 8.0)
    log = measure(flight, seed, rate, **measuring)

    rows = np.arange(0, ticks - 100, 10)
    shape, gone = (len(rows), count), _TICK * (np.cumsum(speeds, axis=0) - speeds / 2)
    forward, turn = (
        np.diff(each[rows], axis=0, prepend=each[:1]) / 0.1 for each in (gone, headings)
    )
    forward = forward * (1 + SCALE_ERROR * rng.choice([-1, 1], count))
    walk = np.cumsum(rng.normal(0, GYRO_WALK * 0.1**0.5, shape), axis=0)
    turn += rng.normal(0, GYRO_BIAS, count) + walk + rng.normal(0, TURN_NOISE, shape)
    odometry = {
        "time": np.repeat((rows * _TICK).round(6), count),
        "node": np.tile(flight.names[:count], len(rows)),
        "forward_speed": (forward + rng.normal(0, SPEED_NOISE, shape)).ravel(),
        "turn_rate": turn.ravel(),
    }
    aids = [odometry] + [anchors(flight, range(count, count + posts))] * bool(posts)
    return Mission(log.select(log.node_a < count), aids, headings)


def _drive(rng: Generator, place: complex, ticks: int, *, straight: bool) -> Floats:
    """(2, ticks) speeds and headings."""
    heading, speed, turn, goal, cruise = rng.uniform(-np.pi, np.pi), 0.0, 0.0, place, 0.0
    coarse = []
    for _ in range(ticks // 10 + 2):
        if abs(goal - place) < 1.2:
            goal, cruise = complex(*rng.uniform(-6, 6, 2)), rng.uniform(0.3, 1.0)
        bearing = 0.0 if straight else np.angle((goal - place) * np.exp(-1j * heading))
        coarse.append((speed, heading))
        speed += 0.1 * (cruise - speed)
        turn += 0.2 * (np.clip(bearing, -0.8, 0.8) - turn)
        heading += 0.1 * turn
        place += 0.1 * speed * np.exp(1j * heading)
    return np.array(
        [
            np.interp(np.arange(ticks) / 10, range(len(coarse)), each)
            for each in np.transpose(coarse)
        ]
    )


def _driven(path: NDArray[Any], velocities: NDArray[Any], times: Floats) -> tuple[Floats, Floats]:
    at, moving = (
        np.interp(times / _TICK, np.arange(len(path)), each) for each in (path, velocities)
    )
    return np.column_stack([at.real, at.imag]), np.column_stack([moving.real, moving.imag])


def _standing(place: Floats, times: Floats) -> tuple[Floats, Floats]:
    return np.tile(place, (len(times), 1)), np.zeros((len(times), len(place)))
