"""The screen keeps measurements, leaves out values that are none, and names the link."""

import math

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarmfix.logs.screening import screened
from swarmfix_core.fitting.screen import Screen
from swarmfix_core.links.samples import RangeSamples
from swarmfix_core.wire.messages import FARTHEST, LinkFault

TIMES = np.arange(200) / 10
ONSET = 100


def noisy(seed=0, noise=0.05, digits=6):
    """(200, 4) ranges of four links that move slowly."""
    truth = np.array([4.0, 9.1, 13.3, 21.7]) + np.sin(0.3 * TIMES[:, None] + np.arange(4))
    return (truth + np.random.default_rng(seed).normal(0, noise, truth.shape)).round(digits)


def through(values, times=TIMES):
    """What the screen makes of each value, with NaN for none, and its faults after each row."""
    screen, kept, faults = Screen(), [], []
    for time, row in zip(times.tolist(), values.tolist(), strict=False):
        kept.append([screen.take(link, time, metres) for link, metres in enumerate(row)])
        faults.append(screen.faults(time))
    return np.array(kept, dtype=float), faults


@given(st.integers(0, 1000), st.floats(0.01, 0.15))
def test_noisy_ranges_pass_unchanged(seed, noise):
    values = noisy(seed, noise, digits=9)
    kept, faults = through(values)
    assert (kept == values).all()
    assert not any(faults)


def test_ranges_in_centimetres_lose_only_their_chance_repeats():
    values = noisy(digits=2)
    kept, faults = through(values)
    assert np.isnan(kept).mean() < 0.1
    assert np.nanmax(np.abs(kept - values)) <= 0.005
    assert not any(faults)


def test_exact_ranges_may_come_to_rest():
    values = noisy(noise=0.0)
    values[ONSET:] = values[ONSET]
    kept, faults = through(values)
    assert (kept == values).all()
    assert not any(faults)


@pytest.mark.parametrize("rate", [1, 10])
def test_a_frozen_link_is_named_after_a_second_or_three_pauses_and_until_it_measures(rate):
    values = noisy()
    values[ONSET:150, 2] = values[ONSET, 2]
    kept, faults = through(values, np.arange(200) / rate)
    assert np.argwhere(np.isnan(kept)).tolist() == [[row, 2] for row in range(ONSET + 1, 150)]
    named = [row for row, found in enumerate(faults) if found]
    assert (named[0] - ONSET, named[-1]) == (max(rate, 3), 149)
    assert faults[149] == {2: LinkFault("stuck", values[ONSET, 2])}


@given(st.floats(0, 1e6), st.sampled_from([0, ONSET]))
def test_a_dead_link_is_stuck_whatever_it_reads(code, onset):
    values = noisy()
    values[onset:, 1] = code
    kept, faults = through(values)
    assert np.isnan(kept[onset + 1 :, 1]).all()
    assert faults[-1] == {1: LinkFault("stuck", code)}
    assert (kept[:, [0, 2, 3]] == values[:, [0, 2, 3]]).all()


@given(st.just(0.0) | st.floats(30, 1e6), st.integers(0, 1000))
def test_a_code_among_good_ranges_is_learnt_in_three_jumps(code, seed):
    failed = np.random.default_rng(seed).random((200, 4)) < 0.3
    failed[:10] = False
    values = np.where(failed, code, noisy(digits=9))
    kept, _ = through(values)
    assert np.count_nonzero(kept == code) <= (3 if code else 0)
    assert (kept[~failed] == values[~failed]).all()


@given(st.integers(2, 10))
def test_held_values_count_once(times):
    values = np.repeat(noisy()[::times], times, axis=0)[:200]
    kept, faults = through(values)
    assert (np.isnan(kept) == (np.arange(200) % times > 0)[:, None]).all()
    assert not any(faults)


@pytest.mark.parametrize("step", [0.1, 0.2998, 0.5])
def test_steps_are_kept_and_spread_over_their_size(step):
    values = step * np.round(noisy(noise=0.02) / step)
    kept, faults = through(values)
    spread = (kept - values)[50:]
    assert spread.std() == pytest.approx(step / math.sqrt(12), rel=0.05)
    assert abs(spread.mean()) < step / 50
    assert not any(faults)


def test_two_values_are_named_with_their_gap():
    values = noisy()
    values[:, 3] += 6 * (np.random.default_rng(1).random(200) < 0.5)
    for found in through(values)[1][50:]:
        assert found == {3: LinkFault("two values", pytest.approx(6.3, abs=0.5))}


def test_outliers_and_a_path_that_becomes_blocked_are_not_two_values():
    values = noisy()
    values[20::15, 0] += np.random.default_rng(1).uniform(2, 30, 12)
    values[ONSET:, 1] += 3
    assert not any(through(values)[1])


def test_a_fault_lapses_when_its_link_falls_silent():
    screen = Screen()
    for time in TIMES.tolist():
        screen.take("a", time, 0.0)
    assert screen.faults(20.0) == {"a": LinkFault("stuck", 0.0)}
    assert screen.faults(26.0) == {}


ANY_VALUE = st.floats(-1e3, FARTHEST) | st.sampled_from([0.0, 0.3, 0.6, 0.9, 1.2, 1.5, 65.535])
ANY_ROWS = st.lists(st.tuples(st.integers(0, 2), st.floats(-1, 3), ANY_VALUE), min_size=30)


@given(ANY_ROWS)
def test_any_values_in_any_order_give_near_ranges_and_faults_that_can_be_sent(rows):
    screen, time = Screen(), 0.0
    for link, pause, metres in rows:
        kept = screen.take(link, time := time + pause, metres)
        assert kept is None or (metres != 0 and abs(kept - metres) <= 1)
        faults = screen.faults(time)
        sent = msgspec.msgpack.encode(faults)
        assert msgspec.msgpack.decode(sent, type=dict[int, LinkFault]) == faults


@given(st.integers(20, 200))
def test_a_log_is_screened_as_its_agent_would_have_whatever_comes_later(rows):
    values = noisy(digits=2)
    values[60:, 0], values[::3, 1] = 65.535, 0.0
    samples = RangeSamples(
        np.tile(np.arange(4), rows), TIMES[:rows].repeat(4), values[:rows].ravel()
    )
    found, history = screened(samples)
    kept = through(values)[0][:rows]
    assert found.range.tolist() == kept[~np.isnan(kept)].tolist()
    assert history.at(5.9) == {}
    if rows > 80:
        assert history.at(7.9) == {0: LinkFault("stuck", 65.535)}
