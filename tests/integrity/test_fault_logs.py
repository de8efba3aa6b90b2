"""Each simulated log among the recordings has its right result, live and smoothed."""

from dataclasses import dataclass

import numpy as np
import pytest

import swarmfix
from swarmfix.logs.read import read_truth
from swarmfix.scoring import score_updates

CHECKS = {}


@dataclass
class Solved:
    updates: list
    truth: object
    live: bool

    def since(self, start, end=np.inf):
        found = [update for update in self.updates if start <= update.time <= end]
        assert found
        return found

    @property
    def settled(self):
        """The updates after the first window, which a live run needs to start."""
        return self.since(5 if self.live else 0)

    def score(self, updates=None):
        return score_updates(updates or self.settled, self.truth)


def check(*names, dim, **options):
    def register(function):
        CHECKS.update(dict.fromkeys(names, (function, {"dim": dim, **options})))
        return function

    return register


def verdicts(updates):
    return {(update.status, len(update.nodes)) for update in updates}


def assert_covered(summary):
    assert summary.position_ratio < 1.5
    assert summary.velocity_ratio < 1.5


def assert_only_n0_is_lost(updates, cause):
    for update in updates:
        assert (update.status, list(update.unlocated)) == ("ok", ["n0"])
        assert cause in update.unlocated["n0"]


@check("blinking_links", dim=3)
def nearly_all_are_located_in_one_frame(run):
    assert np.mean([len(update.nodes) for update in run.settled]) > 0.95 * 8
    assert len({update.frame.id for update in run.settled}) == 1


@check("legs_at_2_hz", dim=3)
def velocities_are_as_good_as_a_tuned_filters(run):
    assert run.score().velocity_rms < 1.1 * 0.284


@check("agile_at_1_hz", dim=2)
def covariances_cover_the_unseen_motion(run):
    assert {len(update.nodes) for update in run.settled} == {7}
    assert_covered(run.score())


@check("four_silent_seconds", dim=3)
def the_gap_is_covered_or_not_ok(run):
    for update in run.since(7, 11):
        assert update.status != "ok" or run.score([update]).velocity_ratio < 3
    assert verdicts(run.since(14)) == {("ok", 8)}


@check("slow_ranging", dim=2)
def slow_ranging_gives_a_fix(run):
    assert verdicts(run.since(10)) == {("ok", 8)}
    assert_covered(run.score())


@check("takeoff", dim=3)
def the_swarm_is_ok_once_it_has_depth(run):
    assert verdicts(run.since(11, 16)) == {("ok", 8)}
    assert verdicts(run.since(21)) == {("degraded", 8)}


@check("dead_node_reads_65535", dim=3)
def the_dead_node_is_named(run):
    assert_only_n0_is_lost(run.since(10), "stuck at 65.535 m")


@check("dead_node_reads_zero", "frozen_radio", dim=2)
def the_stuck_node_is_named(run):
    assert_only_n0_is_lost(run.since(10), "stuck")


@check("held_values", dim=2)
def held_values_count_once(run):
    assert verdicts(run.settled) == {("ok", 8)}
    assert_covered(run.score())


@check("two_radios_one_address", dim=3)
def the_node_with_two_values_is_named(run):
    assert_only_n0_is_lost(run.settled, "two values")


@check("person_beside_a_node", dim=2)
def the_blocked_node_is_noticed_or_protected(run):
    for update in run.settled:
        assert len(update.nodes) >= 7
        if update.status == "ok":
            worst = run.score([update]).worst_node
            assert worst.error < update.nodes[worst.name].protection


@check("four_nodes_one_wrong_link", "flat_rectangle", dim=3)
def unchecked_links_are_not_ok(run):
    assert verdicts(run.settled) == {("degraded", 4)}
    for update in run.settled:
        assert "nothing checks" in update.reason
        assert {node.protection for node in update.nodes.values()} == {None}


@check("one_very_long_link", dim=3)
def the_long_link_is_named(run):
    for update in run.settled:
        (link,) = update.dropped_links
        assert (link.node_a, link.node_b, len(update.nodes)) == ("n0", "n1", 7)
        assert "longer" in link.reason
    assert run.score().position_rms < 0.15


@check("missing_links", dim=3)
def noise_alone_costs_no_fix(run):
    assert min(len(update.nodes) for update in run.settled) >= 4
    assert_covered(run.score())


@check("coarse_steps", dim=2)
def steps_are_no_wrong_links(run):
    assert verdicts(run.settled) == {("ok", 8)}
    assert not any(update.dropped_links for update in run.settled)
    assert_covered(run.score())


@check("calibration_invents_biases", dim=2, calibrate=True)
def no_biases_are_invented(run):
    assert verdicts(run.settled) == {("degraded", 10)}
    for update in run.settled:
        assert max(map(abs, update.bias.values()), default=0) < 0.3
        assert "Calibration has learnt nothing" in update.reason


@check("plane_taken_for_a_line", dim=3)
def a_flat_group_is_a_plane(run):
    for update in run.settled:
        positions = np.array([node.position for node in update.nodes.values()])
        _, width, depth = np.linalg.svd(positions - positions.mean(axis=0))[1]
        assert (len(positions), width > 1, depth < 0.01) == (5, True, True)
        assert "set dim to 2" in update.reason


@check("good_node_dropped", dim=2)
def one_long_link_costs_no_node(run):
    for update in run.settled:
        assert len(update.nodes) == 5
        assert min(node.protection for node in update.nodes.values()) > 0.2


@check("no_clique", dim=3)
def a_graph_needs_no_clique(run):
    for update in run.settled:
        assert len(update.nodes) >= 13
        assert all("could be mirrored" in why for why in update.unlocated.values())


def test_every_log_is_checked(recordings):
    assert {path.parent.name for path in recordings.glob("faults/*/ranges.*")} == CHECKS.keys()


@pytest.mark.parametrize("live", [True, False], ids=["live", "smoothed"])
@pytest.mark.parametrize("name", CHECKS)
def test_a_log_has_its_right_result(recordings, name, live):
    folder, (is_right, options) = recordings / "faults" / name, CHECKS[name]
    updates = swarmfix.solve(folder / "ranges.csv.gz", live=live, **options)
    truth = next(map(read_truth, folder.glob("truth.*")), None)
    is_right(Solved(updates, truth, live))
    if truth is not None:
        assert score_updates(updates, truth).false_ok == 0
