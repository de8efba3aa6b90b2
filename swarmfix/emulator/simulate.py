"""A scenario's exchange log and truth, at full speed and with no processes."""

import math
from dataclasses import dataclass

import numpy as np

from swarmfix.emulator import channel
from swarmfix.emulator.clock import make_clock
from swarmfix.emulator.scenario import Scenario
from swarmfix.logs.tables import ExchangeLog, Truth
from swarmfix_core.base.arrays import Bools, Floats, Ints
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.time import PICOSECONDS, Stamp
from swarmfix_core.base.wording import in_order

EPOCH = 1_800_000_000
"""The Unix time of scenario time 0 in a simulated log, so that its stamps have a real size."""

MOST_ROWS = 50_000_000
LONGEST = 8e6
"""Seconds whose picoseconds fit 64 bits, with room for the clocks' drift."""

_EXCHANGES_AT_ONCE = 20_000
_TRUTH_STEPS_IN_WINDOW = 30


def simulate(scenario: Scenario, duration: float) -> tuple[ExchangeLog, Truth]:
    """Every message that is heard, of the exchanges that start in the first `duration` seconds.

    The log's `time` and the truth's are scenario seconds.
    """
    if not 0 < duration <= LONGEST:
        raise InputError(f"duration is {duration:g}; give more than 0 and up to {LONGEST:g} s")
    first, second = np.triu_indices(len(scenario.names), 1)
    total = math.ceil(duration * scenario.exchange_rate * len(first))
    if 2 * total > MOST_ROWS:
        raise InputError(
            f"that is {2 * total:,} messages, and the most is {MOST_ROWS:,}; "
            "lower the duration, the exchange rate or the number of nodes"
        )
    radios = _Radios(scenario)
    turn = radios.random.permutation(len(first))
    parts = []
    for start in range(0, total, _EXCHANGES_AT_ONCE):
        # The links take turns, evenly spread over each period.
        number = np.arange(start, min(start + _EXCHANGES_AT_ONCE, total))
        link = turn[number % len(first)]
        sent = _picoseconds(number / (scenario.exchange_rate * len(first)))
        parts.append(radios.exchange(first[link], second[link], sent))
    sender, receiver, sent, tx, rx = np.concatenate(parts, axis=1)
    order, rank = _name_order(scenario)
    origins = tuple(Stamp((EPOCH + radios.whole_offsets[i]) * PICOSECONDS) for i in order)
    nodes = tuple(in_order(scenario.names))
    log = ExchangeLog(
        nodes, rank[sender], rank[receiver], tx, rx, origins, Stamp(0), sent / PICOSECONDS
    )
    return log, truth_at(scenario, _truth_times(scenario, duration))


def truth_at(scenario: Scenario, times: Floats) -> Truth:
    """The truth table of a scenario at these times; for an orbit, in Hill axes."""
    order, _ = _name_order(scenario)
    positions, velocities = (s[:, order].reshape(-1, scenario.dim) for s in scenario.states(times))
    node = np.tile(np.arange(len(order)), len(times))
    headings = scenario.headings(times)[:, order].ravel() if scenario.has_headings else None
    nodes = tuple(in_order(scenario.names))
    return Truth(nodes, times.repeat(len(order)), node, positions, velocities, headings)


def _truth_times(scenario: Scenario, duration: float) -> Floats:
    """Round times, close enough to interpolate, from 0 to the end."""
    step = 10.0 ** math.floor(math.log10(scenario.options.span / _TRUTH_STEPS_IN_WINDOW))
    while duration / step * len(scenario.names) > MOST_ROWS / 10:
        step *= 10
    return np.round(np.arange(math.ceil(duration / step - 1e-9) + 1) * step, 9)


def _name_order(scenario: Scenario) -> tuple[Ints, Ints]:
    """The scenario's nodes in the order of their names, and each node's place in that order."""
    order = np.array([scenario.names.index(name) for name in in_order(scenario.names)])
    return order, np.argsort(order)


def _picoseconds(seconds: Floats) -> Ints:
    return np.rint(seconds * PICOSECONDS).astype(np.int64)


@dataclass(frozen=True)
class _Tracks:
    """Where nodes are, in the signal's frame."""

    scenario: Scenario

    def position(self, node: Ints, times: Floats) -> tuple[Floats, Floats, Floats]:
        ordered, spans, row = np.sort(times), [], 0
        while row < len(ordered):
            spans.append(self.scenario.cast.flight.piece(float(ordered[row])))
            row = max(int(np.searchsorted(ordered, spans[-1][1])), row + 1)
        starts, ends = np.array(spans).T
        piece = np.searchsorted(starts, times, side="right") - 1
        coefficients = channel.fit_pieces(self.scenario, starts, ends)[piece, node]
        part = (times - starts[piece]) / (ends - starts)[piece]
        return channel.cubic_point(list(coefficients.T), part)


class _Radios:
    """What `EmulatedStamper` does, for many messages at once. True times are picoseconds."""

    def __init__(self, scenario: Scenario) -> None:
        self._spec, self._speed, self._tracks = (
            scenario.spec,
            scenario.options.speed,
            _Tracks(scenario),
        )
        self._clocks = [make_clock(scenario, index) for index in range(len(scenario.names))]
        self._biases = np.array(channel.range_biases(scenario))
        self._joins, self._leaves = np.array(channel.presence(scenario)).T
        self.whole_offsets = [clock.offset // PICOSECONDS for clock in self._clocks]
        self.random = np.random.default_rng(scenario.spec.seed % 2**64)

    def exchange(self, asker: Ints, answerer: Ints, sent: Ints) -> Ints:
        """Sender, receiver, true time sent, and both stamps (5, messages), in the order sent."""
        requests, arrived, heard = self._send(asker, answerer, sent)
        answered = arrived + round(self._spec.turnaround * PICOSECONDS)
        replies, _, returned = self._send(answerer, asker, answered)
        rows = np.concatenate([requests[:, heard], replies[:, heard & returned]], axis=1)
        return rows[:, np.argsort(rows[2], kind="stable")]

    def _send(self, sender: Ints, receiver: Ints, sent: Ints) -> tuple[Ints, Ints, Bools]:
        """The messages' rows, their true arrivals, and which are heard."""
        spec, count, seconds = self._spec, len(sent), sent / PICOSECONDS
        length = channel.path_length(
            self._tracks.position(sender, seconds),
            lambda times: self._tracks.position(receiver, times),
            seconds,
            self._speed,
        )
        arrived = sent + _picoseconds(length / self._speed)
        heard = (length <= (spec.reach or math.inf)) & (self.random.random(count) >= spec.loss)
        for node, times in ((sender, seconds), (receiver, arrived / PICOSECONDS)):
            heard &= channel.is_present(times, self._joins[node], self._leaves[node]) != 0
        error = self._biases[sender] + self._biases[receiver]
        error += self.random.normal(0.0, spec.noise, count)
        wild = self.random.random(count) < spec.outliers
        error += wild * self.random.uniform(*spec.outlier_size, count)
        rx = self._read(receiver, arrived) + _picoseconds(error / self._speed)
        return np.stack([sender, receiver, sent, self._read(sender, sent), rx]), arrived, heard

    def _read(self, node: Ints, true_times: Ints) -> Ints:
        """Each node's clock, in picoseconds since its whole second."""
        stamps = true_times.copy()
        for index, clock in enumerate(self._clocks):
            rows = np.flatnonzero(node == index)
            drift = clock.drift(true_times[rows] / PICOSECONDS, np.sin)
            stamps[rows] += clock.offset % PICOSECONDS + _picoseconds(drift)
        return stamps
