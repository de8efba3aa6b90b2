"""Read the stream with nothing but pyzmq and msgpack, from a fusion that needs no key.

python examples/plain_subscriber.py tcp://127.0.0.1:7400 [COUNT]
"""

import itertools
import sys

import msgpack
import zmq

with zmq.Context() as context, context.socket(zmq.SUB) as socket:
    socket.subscribe(b"update")
    socket.connect(sys.argv[1])
    for _ in range(int(sys.argv[2])) if len(sys.argv) > 2 else itertools.count():
        _topic, data = socket.recv_multipart()
        update = msgpack.unpackb(data)
        positions = {name: state["position"] for name, state in update["nodes"].items()}
        print(update["time"], update["status"], positions)
