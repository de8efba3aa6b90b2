"""When a connection is given up, and what is said of it."""

import select
import socket
import time
from collections import deque
from contextlib import ExitStack, closing

import pytest
import zmq

from swarmfix.live.ports import LOOPBACK, free_addresses
from swarmfix_core.runtime.dialling import Progress, canonical
from swarmfix_core.runtime.sockets import Gate
from swarmfix_core.runtime.switchboard import DOMAIN, Switchboard
from swarmfix_core.settings.config import Listener
from swarmfix_core.settings.keys import new_key_pair
from swarmfix_core.wire.messages import Welcome, encode
from swarmfix_core.wire.trouble import Trouble
from tests.live.processes import PATIENCE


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


@pytest.mark.live
def test_an_encrypted_link_with_a_round_trip_of_1_4_s_connects_at_once_and_is_timed():
    """Its bytes go through a relay that takes only one connection."""
    place, keys, trouble = (
        next(free_addresses(LOOPBACK, ())),
        [new_key_pair() for _ in "ab"],
        Trouble(),
    )
    with ExitStack() as stack:
        stack.callback((context := zmq.Context()).destroy, 0)
        gate, relay = (
            Gate(context, trouble),
            stack.enter_context(socket.create_server((LOOPBACK, 0))),
        )
        gate.listed = {DOMAIN: {keys[0].public}}
        near, far = (
            stack.enter_context(
                closing(Switchboard(context, *own, trouble, largest=999, rate=99, timed=True))
            )
            for own in zip("ab", keys, strict=True)
        )
        far.listen(Listener(address=str(place)), "the test")
        far.set_directory({}, {"a": keys[0].public})
        address = f"{LOOPBACK}:{relay.getsockname()[1]}"
        near.set_directory({"b": Listener(address=address, key=keys[1].public)}, {})
        near.tend(began := time.monotonic())
        ends = [
            stack.enter_context(each)
            for each in (relay.accept()[0], socket.create_connection(place))
        ]
        flying = deque()
        while not (trip := near.round_trip("b", now := time.monotonic())):
            assert now < began + PATIENCE, near.obstacle("b")
            for end in select.select(ends, (), (), 0.01)[0]:
                flying.append((now + 0.7, ends[end is ends[0]], end.recv(9999)))
            while flying and flying[0][0] < now:
                _, end, data = flying.popleft()
                end.sendall(data)
            gate.answer(now)
            near.tend(now)
            for route, _ in far.receive(now):
                far.reply(route, encode(Welcome("b")))
            list(near.receive(now))
    assert 1.3 < trip < PATIENCE
    assert not trouble.dropped
