"""When a connection is given up, and what is said of it."""

import pytest
import zmq

from swarmfix_core.runtime.dialling import Progress, canonical


def connected(round_trip):
    progress = Progress()
    progress.dialled(0.0)
    assert not progress.overdue(-1e9, round_trip)
    progress.note(zmq.EVENT_CONNECTED, round_trip)
    assert not progress.overdue(-1e9, 5 * round_trip)
    assert "key" not in progress.obstacle
    progress.note(zmq.EVENT_HANDSHAKE_SUCCEEDED, 5 * round_trip)
    return progress


@pytest.mark.parametrize("round_trip", [1, 2, 5])
def test_a_slow_link_finishes_its_handshake_and_may_stall_for_several_round_trips(round_trip):
    progress = connected(round_trip)
    assert not progress.overdue(100, 100 + 8 * round_trip)
    assert progress.overdue(100, 161)


def test_a_fast_link_is_dialled_again_after_a_few_seconds_of_silence():
    assert [connected(0.001).overdue(100, now) for now in (103, 105)] == [False, True]


def test_a_refused_key_is_blamed_only_for_as_long_as_something_answers():
    progress = Progress()
    for event in (zmq.EVENT_CONNECTED, zmq.EVENT_HANDSHAKE_FAILED_AUTH, zmq.EVENT_DISCONNECTED):
        progress.note(event, 0.0)
    assert progress.overdue(-1e9, 5.0)
    progress.dialled(5.0)
    assert "refused our key" in progress.obstacle
    progress.dialled(13.0)
    assert progress.obstacle is None


def test_an_endpoint_has_one_spelling():
    assert canonical("tcp://[2001:DB8:0::3]:70") == canonical("tcp://[2001:db8::3]:70")
    assert canonical("tcp://[::ffff:192.0.2.1]:70") == canonical("tcp://192.0.2.1:70")
    assert canonical("tcp://192.0.2.1:70") != canonical("tcp://192.0.2.1:71")
