"""One step of our tracker against GTSAM's incremental fixed-lag smoother, on the same ranges.

Ours has its checks and covariances. GTSAM has neither, and is given the true start, the true noise
and its best motion noise. The agents' fitting and the building of GTSAM's factors are not timed.
`python -m benchmarks.fixed_lag [NODES ...]` runs other sizes.
"""

import argparse
import time
from collections.abc import Iterator
from itertools import combinations

import gtsam
import numpy as np

from benchmarks.common import print_table, rms
from benchmarks.flights import Log, measure, sway
from swarmfix.scoring import compare
from swarmfix_core.base.arrays import Floats
from swarmfix_core.fitting.fit import fit_links
from swarmfix_core.fitting.slices import fit_slices
from swarmfix_core.links.fits import LinkFits
from swarmfix_core.links.samples import RangeSamples
from swarmfix_core.settings.options import Options
from swarmfix_fusion.engine import Engine

RATE = 10
"""Steps a second. Each has one range of every link."""
WINDOW, START, END = 6 * RATE, 10 * RATE, 20 * RATE
"""In steps: the span of the agents' fits, and the part of the flight that is timed and scored."""
REFIT = 2
"""The steps from one fit of the window to the next."""
DENSITIES = np.exp2(np.arange(-7.0, 0.0))
"""The white accelerations that GTSAM is tuned over, in m²/s³."""
TUNING_STEPS = 3 * RATE

_START_SIGMA = 0.01

Step = tuple[float, Floats, Floats]
"""The CPU seconds that a step took, and its positions and velocities."""


def our_steps(log: Log) -> Iterator[Step]:
    """The engine, fed as by agents. Nodes that it does not locate are NaN."""
    options, names = Options(every=1 / RATE), log.flight.names
    engine, links = Engine(options, live=True), np.triu_indices(len(names), 1)
    count = len(links[0])
    samples = RangeSamples(np.arange(len(log.time)) % count, log.time, log.range)
    fits, noise = LinkFits.empty(names), np.zeros((len(names), len(names)))
    for step in range(END):
        now, stop = step / RATE, (step + 1) * count
        if step % REFIT == 0:
            window = samples.select(slice(max(stop - WINDOW * count, 0), stop))
            fits = fit_links(window, names, *links, now, options)
            noise[fits.node_a, fits.node_b] = fits.noise
        else:
            fits = fits.shifted(-1 / RATE)
        new = samples.select(slice(stop - count, stop))
        slices = fit_slices(new, names, *links, now, noise[links], options)
        start = time.process_time()
        update = engine.step(now, fits, slices=slices)
        seconds = time.process_time() - start
        states = np.full((2, len(names), 3), np.nan)
        for name, node in update.nodes.items():
            states[:, names.index(name)] = node.position, node.velocity
        yield seconds, states[0], states[1]


def gtsam_steps(log: Log, density: float, steps: int = END) -> Iterator[Step]:
    """The smoother with native factors, and a lag so short that it keeps only the newest states."""
    count, noise = len(log.flight.names), gtsam.noiseModel.Isotropic.Sigma
    smoother = gtsam.IncrementalFixedLagSmoother(0.5 / RATE)
    range_noise, densities = noise(1, log.noise), np.full(3, density)
    positions, velocities = log.flight.at(0.0)
    before: list[gtsam.StateData] = []
    for step, ranges in enumerate(log.range.reshape(-1, count * (count - 1) // 2)[:steps]):
        now, graph, guess = step / RATE, gtsam.NonlinearFactorGraph(), gtsam.Values()
        x, v = ([gtsam.symbol(kind, step * count + n) for n in range(count)] for kind in "xv")
        for key, value in zip(x + v, [*positions, *velocities], strict=True):
            guess.insert(key, value)
            if not step:
                graph.add(gtsam.PriorFactorPoint3(key, value, noise(3, _START_SIGMA)))
        states = [gtsam.StateData(*keys, now) for keys in zip(x, v, strict=True)]
        for old, new in zip(before, states, strict=False):
            graph.add(gtsam.WnoaMotionFactorPoint3(old, new, densities))
        for (a, b), metres in zip(combinations(x, 2), ranges.tolist(), strict=True):
            graph.add(gtsam.RangeFactor3(a, b, metres, range_noise))
        stamps = dict.fromkeys(x + v, now)
        start = time.process_time()
        smoother.update(graph, guess, stamps)
        estimate = smoother.calculateEstimate()
        seconds = time.process_time() - start
        positions, velocities = (np.array([estimate.atPoint3(k) for k in keys]) for keys in (x, v))
        yield seconds, positions, velocities
        before, positions = states, positions + velocities / RATE


def scored(log: Log, steps: Iterator[Step], first: int) -> Floats:
    """From step `first` on: seconds, share located, and RMS errors with spin removed."""
    rows = []
    for step, (seconds, positions, velocities) in list(enumerate(steps))[first:]:
        located, errors = np.isfinite(positions[:, 0]), [np.nan, np.nan]
        if located.sum() > 1:
            arrays = positions, velocities, *log.flight.at(step / RATE)
            found = compare(*(array[located] for array in arrays))
            errors = [found.position_rms, found.velocity_rms]
        rows.append([seconds, located.mean(), *errors])
    return np.array(rows)


def tuned_density(log: Log) -> float:
    """The motion noise with the least product of the two errors, early in the flight."""
    runs = (scored(log, gtsam_steps(log, q, TUNING_STEPS), RATE) for q in DENSITIES)
    return float(DENSITIES[np.argmin([rms(run[:, 2:]).prod() for run in runs])])


def rows(count: int) -> Iterator[list[object]]:
    """Both sides on one flight."""
    log = measure(sway(0, count, duration=END / RATE), 0, RATE, staggered=False)
    density = tuned_density(log)
    theirs = scored(log, gtsam_steps(log, density), START)
    ours = scored(log, our_steps(log), START)
    for name, run in ((f"GTSAM, at {density:.2g} m²/s³", theirs), ("Ours", ours)):
        times, reference = (np.array([r[:, 0].mean(), np.median(r[:, 0])]) for r in (run, theirs))
        errors = np.sqrt(np.nanmean(run[:, 2:] ** 2, axis=0))
        yield [
            count,
            name,
            *(1e3 * times),
            *(reference / times),
            *errors,
            f"{run[:, 1].mean():.1%}",
        ]


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("nodes", nargs="*", type=int, default=[10, 30, 100])
    counts = parser.parse_args().nodes
    headings = [
        *("Nodes", "Method", "Mean, ms", "Median, ms", "Times GTSAM's speed, by the mean"),
        *("By the median", "m", "m/s, spin removed", "Located"),
    ]
    span = f"from {START // RATE} to {END // RATE} s"
    title = f"CPU time of a step of swaying nodes, all pairs at {RATE} Hz, {span}"
    print_table(title, headings, (row for count in counts for row in rows(count)))


if __name__ == "__main__":
    main()
