"""Robots with odometry find each other, and say nothing of headings that could be wrong."""

from dataclasses import replace

import numpy as np
import pytest

import swarmfix
from benchmarks.aided_kalman import robot_filter
from benchmarks.integrity import Case
from benchmarks.missions import robots
from swarmfix.logs.read import read_truth
from swarmfix.scoring import score_updates
from swarmfix_fusion.aided.rows import Strides
from swarmfix_fusion.aided.wheels import surges
from tests.aided.flown import between, scored, solved, without


def seen_by_first(places, heading):
    points = places[..., 0] + 1j * places[..., 1]
    return (points - points[0]) * np.exp(-1j * heading)


@pytest.mark.parametrize("count", [2, 3, 4])
def test_robots_find_each_other_in_the_first_one_s_own_axes(count):
    mission = robots(3, count, 50)
    updates = between(solved(mission, relative_to="n0"), 25)
    assert {(u.status, u.frame.kind, u.frame.tied) for u in updates} == {("ok", "body", True)}
    ours, theirs, stated = [], [], []
    filtered = robot_filter(mission, np.array([update.time for update in updates]))
    for update, other in zip(updates, filtered, strict=True):
        headings = mission.heading_at(update.time)
        truth = seen_by_first(mission.log.flight.at(update.time)[0], headings[0])
        nodes = list(update.nodes.values())
        ours += list(abs(seen_by_first(np.array([n.position for n in nodes]), 0) - truth) ** 2)
        theirs += list(abs(seen_by_first(other, other[0, 2]) - truth) ** 2)
        stated += [np.trace(node.position_cov) for node in nodes]
        turn = np.angle(np.exp(1j * (nodes[1].heading - headings[1] + headings[0])))
        assert abs(turn) < 5 * nodes[1].heading_sigma < 0.6
    assert np.mean(ours) < 1.5**2 * np.mean(theirs)
    assert 0.5 < (np.mean(ours) / np.mean(stated)) ** 0.5 < 1.6


def test_two_robots_do_not_keep_the_errors_of_their_vague_start():
    """A filter alone ends four times as far off here as one that is given the true start."""
    mission, times = robots(3008, 2), np.arange(30.0, 61.0)
    updates = between(solved(mission, relative_to="n0"), 30)
    truth = [seen_by_first(mission.log.flight.at(t)[0], mission.heading_at(t)[0])[1] for t in times]
    ours = [complex(*update.nodes["n1"].position) for update in updates]
    theirs = [seen_by_first(each, each[0, 2])[1] for each in robot_filter(mission, times)]
    errors = np.linalg.norm(np.subtract([ours, theirs], truth), axis=1)
    assert errors[0] < 2 * errors[1]


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("count", [2, 3])
def test_robots_that_drive_in_parallel_get_no_headings(seed, count):
    mission = robots(seed, count, 15, parallel=True)
    updates = between(solved(mission), 5)
    assert all(update.status != "ok" for update in updates)
    assert all(node.heading is None for update in updates for node in update.nodes.values())


def test_turning_odometry_settles_the_mirror_image_of_two_anchors():
    mission = robots(5, 2, 25, posts=2)
    updates = solved(mission)
    assert all(update.frame.tied for update in between(updates, 15))
    assert scored(mission, updates, 15).position_rms < 0.1
    assert scored(mission, updates).false_ok == 0


def test_a_slipping_wheel_is_named():
    mission = robots(6, 3, 30, posts=3)
    table = mission.table("turn_rate")
    slips = (table["node"] == "n1") & (table["time"] > 12) & (table["time"] < 18)
    table["forward_speed"] += 0.6 * slips
    updates = solved(mission)
    assert all("odometry of n1" in update.reason for update in between(updates, 14, 18))
    assert scored(mission, updates, 8).position_rms < 0.1
    assert (scored(mission, updates).false_ok, updates[-1].status) == (0, "ok")


def test_headings_are_found_again_after_a_gap_in_the_odometry():
    mission = without(robots(7, 3, 45, posts=3), 12, 18)
    updates = solved(mission)
    assert between(updates, 17)[0].nodes["n0"].heading is None
    turn = updates[-1].nodes["n0"].heading - mission.heading_at(updates[-1].time)[0]
    assert abs(np.angle(np.exp(1j * turn))) < 0.1
    assert scored(mission, updates).false_ok == 0


def test_the_plaza_is_crossed_in_site_axes(recordings):
    folder = recordings / "plaza"
    truth = read_truth(folder / "truth.csv.gz")
    rows = [list(truth.node).index(truth.nodes.index(f"L{n}")) for n in range(4)]
    x, y = truth.positions[rows].T
    aids = [{"node": [f"L{n}" for n in range(4)], "x": x, "y": y}, folder / "odometry.csv.gz"]
    updates = swarmfix.solve(folder / "ranges.csv.gz", aid=aids, dim=2, live=True, every=2)
    later = score_updates(between(updates, updates[0].time + 60), truth)
    assert later.tied == later.scored
    assert later.without_anchors.position_rms < 0.55
    assert score_updates(updates, truth).false_ok == 0


def test_robots_are_not_found_again_from_the_odometry_of_a_slip():
    mission = Case.drawn("Aids: a slipping wheel", 9049).mission()
    updates = solved(mission, every=0.25)
    assert (scored(mission, updates).false_ok, updates[-1].status) == (0, "ok")


def test_a_slip_that_the_ranges_cannot_see_gives_no_false_ok():
    """The three robots are nearly in a line, and the one that slips drives across it."""
    mission = Case.drawn("Aids: a slipping wheel", 1016).mission()
    mission = replace(mission, log=mission.log.select(mission.log.time < 14))
    found = scored(mission, solved(mission, every=0.5))
    assert found.status["ok"] > 10
    assert found.false_ok == 0


def test_only_an_abrupt_change_of_speed_is_a_surge():
    ends = np.arange(1, 51) / 5
    speeds = {0: 0.1 * ends, 1: 0.5 + 0.4 * (ends > 9), 2: 0.5 + 0.4 * (abs(ends - 9.3) < 0.4)}
    rows = [
        [node, end - 0.2, end, speed, 0, np.nan, 0, 1e-4]
        for node, own in speeds.items()
        for end, speed in zip(ends, own, strict=True)
    ]
    assert surges(Strides.of(rows), 10.0, 4) == pytest.approx([0, 0.4, 0, 0], abs=0.01)
