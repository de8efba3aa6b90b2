"""The accuracy that a scenario would give, for several windows and noises.

Each run simulates one window of the scenario's messages, with its clocks, losses and outliers, and
solves it from a cold start as `swarmfix solve` does. The swarm is the same in every run.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import msgspec
import numpy as np
from msgspec.structs import replace as changed

from swarmfix.emulator.cast import make_cast
from swarmfix.emulator.scenario import Scenario
from swarmfix.emulator.simulate import simulate
from swarmfix.emulator.spec import Spec
from swarmfix.logs.pipeline import solve_log
from swarmfix.logs.tables import ExchangeLog
from swarmfix.scoring import Tally, UpdateScore, score_update
from swarmfix.scoring.align import remove_spin
from swarmfix.study.pool import run_jobs
from swarmfix_core.base.arrays import Floats
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.time import PICOSECONDS
from swarmfix_core.settings.options import Options
from swarmfix_core.wire.update import Update
from swarmfix_fusion.engine import Engine
from swarmfix_fusion.paper.bounds import joint_bound
from swarmfix_fusion.paper.scaling import centred

Outcome: TypeAlias = tuple[Update, UpdateScore | None]

_INSTANTS = {"middle": 0.5, "end": 1.0}
_METHODS = ("paper", "best")
_ERRORS = ("position", "velocity", "velocity_with_spin")
_STRAIGHT = 0.1
"""A track that strays from a line by less than this share of the noise has constant velocity."""
_MOST_BOUNDED_NODES = 300


class Accuracy(msgspec.Struct, frozen=True):
    """Errors (RMS per node) of one method, or their bound. None marks what does not apply."""

    scenario: str
    noise: float
    window: float
    runs: int
    instant: str
    method: str
    position: float | None = None
    velocity: float | None = None
    """With the rigid spin that fits the errors best taken out."""
    velocity_with_spin: float | None = None
    located: float | None = None
    """The share of the nodes that were located. The errors are over those."""
    ok: float | None = None
    """The share of the runs whose status was `ok`."""
    note: str | None = None


def assess(
    scenario: Scenario, windows: Sequence[float], noises: Sequence[float], runs: int, seed: int
) -> list[Accuracy]:
    """Both methods and the bound, at the middle and the end of each window, for each noise."""
    variants = [_variant(scenario, window, noise) for noise in noises for window in windows]
    seeds = np.random.SeedSequence(seed).generate_state(runs).tolist()
    jobs = [partial(_run, v.spec, v.options, v.dim, seed) for v in variants for seed in seeds]
    done = iter(run_jobs(jobs))
    results = []
    for variant in variants:
        outcomes = [next(done) for _ in seeds]
        for instant in _INSTANTS:
            setting = variant.name, variant.noise, variant.options.span, runs, instant
            for method in _METHODS:
                found = [outcome[instant, method] for outcome in outcomes]
                results.append(_summary(Accuracy(*setting, method), variant, found))
            results.append(_bound(Accuracy(*setting, "bound"), variant))
    return results


def _variant(scenario: Scenario, window: float, noise: float) -> Scenario:
    if not 0 <= noise <= 1e6:
        raise InputError(f"noise is {noise:g}; give 0 to 1e+06 m")
    options = changed(scenario.options, window=window)
    return replace(scenario, options=options, spec=changed(scenario.spec, noise=noise))


def _run(spec: Spec, given: Options, dim: int, seed: int) -> dict[tuple[str, str], Outcome]:
    """One run. It takes the scenario in parts, since a whole one cannot be sent to a worker."""
    scenario = Scenario("", changed(spec, seed=seed), given, make_cast(spec, dim))
    window = given.span
    log, _ = simulate(scenario, window)
    outcomes, best = {}, "best"
    if given.orbital:  # Each run has orbits of its own, and one window is too short for a tracker.
        period, best = given.period or scenario.cast.period, "window"
        given = changed(given, orbits=None, axes="hill", motion="orbit", period=period)
    for instant, share in _INSTANTS.items():
        for method in _METHODS:
            # A log's window is centred, so this one reaches back to the first message.
            options = changed(
                given, method=best if method == "best" else method, window=2 * share * window
            )
            update = _solve(log, options, share * window)
            truth = scenario.truth_for(update)
            outcomes[instant, method] = update, score_update(update, scenario.names, *truth)
    return outcomes


def _solve(log: ExchangeLog, options: Options, at: float) -> Update:
    try:
        return next(solve_log(log, options, at))
    except InputError:
        return Engine(options).refuse(at, log.nodes, "too few messages are heard in the window")


def _summary(row: Accuracy, scenario: Scenario, outcomes: list[Outcome]) -> Accuracy:
    tally, updates = Tally(), [update for update, _ in outcomes]
    for outcome in outcomes:
        tally.add(*outcome)
    summary = tally.summary()
    knows_spin = all(update.frame.kind != "swarm" for update in updates if update.nodes)
    reasons = Counter(update.reason for update in updates if update.reason)
    return changed(
        row,
        position=summary.position_rms,
        velocity=summary.velocity_rms,
        velocity_with_spin=summary.velocity_rms_with_spin if knows_spin else None,
        located=sum(len(update.nodes) for update in updates) / (row.runs * len(scenario.names)),
        ok=summary.status["ok"] / row.runs,
        note=max(reasons, key=reasons.__getitem__, default=None),
    )


def _bound(row: Accuracy, scenario: Scenario) -> Accuracy:
    """The joint bound of the messages that one run heard, with known clocks and no outliers."""
    at = _INSTANTS[row.instant] * row.window
    positions, velocities = scenario.states(at, "inertial")
    for obstacle in _obstacles(scenario, at, positions, velocities):
        return changed(row, note=f"there is none, since {obstacle}")
    log, _ = simulate(scenario, row.window)
    if log.time is None or not len(log.time):
        return changed(row, note="there is none, since no message is heard")
    index = np.array([scenario.names.index(name) for name in log.nodes])
    links = np.column_stack([index[log.sender], index[log.receiver]])
    noise = max(row.noise, scenario.options.speed / PICOSECONDS / math.sqrt(6))  # stamps' rounding
    bounds = joint_bound(positions, velocities, log.time[:, None] - at, noise, links=links)
    errors = bounds[0].root, _without_spin(positions, bounds[1].covariance), bounds[1].root
    per_node = [e / math.sqrt(len(positions)) if math.isfinite(e) else None for e in errors]
    note = "the messages leave part of the swarm's state undetermined" if None in per_node else None
    return changed(row, **dict(zip(_ERRORS, per_node, strict=True)), note=note)


def _obstacles(
    scenario: Scenario, at: float, positions: Floats, velocities: Floats
) -> Iterator[str]:
    """Why the joint bound does not apply."""
    times = np.linspace(0.0, scenario.options.span, 9)
    lines = positions + (times - at)[:, None, None] * velocities
    strays = np.abs(centred(scenario.states(times, "inertial")[0] - lines)).max()
    if strays > max(_STRAIGHT * scenario.noise, 1e-6):
        yield "it assumes constant velocity, and these nodes accelerate"
    if scenario.dim != scenario.options.dim:
        yield f"the nodes move in {scenario.dim}D and are solved in {scenario.options.dim}D"
    if not scenario.dim <= len(positions) <= _MOST_BOUNDED_NODES:
        yield f"it is computed for {scenario.dim} to {_MOST_BOUNDED_NODES} nodes"


def _without_spin(positions: Floats, covariance: Floats) -> float:
    """The root of the summed variances that are left once the errors' spin is taken out."""
    if not np.isfinite(covariance).all():
        return math.inf
    units = np.eye(positions.size).reshape(-1, *positions.shape)
    projection = np.array([remove_spin(centred(positions), unit).ravel() for unit in units])
    return math.sqrt(np.sum(projection * covariance))
