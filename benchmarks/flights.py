"""Seeded flights whose truth is analytic, and the range logs that radios would give of them.

For example:
    log = measure(legs(seed=1, count=6, dim=2), seed=1, rate=2, blinking=True)
    summary = score_updates(swarmfix.solve(log.columns(), dim=2), log.truth())
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from swarmfix.logs.tables import Truth
from swarmfix.logs.write import create_table, write_truth
from swarmfix_core.base.arrays import Bools, Floats, Ints

NOISE = 0.1
OUT_SHARE = 0.3
OUT_SECONDS = 4.0
"""The mean length of a blinking link's outages, which are exponentially distributed."""

_BOX = np.array([1.0, 1.0, 0.4])
"""The proportions of the space that drones fly in."""

Track = Callable[[Floats], tuple[Floats, Floats]]
"""One node's positions and velocities (T, dim) at any times (T,)."""


@dataclass(frozen=True)
class Flight:
    """The true motion of a swarm."""

    tracks: tuple[Track, ...]
    dim: int
    duration: float

    @property
    def names(self) -> tuple[str, ...]:
        """The nodes' names: n0, n1 and so on."""
        return tuple(f"n{index}" for index in range(len(self.tracks)))

    def at(self, times: ArrayLike) -> tuple[Floats, Floats]:
        """Positions and velocities: (N, dim) at one time, or (T, N, dim) at several."""
        instants = np.asarray(times, dtype=float)
        states = np.stack([track(instants.ravel()) for track in self.tracks], axis=2)
        positions, velocities = states.reshape(2, *instants.shape, len(self.tracks), self.dim)
        return positions, velocities

    def truth(self, step: float = 0.1) -> Truth:
        """The table that `score_updates` takes."""
        times, count = step * np.arange(np.ceil(self.duration / step) + 1), len(self.tracks)
        positions, velocities = self.at(times)
        return Truth(
            nodes=self.names,
            time=np.repeat(times, count),
            node=np.tile(np.arange(count), len(times)),
            positions=positions.reshape(-1, self.dim),
            velocities=velocities.reshape(-1, self.dim),
        )


def sway(
    seed: int,
    count: int = 8,
    dim: int = 3,
    duration: float = 60.0,
    *,
    brisk: bool = False,
    size: float = 15.0,
) -> Flight:
    """Drones within ±`size` metres that sway by two sines an axis.

    In 3D their RMS speed and acceleration are 0.6 m/s and 0.35 m/s²; brisk, 1.8 and 1.7.
    """
    rng = np.random.default_rng(seed)
    speed, rates = (1.0, (0.6, 1.25)) if brisk else (0.35, (0.3, 0.8))
    homes = _homes(rng, count, size * _BOX[:dim])
    return Flight(tuple(_swaying(rng, home, speed, rates) for home in homes), dim, duration)


def legs(
    seed: int,
    count: int = 8,
    dim: int = 3,
    duration: float = 60.0,
    *,
    brisk: bool = False,
    size: float = 15.0,
) -> Flight:
    """Drones that fly straight between waypoints near their homes, and wait at half of them.

    They fly at up to 1.5 m/s and turn with up to 1.5 m/s²; brisk, 3 m/s and 3 m/s².
    """
    rng = np.random.default_rng(seed)
    speed, acceleration, reach = (3.0, 3.0, 6.0) if brisk else (1.5, 1.5, 3.5)
    tracks = []
    for home in _homes(rng, count, size * _BOX[:dim]):
        times, places = [0.0, rng.uniform(2, 8)], [home, home]
        while times[-1] < duration + 10:
            goal = home + rng.uniform(-reach, reach, dim)
            seconds = float(np.linalg.norm(goal - places[-1])) / (speed * rng.uniform(0.25, 1))
            times.append(times[-1] + max(seconds, 3.0))
            places.append(goal)
            if rng.random() < 0.5:
                times.append(times[-1] + rng.uniform(2, 10))
                places.append(goal)
        tracks.append(partial(_rounded, np.array(times), np.array(places), acceleration))
    return Flight(tuple(tracks), dim, duration)


def rest(
    seed: int, count: int = 8, dim: int = 3, duration: float = 60.0, *, size: float = 15.0
) -> Flight:
    """Nodes that stand still within ±`size` metres."""
    homes = _homes(np.random.default_rng(seed), count, size * _BOX[:dim])
    return Flight(tuple(partial(_straight, home, 0 * home) for home in homes), dim, duration)


def drift(
    seed: int, count: int = 10, dim: int = 3, duration: float = 60.0, *, slow: bool = False
) -> Flight:
    """Constant velocities: within ±1 km at up to 10 m/s an axis, or ±15 m and 0.2 m/s if slow."""
    rng = np.random.default_rng(seed)
    size, speed = (15.0, 0.2) if slow else (1000.0, 10.0)
    starts = _homes(rng, count, np.full(dim, size))
    tracks = (partial(_straight, start, rng.uniform(-speed, speed, dim)) for start in starts)
    return Flight(tuple(tracks), dim, duration)


def thrust(
    flight: Flight,
    seed: int,
    nodes: Sequence[int] | None = None,
    *,
    start: float = 30.0,
    seconds: float = 10.0,
    acceleration: float = 0.2,
) -> Flight:
    """The same flight with a steady burn of some nodes, or all, each in its own direction."""
    rng, tracks = np.random.default_rng([seed, 1]), list(flight.tracks)
    for node in range(len(tracks)) if nodes is None else nodes:
        direction = rng.normal(size=flight.dim)
        push = acceleration * direction / np.linalg.norm(direction)
        tracks[node] = partial(_pushed, tracks[node], push, start, seconds)
    return replace(flight, tracks=tuple(tracks))


def takeoff(
    seed: int, count: int = 8, duration: float = 60.0, *, wait: float = 10.0, brisk: bool = False
) -> Flight:
    """Drones on a floor of ±6 m, which rest there for the first and the last `wait` seconds.

    They climb in 5 s to heights spread from 0.8 to 3.2 m, sway a little, and land in 5 s.
    Brisk ones take 3 s, go half as high again, and sway twice as much.
    """
    rng = np.random.default_rng(seed)
    climb, scale, speed = (3.0, 1.5, 0.3) if brisk else (5.0, 1.0, 0.15)
    heights = scale * rng.permutation(np.linspace(0.8, 3.2, count))
    tracks = []
    for (x, y), height in zip(_homes(rng, count, np.full(2, 6.0)), heights, strict=True):
        aloft = _swaying(rng, np.array([x, y, height]), speed, (0.5, 0.9))
        tracks.append(partial(_lifted, np.array([x, y, 0]), aloft, wait, duration - wait, climb))
    return Flight(tuple(tracks), 3, duration)


@dataclass(frozen=True)
class Log:
    """A flight's noisy ranges, in the order of time. Nodes are indices into `flight.names`."""

    flight: Flight
    time: Floats
    node_a: Ints
    node_b: Ints
    range: Floats
    noise: float

    def select(self, rows: Bools | Ints | slice) -> Self:
        """Some of the rows."""
        return replace(
            self,
            time=self.time[rows],
            node_a=self.node_a[rows],
            node_b=self.node_b[rows],
            range=self.range[rows],
        )

    def columns(self) -> dict[str, NDArray[Any]]:
        """What `swarmfix.solve` takes."""
        names = np.array(self.flight.names)
        return {
            "time": self.time,
            "node_a": names[self.node_a],
            "node_b": names[self.node_b],
            "range": self.range,
        }

    def truth(self, step: float = 0.1) -> Truth:
        """The table that `score_updates` takes."""
        return self.flight.truth(step)

    def write(self, path: Path, truth_path: Path | None = None) -> None:
        """Write the log as a CSV file for the command, and its truth too if that has a path."""
        columns = self.columns()
        with create_table(path) as file:
            file.write(",".join(columns) + "\n")
            cells = (column.tolist() for column in columns.values())
            file.writelines(map("{:.6f},{},{},{:.6f}\n".format, *cells))
        if truth_path:
            write_truth(truth_path, self.truth())


def measure(
    flight: Flight,
    seed: int,
    rate: ArrayLike = 10.0,
    *,
    staggered: bool = True,
    blinking: bool = False,
    noise: float = NOISE,
) -> Log:
    """Range all pairs from time 0 to the flight's end, both included.

    `rate` is the ranges a second of a link: one number, or one for each pair in the order of
    `np.triu_indices`. Staggered links take turns evenly; others all start at time 0.
    """
    rng = np.random.default_rng([seed, 2])
    pairs = np.transpose(np.triu_indices(len(flight.tracks), 1))
    rates = np.broadcast_to(np.asarray(rate, dtype=float), len(pairs))
    phases = rng.permutation(len(pairs)) / len(pairs) * staggered
    times, ranges = [], []
    for (a, b), hertz, phase in zip(pairs, rates, phases, strict=True):
        due = ((np.arange(int(flight.duration * hertz) + 1) + phase) / hertz).round(6)
        due = due[due <= flight.duration]
        if blinking:
            due = due[_heard(rng, due, flight.duration)]
        exact = np.linalg.norm(flight.tracks[a](due)[0] - flight.tracks[b](due)[0], axis=1)
        times.append(due)
        ranges.append(np.abs(exact + rng.normal(0, noise, len(due))))
    node_a, node_b = np.repeat(pairs, [len(due) for due in times], axis=0).T
    log = Log(flight, np.concatenate(times), node_a, node_b, np.concatenate(ranges), noise)
    return log.select(np.argsort(log.time, kind="stable"))


def _heard(rng: np.random.Generator, times: Floats, duration: float) -> Bools:
    """Whether a link is up at each time, as a two-state Markov chain in its steady state."""
    starts_out = bool(rng.random() < OUT_SHARE)
    out, switches = starts_out, [0.0]
    while switches[-1] <= duration:
        mean = OUT_SECONDS if out else OUT_SECONDS * (1 - OUT_SHARE) / OUT_SHARE
        switches.append(switches[-1] + rng.exponential(mean))
        out = not out
    heard: Bools = np.searchsorted(switches[1:], times) % 2 == starts_out
    return heard


def _homes(rng: np.random.Generator, count: int, half_widths: Floats) -> Floats:
    """Random places in a box, no closer than half the step of a grid with as many points."""
    spacing = 0.5 * (np.prod(2 * half_widths) / count) ** (1 / len(half_widths))
    homes = np.zeros((0, len(half_widths)))
    while len(homes) < count:
        place = rng.uniform(-half_widths, half_widths)
        if (np.linalg.norm(homes - place, axis=1) >= spacing).all():
            homes = np.vstack([homes, place])
    return homes


def _swaying(
    rng: np.random.Generator, home: Floats, speed: float, rates: tuple[float, float]
) -> Track:
    """Two sines an axis, of `rates` in rad/s, with an RMS `speed` an axis of about that given."""
    shape = (2, len(home))
    omegas, phases = rng.uniform(*rates, shape), rng.uniform(0, 2 * np.pi, shape)
    return partial(_sines, home, speed * rng.uniform(0.6, 1.35, shape), omegas, phases)


def _sines(
    home: Floats, speeds: Floats, omegas: Floats, phases: Floats, times: Floats
) -> tuple[Floats, Floats]:
    angles = omegas * times[:, None, None] + phases
    offsets = (speeds / omegas * np.sin(angles)).sum(axis=1)
    return home + offsets, (speeds * np.cos(angles)).sum(axis=1)


def _straight(start: Floats, velocity: Floats, times: Floats) -> tuple[Floats, Floats]:
    return start + velocity * times[:, None], np.tile(velocity, (len(times), 1))


def _pushed(
    track: Track, push: Floats, start: float, seconds: float, times: Floats
) -> tuple[Floats, Floats]:
    positions, velocities = track(times)
    since = times[:, None] - start
    burnt = since.clip(0, seconds)
    return positions + push * burnt * (since - burnt / 2), velocities + push * burnt


def _rounded(
    knots: Floats, places: Floats, acceleration: float, times: Floats
) -> tuple[Floats, Floats]:
    """Straight lines through `places` at the times `knots`, with their corners rounded.

    The acceleration at a corner is a parabola that peaks at `acceleration`, or lower where the
    turn would take under a second. Only the corners at the two ends of a leg reach into it.
    """
    cruise = np.diff(places, axis=0) / np.diff(knots)[:, None]
    changes = np.diff(cruise, axis=0, prepend=cruise[:1], append=cruise[-1:])
    spans = np.maximum(1.5 * np.linalg.norm(changes, axis=1) / acceleration, 1.0)
    leg = np.clip(np.searchsorted(knots, times, side="right") - 1, 0, len(cruise) - 1)
    positions, velocities = places[leg] + cruise[leg] * (times - knots[leg])[:, None], cruise[leg]
    for corner, side in ((leg, -1), (leg + 1, 1)):
        part = np.maximum(0.5 - np.abs(times - knots[corner]) / spans[corner], 0)[:, None]
        positions += changes[corner] * spans[corner, None] * part**3 * (1 - part / 2)
        velocities += side * changes[corner] * part**2 * (3 - 2 * part)
    return positions, velocities


def _lifted(
    pad: Floats, aloft: Track, start: float, end: float, climb: float, times: Floats
) -> tuple[Floats, Floats]:
    """From `pad` to the track `aloft` and back, each by a blend of least jerk."""
    part = (np.minimum(times - start, end - times) / climb).clip(0, 1)[:, None]
    share = part**3 * (10 - 15 * part + 6 * part**2)
    rate = 30 * (part * (1 - part)) ** 2 / climb * np.sign(start + end - 2 * times)[:, None]
    positions, velocities = aloft(times)
    return pad + share * (positions - pad), share * velocities + rate * (positions - pad)
