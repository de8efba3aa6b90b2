"""Synthetic swarms with analytic truth, and their link fits."""

from dataclasses import dataclass

import numpy as np

from swarmfix.logs.timeline import timeline
from swarmfix.paper import joint_bound
from swarmfix.scoring import compare
from swarmfix_core.fitting.fit import fit_links
from swarmfix_core.links.samples import RangeSamples
from swarmfix_fusion.engine import Engine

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
    times = at + options.span * (np.linspace(-0.5, 0.5, count) - 0.5 * live)
    ranges = true_ranges(motion, pairs, times)
    ranges += rng.normal(0, noise, ranges.shape)
    if spoil:
        spoil(ranges, times)
    return fit_links(as_samples(ranges, times), nodes, *pairs, at, options)


def fix(motion, rng, options, **how):
    """The update of one cold start at time 0."""
    return Engine(options).step(0.0, measure(motion, rng, options, **how))


def states(update):
    """The located nodes' indices, positions and velocities."""
    nodes = update.nodes.values()
    rows = [int(name[1:]) for name in update.nodes]
    return rows, np.array([n.position for n in nodes]), np.array([n.velocity for n in nodes])


def errors(update, motion):
    """Actual and stated (position, velocity) errors, as roots of sums over the located nodes."""
    rows, positions, velocities = states(update)
    found = compare(positions, velocities, *(part[rows] for part in motion(update.time)))
    turning = update.frame.kind == "swarm"
    actual = found.position_rms, found.velocity_rms if turning else found.velocity_rms_with_spin
    covariances = [(n.position_cov, n.velocity_cov) for n in update.nodes.values()]
    return np.array(actual) * len(rows) ** 0.5, np.sqrt(np.einsum("nkii->k", covariances))


def bound(motion, window, pairs=None, count=100, live=False, noise=0.1):
    times = window * (np.linspace(-0.5, 0.5, count) - 0.5 * live)
    links = None if pairs is None else np.column_stack(pairs)
    return np.array([part.root for part in joint_bound(*motion(0.0), times, noise, links=links)])


def rms(values):
    return np.sqrt(np.mean(np.square(values), axis=0))


def trailing_updates(log, options, times):
    """What a live swarm would publish: each window ends at its update's time."""
    line, engine = timeline(log, options), Engine(options, live=True)
    for time in times:
        samples, at = line.window(time - options.span / 2), time - line.origin
        fits = fit_links(samples, line.nodes, line.node_a, line.node_b, at, options)
        yield engine.step(time, fits)
