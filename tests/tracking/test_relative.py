"""The swarm as one node sees it: the differences, and how honest their covariances are."""

from dataclasses import replace

import msgspec
import numpy as np
import pytest

import swarmfix
from benchmarks.flights import drift, measure, sway
from swarmfix.scoring import compare
from swarmfix_core.settings.options import Options
from swarmfix_core.wire.update import Frame, trace
from swarmfix_fusion.fix import Fix, Outcome
from swarmfix_fusion.frame.relative import Views
from swarmfix_fusion.integrity.status import Publisher
from swarmfix_fusion.statistics.protection import Exposure

NAMES = ("a", "b", "c")
POSITIONS = np.array([[1.0, 2, 0], [1, 12, 1], [-4, 2, 3]])
VELOCITIES = np.array([[0.0, 1, 0], [0, 3, 0], [1, 1, 0]])
HEADINGS = np.array([np.pi / 2, -3.0, np.nan])


def column(update, name):
    return np.array([getattr(state, name) for state in update.nodes.values()])


def normalised(errors, covariances):
    """The mean squared Mahalanobis distance, for each axis."""
    return np.mean(errors * np.linalg.solve(covariances, errors[..., None])[..., 0])


@pytest.mark.parametrize(
    ("motion", "settings", "seeds"),
    [
        (sway, {"live": True}, 2),
        (sway, {"live": True, "every": 0.25}, 1),
        (sway, {"every": 0.7}, 2),
        (sway, {"method": "window", "window": 2, "every": 2}, 3),
        (drift, {"method": "window", "window": 2, "every": 2}, 3),
        (drift, {"every": 10}, 8),
    ],
)
def test_the_differences_are_as_far_off_as_is_stated(motion, settings, seeds):
    errors, covariances = [[], []], [[], []]
    for seed in range(seeds):
        flight = motion(seed, duration=30)
        log, own = measure(flight, seed, 10).columns(), flight.names[0]
        for update in swarmfix.solve(log, dim=flight.dim, relative_to=own, **settings):
            if update.time < 10 or len(update.nodes) < len(flight.names):
                continue
            assert update.nodes[own].position == update.nodes[own].velocity == [0.0] * flight.dim
            truth = (part[0] for part in flight.at([update.time]))
            found = compare(column(update, "position"), column(update, "velocity"), *truth)
            spun = update.frame.kind == "inertial"
            misses = found.velocity_errors_with_spin if spun else found.velocity_errors
            for half, missed in enumerate((found.position_errors, misses)):
                errors[half].append(missed[1:] - missed[0])
                covariances[half].append(column(update, ("position_cov", "velocity_cov")[half])[1:])
    ratios = [
        normalised(np.array(e), np.array(c)) ** 0.5
        for e, c in zip(errors, covariances, strict=True)
    ]
    assert 0.8 < ratios[0] < 1.2
    assert 0.65 < ratios[1] < 1.25


def joint_covariance():
    """All the nodes share a large error, and the headings go with the positions."""
    root = np.random.default_rng(0).normal(0, 0.01, (21, 21))
    shared = np.zeros((21, 3))
    shared[:9] = np.tile(np.eye(3), (3, 1))
    return root @ root.T + shared @ shared.T


def site_fix(joint, errors=None, headings=HEADINGS):
    errors = np.zeros(21) if errors is None else errors
    blocks = np.einsum("ninj->nij", joint[:18, :18].reshape(6, 3, 6, 3))
    sigmas = np.sqrt(joint.diagonal()[18:]) + 0 * headings
    return Fix(
        NAMES, POSITIONS + errors[:9].reshape(3, 3), VELOCITIES + errors[9:18].reshape(3, 3),
        blocks[:3], blocks[3:], "site", "free", exposure=Exposure(np.ones(3), np.zeros(3)),
        headings=np.column_stack([headings + errors[18:], sigmas]), joint=lambda: joint,
    )  # fmt: skip


def published(fix, relative_to="a"):
    return Publisher(Options(), 1, relative_to).update(0.0, Outcome(fix), NAMES, {})


def test_a_node_with_a_heading_sees_the_others_ahead_and_to_its_left():
    fix = site_fix(joint_covariance())
    update, plain = published(fix), published(fix, None)
    assert update.frame == Frame(1, "body", tied=True)
    assert column(update, "position") == pytest.approx(np.array([[0, 0, 0], [10, 0, 1], [0, 5, 3]]))
    assert column(update, "velocity") == pytest.approx(np.array([[0, 0, 0], [2, 0, 0], [0, -1, 0]]))
    assert column(update, "heading").tolist() == pytest.approx([0, 1.5 * np.pi - 3, None])
    assert update.nodes["b"].protection > column(plain, "protection")[:2].sum()
    without = published(fix, "c")
    assert without.frame == Frame(1, "site", tied=True)
    assert without.nodes["b"].position == pytest.approx([5, 10, -2])
    assert without.nodes["b"].heading == -3
    assert without.nodes["b"].protection == pytest.approx(column(plain, "protection")[1:].sum())


def test_body_covariances_hold_the_headings_error_and_not_what_the_nodes_share():
    joint = joint_covariance()
    stated = published(site_fix(joint)).nodes["b"]
    draws = np.random.default_rng(1).multivariate_normal(np.zeros(21), joint, 800)
    seen = [published(site_fix(joint, errors)).nodes["b"] for errors in draws]
    for name in ("position", "velocity"):
        errors = np.array([getattr(each, name) for each in seen]) - getattr(stated, name)
        covariance = np.array(getattr(stated, f"{name}_cov"))
        assert normalised(errors, covariance) == pytest.approx(1, abs=0.1)
    assert np.std([each.heading for each in seen]) == pytest.approx(stated.heading_sigma, rel=0.1)
    assert trace(stated.position_cov) < 0.5


def test_what_was_added_to_the_nodes_own_covariances_adds_up_in_the_worst_way():
    fix = site_fix(joint_covariance())
    added = np.array([0.09, 0.0, 0.16])[:, None, None] * np.eye(3) / 3
    wider = replace(fix, position_cov=fix.position_cov + added)
    before, after = (trace(published(each, "c").nodes["a"].position_cov) for each in (fix, wider))
    assert after - before == pytest.approx((0.3 + 0.4) ** 2)


def test_an_update_alone_gives_a_bound():
    fix = site_fix(joint_covariance())
    exact, bound = published(fix).nodes["b"], Views(published(fix, None)).seen_from("a").nodes["b"]
    assert bound.position == pytest.approx(exact.position)
    assert np.linalg.eigvalsh(np.subtract(bound.position_cov, exact.position_cov)).min() > 0


def test_part_of_a_fix_keeps_its_cross_covariances():
    fix = site_fix(joint_covariance(), headings=np.full(3, np.nan))
    part = replace(fix, headings=None, exposure=None).among(np.array([True, False, True]))
    whole, some = (np.array(published(each).nodes["c"].position_cov) for each in (fix, part))
    assert some == pytest.approx(whole)


def test_the_frame_is_new_when_the_heading_comes_and_there_is_no_fix_without_the_node():
    joint, publisher = joint_covariance(), Publisher(Options(), 1, "a")
    blind = replace(site_fix(joint), headings=None, exposure=None)
    outcomes = [
        Outcome(blind),
        Outcome(site_fix(joint)),
        Outcome(blind.among(np.array([False, True, True])), unlocated={"a": "too few links"}),
    ]
    first, second, third = (publisher.update(0.0, each, NAMES, {}) for each in outcomes)
    assert (first.frame, second.frame) == (Frame(1, "site", True), Frame(2, "body", True))
    assert (third.status, third.nodes, set(third.unlocated)) == ("no_fix", {}, set(NAMES))
    assert third.reason == "a is not located, so nothing is relative to it: too few links"


def test_the_view_is_in_the_streams_axes_and_an_unknown_name_is_refused():
    flight = sway(1, duration=12)
    log, own = measure(flight, 1, 5).columns(), flight.names[2]
    plain, seen = (
        swarmfix.solve(log, method="window", window=3, relative_to=node)[-1] for node in (None, own)
    )
    positions = column(plain, "position")
    assert column(seen, "position") == pytest.approx(positions - positions[2])
    assert msgspec.structs.replace(seen, nodes=plain.nodes) == plain
    with pytest.raises(swarmfix.InputError, match="no node 'zulu' in the log to be relative to"):
        swarmfix.solve(log, relative_to="zulu")
