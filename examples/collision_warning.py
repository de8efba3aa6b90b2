"""Warn of pairs of nodes that, holding their courses, may pass too close.

python examples/collision_warning.py SWARM.toml|ENDPOINT [--distance M] [--horizon S] [--count N]

Each node may be anywhere within its `protection`, which holds even if one link or one node's bias
is wrong and unnoticed. That ball grows with time by three sigmas of the node's velocity. No
protection level covers a velocity, so a fault can still spoil the look ahead; the margin for the
present moment does not depend on it.

"clear" is printed only for an `ok` update in which every node is located and has a protection.

- A node whose protection is null could be anywhere, so it is a warning in itself. Its pairs are
  still tried, with three sigmas of its position, but that allows for noise alone.
- An update that is not `ok` is a warning in itself, with its reason. Its pairs are still tried.
"""

import argparse
import itertools
from collections.abc import Iterator

import numpy as np

import swarmfix

SIGMAS = 3


def margins(node: swarmfix.NodeState) -> tuple[float, float]:
    """How far off a node may be now, in metres, and by how much that grows each second."""
    noise, growth = SIGMAS * np.sqrt([np.trace(node.position_cov), np.trace(node.velocity_cov)])
    return float(noise if node.protection is None else node.protection), float(growth)


def closest_approach(
    one: swarmfix.NodeState, other: swarmfix.NodeState, horizon: float
) -> tuple[float, float, float]:
    """When two nodes may be closest within the horizon, their distance then, and its margin."""
    apart = np.subtract(other.position, one.position)
    closing = np.subtract(other.velocity, one.velocity)
    # Updates do not say how errors are correlated, so margins are added, which covers the worst.
    margin, growth = np.add(margins(one), margins(other))
    speed = np.linalg.norm(closing)
    if speed > growth:
        # The margin keeps growing, so the worst moment comes a little after the nearest one.
        nearest = -(apart @ closing) / speed**2
        miss = np.linalg.norm(apart + closing * nearest)
        when = np.clip(nearest + miss * growth / speed / np.sqrt(speed**2 - growth**2), 0, horizon)
    else:
        when = horizon if growth else 0.0
    return float(when), float(np.linalg.norm(apart + closing * when)), float(margin + growth * when)


def warnings(update: swarmfix.Update, distance: float, horizon: float) -> Iterator[str]:
    """What a pilot should know of this update. Not knowing is a warning too."""
    if update.status != "ok":
        yield f"{update.status}: {update.reason}"
    if update.nodes and update.unlocated:
        yield f"cannot see {list(update.unlocated)}"
    if unchecked := [name for name, node in update.nodes.items() if node.protection is None]:
        yield f"nothing checks {unchecked}, so no distance from them is assured"
    for (name, one), (other_name, other) in itertools.combinations(update.nodes.items(), 2):
        when, miss, margin = closest_approach(one, other, horizon)
        if miss - margin < distance:
            yield (
                f"{name!r} and {other_name!r} pass within {miss:.1f} m in {when:.0f} s, "
                f"give or take {margin:.1f} m"
            )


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
