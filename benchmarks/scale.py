"""How fusion's cost grows with the swarm, and how close its sampled covariances are."""

import multiprocessing
import resource
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from unittest.mock import patch

import msgspec
import numpy as np

from benchmarks.common import Swarm, print_table, rms, states, timed
from benchmarks.wire import Fusion
from swarmfix_core.settings.options import Options
from swarmfix_core.wire.update import Update
from swarmfix_fusion.engine import Engine
from swarmfix_fusion.solver import linearised

TIMES = np.linspace(-6, 0, 60)
UPDATES = 4
CASES = (
    (100, "nearest", "auto"),
    (300, "nearest", "auto"),
    (1000, "nearest", "auto"),
    (1000, "nearest", "free"),
    (1000, "max_peers", "auto"),
    (3000, "nearest", "auto"),
)


def measure(count: int, links: str, motion: str) -> list[object]:
    """One row. With `max_peers` the time includes decoding, the clocks and encoding."""
    rng, options = np.random.default_rng(0), msgspec.convert({"motion": motion}, Options)
    swarm, engine = Swarm.random(rng, count, 16), Engine(options, live=True)
    fusion = Fusion(count, 16) if links == "max_peers" else None
    swarm = fusion.linked(swarm) if fusion else swarm
    seconds, errors, located = [], [], count
    for now in range(2, 2 + UPDATES):
        fits = swarm.fits(swarm.ranges(rng, now + TIMES), now + TIMES, now, options)
        reports = fusion.reports(fits, now) if fusion else []
        start = time.perf_counter()
        result = fusion.update(reports, now) if fusion else engine.step(now, fits)
        seconds.append(time.perf_counter() - start)
        update = (
            result if isinstance(result, Update) else msgspec.msgpack.decode(result, type=Update)
        )
        located = min(located, len(update.nodes))
        errors.append(swarm.errors(*states(update), now)[[0, 2]])
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    costs = [seconds[0], float(np.median(seconds[1:])), megabytes]
    return [count, f"{links}, {motion}", located, *costs, *rms(errors).tolist()]


def growth_rows() -> Iterator[list[object]]:
    """Each case in a process of its own, so that the peak memory is that case's."""
    for case in CASES:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            yield pool.submit(measure, *case).result()


def covariance_rows() -> Iterator[list[object]]:
    """Sampled standard deviations over the exact ones, for 1,000 nodes."""
    rng, options = np.random.default_rng(0), Options()
    swarm = Swarm.random(rng, 1000, 16)
    fits = swarm.fits(swarm.ranges(rng, TIMES), TIMES, 0.0, options)
    sampled = Engine(options).step(0.0, fits)
    with patch.object(linearised, "MOST_DENSE", 10**6):
        exact = Engine(options).step(0.0, fits)
    for name in ("position_cov", "velocity_cov"):
        ours, true = (
            np.sqrt([np.trace(getattr(node, name)) for node in update.nodes.values()])
            for update in (sampled, exact)
        )
        ratio = ours / true
        yield [name, *map(float, (ratio.mean(), ratio.std(), ratio.min(), ratio.max()))]


def window_rows() -> Iterator[list[object]]:
    """Eleven nodes at 10 samples a second: one agent's five fits, and fusion's update."""
    rng = np.random.default_rng(0)
    swarm = Swarm.random(rng, 11)
    own = Swarm(swarm.positions, swarm.velocities, swarm.node_a[:5], swarm.node_b[:5])
    for window in (6, 60, 600):
        times, options = np.linspace(-window, 0, 10 * window), Options(window=window)
        ranges = swarm.ranges(rng, times)
        fits, engine = swarm.fits(ranges, times, 0.0, options), Engine(options)
        agent = timed(lambda: own.fits(ranges[:5], times, 0.0, options), 5)[0]  # noqa: B023
        fusion, update = timed(lambda: engine.step(0.0, fits), 5)  # noqa: B023
        yield [window, 1e3 * agent, 1e3 * fusion, *swarm.errors(*states(update))[[0, 2]].tolist()]


def main() -> None:
    """Print the tables."""
    headings = ["Nodes", "Links, motion", "Located", "Cold, s", "Warm, s", "MB", "m", "m/s"]
    print_table("Fusion with 16 neighbours a node", headings, growth_rows())
    headings = ["Covariance", "Mean", "Standard deviation", "Least", "Most"]
    print_table("Sampled over exact standard deviations", headings, covariance_rows())
    headings = ["Window, s", "Agent's fits, ms", "Fusion, ms", "m", "m/s"]
    print_table("Longer windows", headings, window_rows())


if __name__ == "__main__":
    main()
