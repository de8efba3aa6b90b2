"""A subscriber's connection, against a publisher that the test drives."""

import signal
import subprocess
import sys
import time

import msgspec
import pytest
import zmq

import swarmfix
from swarmfix.live.folder import write_swarm
from swarmfix_core.runtime.sockets import listen, open_socket
from swarmfix_core.settings.keys import new_key_pair
from tests.live.processes import PATIENCE, eventually
from tests.live.test_stream import swarm_of

pytestmark = pytest.mark.live
LARGE = swarm_of(300)
READER = """
import sys, swarmfix
with swarmfix.subscribe(sys.argv[1], latest=True) as updates:
    for _ in sys.stdin:
        print(next(updates).seq, flush=True)
"""


@pytest.fixture
def publisher(tmp_path):
    """What opens a stream with fusion's own queues, and gives its endpoint and its `send`."""
    address = write_swarm(tmp_path, {"a": None, "b": None}, keys=False).fusion.stream.advertised
    with zmq.Context() as context, open_socket(context, zmq.XPUB, largest=1024, queue=16) as socket:

        def send(seq):
            update = msgspec.structs.replace(LARGE, seq=seq)
            socket.send_multipart([b"update", msgspec.msgpack.encode(update)])
            return True

        def start(keys=None):
            listen(socket, address, "the test", keys, "stream")
            return address.endpoint, send

        yield start


def test_latest_gives_the_newest_after_a_pause_that_would_fill_every_queue(publisher):
    endpoint, send = publisher()
    with swarmfix.subscribe(endpoint, latest=True, timeout=PATIENCE) as updates:
        eventually(lambda: send(0) and updates.receive(0.1))
        for seq in range(1, 600):
            send(seq)
            time.sleep(0.001)
        for _ in range(10):
            send(600)
            time.sleep(0.1)
        assert next(updates).seq == 600


def test_latest_skips_what_piled_up_while_the_process_was_suspended(publisher):
    endpoint, send = publisher()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen([sys.executable, "-c", READER, endpoint], **pipes) as reader:

        def read_while_sending(seq):
            reader.stdin.write(b"\n")
            reader.send_signal(signal.SIGCONT)
            eventually(lambda: zmq.select([reader.stdout], [], [], 0.5)[0] or not send(seq))
            return int(reader.stdout.readline())

        try:
            assert read_while_sending(0) == 0
            reader.send_signal(signal.SIGSTOP)
            for seq in range(1, 600):
                send(seq)
                time.sleep(0.002)
            assert read_while_sending(600) >= 599
        finally:
            reader.kill()


def test_a_slow_reader_gets_the_updates_in_order(publisher):
    endpoint, send = publisher()
    with swarmfix.subscribe(endpoint, timeout=PATIENCE) as updates:
        eventually(lambda: send(0) and updates.receive(0.1))
        for seq in range(1, 6):
            send(seq)
        later = (update.seq for update in updates if update.seq)
        assert [next(later) for _ in range(5)] == [1, 2, 3, 4, 5]


def test_a_bare_endpoint_that_is_encrypted_is_said_to_need_a_key(publisher):
    endpoint, _ = publisher(new_key_pair())
    with swarmfix.subscribe(endpoint) as updates:
        eventually(lambda: "encrypted and needs a key" in updates.explain_silence(2))
