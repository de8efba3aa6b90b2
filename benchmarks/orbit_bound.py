"""About the least error that any tracker can have on one run of a formation.

It is that of a Kalman filter which is linearised about the true orbits, and is told how large the
drags are. A formation that it cannot hold to a target has too little in its ranges.
"""

import numpy as np

from benchmarks.formations import DRAG, Flown
from swarmfix.logs.tables import RangeLog
from swarmfix_core.aids.orbits import RoughOrbits, States
from swarmfix_core.base.arrays import Floats
from swarmfix_fusion.orbital.axes import to_hill
from swarmfix_fusion.orbital.gravity import Gravity
from swarmfix_fusion.orbital.kalman import compressed, kalman_update
from swarmfix_fusion.orbital.model import Model, Stride
from swarmfix_fusion.orbital.noise import Weighed
from swarmfix_fusion.orbital.rough import SHARED

_STEP = 120.0
_DRAGS = DRAG * np.array([1.0, 0.25, 0.25])
"""The steady part, and the two of the part that comes round once an orbit."""


def least_share(flown: Flown, log: RangeLog, orbits: RoughOrbits, noise: float) -> float:
    """Its RMS error over the truth in the second orbit, of positions or velocities if larger."""
    rows = [each.rows[0] for each in orbits.satellites.values() if isinstance(each, States)]
    model = Model(Gravity.of("earth", orbits, 0.0), len(rows), one_way=False)
    own, drags = model.parts[:2]

    def flat(states: Floats) -> Floats:
        return np.pad(model.differences @ states.ravel(), (0, model.size - own.stop))

    def truth(time: float) -> Floats:
        return flat(np.hstack([part[0] for part in flown.states(np.array([time]))[:2]]))

    def shown(mean: Floats, time: float) -> Floats:
        states = model.states(mean)
        centre = states.mean(axis=0)
        turn = to_hill(centre[None], model.gravity.acceleration(time, centre[:3]))[0]
        return np.reshape((states - centre) @ turn.T, (-1, 2, 3))

    sigmas = np.repeat([(row.sigma, row.velocity_sigma) for row in rows], 3, axis=1)
    covariance = np.zeros((model.size, model.size))
    covariance[own, own] = model.independent(sigmas[:, None] ** 2 * np.eye(6))
    covariance[:6, :6] += SHARED
    covariance[drags, drags] = np.diag(_DRAGS.repeat(model.count) ** 2)
    error, sums = flat(np.array([row.state for row in rows])) - truth(0.0), np.zeros((2, 2))
    for end in np.arange(_STEP, 2 * flown.period, _STEP).tolist():
        stride, true = Stride(model, truth(end - _STEP), end - _STEP, end, end - _STEP), truth(end)
        due = (log.time > end - _STEP) & (log.time <= end)
        columns = (column[due] for column in (log.node_a, log.node_b, log.time, log.range))
        excess, slopes, _ = stride.ranges(Weighed(*columns, *np.ones((2, due.sum()))))
        error = stride.transition @ error
        covariance = stride.transition @ covariance @ stride.transition.T
        measured = compressed(slopes / noise, (excess - slopes @ error) / noise)
        move, covariance, *_ = kalman_update(covariance, *measured)
        error += move + stride.mean - true
        if end > flown.period:
            right = shown(true, end)
            sums += np.square([shown(true + error, end) - right, right]).sum(axis=(1, 3))
    return float(np.sqrt(sums[0] / sums[1]).max())
