"""Simulated flights through `swarmfix.solve`, and their scores."""

import numpy as np

import swarmfix
from benchmarks.tracking import Stretch, summarise


def solved(log, start=10, end=np.inf, live=True, **options):
    """The updates of a log from `start` until `end`."""
    updates = swarmfix.solve(log.columns(), dim=log.flight.dim, live=live, **options)
    return Stretch.of(log.flight, updates, start, min(end, log.flight.duration + 1))


def part(run, start, end):
    return Stretch.of(run.flight, run.updates, start, end)


def score(run):
    return summarise([run])


def false_times(run):
    return [update.time for update, found in run.scores() if found and found.false_ok]


def assert_honest(run):
    summary = score(run)
    assert 0.7 < summary.position_ratio < 1.4
    assert 0.7 < summary.velocity_ratio < 1.4
    assert false_times(run) == []


def of_node(log, node):
    return (log.node_a == node) | (log.node_b == node)


def during(log, start, end):
    return (log.time > start) & (log.time < end)
