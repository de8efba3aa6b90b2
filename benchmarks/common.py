"""Synthetic swarms, timing and tables for the benchmarks."""

import os
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self, TypeVar

import numpy as np

from swarmfix.scoring import compare
from swarmfix_core.base.arrays import Floats, Ints
from swarmfix_core.fitting.fit import fit_links
from swarmfix_core.links.fits import LinkFits
from swarmfix_core.links.samples import RangeSamples
from swarmfix_core.settings.options import Options
from swarmfix_core.wire.update import Update

NOISE = 0.1
Result = TypeVar("Result")


@dataclass(frozen=True)
class Swarm:
    """Nodes within ±1 km at up to 10 m/s an axis, and their links."""

    positions: Floats
    velocities: Floats
    node_a: Ints
    node_b: Ints

    @classmethod
    def random(cls, rng: np.random.Generator, count: int, neighbours: int | None = None) -> Self:
        """With all links, or those from each node to its nearest neighbours."""
        positions = rng.uniform(-1000, 1000, (count, 3))
        velocities = rng.uniform(-10, 10, (count, 3))
        if neighbours is None:
            return cls(positions, velocities, *np.triu_indices(count, 1))
        from scipy.spatial import KDTree

        nearest = np.asarray(KDTree(positions).query(positions, neighbours + 1)[1])[:, 1:]
        pairs = np.sort([np.repeat(np.arange(count), neighbours), nearest.ravel()], axis=0)
        node_a, node_b = np.unique(pairs, axis=1)
        return cls(positions, velocities, node_a, node_b)

    @property
    def names(self) -> tuple[str, ...]:
        """The nodes' names."""
        return tuple(f"n{index + 1}" for index in range(len(self.positions)))

    def ranges(self, rng: np.random.Generator, times: Floats) -> Floats:
        """(links, times) noisy ranges."""
        tracks = self.positions[:, None] + self.velocities[:, None] * times[:, None]
        exact = np.linalg.norm(tracks[self.node_a] - tracks[self.node_b], axis=2)
        noisy: Floats = exact + rng.normal(0, NOISE, exact.shape)
        return noisy

    def fits(self, ranges: Floats, times: Floats, at: float, options: Options) -> LinkFits:
        """What the agents would report of these ranges."""
        link = np.repeat(np.arange(len(ranges)), len(times))
        samples = RangeSamples(link, np.tile(times, len(ranges)), ranges.ravel())
        return fit_links(samples, self.names, self.node_a, self.node_b, at, options)

    def errors(self, positions: Floats, velocities: Floats, at: float = 0.0) -> Floats:
        """RMS per node of the position, the velocity, and the velocity with spin removed."""
        found = compare(
            positions, velocities, self.positions + self.velocities * at, self.velocities
        )
        return np.array([found.position_rms, found.velocity_rms_with_spin, found.velocity_rms])


def states(update: Update) -> tuple[Floats, Floats]:
    """An update's positions and velocities."""
    nodes = update.nodes.values()
    return np.array([node.position for node in nodes]), np.array([node.velocity for node in nodes])


def timed(work: Callable[[], Result], repeats: int = 3) -> tuple[float, Result]:
    """The shortest of a few runs in seconds, and the result."""
    best = np.inf
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        best = min(best, time.perf_counter() - start)
    return best, result


def rms(rows: Iterable[Floats]) -> Floats:
    """The root mean square of each column."""
    result: Floats = np.sqrt(np.mean(np.square(list(rows)), axis=0))
    return result


def recordings_folder() -> Path:
    """Where the public recordings are, which the repository does not hold."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    return Path(os.environ.get("SWARMFIX_RECORDINGS", default))


def print_table(title: str, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A Markdown table, row by row as they are measured."""
    print(f"\n{title}\n\n| {' | '.join(headings)} |\n{'|---' * len(headings)}|", flush=True)
    for row in rows:
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
