"""Print where each node is and how it moves.

python examples/subscribe.py SWARM.toml|ENDPOINT [COUNT]
"""

import itertools
import sys

import swarmfix

count = int(sys.argv[2]) if len(sys.argv) > 2 else None
for update in itertools.islice(swarmfix.subscribe(sys.argv[1], timeout=30), count):
    print(f"{update.time:.1f} s: {update.status}", update.reason or "")
    for name, state in update.nodes.items():
        position = ", ".join(f"{metres:.2f}" for metres in state.position)
        velocity = ", ".join(f"{speed:.2f}" for speed in state.velocity)
        print(f"  {name!r} at ({position}) m, moving at ({velocity}) m/s")
