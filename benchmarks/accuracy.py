"""Errors against the bound, and against what updates state: whole graphs, partial ones, faults."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from msgspec.structs import replace as changed

from benchmarks.common import NOISE, Swarm, print_table, rms, states
from swarmfix.emulator.scenario import load_scenario
from swarmfix.emulator.simulate import simulate
from swarmfix.logs.pipeline import solve_log
from swarmfix.paper import joint_bound
from swarmfix.scoring import score_updates
from swarmfix_core.base.arrays import Floats
from swarmfix_core.fitting.fit import fit_links
from swarmfix_core.links.samples import RangeSamples
from swarmfix_core.settings.options import Options
from swarmfix_core.wire.update import Update
from swarmfix_fusion.engine import Engine
from swarmfix_fusion.geometry.rigid import rigid_basis

SAMPLES = 100
WRONG = 4.0
"""A fix is wrong if an error is this many times what it states."""


def cold_start(swarm: Swarm, rng: np.random.Generator, times: Floats) -> Update:
    """One update at time 0, with the default options but for the window."""
    options = Options(window=float(times[-1] - times[0]))
    return Engine(options).step(0.0, swarm.fits(swarm.ranges(rng, times), times, 0.0, options))


def actual_and_stated(swarm: Swarm, update: Update) -> Floats:
    """(2, 2) RMS per node of the position and velocity errors, spin included, and as stated."""
    blocks = [(node.position_cov, node.velocity_cov) for node in update.nodes.values()]
    stated = np.sqrt(np.einsum("nkii->k", blocks) / len(blocks))
    return np.array([swarm.errors(*states(update))[:2], stated])


def bound(swarm: Swarm, times: Floats) -> Floats:
    """The joint Cramér-Rao bound per node: position, velocity, and velocity with spin removed."""
    links = np.column_stack([swarm.node_a, swarm.node_b])
    position, velocity = joint_bound(swarm.positions, swarm.velocities, times, NOISE, links=links)
    rigid = rigid_basis(swarm.positions)
    spin = np.trace(rigid.T @ velocity.covariance @ rigid)
    variances = [position.root**2, velocity.root**2, velocity.root**2 - spin]
    limits: Floats = np.sqrt(np.array(variances) / len(swarm.positions))
    return limits


def bound_rows() -> Iterator[list[object]]:
    """Many draws of the noise on one swarm of each size."""
    for count, runs in ((5, 1000), (10, 1000), (30, 500), (100, 250)):
        for window in (6, 60):
            for place, shift in (("middle", 0.0), ("end", 0.5)):
                rng = np.random.default_rng(count)
                swarm, times = (
                    Swarm.random(rng, count),
                    window * (np.linspace(-0.5, 0.5, SAMPLES) - shift),
                )
                actual, stated = rms(
                    actual_and_stated(swarm, cold_start(swarm, rng, times)) for _ in range(runs)
                )
                yield [
                    count,
                    window,
                    place,
                    *(actual / bound(swarm, times)[:2]),
                    *(actual / stated),
                ]


def partial_rows() -> Iterator[list[object]]:
    """A hundred swarms of 40 nodes for each kind of graph."""
    times = np.linspace(-3, 3, SAMPLES)
    for name, neighbours in (("Half, at random", None), ("12 nearest", 12)):
        ratios, wrong = [], 0
        for seed in range(100):
            rng = np.random.default_rng(seed)
            swarm = Swarm.random(rng, 40, neighbours)
            kept = rng.random(len(swarm.node_a)) < (1 if neighbours else 0.5)
            swarm = replace(swarm, node_a=swarm.node_a[kept], node_b=swarm.node_b[kept])
            update = cold_start(swarm, rng, times)
            if len(update.nodes) == 40:
                actual, stated = actual_and_stated(swarm, update)
                ratios.append(swarm.errors(*states(update)) / bound(swarm, times))
                wrong += update.status == "ok" and bool((actual > WRONG * stated).any())
        yield [name, len(ratios), *rms(ratios)[:2], *(np.array(ratios) < 1.2).sum(axis=0), wrong]


def outlier_rows() -> Iterator[list[object]]:
    """Fourteen nodes, a tenth of the samples long by 2 to 50 m, and one link long by 20 m."""
    times, options, errors, named = np.linspace(-3, 3, SAMPLES), Options(), [], 0
    for seed in range(200):
        rng = np.random.default_rng(seed)
        swarm = Swarm.random(rng, 14)
        ranges = swarm.ranges(rng, times)
        excess = (rng.random(ranges.shape) < 0.1) * rng.uniform(2, 50, ranges.shape)
        excess[seed % 91] += 20
        spoilt = RangeSamples(
            np.repeat(np.arange(91), SAMPLES), np.tile(times, 91), (ranges + excess).ravel()
        )
        updates = [
            Engine(options).step(
                0.0, fit_links(samples, swarm.names, swarm.node_a, swarm.node_b, 0.0, options)
            )
            for samples in (spoilt, spoilt.select(excess.ravel() == 0))
        ]
        errors.append(np.array([swarm.errors(*states(update))[:2] for update in updates]))
        pair = swarm.names[swarm.node_a[seed % 91]], swarm.names[swarm.node_b[seed % 91]]
        named += [(link.node_a, link.node_b) for link in updates[0].dropped_links] == [pair]
    yield [*np.divide(*rms(errors)), f"{named} of 200"]


def clock_rows() -> Iterator[list[object]]:
    """The same messages on free clocks and on perfect ones, over a hundred swarms."""
    for count in (5, 8, 20):
        errors = []
        for seed in range(100):
            pair = []
            for free in (1, 0):
                clocks = {"clock_offset": 100 * free, "clock_skew": 2e-5 * free, "clock_wander": 0}
                scenario = load_scenario("swarm", nodes=count, seed=seed, overrides=clocks)
                log, truth = simulate(scenario, 6)
                options = changed(scenario.options, clocks="free" if free else "synced")
                score = score_updates(solve_log(log, options, 3.0), truth)
                pair.append([score.position_rms or np.nan, score.velocity_rms or np.nan])
            errors.append(np.array(pair))
        yield [count, *np.divide(*rms(errors))]


def main() -> None:
    """Print the tables."""
    both = ["Position", "Velocity"]
    over_bound, over_stated = (
        [f"{name} / {what}" for name in both] for what in ("bound", "stated")
    )
    print_table(
        "All links", ["Nodes", "Window, s", "At its", *over_bound, *over_stated], bound_rows()
    )
    headings = [
        "Links",
        "All located",
        *over_bound,
        *(f"{n} within 1.2" for n in [*both, "Without spin"]),
        "Wrong",
    ]
    print_table("Links missing", headings, partial_rows())
    print_table("With faults over good samples alone", [*both, "Link named"], outlier_rows())
    print_table("Free clocks over perfect ones", ["Nodes", *both], clock_rows())


if __name__ == "__main__":
    main()
