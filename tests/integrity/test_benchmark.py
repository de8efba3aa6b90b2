"""A slice of `make bench BENCH=integrity`: no `ok` is false, and caution is not silence."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.integrity import AIDED, EIGHT, ROWS, Case, counted

SEEDS = (1, 2, 4)
"""Swarms of four, five and seven nodes."""
HARMLESS = ["Clean", "Held values", "Smoothed", "Stepped"]


@cache
def counts_of(row, seeds=SEEDS):
    """Short runs with one update a second, since more cost time and show little else."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("benchmarks.integrity.DURATION", 16.0)
        return [counted(replace(Case.drawn(row, seed), every=1.0)) for seed in seeds]


def shares(counts):
    """Of updates that are `ok`, and of nodes that are located, where a link is to spare."""
    checkable = [each for each in counts if each.case.nodes > each.case.dim + 1]
    return np.mean([one for each in checkable for one in each.settled], axis=0)


@pytest.mark.parametrize("row", ROWS)
def test_no_ok_is_false_and_the_swarm_stays_located(row):
    counts = counts_of(row)
    assert {each.case: each.false for each in counts if each.false} == {}
    available, located = shares(counts)
    assert located > 0.7
    if row in HARMLESS:
        assert (available > 0.8, located) == (True, 1)


@pytest.mark.parametrize("row", AIDED)
def test_no_ok_is_false_with_aids(row):
    counts = counts_of(row, (1, 2))
    assert {each.case: each.false for each in counts if each.false} == {}
    assert np.mean([located for each in counts for _, located in each.settled]) > 0.7


def test_a_second_radio_is_found_though_the_first_is_out_of_most_peers_reach():
    (count,) = counts_of("Mixtures", (1004,))
    assert max(count.false, default=0) < 9
    assert min(located for _, located in count.settled) < 1


def test_a_shape_that_gives_way_to_a_wrong_link_is_doubted():
    assert counted(Case.drawn("Mixtures", 5051)).false == []


def test_a_second_radio_is_not_forgotten_when_its_ranges_agree_for_a_while():
    count = counted(Case.drawn("Mixtures", 5073))
    assert (count.false, max(located for _, located in count.settled)) == ([], 5 / 6)


@pytest.mark.parametrize("seed", [5055, 7019, 9008])
def test_a_path_that_is_suddenly_blocked_does_not_pass_for_a_sure_move(seed):
    assert counted(Case.drawn("Blocked paths", seed)).false == []


@pytest.mark.parametrize(
    ("row", "seed"), [("Biases by distance", 11031), ("Biases by bearing", 11055)]
)
def test_the_start_of_a_hard_turn_is_covered(row, seed):
    assert counted(Case.drawn(row, seed)).false == []


def test_a_wrong_link_that_just_fits_a_mirrored_node_is_within_the_protection():
    assert counted(replace(Case.drawn("Mixtures", 13041), every=1.0)).false == []


@pytest.mark.parametrize("seed", [15012, 17022])
def test_a_link_that_leaps_is_left_out_though_it_would_fit_a_mirrored_node(seed):
    run = replace(Case.drawn("Wrong link", seed), every=1.0).solved()
    update, score = list(run.scores())[-1]
    assert [(link.node_a, link.node_b) for link in update.dropped_links] == [("n1", "n3")]
    assert len(update.nodes) == 5
    assert max(metres for metres, _ in score.errors().values()) < 1.0


def test_a_new_track_that_needs_far_more_noise_than_the_last_is_doubted(monkeypatch):
    monkeypatch.setattr("swarmfix_fusion.integrity.leaps.WILD", np.inf)
    assert counted(Case.drawn("Wrong link", 15012)).false == []


@pytest.mark.parametrize(("row", "seed"), [("Held values", 15031), ("Failure code", 15043)])
def test_a_first_window_that_is_straight_by_chance_claims_no_drift(row, seed):
    assert {update.frame.kind for update in Case.drawn(row, seed).solved().updates} == {"swarm"}


@pytest.mark.parametrize(("row", "seed"), [(EIGHT, 13040), ("Biases by node", 13072)])
def test_a_step_that_moves_a_node_far_is_not_sure_of_it(row, seed):
    assert counted(Case.drawn(row, seed)).false == []


def test_a_swerve_just_after_the_swarm_was_flat_may_be_a_mirror_image():
    assert counted(Case.drawn("Biases by direction", 15026)).false == []


@pytest.mark.parametrize("seed", [20133, 20182])
def test_a_start_whose_links_disagree_grossly_does_not_pass_for_noise(seed):
    assert counted(replace(Case.drawn("Wrong link", seed), every=0.5)).false == []


@pytest.mark.parametrize(
    ("row", "seed"), [("Aids: a moved anchor", 20080), ("Aids: GNSS", 20071), ("Aids: GNSS", 9069)]
)
def test_a_node_that_a_search_has_just_placed_is_protected_against_its_mirror_image(row, seed):
    assert counted(Case.drawn(row, seed)).false == []


@pytest.mark.parametrize("seed", [9047, 20154])
def test_an_anchor_whose_radio_has_failed_rules_out_no_mirror_image(seed):
    assert counted(replace(Case.drawn("Aids: faulty radios", seed), every=0.5)).false == []


@pytest.mark.parametrize(
    ("row", "seed"),
    [
        ("Aids: faulty radios", 30145),
        ("Aids: faulty radios", 30321),
        ("Aids: a moved anchor", 30046),
        ("Aids: a moved anchor", 30260),
    ],
)
def test_one_bad_anchor_of_three_leaves_no_mirror_image_ok(row, seed, monkeypatch):
    monkeypatch.setattr("benchmarks.integrity.DURATION", 14.0)
    assert counted(replace(Case.drawn(row, seed), every=1.0)).false == []


@pytest.mark.parametrize(
    ("row", "seed"), [("Aids: a GNSS jump", 40019), ("Aids: faulty radios", 41052)]
)
def test_no_frame_is_tied_by_leaving_out_the_nodes_that_are_off_a_mirrors_plane(row, seed):
    found = counted(Case.drawn(row, seed))
    assert found.false == []
    assert found.settled[-1][1] > 0.8


def test_a_lone_tag_whose_radio_was_always_stuck_is_never_ok():
    updates = Case.drawn("Aids: faulty radios", 43070).solved().updates
    assert "ok" not in {update.status for update in updates}
    assert "the ranges of n0 never change" in updates[24].reason


def test_positions_that_come_back_to_a_swarm_that_has_turned_start_a_new_track():
    found = counted(Case.drawn("Aids: GNSS jammed", 44058))
    assert (found.false, found.settled[-1]) == ([], (True, 1))


def test_a_fast_node_may_have_crossed_its_neighbours_line_within_a_step():
    assert counted(Case.drawn("Aids: GNSS jammed", 41027)).false == []


def test_a_search_clears_no_mirror_image_that_is_within_its_own_errors():
    assert counted(Case.drawn("Aids: GNSS", 40059)).false == []


def test_a_slow_slip_may_have_mirrored_robots_that_are_nearly_in_line():
    assert counted(Case.drawn("Aids: a slipping wheel", 40032)).false == []


def test_a_moved_anchor_that_first_passed_for_a_bias_is_named_and_stays_out():
    run = Case.drawn("Aids: a moved anchor", 44027).solved()
    late = [(update, score) for update, score in run.scores() if update.time > 5]
    assert all(update.reason.startswith("n4 is 1.2 m from") for update, _ in late)
    assert np.median([score.errors()["n0"][0] for _, score in late]) < 0.4


@pytest.mark.parametrize("seed", [56, 46412, 46597])
def test_a_bias_that_may_be_a_moved_anchor_stays_in_the_protection(seed):
    assert counted(replace(Case.drawn("Aids: a moved anchor", seed), every=1.0)).false == []


def test_a_jolt_that_one_update_has_seen_is_not_forgotten_by_the_next():
    assert counted(Case.drawn("Aids: a moved anchor", 41014)).false == []


@pytest.mark.parametrize("seed", [44045, 45379])
def test_a_search_does_not_take_a_slip_for_a_bias(seed):
    run = replace(Case.drawn("Aids: a slipping wheel", seed), every=1.0).solved()
    late = [score for update, score in run.scores() if update.time > 26 and score]
    assert max(metres for score in late for metres, _ in score.errors().values()) < 0.15


@pytest.mark.parametrize("seed", [44040, 40079])
def test_a_slip_moves_and_turns_the_other_robots_too_where_the_frame_is_not_tied(seed):
    assert counted(Case.drawn("Aids: a slipping wheel", seed)).false == []


def test_a_tag_with_a_height_may_cross_the_upright_plane_of_its_last_two_anchors():
    assert counted(replace(Case.drawn("Aids: faulty radios", 45790), every=1.0)).false == []


def test_a_moved_anchor_is_kept_near_its_place_where_its_ranges_leave_it_free():
    run = replace(Case.drawn("Aids: a moved anchor", 45071), every=1.0).solved()
    late = [(update, score) for update, score in run.scores() if update.time > 11]
    assert all(update.reason.startswith("n5 is") for update, _ in late)
    assert max(score.errors()["n5"][0] for _, score in late) < 3


@pytest.mark.parametrize("seed", [47020, 47441])
def test_a_turn_that_smoothed_ranges_hide_is_covered_among_anchors(seed, monkeypatch):
    monkeypatch.setattr("benchmarks.faults.FAULTS", {"Smoothed": ROWS["Smoothed"]})
    assert counted(replace(Case.drawn("Aids: faulty radios", seed), every=1.0)).false == []


def test_a_node_that_was_torn_between_two_radios_stays_in_doubt_for_a_while():
    assert counted(replace(Case.drawn("Two radios, one address", 20584), every=0.5)).false == []


def test_a_lone_tag_that_has_been_calm_may_still_turn_hard():
    assert counted(replace(Case.drawn("Aids: anchors and heights", 20040), every=0.5)).false == []


def test_most_updates_are_ok_over_all_the_rows():
    """Rows differ too much to be held to one share: a link that is named makes `degraded`."""
    assert shares([each for row in ROWS for each in counts_of(row)])[0] > 0.5


def test_eight_clean_nodes_that_manoeuvre_are_ok_and_tightly_protected():
    counts = counts_of(EIGHT, range(4))
    available, located = shares(counts)
    assert (available >= 0.95, located) == (True, 1)
    assert np.median([metres for each in counts for metres in each.protections]) < 1.5
    assert [(each.false, each.beyond) for each in counts] == [([], 0)] * 4
