"""Solve a log, or with no argument some arrays: python examples/solve.py [LOG]"""

import sys

import numpy as np
from numpy.typing import ArrayLike

import swarmfix


def made_up_log() -> dict[str, ArrayLike]:
    """Ten seconds of noisy ranges between six drifting nodes."""
    rng = np.random.default_rng(0)
    names = np.array(["alpha", "bravo", "charlie", "delta", "echo", "foxtrot"])
    positions, velocities = rng.uniform(-500, 500, (6, 3)), rng.uniform(-10, 10, (6, 3))
    a, b = (np.tile(ends, 100) for ends in np.triu_indices(6, 1))
    time = np.repeat(np.arange(100) / 10, 15)
    apart = positions[a] - positions[b] + (velocities[a] - velocities[b]) * time[:, None]
    ranges = np.linalg.norm(apart, axis=1) + rng.normal(0, 0.1, len(time))
    return {"time": time, "node_a": names[a], "node_b": names[b], "range": ranges}


for update in swarmfix.solve(sys.argv[1] if len(sys.argv) > 1 else made_up_log(), every=2):
    print(f"t = {update.time:g}: {update.status} {update.reason or ''}")
    for name, node in update.nodes.items():
        print(f"  {name:8} {np.round(node.position, 2)} m  {np.round(node.velocity, 2)} m/s")
