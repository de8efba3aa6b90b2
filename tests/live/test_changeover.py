"""Which fusion node's updates a subscriber gives."""

from itertools import pairwise

import msgspec
from hypothesis import given
from hypothesis import strategies as st

from swarmfix.live.changeover import Changeover, Summary


def given_of(arrivals, until):
    """For rows of when it came, rank, time, frame and nodes: rows of when, rank, time and seq."""
    changeover, out, waiting = Changeover(1.0, 1.0), [], sorted(arrivals)
    for now in sorted({*(row[0] for row in waiting), *(k / 20 for k in range(20 * until))}):
        while waiting and waiting[0][0] <= now:
            _, rank, time, frame, count = waiting.pop(0)
            nodes = {str(k): {} for k in range(count)}
            plain = {
                "seq": 1,
                "status": "ok",
                "time": time,
                "frame": {"id": frame, "kind": "swarm"},
                "nodes": nodes,
            }
            changeover.add(rank, msgspec.convert(plain, Summary), (rank, time), now)
        if taken := changeover.take(now):
            out.append((now, *taken[0], taken[1]))
    return out


def beating(rank, start, end, phase=0.0, frame=1, count=5, clock=0.0):
    return [(k + phase, rank, k + phase + clock, frame, count) for k in range(start, end)]


@given(st.floats(0, 0.999), st.integers(0, 1))
def test_a_death_costs_under_two_periods_whatever_the_phase(phase, dying):
    out = given_of(beating(dying, 0, 5) + beating(1 - dying, 1, 9, phase), 9)
    assert out[-1][1] == 1 - dying
    for (came, _, time, seq), (next_came, _, next_time, next_seq) in pairwise(out):
        assert next_came - came < 1.6
        assert (next_time - time >= 0.5, next_seq) == (True, seq + 1)


def test_a_node_that_restarts_with_no_fix_or_another_frame_is_passed_over():
    back = beating(0, 3, 5, frame=8, count=0) + beating(0, 5, 9, frame=8)
    out = given_of(beating(0, 0, 3) + back + beating(1, 0, 9, 0.7), 9)
    assert {rank for came, rank, *_ in out if came >= 3} == {1}


def test_old_updates_that_come_in_a_burst_are_not_given():
    burst = [(6.2 + k / 100, 0, k, 1, 5) for k in range(3, 7)]
    out = given_of(beating(0, 0, 3) + burst + beating(1, 0, 9, 0.6), 9)
    assert all(one[2] + 0.5 < other[2] for one, other in pairwise(out))


def test_the_side_of_a_partition_with_more_nodes_is_followed():
    out = given_of(beating(0, 0, 9, count=4) + beating(1, 0, 9, 0.6, frame=5, count=6), 9)
    assert (out[0][1], out[-1][1]) == (0, 1)


def test_the_first_node_is_followed_again_once_it_has_been_back_for_a_while():
    out = given_of(beating(0, 5, 30) + beating(1, 0, 30, 0.3), 30)
    assert [next(row[1] for row in out if row[0] > at) for at in (10, 28)] == [1, 0]


def test_a_standby_that_never_met_the_first_node_is_followed_though_its_clock_is_far_behind():
    out = given_of(beating(0, 0, 3) + beating(1, 0, 6, 0.5, frame=5, clock=-1e6), 6)
    assert out[-1][1] == 1
