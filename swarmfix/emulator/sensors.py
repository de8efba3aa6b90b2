"""What a node's own sensors say, as the rows of an aid file. `simulate` and `emulate` use this.

A row's noise depends only on the seed, the node and the row's time, so any host gets the same
rows, however it cuts time into spans.
"""

import cmath
import math
from collections.abc import Iterator
from random import Random
from typing import NamedTuple

import numpy as np

from swarmfix.emulator.cast import node_random
from swarmfix.emulator.scenario import Scenario
from swarmfix.emulator.spec import AidKind, SensorSpec
from swarmfix_core.base.arrays import Floats

_DRIFT_PERIODS = (60.0, 200.0, 700.0)
"""Seconds, about which the periods of the waves in a gyro's bias are drawn."""


class AidRow(NamedTuple):
    """A row for `swarmfix_core.aids.rows.row_aids`. A constant has no time."""

    kind: AidKind
    time: float | None
    values: dict[str, float]


def constant_rows(scenario: Scenario, name: str) -> list[AidRow]:
    """The node's place if it is an anchor, and its height if it keeps one."""
    node = _Node(scenario, name)
    place, sensors = node.states(np.zeros(1))[0][0].tolist(), node.sensors
    constants: tuple[tuple[AidKind, str, float], ...] = (
        ("anchor", node.axes, sensors.anchor_noise),
        ("level", "z", sensors.height_noise),
    )
    return [
        AidRow(kind, None, _noisy(_named(place, axes), noise, node.random(kind)))
        for kind, axes, noise in constants
        if kind in node.kinds
    ]


def aid_rows(scenario: Scenario, name: str, start: float, end: float) -> list[AidRow]:
    """The node's readings from scenario time `start` up to but not at `end`, in order of time."""
    node = _Node(scenario, name)
    end = min(end, math.inf if node.sensors.until is None else node.sensors.until)
    rows = [row for kind in node.kinds for row in node.readings(kind, start, end)]
    return sorted(rows, key=lambda row: row.time or 0.0)


class _Node:
    """One node's true motion, and its sensors' errors."""

    def __init__(self, scenario: Scenario, name: str) -> None:
        self._scenario, self._index = scenario, scenario.names.index(name)
        self.sensors = scenario.spec.sensors or SensorSpec()
        self.kinds, self.axes = scenario.aids(name), "xyz"[: scenario.dim]

    def random(self, purpose: str) -> Random:
        return node_random(self._scenario.spec, purpose, self._index)

    def states(self, times: Floats) -> tuple[Floats, Floats]:
        positions, velocities = self._scenario.cast.flight.states(times)
        return positions[:, self._index], velocities[:, self._index]

    def readings(self, kind: AidKind, start: float, end: float) -> Iterator[AidRow]:
        if kind in ("anchor", "level"):
            return
        if kind == "start":
            times = np.zeros(int(start <= 0 < end))
        else:
            times = _multiples(self.sensors.rate(kind), start, end)
        if not len(times):
            return
        if kind == "odometry":
            yield from self._odometry(times)
            return
        states = self.states(times)[kind == "velocity"].tolist()
        axes, prefix = "z" if kind == "height" else self.axes, "v" * (kind == "velocity")
        noise = getattr(self.sensors, f"{kind}_noise")
        for time, state in zip(times.tolist(), states, strict=True):
            values = _noisy(_named(state, axes, prefix), noise, self.random(f"{kind} {time}"))
            yield AidRow(kind, time, values)

    def _odometry(self, times: Floats) -> Iterator[AidRow]:
        """The speeds whose arc over each step is the true move, and then their errors."""
        sensors, step = self.sensors, 1 / self.sensors.odometry_rate
        moves = (self.states(times)[0] - self.states(times - step)[0]).tolist()
        before, after = (self._scenario.headings(t)[:, self._index] for t in (times - step, times))
        scale = 1 + self.random("scale").choice((-1, 1)) * sensors.odometry_scale
        biases = self._gyro_bias(times).tolist()
        for row, (time, (x, y, z)) in enumerate(zip(times.tolist(), moves, strict=True)):
            half = math.remainder(after[row] - before[row], math.tau) / 2
            chord = step * (math.sin(half) / half if half else 1.0)
            speed = scale * complex(x, y) / cmath.rect(chord, before[row] + half)
            speeds = {"forward_speed": speed.real}
            if self._index not in self._scenario.cast.driven:
                speeds["left_speed"] = speed.imag
                speeds |= {"up_speed": scale * z / step} if "z" in self.axes else {}
            random = self.random(f"odometry {time}")
            turn_rate = 2 * half / step + biases[row] + random.gauss(0, sensors.gyro_noise)
            values = {**_noisy(speeds, sensors.odometry_noise, random), "turn_rate": turn_rate}
            yield AidRow("odometry", time, values)

    def _gyro_bias(self, times: Floats) -> Floats:
        random = self.random("gyro")
        bias = np.full(len(times), random.gauss(0, self.sensors.gyro_bias))
        amplitude = self.sensors.gyro_drift * math.sqrt(2 / len(_DRIFT_PERIODS))
        for period in _DRIFT_PERIODS:
            rate = math.tau / (period * random.uniform(0.7, 1.4))
            bias += amplitude * np.sin(rate * times + random.uniform(0, math.tau))
        return bias


def _multiples(rate: float, start: float, end: float) -> Floats:
    times: Floats = np.arange(math.floor(start * rate), math.ceil(end * rate) + 1) / rate
    return times[(times >= start) & (times < end)]


def _named(vector: list[float], axes: str, prefix: str = "") -> dict[str, float]:
    return {prefix + axis: vector["xyz".index(axis)] for axis in axes}


def _noisy(values: dict[str, float], noise: float, random: Random) -> dict[str, float]:
    """With the noise added, and stated as `sigma` unless there is none."""
    noisy = {name: value + random.gauss(0, noise) for name, value in values.items()}
    return {**noisy, "sigma": noise} if noise else noisy
