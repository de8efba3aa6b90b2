"""Links and nodes that come and go, wrong ranges, and swarms that are hard to start on."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.flights import drift, legs, measure, sway, takeoff
from swarmfix_core.wire.update import trace
from tests.tracking.runs import assert_honest, during, false_times, of_node, part, score, solved


@pytest.mark.parametrize(
    ("motion", "count", "dim", "seed"),
    [(legs, 8, 3, 104), (sway, 8, 3, 105), (legs, 6, 2, 103), (sway, 6, 2, 1)],
)
def test_blinking_links_cost_neither_nodes_nor_the_frame(motion, count, dim, seed):
    run = solved(measure(motion(seed, count, dim), seed, blinking=True))
    assert np.mean([len(update.nodes) for update in run.updates]) > 0.97 * count
    assert len(run.frames()) == 1
    assert false_times(run) == []


@pytest.mark.parametrize("motion", [sway, drift])
def test_a_silent_node_coasts_is_given_up_and_comes_back(motion):
    log = measure(motion(1, 8, duration=45), 1)
    run = solved(log.select(~(of_node(log, 0) & during(log, 15, 30))))
    at = {update.time: update for update in run.updates}
    coasting = [at[time].nodes["n0"] for time in (15, 16, 17, 18)]
    np.testing.assert_allclose([node.age for node in coasting], [0, 1, 2, 3], atol=0.15)
    assert (np.diff([trace(node.position_cov) for node in coasting]) > 0).all()
    assert (at[18].status, at[18].nodes["n1"].age < 0.15) == ("degraded", True)
    assert "n0" in at[18].reason
    assert (at[25].status, list(at[25].unlocated)) == ("ok", ["n0"])
    assert (at[32].status, len(at[32].nodes)) == ("ok", 8)
    assert len(run.frames()) == 1
    assert false_times(run) == []


def test_a_node_that_joins_late_does_not_move_the_others():
    log = measure(drift(2, 8, duration=30), 2)
    run = solved(log.select(~(of_node(log, 3) & (log.time < 15))))
    assert [len(run.updates[index].nodes) for index in (0, -1)] == [7, 8]
    track = np.array([update.nodes["n0"].position for update in run.updates])
    assert np.abs(np.diff(track, 2, axis=0)).max() < 0.3
    assert len(run.frames()) == 1


def test_the_smaller_side_of_a_partition_is_given_up():
    log = measure(drift(3, 9, duration=45), 3)
    run = solved(log.select(~((log.node_a < 4) & (log.node_b >= 4) & during(log, 12, 30))))
    split = part(run, 20, 30).updates
    assert {tuple(update.unlocated) for update in split} == {("n0", "n1", "n2", "n3")}
    assert all("split" in update.unlocated["n0"] for update in split)
    assert len(run.updates[-1].nodes) == 9
    assert len(run.frames()) == 1


def test_a_whole_swarm_coasts_through_a_short_silence_but_not_as_ok():
    log = measure(sway(4, duration=25), 4)
    run = solved(log.select(~during(log, 12, 15)))
    assert [update.status for update in part(run, 12, 17).updates] == [
        "ok",
        "degraded",
        "degraded",
        "degraded",
        "ok",
    ]
    assert len(run.frames()) == 1
    assert false_times(run) == []


@pytest.mark.parametrize(("rate", "harm"), [(2, 1.2), (10, 1.15)])
def test_outliers_do_little_harm(rate, harm):
    log, rng = measure(legs(5, duration=35), 5, rate), np.random.default_rng(5)
    wild = rng.random(len(log.time)) < 0.08
    dirty = solved(replace(log, range=log.range + wild * rng.uniform(2, 50, len(wild))), 12)
    assert score(dirty).position_rms < harm * score(solved(log.select(~wild), 12)).position_rms
    assert score(dirty).status["ok"] >= len(dirty.updates) - 1


def test_a_link_that_goes_wrong_is_named_until_it_is_right_again():
    log = measure(sway(6, duration=35), 6)
    wrong = (log.node_a == 1) & (log.node_b == 2) & during(log, 12, 24)
    run = solved(replace(log, range=log.range + 3.0 * wrong))
    for update in part(run, 15, 24).updates:
        (link,) = update.dropped_links
        assert (update.status, link.node_a, link.node_b) == ("degraded", "n1", "n2")
        assert float(link.reason.split()[0]) == pytest.approx(3, abs=0.5)
    assert {update.status for update in part(run, 28, 36).updates} == {"ok"}
    assert_honest(run)


def test_a_node_that_is_carried_off_is_found_again():
    near, far = measure(sway(7, duration=30), 7), sway(8, duration=30).tracks[0]
    flight = replace(near.flight, tracks=(far, *near.flight.tracks[1:]))
    log = measure(flight, 7)
    run = solved(replace(log, range=np.where(log.time < 15, near.range, log.range)), 20)
    assert score(run).status["ok"] == len(run.updates)
    assert score(run).position_rms < 0.15


def test_a_swarm_takes_off_from_a_floor_and_lands():
    run = solved(measure(takeoff(1, duration=45, wait=8), 1), 5)
    for start, end in ((5, 9), (39, 46)):
        assert all("flat" in update.reason for update in part(run, start, end).updates)
    aloft = part(run, 15, 32)
    assert {update.status for update in aloft.updates} == {"ok"}
    assert len(aloft.frames()) == 1
    assert_honest(aloft)
    assert false_times(run) == []


def test_the_window_grows_for_slow_ranging_unless_it_was_given():
    log = measure(sway(9, dim=2, duration=40), 9, 0.4)
    assert {update.status for update in solved(log, 14).updates} == {"ok"}
    assert {update.status for update in solved(log, 14, window=6).updates} == {"no_fix"}


@pytest.mark.parametrize(("count", "dim"), [(2, 3), (3, 3), (3, 2)])
def test_too_few_nodes_to_check_are_tracked_as_degraded(count, dim):
    log = measure(legs(10, count, dim, duration=30), 10, 5)
    tracked, alone = solved(log), solved(log, method="window")
    assert all(f"only {count} nodes" in update.reason for update in tracked.updates)
    assert score(tracked).velocity_rms < score(alone).velocity_rms
