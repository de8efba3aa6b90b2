import runpy
from pathlib import Path

import numpy as np
import pytest

from swarmfix import Frame, NodeState, Update

EXAMPLE = runpy.run_path(Path(__file__).parents[2] / "examples/collision_warning.py")


@pytest.mark.parametrize(
    ("velocity", "expected"), [([-2, 0], (20, 30)), ([2, 0], (0, 50)), ([0, 0], (0, 50))]
)
def test_closest_approach(velocity, expected):
    exact = [[0, 0], [0, 0]]
    here, there = (
        NodeState([0, 0], [0, 0], exact, exact),
        NodeState([40, 30], velocity, exact, exact),
    )
    assert EXAMPLE["closest_approach"](here, there, 60)[:2] == pytest.approx(expected)


def node(position, velocity=(0, 0), protection=None, sigma=0.1, speed_sigma=0.0):
    covariances = [(np.eye(2) * each**2 / 2).tolist() for each in (sigma, speed_sigma)]
    return NodeState(list(position), list(velocity), *covariances, protection=protection)


def warned(nodes, status="ok", reason=None, unlocated=()):
    """The warnings of passes within 10 m in the next minute."""
    update = Update(
        seq=1, time=0.0, status=status, reason=reason, dim=2, motion="linear",
        frame=Frame(1, "inertial"), nodes=nodes, unlocated=dict.fromkeys(unlocated, "silent"),
    )  # fmt: skip
    return list(EXAMPLE["warnings"](update, 10, 60))


def test_the_margin_is_both_protections_however_small_the_sigmas():
    def passing(protection):
        return {"a": node((0, 0), protection=2), "b": node((40, 15), (-2, 0), protection)}

    assert warned(passing(2.9)) == []
    assert warned(passing(3.1)) == ["'a' and 'b' pass within 15.0 m in 20 s, give or take 5.1 m"]


@pytest.mark.parametrize("seed", range(20))
def test_no_moment_within_the_horizon_is_worse_than_the_one_found(seed):
    random = np.random.default_rng(seed)
    position, velocity = random.normal(0, 30, 2), random.normal(0, 1, 2)
    pair = node((0, 0), protection=1), node(position, velocity, 2, speed_sigma=0.2)
    _, miss, margin = EXAMPLE["closest_approach"](*pair, 60)
    times = np.linspace(0, 60, 6001)
    gaps = np.linalg.norm(position + times[:, None] * velocity, axis=1) - 3 - 0.6 * times
    assert miss - margin == pytest.approx(gaps.min(), abs=1e-3)


def test_an_unchecked_node_is_never_clear_and_its_pairs_are_still_tried():
    unchecked = "nothing checks ['b'], so no distance from them is assured"
    assert warned({"a": node((0, 0), protection=1), "b": node((900, 0))}) == [unchecked]
    assert warned({"a": node((0, 0), protection=1), "b": node((11, 0))}) == [
        unchecked,
        "'a' and 'b' pass within 11.0 m in 0 s, give or take 1.3 m",
    ]


def test_an_update_that_is_not_ok_is_never_clear():
    apart = {"a": node((0, 0), protection=1), "b": node((900, 0), protection=1)}
    assert warned(apart, "degraded", "c is lost", "c") == [
        "degraded: c is lost",
        "cannot see ['c']",
    ]
    assert warned({}, "no_fix", "too few links", "abc") == ["no_fix: too few links"]
