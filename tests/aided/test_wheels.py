"""Which part of a wheel's speed may be a slip."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from swarmfix_fusion.aided.rows import Strides
from swarmfix_fusion.aided.wheels import excesses, surges

TIMES = np.arange(200) / 10


def strides_of(*speeds):
    return Strides.of(
        [
            (node, time, time + 0.1, speed, 0, np.nan, 0, 1e-4)
            for node, own in enumerate(speeds)
            for time, speed in zip(TIMES, own, strict=True)
        ]
    )


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(10, 100), st.integers(5, 80), st.floats(0.3, 1.0), st.sampled_from([-1, 1]))
def test_a_slip_is_in_excess_while_it_lasts_though_it_began_before_the_window(
    first, rows, size, sign
):
    slip = np.zeros(len(TIMES))
    slip[first : first + rows] = sign * size
    smooth = 0.5 + 0.2 * np.sin(TIMES / 2)
    ours, theirs = excesses(strides_of(smooth + slip, smooth), 6.0, 20.0).reshape(2, -1)
    assert np.allclose(ours, slip[60:], atol=0.011)
    assert np.array_equal(ours != 0, slip[60:] != 0)
    assert not theirs.any()


def test_a_leap_between_two_noisy_readings_is_no_slip():
    speeds = np.full(len(TIMES), 0.5)
    speeds[100:102] += -0.07, 0.07
    strides = strides_of(speeds)
    assert not excesses(strides, 0.0, 20.0).any()
    assert surges(strides, 12.0, 1) == 0
