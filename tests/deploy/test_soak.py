"""The soak's checks, which the namespace tests share, can fail."""

import numpy as np
import pytest

from benchmarks.soak import Trend, same_axes
from swarmfix.scoring import score_update
from swarmfix_core.wire.update import Frame, NodeState, Update

NAMES = tuple("abcdefg")
POSITIONS, VELOCITIES = np.random.default_rng(1).uniform(-1, 1, (2, 7, 3)) * [[[1000]], [[10]]]
COVARIANCE = (0.03**2 * np.eye(3)).tolist()
NUDGE = np.outer(np.arange(7) == 2, [1, 0, 0])
SPIN = np.cross([0, 0, 0.01], POSITIONS)


def scored(positions, velocities, kind="inertial"):
    states = zip(NAMES, positions.tolist(), velocities.tolist(), strict=True)
    update = Update(
        seq=1,
        time=0.0,
        status="ok",
        reason=None,
        dim=3,
        motion="linear",
        frame=Frame(1, kind),
        nodes={name: NodeState(*state, COVARIANCE, COVARIANCE) for name, *state in states},
        unlocated={},
    )
    return score_update(update, NAMES, POSITIONS, VELOCITIES)


@pytest.mark.parametrize(
    ("positions", "velocities", "kind", "wrong"),
    [
        (POSITIONS + 0.1 * NUDGE, VELOCITIES + 0.1 * NUDGE, "inertial", False),
        (POSITIONS + NUDGE, VELOCITIES, "inertial", True),
        (POSITIONS, VELOCITIES + NUDGE, "swarm", True),
        (POSITIONS, VELOCITIES + SPIN, "inertial", True),
        (POSITIONS, VELOCITIES + SPIN, "swarm", False),
    ],
)
def test_a_fix_is_wrong_beyond_what_it_states(positions, velocities, kind, wrong):
    assert scored(positions, velocities, kind).false_ok == wrong


def test_a_mirror_image_has_other_axes():
    straight = scored(POSITIONS, VELOCITIES)
    assert same_axes(straight, scored(POSITIONS + NUDGE, VELOCITIES))
    assert not same_axes(straight, scored(POSITIONS * [1, 1, -1], VELOCITIES * [1, 1, -1]))


def test_a_slow_leak_is_a_trend_and_a_spike_is_not():
    ages = range(30, 900)
    assert Trend.of([(age, 45 + 9 * (age == 890), 21 + age % 2) for age in ages]).flat
    assert not Trend.of([(age, 45 + 0.002 * age, 21) for age in ages]).flat
    assert not Trend.of([(age, 45, 21 + age // 200) for age in ages]).flat
