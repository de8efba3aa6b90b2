"""Any mixture of aids gives finite updates, live and smoothed."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.flights import legs, measure, rest
from benchmarks.missions import Mission, anchors, readings, robots, with_posts
from tests.aided.flown import scored, solved


def mixture(seed):
    rng = np.random.default_rng(seed)
    dim, count, posts = int(rng.integers(2, 4)), int(rng.integers(1, 5)), int(rng.integers(1, 5))
    if dim == 2 and rng.random() < 0.4:
        mission = robots(seed, count, 14, posts=posts)
        flight, aids = mission.log.flight, mission.aids[:1]
    else:
        motion = legs if rng.random() < 0.7 else rest
        flight, aids = with_posts(motion(seed, count, dim, 14, size=8), seed, posts, 8.0), []
    axes, some = "xyz"[:dim], rng.permutation(count)[: rng.integers(1, count + 1)]
    choices = [
        anchors(flight, range(count, count + posts)),
        readings(flight, rng, some, " ".join(axes), 0.5, rng.choice([0.2, 1, 10])),
        readings(flight, rng, some[::-1], "v" + " v".join(axes), 0.1, 4),
        readings(flight, rng, range(count), axes[-1], 0.1, 2) if dim == 3 else None,
    ]
    aids += [table for table in choices if table and rng.random() < 0.5]
    still = list(flight.names[count:]) * bool(rng.random() < 0.4 or not aids)
    log = measure(flight, seed, rng.choice([1, 4]), blinking=bool(rng.random() < 0.3))
    if rng.random() < 0.3:
        log = log.select((log.time < 6) | (log.time > 10))
    return Mission(replace(log, range=log.range.round(3)), aids), still


@pytest.mark.parametrize("seed", range(16))
def test_a_mixture_gives_finite_updates_and_no_false_ok(seed):
    mission, still = mixture(seed)
    updates = solved(mission, live=bool(seed % 3), still=still, every=[1, 0.4][seed % 2])
    nodes = [node for update in updates for node in update.nodes.values()]
    assert np.isfinite(
        [[n.position, n.velocity, *n.position_cov, *n.velocity_cov] for n in nodes]
    ).all()
    assert all(update.reason for update in updates if update.status != "ok")
    assert not any("estimator failed" in (update.reason or "") for update in updates)
    assert not nodes or scored(mission, updates).false_ok == 0
