"""The orbital tracker, with nothing aligned, against a truth that shares no code with it."""

import numpy as np
import pytest

from benchmarks.formations import (
    by_sgp4,
    errors,
    integrated,
    mms,
    only_first,
    range_log,
    rough_orbits,
    solved,
    spoilt,
)
from benchmarks.orbits import CASES, measure
from swarmfix_core.base.time import LIGHT_SPEED


def flight(count, seed=1, orbits=1.0, gap=30.0, error=None, **shape):
    rng = np.random.default_rng(seed)
    flown = integrated(rng, count, orbits=orbits, **shape)
    return flown, range_log(rng, flown, gap, orbits=orbits), rough_orbits(rng, flown, error=error)


def check(updates, flown, share, after=0.5):
    late = [update for update in updates if update.time > after * flown.period]
    found = errors(late, flown)
    assert late[-1].status == "ok"
    assert found.shares.max() < share
    assert found.ratios.max() < 2
    assert errors(updates, flown).false_ok == 0


@pytest.mark.parametrize(
    ("count", "gap", "shape"),
    [
        (2, 10, {}),
        (3, 10, {}),
        (4, 30, {"body": "moon", "altitude": 1e5}),
        (4, 30, {"body": "mars", "altitude": 4e5}),
        (3, 120, {"eccentricity": 0.7}),
    ],
)
def test_the_second_orbit_is_within_a_thousandth_in_tied_axes(count, gap, shape):
    flown, log, orbits = flight(count, orbits=2, gap=gap, **shape)
    updates = solved(log, flown, orbits=orbits, every=round(flown.period / 15))
    assert {(u.frame.kind, u.frame.tied) for u in updates} == {("hill", True)}
    check(updates, flown, 1e-3, after=1)


def test_sgp4_s_own_motion_is_within_half_a_per_cent():
    rng = np.random.default_rng(2)
    flown = by_sgp4(rng)
    updates = solved(range_log(rng, flown, 30), flown, orbits=rough_orbits(rng, flown), every=400)
    check(updates, flown, 5e-3, after=1)


def test_mms_as_flown_is_within_one_per_cent(recordings):
    rng, flown = np.random.default_rng(0), mms(recordings / "mms" / "states.csv.gz")
    log, orbits = range_log(rng, flown, 60, 3), rough_orbits(rng, flown, 300, seconds=1e4)
    check(solved(log, flown, orbits=orbits, every=1800), flown, 0.01, after=1)


@pytest.mark.parametrize("axes", ["hill", "inertial"])
def test_smoothing_confirms_the_start_too(axes):
    flown, log, orbits = flight(3)
    updates = solved(log, flown, orbits=orbits, live=False, every=250, axes=axes)
    assert {(u.status, u.frame.kind, u.frame.tied) for u in updates} == {("ok", axes, True)}
    check(updates, flown, 3e-3, after=0)


def test_rough_orbits_alone_are_not_ok():
    flown, log, orbits = flight(2, orbits=0.05)
    updates = solved(log, flown, orbits=orbits, every=30)
    assert {update.status for update in updates} == {"degraded"}
    assert "not yet confirmed" in updates[-1].reason


@pytest.mark.parametrize("known", ["one orbit", "period"])
def test_unsettled_signs_are_not_tied(known):
    flown, log, orbits = flight(5, orbits=0.6)
    given = {"period": flown.period} if known == "period" else {"orbits": only_first(orbits)}
    updates = solved(log, flown, every=300, **given)
    assert not any(update.frame.tied for update in updates)
    assert updates[-1].frame.kind == "hill"
    assert "may be reversed" in updates[-1].reason
    check(updates, flown, 0.01, after=0.3)


@pytest.mark.parametrize(("count", "error"), [(2, 1000), (3, 300), (4, 100), (4, 3000)])
def test_wrong_orbits_give_no_false_fix(count, error):
    flown, log, orbits = flight(count, seed=count, orbits=0.6, error=error)
    updates = solved(log, flown, orbits=orbits, every=300)
    assert errors(updates, flown).false_ok == 0
    assert count < 4 or updates[-1].status == "ok"


@pytest.mark.parametrize("seed", [11, 13])
def test_a_pair_whose_orbits_are_far_off_is_never_ok(seed):
    """On the way, the first run's filter overflows. The second finds a mimic of the motion."""
    case = next(case for case in CASES if case.name == "Two, wrong by 1 km")
    _, _, ok, _, false_ok, _ = measure(case, seed)
    assert (ok, false_ok) == (0, 0)


@pytest.mark.parametrize(("count", "named"), [(2, "s00 or s01"), (4, "s01")])
@pytest.mark.parametrize("live", [True, False])
def test_a_burn_is_named_and_the_frame_stays(count, named, live):
    flown, log, orbits = flight(count, orbits=1.5, gap=10, burn=(6010, 1, [0.01, 0.05, 0.02]))
    updates = solved(log, flown, orbits=orbits, live=live, every=200)
    told = [update for update in updates if "made a burn" in (update.reason or "")]
    assert told[0].time <= 6200
    assert all(update.time >= 6000 and f"{named} made" in update.reason for update in told)
    assert len({update.frame for update in updates}) == 1
    check(updates, flown, 0.02, after=1.3)


def test_outliers_and_a_wrong_link_are_left_out():
    flown, log, orbits = flight(5, orbits=0.6)
    rng = np.random.default_rng(0)
    wild = (rng.random(len(log.time)) < 0.03) * rng.uniform(2, 50, len(log.time))
    blocked = (log.node_a == 0) & (log.node_b == 1) & (log.time > 2000)
    updates = solved(spoilt(log, wild + 3.0 * blocked), flown, orbits=orbits, every=300)
    assert [(link.node_a, link.node_b) for link in updates[-1].dropped_links] == [("s00", "s01")]
    assert errors(updates[-3:], flown).shares.max() < 3e-3


def test_a_bias_is_learnt():
    flown, log, orbits = flight(4)
    biased = spoilt(log, 1.0 * ((log.node_a == 1) | (log.node_b == 1)))
    updates = solved(biased, flown, orbits=orbits, every=300)
    assert updates[-1].bias == pytest.approx({"s00": 0, "s01": 1, "s02": 0, "s03": 0}, abs=0.1)
    check(updates, flown, 3e-3, after=0.8)


def test_a_silent_satellite_is_unlocated_and_the_origin_s_jump_is_a_new_frame():
    flown, log, orbits = flight(4, orbits=0.5)
    heard = (log.node_b != 3) | (log.time < 1500)
    columns = {name: getattr(log, name)[heard] for name in ("time", "node_a", "node_b", "range")}
    updates = solved(type(log)(log.nodes, log.origin, **columns), flown, orbits=orbits)
    assert updates[-1].unlocated == {"s03": "it is not measured"}
    assert updates[-1].frame.id == updates[0].frame.id + 1
    check(updates, flown, 0.01, after=0.4)


def test_light_that_chases_a_satellite_has_further_to_go():
    flown, log, orbits = flight(3, size=1e5)
    positions, velocities, _ = flown.states(log.time)
    rows = np.arange(len(log.time))
    apart = positions[rows, log.node_b] - positions[rows, log.node_a]
    chase = (apart * velocities[rows, log.node_b]).sum(axis=1) / LIGHT_SPEED
    assert np.abs(chase).max() > 1
    worst = {}
    for clocks in ("free", "synced"):
        given = {"orbits": orbits, "clocks": clocks, "calibrate": False, "every": 300}
        worst[clocks] = errors(solved(spoilt(log, chase), flown, **given)[-5:], flown).shares.max()
    assert worst["synced"] < min(2e-4, worst["free"] / 2)
