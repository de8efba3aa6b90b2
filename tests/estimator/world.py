"""Synthetic swarms with analytic truth, and their link fits."""

from dataclasses import dataclass

import numpy as np

from swarmfix_agent.fit import fit_links
from swarmfix_agent.samples import RangeSamples

PAPER_POSITIONS = np.array([[-382, 9], [735, 7], [959, 727], [630, 366], [800, -858.0]])
PAPER_VELOCITIES = np.array([[-6, 8], [8, -9], [-1, -7], [-10, -2], [3, -8.0]])


@dataclass
class Drift:
    """Constant acceleration, which is nil unless given."""

    positions: np.ndarray
    velocities: np.ndarray
    accelerations: np.ndarray | float = 0.0

    @classmethod
    def random(cls, rng, count, dim=3, size=1000.0, speed=10.0):
        return cls(rng.uniform(-size, size, (count, dim)), rng.uniform(-speed, speed, (count, dim)))

    def __call__(self, time):
        time = np.asarray(time, dtype=float)[..., None, None]
        velocities = self.velocities + self.accelerations * time
        return self.positions + (self.velocities + velocities) / 2 * time, velocities


def names(count):
    return tuple(f"n{index:04d}" for index in range(count))


def all_pairs(count):
    return np.triu_indices(count, 1)


def nearest_pairs(positions, neighbours):
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    linked = np.zeros(distances.shape, dtype=bool)
    np.put_along_axis(linked, np.argsort(distances, axis=1)[:, 1 : neighbours + 1], True, axis=1)
    return np.nonzero(np.triu(linked | linked.T))


def true_ranges(motion, pairs, times):
    positions = motion(times)[0]
    return np.linalg.norm(positions[:, pairs[0]] - positions[:, pairs[1]], axis=2).T


def as_samples(ranges, times, **columns):
    link = np.repeat(np.arange(len(ranges)), len(times))
    flat = {name: np.ravel(column) for name, column in columns.items()}
    return RangeSamples(link, np.tile(times, len(ranges)), ranges.ravel(), **flat)


def measure(motion, rng, options, at=0.0, pairs=None, count=100, noise=0.1, live=False, spoil=None):
    """The fits of one window. `spoil(ranges, times)` may change the ranges in place."""
    nodes = names(len(motion(at)[0]))
    pairs = all_pairs(len(nodes)) if pairs is None else pairs
    times = at + options.window * (np.linspace(-0.5, 0.5, count) - 0.5 * live)
    ranges = true_ranges(motion, pairs, times)
    ranges += rng.normal(0, noise, ranges.shape)
    if spoil:
        spoil(ranges, times)
    return fit_links(as_samples(ranges, times), nodes, *pairs, at, options)
