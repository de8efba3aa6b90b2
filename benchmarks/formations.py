"""Formations with their ranges and rough orbits. The truth shares no code with the tracker.

It comes from scipy's DOP853 with J2 and drag, from SGP4, or from the flown orbits of MMS.
"""

import csv
import gzip
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicHermiteSpline

from swarmfix.emulator.gravity import BODIES
from swarmfix.emulator.hill import hill_axes, hill_spin
from swarmfix.logs.pipeline import solve_log
from swarmfix.logs.tables import RangeLog
from swarmfix.scoring.claims import Claims
from swarmfix_core.aids.orbits import RoughOrbits, StateRow, States
from swarmfix_core.base.arrays import Floats
from swarmfix_core.base.time import Stamp
from swarmfix_core.settings.options import make_options
from swarmfix_core.wire.update import Update

DRAG = 3e-7
"""The standard deviation of the satellites' drags at 550 km, in m/s²."""


@dataclass(frozen=True)
class Flown:
    """True motion from time 0."""

    positions: Callable[[Floats], Floats]
    """(T, N, 3) body-centred, at times (T,)."""
    period: float
    body: str = "earth"

    def states(self, times: Floats) -> tuple[Floats, Floats, Floats]:
        """Positions, velocities and accelerations."""
        stencil = (times + np.array([[-0.25], [0.0], [0.25]])).ravel()
        before, now, after = self.positions(stencil).reshape(3, len(times), -1, 3)
        return now, (after - before) * 2, (after - 2 * now + before) * 16

    def relative(self, times: Floats, members: Sequence[int], axes: str) -> Floats:
        """(T, 2, members, 3) positions and velocities about the members' centroid."""
        parts = [part[:, members] for part in self.states(times)]
        centre = [part.mean(axis=1) for part in parts]
        offsets, drifts = (part - part.mean(axis=1, keepdims=True) for part in parts[:2])
        if axes == "hill":
            turn = hill_axes(*centre[:2]).mT
            offsets = offsets @ turn
            drifts = drifts @ turn - np.cross(hill_spin(*centre)[:, None], offsets)
        return np.stack([offsets, drifts], axis=1)


def integrated(
    rng: np.random.Generator,
    count: int,
    *,
    size: float = 1e3,
    shape: str = "cloud",
    body: str = "earth",
    altitude: float = 550e3,
    eccentricity: float = 0.0,
    orbits: float = 2.0,
    burn: tuple[float, int, Sequence[float]] | None = None,
) -> Flown:
    """A bounded `cloud`, projected `circle`, `line` or `helix`.

    A `burn` is a time, node and Hill Δv.
    """
    gravity, tilt, phase = BODIES[body], rng.uniform(0.3, 1.7), rng.uniform(0, math.tau)
    periapsis = gravity.radius + altitude
    period = math.tau * math.sqrt((periapsis / (1 - eccentricity)) ** 3 / gravity.mu)
    node, summit = np.array([1.0, 0, 0]), np.array([0, math.cos(tilt), math.sin(tilt)])
    position = periapsis * (math.cos(phase) * node + math.sin(phase) * summit)
    speed = math.sqrt(gravity.mu * (1 + eccentricity) / periapsis)
    velocity = speed * (math.cos(phase) * summit - math.sin(phase) * node)
    axes, rate = hill_axes(position, velocity), speed / periapsis
    offsets, drifts = _relative_orbits(rng, count, size, shape)
    positions = position + offsets @ axes
    velocities = velocity + rate * (drifts + np.cross([0, 0, 1], offsets)) @ axes
    kinetic = speed**2 / 2 + gravity.potential(position) - gravity.potential(positions)
    velocities *= np.sqrt(2 * kinetic / (velocities**2).sum(axis=1))[:, None]
    drags = (3 + rng.normal(size=(count, 1))) * DRAG * (body == "earth")

    def change(time: float, flat: Floats) -> Floats:
        places, speeds = flat.reshape(2, count, 3)
        height = math.hypot(*places[0]) - periapsis
        density = math.exp(-max(height, 0) / 60e3) * (1 + 0.3 * math.sin(rate * time))
        pull = gravity.acceleration(places) - drags * density * speeds / speed
        return np.append(speeds, pull)

    state, pieces = np.append(positions, velocities), []
    edges = [0.0, *([burn[0]] if burn else []), orbits * period + 1]
    for span in pairwise(edges):
        found = solve_ivp(change, span, state, "DOP853", dense_output=True, rtol=1e-12, atol=1e-9)
        assert found.sol is not None
        pieces.append(found.sol)
        state = found.y[:, -1].copy()
        if burn:
            places, speeds = state.reshape(2, count, 3)[:, burn[1]]
            speeds += np.array(burn[2]) @ hill_axes(places, speeds)

    def at(times: Floats) -> Floats:
        flat = pieces[0](np.minimum(times, edges[1]))
        if burn:
            flat = np.where(times > edges[1], pieces[1](np.maximum(times, edges[1])), flat)
        return np.asarray(flat[: 3 * count].T).reshape(len(times), count, 3)

    return Flown(at, period, body)


def _relative_orbits(
    rng: np.random.Generator, count: int, size: float, shape: str
) -> tuple[Floats, Floats]:
    """Positions in Hill axes, and their change in a radian."""
    radial, cross = rng.uniform([[0.1], [0.2]], [[0.35], [1.0]], (2, count)) * size
    along = rng.uniform(-1, 1, count) * (size - 2 * radial)
    inside, outside = rng.uniform(0, math.tau, (2, count))
    if shape == "circle":
        radial, cross, along = np.full(count, size / 2), np.full(count, size), 0 * along
        inside = outside = inside[0] + math.tau * np.arange(count) / count
    elif shape == "line":
        radial, cross, along = radial / 100, cross / 100, np.linspace(-size, size, count)
    elif shape == "helix":  # as safe formations fly: furthest across when level with each other
        steps = size * (np.arange(count) - (count - 1) / 2) / max(count - 1, 1)
        radial, cross, along = 0.2 * steps, 0.3 * steps, 0.5 * steps
        inside, outside = np.full(count, inside[0]), np.full(count, inside[0] + math.pi / 2)
    sine, cosine = radial * np.sin(inside), radial * np.cos(inside)
    offsets = np.column_stack([sine, 2 * cosine + along, cross * np.sin(outside)])
    return offsets, np.column_stack([cosine, -2 * sine, cross * np.cos(outside)])


def by_sgp4(rng: np.random.Generator, count: int = 4) -> Flown:
    """Mean elements that differ by about 500 m, at 550 km."""
    from sgp4.api import WGS72, Satrec, SatrecArray

    tilt, node, phase = rng.uniform([0.5, 0, 0], [1.7, math.tau, math.tau])
    records = [Satrec() for _ in range(count)]
    for record, nudges in zip(records, rng.normal(0, 4e-5, (count, 5)), strict=True):
        vector = complex(1e-3 + nudges[0], nudges[1])
        argument = math.atan2(vector.imag, vector.real)
        angles = argument, tilt + nudges[2], phase - argument + nudges[3], 0.06566, node + nudges[4]
        record.sgp4init(
            WGS72, "i", 1, 27_000.0, rng.uniform(1e-4, 2e-4), 0, 0, abs(vector), *angles
        )

    def at(times: Floats) -> Floats:
        days = np.full(len(times), records[0].jdsatepoch)
        kilometres = SatrecArray(records).sgp4(days, times / 86_400)[1]
        return np.asarray(1e3 * kilometres.swapaxes(0, 1))

    return Flown(at, 60 * math.tau / 0.06566)


def mms(path: Path) -> Flown:
    """A day of the four MMS satellites, which stands here for two periods."""
    with gzip.open(path, "rt") as file:
        table = np.array([[row[0], *row[2:]] for row in list(csv.reader(file))[1:]], dtype=float)
    times, states = table[::4, 0], table[:, 1:].reshape(-1, 4, 6)
    spline = CubicHermiteSpline(times, states[..., :3], states[..., 3:])
    return _Tabled(
        lambda at: np.asarray(spline(at)), times[-1] / 2, "earth", times, states[..., 3:]
    )


@dataclass(frozen=True)
class _Tabled(Flown):
    """Its positions jump by a metre from row to row, so its velocities are the table's own."""

    times: Floats | None = None
    velocities: Floats | None = None

    def states(self, times: Floats) -> tuple[Floats, Floats, Floats]:
        assert self.times is not None
        assert self.velocities is not None
        positions = self.positions(times)
        rows = np.searchsorted(self.times, times - 1e-6)
        return positions, self.velocities[rows], BODIES["earth"].acceleration(positions)


def node_names(count: int) -> tuple[str, ...]:
    """In the order of their names."""
    return tuple(f"s{node:02}" for node in range(count))


def range_log(
    rng: np.random.Generator, flown: Flown, gap: float = 10.0, noise: float = 0.1, orbits: float = 2
) -> RangeLog:
    """Every pair, every `gap` seconds."""
    times = np.arange(0, orbits * flown.period, gap)
    positions = flown.positions(times)
    a, b = np.triu_indices(positions.shape[1], 1)
    ranges = np.linalg.norm(positions[:, a] - positions[:, b], axis=2).ravel()
    ends = np.tile(a, len(times)), np.tile(b, len(times))
    ranges += rng.normal(0, noise, len(ranges))
    return RangeLog(node_names(positions.shape[1]), Stamp(0), times.repeat(len(a)), *ends, ranges)


def rough_orbits(
    rng: np.random.Generator,
    flown: Flown,
    sigma: float = 20.0,
    error: float | None = None,
    seconds: float = 1e3,
) -> RoughOrbits:
    """Stated as good to `sigma`, and off by `error`; their velocities, by those in `seconds`."""
    states = np.hstack(flown.states(np.zeros(1))[:2], dtype=float).reshape(2, -1, 3).swapaxes(0, 1)
    errors = (error or sigma) * rng.normal(size=states.shape) * [[1], [1 / seconds]]
    states = (states + errors + rng.normal(size=(2, 3)) * [[1e3], [1]]).reshape(-1, 6).tolist()
    rows = [States((StateRow(0.0, tuple(state), sigma, sigma / seconds),)) for state in states]
    return RoughOrbits(dict(zip(node_names(len(rows)), rows, strict=True)))


def only_first(orbits: RoughOrbits) -> RoughOrbits:
    """With one satellite's orbit."""
    return RoughOrbits(dict([next(iter(orbits.satellites.items()))]))


def solved(log: RangeLog, flown: Flown, *, live: bool = True, **options: object) -> list[Update]:
    """By default live, with an update every two minutes."""
    given = make_options({"every": 120, "body": flown.body, **options})
    return list(solve_log(log, given, live=live))


def spoilt(log: RangeLog, errors: Floats) -> RangeLog:
    """With these metres added to its ranges."""
    return replace(log, range=log.range + errors)


class Errors(NamedTuple):
    """Each pair is of positions and velocities."""

    shares: Floats
    """The RMS error over the RMS truth."""
    ratios: Floats
    """The RMS error over the stated one."""
    false_ok: int
    """Updates that are `ok` and false, by the rule of `swarmfix score`."""


def errors(updates: Iterable[Update], flown: Flown) -> Errors:
    """Of the fixes in an orbit's axes. Only untied ones may take their best mirror image."""
    sums, false_ok = np.zeros((3, 2)), 0
    for update in (each for each in updates if each.nodes and each.frame.kind != "swarm"):
        nodes, members = update.nodes.values(), [int(name[1:]) for name in update.nodes]
        truth = flown.relative(np.array([update.time]), members, update.frame.kind)[0]
        found = np.array([(node.position, node.velocity) for node in nodes]).swapaxes(0, 1)
        stated = np.einsum("nkii->kn", [(node.position_cov, node.velocity_cov) for node in nodes])
        signs = np.array([[1, 1, 1], [1, 1, -1], [-1, -1, 1], [-1, -1, -1]])[:, None, None]
        misses = ((signs[: 1 if update.frame.tied else 4] * found - truth) ** 2).sum(axis=3)
        misses = misses[misses[:, 0].sum(axis=1).argmin()]
        sums += misses.sum(axis=1), (truth**2).sum(axis=(1, 2)), stated.sum(axis=1)
        if (update.status == "ok" and update.frame.kind == "hill") or update.frame.tied:
            levels = np.array([node.protection for node in nodes], dtype=float)
            claims = Claims(np.sqrt(misses).T, np.sqrt(stated).T, levels)
            false_ok += update.status == "ok" and claims.are_false()
    with np.errstate(invalid="ignore"):
        return Errors(np.sqrt(sums[0] / sums[1]), np.sqrt(sums[0] / sums[2]), false_ok)
