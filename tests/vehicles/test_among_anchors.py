"""A drone that flies among its anchors keeps an `ok` fix, unless it really has a mirror image."""

import numpy as np

import swarmfix

CORNERS = np.array([[0, 0, 1], [8, 0, -1], [8, 6, 1], [0, 6, -1]])


def flown(rise, seed=0, noise=0.05, rate=10):
    """Each update and its error, as the drone climbs and sinks through the anchors' middle.

    The anchors stand `rise` metres above and below that, by turns.
    """

    def place(time):
        return np.array([4 + 2 * np.cos(time / 4), 3 + 2 * np.sin(time / 4), np.cos(time / 3)]).T

    anchors, names = CORNERS * (1, 1, rise), np.array(["a", "b", "c", "d"])
    times = np.arange(0, 20, 1 / rate / 4)
    peers = np.arange(len(times)) % 4
    ranges = np.linalg.norm(place(times) - anchors[peers], axis=1)
    ranges += np.random.default_rng(seed).normal(0, noise, len(times))
    log = {"time": times, "node_a": ["drone"] * len(times), "node_b": names[peers], "range": ranges}
    posts = {"node": names, **dict(zip("xyz", anchors.T, strict=True))}
    start = {"time": [0.0], "node": ["drone"], "x": [6], "y": [3], "z": [1], "sigma": [0.2]}
    updates = swarmfix.solve(log, aid=[posts, start], live=True, every=0.5)
    return [
        (each, np.linalg.norm(each.nodes["drone"].position - place(each.time)))
        for each in updates
        if "drone" in each.nodes
    ]


def test_anchors_at_different_heights_leave_no_doubt():
    late = [(each, error) for each, error in flown(rise=1.35) if each.time > 4]
    assert ({each.status for each, _ in late}, len(late) > 25) == ({"ok"}, True)
    assert max(error for _, error in late) < 0.5


def test_anchors_that_are_nearly_level_do():
    assert any("crossed the plane" in (each.reason or "") for each, _ in flown(rise=0.15))
