"""Made-up updates of a drifting swarm, with their truth."""

import numpy as np

from swarmfix_core.wire.update import Frame, NodeState, Update


def drifting(time, names=8, dim=3, ages=None, levels=None, **fields):
    """An update, the truth and the errors, as `View.show` takes them."""
    names = [f"n{i + 1}" for i in range(names)] if isinstance(names, int) else names
    swarm, noise = np.random.default_rng(1), np.random.default_rng(int(time))
    starts = swarm.uniform(-1000, 1000, (len(names), dim))
    velocities = swarm.uniform(-10, 10, starts.shape)
    roots = 0.02 * (np.eye(dim) + 0.3 * swarm.normal(size=(len(names), dim, dim)))
    truth = starts + time * velocities
    misses = (roots @ noise.normal(size=(len(names), dim, 1)))[..., 0]
    states = (truth + misses, velocities, roots @ roots.mT, 4 * roots @ roots.mT)
    plain = {
        "seq": int(time),
        "time": float(time),
        "status": "ok",
        "reason": None,
        "dim": dim,
        "motion": "linear",
        "frame": Frame(1, "inertial"),
        "nodes": {
            name: NodeState(
                *(s[i].tolist() for s in states), (ages or {}).get(name), (levels or {}).get(name)
            )
            for i, name in enumerate(names)
        },
        "unlocated": {},
        "links": {name: names[index + 1 :] for index, name in enumerate(names)},
    }
    sizes = np.linalg.norm(misses, axis=1)
    errors = {name: (size, 2 * size) for name, size in zip(names, sizes, strict=True)}
    return Update(**plain | fields), dict(zip(names, truth, strict=True)), errors
