"""Updates of one drone whose true flight is known, and a fusion node that only publishes them."""

import threading
import time
from contextlib import contextmanager

import msgspec
import numpy as np
import zmq

from swarmfix_core.wire.messages import TOPIC
from swarmfix_core.wire.update import Frame, NodeState, Update

EPOCH = 1_800_000_000.0
START, VELOCITY = np.array([3.0, 20.0, 7.0]), np.array([1.0, -2.0, 0.5])
COVARIANCE = np.array([[0.01, 0.002, 0.003], [0.002, 0.04, 0.005], [0.003, 0.005, 0.09]])


def state(seconds=0.0, dim=3, **changes):
    position, covariance = (START + seconds * VELOCITY)[:dim], COVARIANCE[:dim, :dim]
    parts = (each.tolist() for each in (position, VELOCITY[:dim], covariance, 2 * covariance))
    return msgspec.structs.replace(NodeState(*parts, age=0.0, protection=1.0), **changes)


def update(seconds=0.0, dim=3, **changes):
    fields = {
        "seq": 1,
        "time": EPOCH + seconds,
        "status": "ok",
        "reason": None,
        "dim": dim,
        "motion": "free",
        "frame": Frame(7, "site", True),
        "nodes": {"drone": state(seconds, dim)},
        "unlocated": {},
    }
    return Update(**fields | changes)


@contextmanager
def publishing(**changes):
    """Gives the endpoint of a stream in which the drone is at its start, at 30 Hz."""
    stop = threading.Event()
    with zmq.Context() as context, context.socket(zmq.PUB) as socket:
        socket.linger = 0
        port = socket.bind_to_random_port("tcp://127.0.0.1")

        def publish():
            for seq in range(10_000):
                if stop.wait(0.033):
                    return
                fresh = update(seq=seq, time=time.time(), **changes)
                socket.send_multipart([TOPIC, msgspec.msgpack.encode(fresh)])

        thread = threading.Thread(target=publish)
        thread.start()
        try:
            yield f"tcp://127.0.0.1:{port}"
        finally:
            stop.set()
            thread.join()
