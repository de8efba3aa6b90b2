"""Our fix against GTSAM and scikit-learn, on the same data and one thread."""

import time
from collections.abc import Iterator
from functools import partial

import msgspec
import numpy as np

from benchmarks.common import Swarm, print_table, rms, states, timed
from benchmarks.rivals import Solver, gtsam_solver, snapshot_solver
from benchmarks.wire import Fusion
from swarmfix_core.base.arrays import Floats
from swarmfix_core.links.fits import LinkFits
from swarmfix_core.settings.options import Options
from swarmfix_core.wire.update import Update
from swarmfix_fusion.engine import Engine
from swarmfix_fusion.find.motion.linear import linear_fix

RUNS = 7
TIMES = np.linspace(-3, 3, 60)
LINEAR = Options(motion="linear")


def whole_fix(fits: LinkFits) -> tuple[Floats, Floats]:
    """A cold start with every check, and covariances."""
    return states(Engine(LINEAR).step(0.0, fits))


def solvers(swarm: Swarm, rng: np.random.Generator) -> dict[str, Solver]:
    """Each method, ready to run on one draw of the noise."""
    ranges = swarm.ranges(rng, TIMES)
    fits = swarm.fits(ranges, TIMES, 0.0, LINEAR)
    return {
        "GTSAM": gtsam_solver(fits, *linear_fix(fits, 3, refined=False)),
        "Ours": partial(linear_fix, fits, 3),
        "Ours, with checks and covariances": partial(whole_fix, fits),
        "Classical MDS at each instant": snapshot_solver(ranges, TIMES, polish=False),
        "SMACOF at each instant": snapshot_solver(ranges, TIMES, polish=True),
    }


def cold_rows(count: int) -> Iterator[list[object]]:
    """Each method's median time over several swarms, and its RMS errors."""
    results: dict[str, list[tuple[float, Floats]]] = {}
    for seed in range(RUNS):
        rng = np.random.default_rng(seed)
        swarm = Swarm.random(rng, count)
        for name, solver in solvers(swarm, rng).items():
            seconds, solution = timed(solver, 1 if "instant" in name else 3)
            results.setdefault(name, []).append((seconds, swarm.errors(*solution)))
    medians = {name: float(np.median([run[0] for run in runs])) for name, runs in results.items()}
    for name, runs in results.items():
        errors = rms(errors for _, errors in runs).tolist()
        yield [count, name, 1e3 * medians[name], medians["GTSAM"] / medians[name], *errors]


def warm_rows() -> Iterator[list[object]]:
    """A whole update of a running swarm of 100, against GTSAM's solve of the same window."""
    rng, fusion = np.random.default_rng(0), Fusion(100)
    swarm = fusion.linked(Swarm.random(rng, 100))
    ours, theirs = [], []
    for now in range(2, 3 + RUNS):
        times = now + TIMES - 3
        ranges = swarm.ranges(rng, times)
        reports = fusion.reports(swarm.fits(ranges, times, now, Options()), now)
        start = time.perf_counter()
        published = fusion.update(reports, now)
        seconds = time.perf_counter() - start
        solution = states(msgspec.msgpack.decode(published, type=Update))
        ours.append((seconds, swarm.errors(*solution, now)))
        fits = swarm.fits(ranges, times, now, LINEAR)
        seconds, solution = timed(gtsam_solver(fits, *linear_fix(fits, 3, refined=False)), 1)
        theirs.append((seconds, swarm.errors(*solution, now)))
    reference = float(np.median([seconds for seconds, _ in theirs[1:]]))
    for name, runs in (("GTSAM, the solve alone", theirs), ("Ours, bytes to bytes", ours)):
        median = float(np.median([seconds for seconds, _ in runs[1:]]))
        yield [100, name, 1e3 * median, reference / median, *rms(e for _, e in runs[1:]).tolist()]


def main() -> None:
    """Print the tables."""
    headings = ["Nodes", "Method", "ms", "Times GTSAM's speed", "m", "m/s", "m/s, spin removed"]
    rows = (row for count in (10, 30, 100) for row in cold_rows(count))
    print_table("Cold fix, all links, in the middle of the window", headings, rows)
    print_table("Warm update, at the end of the window", headings, warm_rows())


if __name__ == "__main__":
    main()
