"""Warn of pairs of nodes that, holding their courses, may pass too close.

python examples/collision_warning.py SWARM.toml|ENDPOINT [--distance M] [--horizon S] [--count N]
"""

import argparse
import itertools
from collections.abc import Iterator

import numpy as np

import swarmfix


def closest_approach(
    one: swarmfix.NodeState, other: swarmfix.NodeState, horizon: float
) -> tuple[float, float, float]:
    """When two nodes are closest within the horizon, how close, and the most sigma of that."""
    apart = np.subtract(other.position, one.position)
    closing = np.subtract(other.velocity, one.velocity)
    when = float(np.clip(-(apart @ closing) / max(closing @ closing, 1e-12), 0.0, horizon))
    # Updates do not say how errors are correlated, so sigmas are added, which covers the worst.
    sigma = sum(
        np.sqrt(np.trace(node.position_cov)) + when * np.sqrt(np.trace(node.velocity_cov))
        for node in (one, other)
    )
    return when, float(np.linalg.norm(apart + closing * when)), float(sigma)


def warnings(update: swarmfix.Update, distance: float, horizon: float) -> Iterator[str]:
    """What a pilot should know of this update. Not knowing is a warning too."""
    if update.status != "ok":
        yield f"{update.status}: {update.reason}"
    if update.nodes and update.unlocated:
        yield f"cannot see {list(update.unlocated)}"
    for (name, one), (other_name, other) in itertools.combinations(update.nodes.items(), 2):
        when, miss, sigma = closest_approach(one, other, horizon)
        if miss - 3 * sigma < distance:
            yield f"{name!r} and {other_name!r} pass within {miss:.1f} m in {when:.0f} s"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("swarm")
    parser.add_argument("--distance", type=float, default=50.0, help="metres that are too close")
    parser.add_argument("--horizon", type=float, default=60.0, help="seconds to look ahead")
    parser.add_argument("--count", type=int, help="stop after so many updates")
    given = parser.parse_args()
    updates = swarmfix.subscribe(given.swarm, timeout=30, latest=True)
    for update in itertools.islice(updates, given.count):
        for line in list(warnings(update, given.distance, given.horizon)) or ["clear"]:
            print(f"{update.time:.1f} s: {line}", flush=True)
