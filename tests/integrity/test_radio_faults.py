"""Each kind of fault, on one known node or link of a simulated flight, live and smoothed."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import faults
from benchmarks.flights import measure, sway
from tests.tracking.runs import false_times, of_node, part, score, solved

ONSET, NAMED = 8.0, 13.0
"""Faults begin at the first time, and must be named from the second on."""
CLEAN = measure(sway(4, 7, 2, 20), 4, 5, noise=0.05)
LATE = CLEAN.time > ONSET
NODE = of_node(CLEAN, 3)
LINK = (CLEAN.node_a == 1) & (CLEAN.node_b == 4)
COIN = np.random.default_rng(4).random(len(LATE))

pytestmark = pytest.mark.parametrize("live", [True, False], ids=["live", "smoothed"])


def reading(rows, metres):
    return replace(CLEAN, range=np.where(rows, metres, CLEAN.range))


def named(log, live):
    """The run from when the fault must be named. No `ok` before that may be false either."""
    run = solved(replace(log, range=log.range.round(3)), start=0, live=live)
    assert false_times(run) == []
    run = part(run, NAMED, 21)
    assert len(run.updates) >= 4
    return run


NODE_FAULTS = {
    "frozen": (faults.held_where(CLEAN, NODE & LATE), "stuck, each at its last value"),
    "65.535": (reading(NODE & LATE, 65.535), "stuck at 65.535 m"),
    "a likely code from the start": (reading(NODE, 12.0), "stuck at 12 m"),
    "zero": (reading(NODE & LATE, 0.0), "stuck at 0 m"),
    "one address": (reading(NODE & (COIN < 0.5), CLEAN.range + 5), "has its address"),
}
LINK_FAULTS = {
    "frozen": (faults.held_where(CLEAN, LINK & LATE), "stuck at"),
    "zero": (reading(LINK & LATE, 0.0), "out of reach"),
    "long": (reading(LINK & LATE, CLEAN.range + 3), "longer than"),
    "short from the start": (reading(LINK, CLEAN.range - 2), "shorter than"),
}


@pytest.mark.parametrize("fault", NODE_FAULTS)
def test_a_failed_node_is_named_and_the_others_are_ok(fault, live):
    log, cause = NODE_FAULTS[fault]
    run = named(log, live)
    for update in run.updates:
        assert (update.status, list(update.unlocated)) == ("ok", ["n3"])
        assert cause in update.unlocated["n3"]
    assert score(run).position_rms < 0.15


@pytest.mark.parametrize("fault", LINK_FAULTS)
def test_a_failed_link_is_named_and_costs_no_node(fault, live):
    log, cause = LINK_FAULTS[fault]
    run = named(log, live)
    for update in run.updates:
        (link,) = update.dropped_links
        assert (link.node_a, link.node_b, len(update.nodes)) == ("n1", "n4", 7)
        assert cause in link.reason
    assert score(run).position_rms < 0.15


HABITS = {
    "codes among ranges": (reading(COIN < 0.3, 655.35), 0.15),
    "held": (faults.held_where(CLEAN, CLEAN.time % 1 > 0.2), 0.25),
    "stepped": (replace(CLEAN, range=0.3 * np.round(CLEAN.range / 0.3)), 0.2),
    "smoothed": (faults.smoothed(CLEAN, np.random.default_rng(4)), 0.5),
    "by node": (faults.node_biases(CLEAN, np.random.default_rng(4)), 0.6),
    "by direction": (faults.direction_biases(CLEAN, np.random.default_rng(4)), 0.3),
    "by bearing": (faults.bearing_biases(CLEAN, np.random.default_rng(4)), 0.3),
    "by distance": (faults.distance_biases(CLEAN, np.random.default_rng(4)), 0.3),
    "blocked": (reading(NODE & LATE & (CLEAN.node_a < 3), CLEAN.range + 0.5), 0.4),
}


@pytest.mark.parametrize("habit", HABITS)
def test_what_real_radios_do_costs_no_node(habit, live):
    log, metres = HABITS[habit]
    run = named(log, live)
    assert {len(update.nodes) for update in run.updates} == {7}
    assert score(run).position_rms < metres
