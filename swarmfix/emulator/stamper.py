"""The emulated radio inside each agent.

A message carries only the true time at which it left. The receiver works out when it arrived
and what its own clock read then, so neither the load nor the speedup reaches the stamps.
"""

import math
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from random import Random

import numpy as np

from swarmfix.emulator import channel
from swarmfix.emulator.clock import make_clock
from swarmfix.emulator.scenario import Scenario, load_scenario
from swarmfix_agent.sources.base import Departure, Stamper
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.time import PICOSECONDS, Stamp

_SIGNAL_BYTES = 16
_PIECES_KEPT = 16
_LONGEST_TRANSIT = 3600 * PICOSECONDS
"""A signal further than this from the present, in real time, belongs to another emulation."""


def open_stamper(frozen: Path, node: str, epoch: float, speedup: float) -> Stamper:
    """The stamp source of one node. `epoch` is the Unix time of scenario time 0."""
    scenario = load_scenario(frozen)
    if node not in scenario.names:
        raise InputError(f"{frozen} has no node {node!r}; run init again with all the nodes")
    if scenario.spec.stamps == "host":
        return HeldStamper(scenario, node, epoch)
    return EmulatedStamper(scenario, node, epoch, speedup)


class _Air:
    """The paths from and to one node, one message at a time. Times are scenario seconds."""

    def __init__(self, scenario: Scenario, node: str) -> None:
        self._scenario = scenario
        self._index = {name: index for index, name in enumerate(scenario.names)}
        self._presence = channel.presence(scenario)
        self._pieces: list[tuple[float, float, list[list[float]]]] = []
        self._tracks = [partial(self._position, index) for index in self._index.values()]
        self._reach = scenario.spec.reach or math.inf
        self._speed = scenario.options.speed
        self._loss = scenario.spec.loss
        self.random = Random(f"{scenario.spec.seed} air {node}")

    def is_on(self, node: str, when: float) -> bool:
        """Whether the node's radio is on. One that the scenario does not know never is."""
        index = self._index.get(node)
        return index is not None and bool(channel.is_present(when, *self._presence[index]))

    def length(self, sender: str, receiver: str, sent: float) -> float:
        """Metres that a message travels."""
        source = self._position(self._index[sender], sent)
        return channel.path_length(source, self._tracks[self._index[receiver]], sent, self._speed)

    def carries(self, length: float) -> bool:
        """Whether one message gets through."""
        return length <= self._reach and self.random.random() >= self._loss

    def _position(self, index: int, when: float) -> tuple[float, float, float]:
        for start, end, coefficients in self._pieces:
            if start <= when < end:
                return channel.cubic_point(coefficients[index], (when - start) / (end - start))
        start, end = self._scenario.cast.flight.piece(when)
        fitted = channel.fit_pieces(self._scenario, np.array([start]), np.array([end]))[0].tolist()
        self._pieces = [(start, end, fitted), *self._pieces[: _PIECES_KEPT - 1]]
        return channel.cubic_point(fitted[index], (when - start) / (end - start))


class EmulatedStamper:
    """A `Stamper` that gives what a ranging radio would record. True times are picoseconds."""

    def __init__(
        self,
        scenario: Scenario,
        node: str,
        epoch: float,
        speedup: float,
        unix_ns: Callable[[], int] = time.time_ns,
    ) -> None:
        self._node, self._spec, self._air = node, scenario.spec, _Air(scenario, node)
        self._unix_ns, self._epoch_ns, self._speedup = unix_ns, round(epoch * 1e9), speedup
        self._clock = make_clock(scenario, scenario.names.index(node))
        self._origin = self._epoch_ns * 1000 + self._clock.offset
        self._speed, self._slow = scenario.options.speed, scenario.uses_sound
        self._turnaround = round(scenario.spec.turnaround * PICOSECONDS)
        biases = dict(zip(scenario.names, channel.range_biases(scenario), strict=True))
        self._bias = {peer: bias + biases[node] for peer, bias in biases.items()}
        self._ahead: dict[str, int] = {}
        """How far the stamp of each peer's last message was ahead of its true arrival."""

    def now(self) -> Stamp:
        return self._read(self._true_now())

    def depart(self, peer: str, answering: Stamp | None = None) -> Departure | None:
        if answering is not None and peer in self._ahead:
            sent = answering - self._ahead[peer] + self._turnaround
        else:
            sent = self._true_now()
        seconds = sent / PICOSECONDS
        if peer not in self._bias or not self._air.is_on(self._node, seconds):
            return None
        hold = 0.0
        if self._slow:  # Or the peer would hold stamps from its future.
            arrival = seconds + self._air.length(self._node, peer, seconds) / self._speed
            hold = max(arrival - self._true_now() / PICOSECONDS, 0.0) / self._speedup
        return Departure(self._read(sent), sent.to_bytes(_SIGNAL_BYTES, signed=True), hold)

    def arrive(self, peer: str, signal: bytes) -> Stamp | None:
        if len(signal) != _SIGNAL_BYTES or peer not in self._bias:
            return None
        sent = int.from_bytes(signal, signed=True)
        if abs(sent - self._true_now()) > _LONGEST_TRANSIT * self._speedup:
            return None
        length = self._air.length(peer, self._node, sent / PICOSECONDS)
        arrived = sent + round(length / self._speed * PICOSECONDS)
        if not (self._air.carries(length) and self._air.is_on(self._node, arrived / PICOSECONDS)):
            return None
        random, spec = self._air.random, self._spec
        error = self._bias[peer] + random.gauss(0.0, spec.noise)
        if spec.outliers and random.random() < spec.outliers:
            error += random.uniform(*spec.outlier_size)
        stamp = self._read(arrived) + round(error / self._speed * PICOSECONDS)
        self._ahead[peer] = stamp - arrived
        return Stamp(stamp)

    def _true_now(self) -> int:
        return round((self._unix_ns() - self._epoch_ns) * self._speedup) * 1000

    def _read(self, true_time: int) -> Stamp:
        drift = self._clock.drift(true_time / PICOSECONDS, math.sin)
        return Stamp(self._origin + true_time + round(drift * PICOSECONDS))


class HeldStamper:
    """A `Stamper` with no modelled stamp: the host's clock, and messages held for their flight."""

    def __init__(
        self,
        scenario: Scenario,
        node: str,
        epoch: float,
        unix_ns: Callable[[], int] = time.time_ns,
    ) -> None:
        self._node, self._air, self._speed = node, _Air(scenario, node), scenario.options.speed
        self._unix_ns, self._epoch = unix_ns, epoch

    def now(self) -> Stamp:
        return Stamp(self._unix_ns() * 1000)

    def depart(self, peer: str, answering: Stamp | None = None) -> Departure | None:
        sent = self._unix_ns() / 1e9 - self._epoch
        if not (self._air.is_on(self._node, sent) and self._air.is_on(peer, sent)):
            return None
        length = self._air.length(self._node, peer, sent)
        if not self._air.carries(length):
            return None
        # The stamp comes last, so that the time taken to work out the path is not in the delay.
        return Departure(self.now(), hold=length / self._speed)

    def arrive(self, peer: str, signal: bytes) -> Stamp | None:
        return self.now()
