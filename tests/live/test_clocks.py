import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarmfix_fusion.service.axis import Axis
from swarmfix_fusion.service.clocks import AgentClock, tied_offsets
from tests.live.wireless import plain_config


@given(st.floats(-1e4, 1e4), st.floats(-1e-4, 1e-4), st.integers(0, 1000))
def test_bounds_hold_the_true_offset_and_close_in_on_it(offset, skew, seed):
    clock, rng = AgentClock(), np.random.default_rng(seed)
    for asked in np.arange(0, 200, 0.5):
        there, back = 1e-4 + rng.exponential(2e-3, 2)
        reading = offset + (asked + there) * (1 + skew)
        assert not clock.observe(asked, asked + there + 0.003 + back, reading, 0.003 * (1 + skew))
        low, high = clock.bounds(asked + 0.4)
        assert low <= offset + skew * (asked + 0.4) <= high
    assert high - low < 1e-3
    assert clock.skew == pytest.approx(skew, abs=5e-6)


def all_pairs(seed, count=12):
    rng = np.random.default_rng(seed)
    offsets = 1.8e9 + rng.uniform(-100, 100, count)
    low, high = offsets - rng.uniform(1e-4, 0.05, count), offsets + rng.uniform(1e-4, 0.05, count)
    low[0], high[1] = offsets[0] - 1e-4, offsets[1] + 1e-4
    node_a, node_b = np.triu_indices(count, 1)
    return offsets, low, high, node_a, node_b, offsets[node_b] - offsets[node_a]


@given(st.integers(0, 1000))
def test_links_leave_only_the_best_round_trips_error(seed):
    offsets, *known = all_pairs(seed)
    assert tied_offsets(*known) == pytest.approx(offsets, abs=2e-6)


@given(st.integers(0, 1000), st.floats(-10, 10) | st.floats(-0.05, 0.05))
def test_a_lie_about_its_clock_moves_no_other_agent_beyond_its_own_round_trips(seed, lie):
    offsets, low, high, *links = all_pairs(seed)
    low[-1] = high[-1] = offsets[-1] + lie
    found = tied_offsets(low, high, *links)[:-1]
    assert ((low[:-1] - 1e-6 <= found) & (found <= high[:-1] + 1e-6)).all()
    second_tightest = max(np.sort(offsets - low)[2], np.sort(high - offsets)[2])
    assert found == pytest.approx(offsets[:-1], abs=second_tightest + 1e-6)


@given(st.integers(0, 1000))
def test_lies_about_its_links_are_outvoted(seed):
    offsets, low, high, node_a, node_b, apart = all_pairs(seed)
    liars = node_b == len(offsets) - 1
    apart[liars] += np.random.default_rng(seed).uniform(-0.02, 0.02, liars.sum())
    found = tied_offsets(low, high, node_a, node_b, apart)[:-1]
    assert np.ptp(found - offsets[:-1]) < 2e-4


def test_unknown_agents_and_links_are_passed_over():
    offsets, low, high, node_a, node_b, apart = all_pairs(0)
    low[5] = high[5] = apart[3] = np.nan
    found = tied_offsets(low, high, node_a, node_b, apart)
    assert np.delete(found, 5) == pytest.approx(np.delete(offsets, 5), abs=2e-6)


def test_the_axis_goes_on_through_a_step_of_the_wall_clock_and_ignores_a_pause():
    axis = Axis(plain_config(), now=10.0, unix_time=5000.0)
    for now, unix_time in [(11, 5003), (12, 5002), (13, 5003)]:
        axis.follow(now, unix_time)
    assert (axis.steps, axis.shift) == (0, 0)
    for now, unix_time in [(14, 1404), (15, 1405), (16, 1406)]:
        axis.follow(now, unix_time)
    assert (axis.steps, axis.shift, axis.time(16)) == (1, -3600, 5006)
