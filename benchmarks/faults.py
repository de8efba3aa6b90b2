"""What real radios do to a log. Each fault draws its own victim, size and time.

For example:
    log = FAULTS["Frozen radio"](measure(sway(seed=1), seed=1), np.random.default_rng(1))
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from benchmarks.flights import Log
from swarmfix_core.base.arrays import Bools, Floats, Ints

Fault = Callable[[Log, Generator], Log]


def frozen(log: Log, rng: Generator) -> Log:
    """One node's radio repeats its last ranges for good."""
    return held_where(log, of_node(log, _victim(log, rng)) & (log.time > _onset(log, rng)))


def failure_code(log: Log, rng: Generator) -> Log:
    """One value stands for a failure: on all of a dead node's links, or on a share of all."""
    code = rng.choice([65.535, 655.35, 99.99, 1.0, round(rng.uniform(0.5, 40), 2)])
    failed = of_node(log, _victim(log, rng)) & (log.time >= _onset(log, rng))
    if rng.random() < 0.4:
        failed = rng.random(len(failed)) < rng.uniform(0.1, 0.5)
    return replace(log, range=np.where(failed, code, log.range))


def zeros(log: Log, rng: Generator) -> Log:
    """Zero stands for a peer that is out of reach, or dead."""
    failed = of_node(log, _victim(log, rng)) & (log.time >= _onset(log, rng))
    if rng.random() < 0.5:
        failed = log.range > np.quantile(log.range, rng.uniform(0.75, 0.95))
    return replace(log, range=np.where(failed, 0.0, log.range))


def held(log: Log, rng: Generator) -> Log:
    """Each range is logged 2 to 10 times, though never for more than 2 s."""
    stale, most = np.zeros(len(log.time), dtype=bool), int(rng.integers(2, 11))
    for rows in _links(log):
        times = max(min(most, round(2 * len(rows) / log.flight.duration)), 2)
        stale[rows] = (np.arange(len(rows)) + rng.integers(times)) % times > 0
    return held_where(log, stale)


def smoothed(log: Log, rng: Generator) -> Log:
    """The radio averages its ranges, evenly or with fading weights, so they lag by up to 1 s."""
    ranges, lag, evenly = log.range.copy(), rng.uniform(0.2, 1.0), rng.random() < 0.5
    for rows in _links(log):
        samples, first = lag * len(rows) / log.flight.duration, log.range[rows[0]]
        taps, fading = np.ones(max(round(2 * samples + 1), 2)), samples / (1 + samples)
        taps = taps / len(taps) if evenly else (1 - fading) * fading ** np.arange(len(rows))
        ranges[rows] = first + np.convolve(log.range[rows] - first, taps)[: len(rows)]
    return replace(log, range=ranges)


def stepped(log: Log, rng: Generator) -> Log:
    """Ranges come in steps of 0.1 to 0.5 m."""
    step = rng.choice([0.1, 0.2, 0.2998, 0.5])
    return replace(log, range=step * np.round(log.range / step))


def one_address(log: Log, rng: Generator) -> Log:
    """A second radio, which stands somewhere among the swarm, answers for one node too."""
    node, positions = _victim(log, rng), log.flight.at(log.time)[0]
    twin = rng.uniform(positions.min(axis=(0, 1)), positions.max(axis=(0, 1)))
    peers = positions[np.arange(len(positions)), (log.node_a + log.node_b - node) % _count(log)]
    theirs = np.linalg.norm(peers - twin, axis=1) + rng.normal(0, log.noise, len(peers))
    answers = of_node(log, node) & (rng.random(len(peers)) < rng.uniform(0.3, 0.7))
    return replace(log, range=np.where(answers, np.abs(theirs), log.range))


def wrong_link(log: Log, rng: Generator) -> Log:
    """One link is off by 0.2 to 50 m, and a quarter of such links read short."""
    own = _pair(log) == rng.choice(_pair(log))
    metres = np.exp(rng.uniform(np.log(0.2), np.log(50)))
    if rng.random() < 0.25:
        metres = -min(metres, log.range[own].min() / 2)
    return _longer(log, metres * (own & (log.time >= _onset(log, rng))))


def blocked_paths(log: Log, rng: Generator) -> Log:
    """For a while, some links read long by 0.2 to 2 m: a few anywhere, or most of one node's."""
    start, beside = _onset(log, rng), rng.random() < 0.5
    during = (log.time >= start) & (log.time < start + rng.uniform(5, 30))
    chosen = rng.random(_count(log) ** 2) < (0.7 if beside else 0.15)
    metres = rng.uniform(0.4, 1.0, len(chosen)) * rng.uniform(0.5, 1.0 if beside else 2.0) * chosen
    during &= of_node(log, _victim(log, rng)) | (not beside)
    return _longer(log, during * metres[_pair(log)] * rng.uniform(0.9, 1.1, len(during)))


def node_biases(log: Log, rng: Generator) -> Log:
    """All ranges are long by up to 0.6 m, each node differs by 5 cm, and one by up to 1 m."""
    biases = rng.uniform(0, 0.3) + rng.normal(0, 0.05, _count(log))
    biases[_victim(log, rng)] += rng.uniform(0, 1) * (rng.random() < 0.5)
    return _longer(log, biases[log.node_a] + biases[log.node_b])


def direction_biases(log: Log, rng: Generator) -> Log:
    """Each link is ranged from both ends, and each direction has its own bias of up to 0.15 m."""
    biases = rng.normal(0, rng.uniform(0.03, 0.15), (_count(log) ** 2, 2))
    return _longer(log, biases[_pair(log), rng.integers(2, size=len(log.time))])


def bearing_biases(log: Log, rng: Generator) -> Log:
    """Each antenna's delay changes with the bearing, by up to ±0.15 m."""
    positions, rows = log.flight.at(log.time)[0], np.arange(len(log.time))
    apart = positions[rows, log.node_b] - positions[rows, log.node_a]
    bearing, size = np.arctan2(apart[:, 1], apart[:, 0]), rng.uniform(0.05, 0.15)
    lobes, phases = rng.integers(1, 3, _count(log)), rng.uniform(0, 2 * np.pi, _count(log))
    ends = ((log.node_a, bearing), (log.node_b, bearing + np.pi))
    return _longer(log, size * np.sum([np.sin(lobes[n] * b + phases[n]) for n, b in ends], axis=0))


def distance_biases(log: Log, rng: Generator) -> Log:
    """Weak signals read long: by up to 0.5 m more on the longest link than on the shortest."""
    scale = log.range if rng.random() < 0.5 else np.log(log.range + 1)
    return _longer(log, rng.uniform(0.1, 0.5) * ((scale - scale.min()) / np.ptp(scale) - 0.3))


FAULTS: dict[str, Fault] = {
    "Frozen radio": frozen,
    "Failure code": failure_code,
    "Zeros": zeros,
    "Held values": held,
    "Smoothed": smoothed,
    "Stepped": stepped,
    "Two radios, one address": one_address,
    "Wrong link": wrong_link,
    "Blocked paths": blocked_paths,
    "Biases by node": node_biases,
    "Biases by direction": direction_biases,
    "Biases by bearing": bearing_biases,
    "Biases by distance": distance_biases,
}
_IN_THE_AIR = [node_biases, direction_biases, bearing_biases, distance_biases]
_OF_A_PART = [wrong_link, blocked_paths, one_address]
_IN_THE_RADIO = [smoothed, stepped, held, frozen, failure_code, zeros]


def mixture(log: Log, rng: Generator) -> Log:
    """Two or three faults, of different groups, in the order in which a range would meet them."""
    groups, left_out = [_IN_THE_AIR, _OF_A_PART, _IN_THE_RADIO], rng.integers(4)
    for number, group in enumerate(groups):
        if number != left_out:
            log = group[rng.integers(len(group))](log, rng)
    return log


def of_node(log: Log, node: int) -> Bools:
    """The rows of a node's links."""
    rows: Bools = (log.node_a == node) | (log.node_b == node)
    return rows


def held_where(log: Log, stale: Bools) -> Log:
    """With each of these rows repeating its link's last other one."""
    ranges = log.range.copy()
    for rows in _links(log):
        ranges[rows] = ranges[rows[np.maximum.accumulate(np.arange(len(rows)) * ~stale[rows])]]
    return replace(log, range=ranges)


def _longer(log: Log, metres: Floats) -> Log:
    return replace(log, range=np.abs(log.range + metres))


def _count(log: Log) -> int:
    return len(log.flight.tracks)


def _pair(log: Log) -> Ints:
    return log.node_a * _count(log) + log.node_b


def _links(log: Log) -> Iterator[Ints]:
    pairs = _pair(log)
    return (np.flatnonzero(pairs == pair) for pair in np.unique(pairs))


def _victim(log: Log, rng: Generator) -> int:
    return int(rng.integers(_count(log)))


def _onset(log: Log, rng: Generator) -> float:
    """A third of the faults were always there."""
    return 0.0 if rng.random() < 1 / 3 else rng.uniform(0.2, 0.6) * log.flight.duration
