"""Anchors, heights and positions tie the frame, and it says so only when they do."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.aids import drone_squares
from benchmarks.flights import legs, measure, rest, sway
from benchmarks.integrity import Case
from benchmarks.missions import Mission, anchors, drones, over_anchors, readings, with_posts
from tests.aided.flown import between, plus, scored, solved, without


def rough(mission, node=0, sigma=2.0):
    place = mission.log.flight.at(0.0)[0][node] + 1.0
    given = {"time": 0.0, "node": f"n{node}", **dict(zip("xyz", place, strict=False))}
    return {name: np.array([value]) for name, value in (given | {"sigma": sigma}).items()}


def with_gnss(seed, duration, members=range(3), count=5):
    flight = sway(seed, count, 2, duration)
    table = readings(flight, np.random.default_rng(seed), members, "x y", 0.3, 5.0)
    return Mission(measure(flight, seed, 5), [table])


def test_drones_over_anchors_are_as_good_as_a_tuned_filter():
    mission = drones(7, rate=2, duration=25)
    updates = solved(mission)
    assert {(u.status, u.frame.kind, u.frame.id) for u in between(updates, 4)} == {
        ("ok", "site", 1)
    }
    assert updates[-1].anchors == ["n5", "n6", "n7"]
    ours, *theirs = np.sqrt(drone_squares(mission, updates))
    assert (ours < 1.2 * np.min(theirs, axis=0)).all()
    assert 0.7 < scored(mission, updates, 5).position_ratio < 1.4


def test_smoothing_gains_and_covers_the_start():
    mission = drones(1, duration=20)
    live, smooth = solved(mission), solved(mission, live=False, every=0.5)
    assert all(update.frame.tied for update in between(smooth, 0.5))
    found = scored(mission, smooth, 5, 18)
    assert found.position_rms < 0.75 * scored(mission, live, 5, 18).position_rms
    assert 0.6 < found.position_ratio < 1.4
    assert scored(mission, smooth).false_ok == 0


@pytest.mark.parametrize(("dim", "posts"), [(2, 2), (3, 3)])
def test_too_few_anchors_leave_a_mirror_image_until_a_rough_position_settles_it(dim, posts):
    mission = over_anchors(sway(2, 3, dim, 10), 2, posts, 5)
    mission = replace(mission, aids=mission.aids[:1])
    for update in between(solved(mission), 4):
        assert (update.frame.tied, update.status) == (False, "degraded")
        assert "mirror image" in update.reason
    places = mission.log.flight.at(0.0)[0]
    normal = np.linalg.svd(places[3:] - places[3])[2][-1]
    far = int(np.abs((places[:3] - places[3]) @ normal).argmax())
    updates = solved(plus(mission, rough(mission, far, sigma=1.0)))
    assert all(update.frame.tied for update in between(updates, 4))
    assert scored(mission, updates, 4).position_rms < 0.4


def test_heights_alone_do_not_tie_the_frame_and_say_what_would():
    flight = sway(3, 6, 3, 10)
    heights = readings(flight, np.random.default_rng(3), range(6), "z", 0.1, 5.0)
    mission = Mission(measure(flight, 3, 5), [heights])
    updates = between(solved(mission), 5)
    assert all(not u.frame.tied and "no anchor or position" in u.reason for u in updates)
    assert scored(mission, updates).position_rms < 0.15


def test_a_tag_that_ranges_only_to_anchors():
    mission = over_anchors(legs(4, 1, 2, 20), 4, 4, 5)
    found = scored(mission, solved(mission), 5)
    assert (found.status["ok"], found.tied, found.false_ok) == (found.scored, found.scored, 0)
    assert found.without_anchors.position_rms < 0.15


def test_known_heights_take_the_slant_out_in_2d():
    mission = over_anchors(sway(5, 2, 2, 12, size=4), 5, 4, 5, noise=0.03)
    log, heights = mission.log, np.array([0.2, 0.2, 3.0, 3.0, 2.5, 2.5])
    log = replace(log, range=np.hypot(log.range, heights[log.node_a] - heights[log.node_b]))
    slanted = replace(mission, log=log)
    levelled = plus(slanted, {"node": np.array(log.flight.names), "z": heights})
    assert scored(mission, solved(levelled), 5).without_anchors.position_rms < 0.08
    assert scored(mission, solved(slanted), 5).without_anchors.position_rms > 0.16


def test_still_nodes_stay_where_they_are():
    flight = with_posts(legs(6, 4, 2, 20), 6, 2, 10.0)
    mission = Mission(measure(flight, 6, 5), [])
    updates = between(solved(mission, still=["n4", "n5"]), 6)
    assert {(u.status, u.frame.id, u.frame.tied) for u in updates} == {("ok", 1, False)}
    places = np.array([[u.nodes[name].position for name in ("n4", "n5")] for u in updates])
    assert np.ptp(places, axis=0).max() < 0.1
    assert scored(mission, updates).false_ok == 0


def test_own_velocities_lessen_the_error():
    mission = over_anchors(sway(8, 2, 2, 15, brisk=True), 8, 3, 1)
    told = readings(mission.log.flight, np.random.default_rng(8), range(2), "vx vy", 0.1, 5.0)
    before, after = (scored(mission, solved(each), 6) for each in (mission, plus(mission, told)))
    assert after.velocity_rms < 0.4 * before.velocity_rms
    assert after.false_ok == 0


def test_one_node_s_gnss_gives_no_axes():
    mission = with_gnss(9, 12, members=[0])
    for update in between(solved(mission), 5):
        assert not update.frame.tied
        assert "second node" in update.reason


def test_a_tied_frame_survives_jamming_with_a_growing_covariance():
    mission = without(with_gnss(10, 45), 12, 32)
    updates = solved(mission)
    assert all(update.frame.tied for update in between(updates, 5))
    assert len({update.frame.id for update in between(updates, 5, 32)}) == 1
    sigmas = [np.trace(u.nodes["n4"].position_cov) ** 0.5 for u in between(updates, 12, 32)]
    assert sigmas[-1] > 10 * sigmas[0]
    assert scored(mission, updates, 12, 32).position_ratio < 1.4
    assert scored(mission, updates).false_ok == 0
    assert scored(mission, updates, 40).position_rms < 0.3


def test_a_gnss_jump_is_named_and_left_out():
    mission = with_gnss(11, 30, members=range(4))
    table = mission.table("x")
    table["x"] += 6 * ((table["node"] == "n1") & (table["time"] > 10) & (table["time"] < 20))
    updates = solved(mission)
    assert all("position given for n1" in update.reason for update in between(updates, 11, 20))
    assert scored(mission, updates, 5).position_rms < 0.25
    assert updates[-1].status == "ok"


def with_a_moved_anchor(start):
    flight = with_posts(sway(12, 3, 2, 20, size=6), 12, 4, 9.0)
    *others, last = flight.tracks

    def moved(times):
        place, still = last(times)
        return place + np.array([1.2, -0.9]) * (times[:, None] >= start), still

    log = measure(replace(flight, tracks=(*others, moved)), 12, 5)
    return Mission(log.select(log.node_a < 3), [anchors(flight, range(3, 7))])


@pytest.mark.parametrize("start", [0, 10])
def test_a_moved_anchor_is_named(start):
    mission = with_a_moved_anchor(start)
    updates = solved(mission)
    assert all("n6 is" in u.reason and u.frame.tied for u in between(updates, start + 5))
    assert scored(mission, updates, start + 5).position_rms < 0.15


def test_a_wrong_link_to_an_anchor_is_named():
    mission = over_anchors(sway(13, 3, 2, 20), 13, 4, 5)
    log = mission.log
    wrong = (log.node_a == 0) & (log.node_b == 4) & (log.time > 8)
    updates = solved(replace(mission, log=replace(log, range=log.range + 1.5 * wrong)))
    assert {(link.node_a, link.node_b) for link in updates[-1].dropped_links} == {("n0", "n4")}
    assert scored(mission, updates, 5).position_rms < 0.1


def test_a_node_that_falls_silent_leaves_and_returns_in_the_same_frame():
    mission = over_anchors(sway(14, 3, 2, 35), 14, 3, 5)
    log = mission.log
    silent = (log.node_a == 0) & (log.time > 8) & (log.time < 20)
    updates = solved(replace(mission, log=log.select(~silent)))
    assert list(between(updates, 18)[0].unlocated) == ["n0"]
    assert (updates[-1].status, updates[-1].frame.id, len(updates[-1].nodes)) == ("ok", 1, 6)
    assert scored(mission, updates).false_ok == 0


def test_too_large_a_swarm_says_that_its_aids_are_not_used():
    flight = rest(15, 31, 2, 5)
    last = solved(Mission(measure(flight, 15, 2), [anchors(flight, range(3))]))[-1]
    assert (len(last.nodes), last.frame.tied) == (31, False)
    assert "at most 30 nodes" in last.reason


def test_velocities_alone_show_three_drones_their_motion_against_the_ground():
    flight = sway(16, 3, 2, 15, brisk=True)
    told = readings(flight, np.random.default_rng(16), range(3), "vx vy", 0.1, 5.0)
    mission = Mission(measure(flight, 16, 5), [told])
    last = solved(mission)[-1]
    assert (last.status, last.frame.kind, last.frame.tied) == ("ok", "inertial", False)
    velocities = [node.velocity for node in last.nodes.values()]
    assert np.abs(velocities - flight.at(last.time)[1]).max() < 0.6


def test_one_absurd_range_does_no_harm():
    mission = drones(17, duration=12)
    mission.log.range[np.searchsorted(mission.log.time, [7.3, 9.1])] = 900.0, 65.5
    updates = solved(mission)
    assert {(u.status, u.frame.id) for u in between(updates, 4)} == {("ok", 1)}
    assert scored(mission, updates, 4).position_rms < 0.15


def test_a_site_far_from_its_origin_is_no_different():
    mission = over_anchors(sway(2, 3, 2, 10, size=3), 2, 3, 5)
    posts, offset = mission.aids[0], np.array([5e5, 4e6])
    far = posts | {"x": posts["x"] + offset[0], "y": posts["y"] + offset[1]}
    near, last = solved(mission)[-1], solved(mission, aid=[far])[-1]
    assert (last.reason, last.frame.tied) == (near.reason, True)
    assert np.allclose(
        last.nodes["n0"].position - offset, near.nodes["n0"].position, atol=0.01, rtol=0
    )
    assert not solved(mission, aid=[{name: far[name][:2] for name in far}])[-1].frame.tied


def test_an_anchor_that_has_just_been_moved_is_within_its_protection():
    mission = Case.drawn("Aids: a moved anchor", 1011).mission()
    mission = replace(mission, log=mission.log.select(mission.log.time < 9))
    found = scored(mission, solved(mission, every=0.5))
    assert found.status["ok"] > 5
    assert found.false_ok == 0


def test_smoothing_names_a_moved_anchor_in_good_time_and_keeps_the_past():
    mission = with_a_moved_anchor(10)
    updates = solved(mission, live=False)
    assert all("n6 is" in update.reason for update in between(updates, 9))
    assert {update.status for update in between(updates, 2, 7)} == {"ok"}
    assert scored(mission, updates, 2, 9).position_rms < 0.08


@pytest.mark.parametrize("seed", range(2))
def test_a_newcomer_is_not_placed_on_either_side_of_nodes_that_are_nearly_in_line(seed):
    def parked(place):
        return lambda times: (np.tile(place, (len(times), 1)), np.zeros((len(times), 2)))

    places = [-6.0, 0.0], [0.0, 0.15], [6.0, 0.0], [1.0, 5.0]
    flight = replace(rest(seed, 4, 2, 16), tracks=tuple(map(parked, places)))
    table = readings(flight, np.random.default_rng(seed), range(3), "x y", 0.3, 5.0)
    log = measure(flight, seed, 10, noise=0.01)
    mission = Mission(log.select((log.node_b < 3) | (log.time > 7)), [table])
    updates = solved(mission)
    assert all(update.frame.tied for update in between(updates, 5))
    assert scored(mission, updates, 5).position_rms < 0.5


def test_a_tag_that_hears_only_a_moved_anchor_is_not_ok():
    mission = over_anchors(sway(3, 1, 2, 30), 3, 4, 5)
    log = mission.log
    moved = log.node_b == 4
    posts = mission.aids[0] | {"x": mission.aids[0]["x"] + [0, 0, 0, 2.0]}
    mission = Mission(log.select(moved | (log.time < 15)), [posts])
    updates = solved(mission, window=2.0)
    assert "n4 is" in between(updates, 14)[0].reason
    assert "ok" not in {update.status for update in between(updates, 14)}
