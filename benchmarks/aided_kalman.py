"""The aided tracker's rivals: extended Kalman filters that are given the true start and noise.

They take one measurement at a time, and share no code with the estimator.
"""

import math
from collections.abc import Iterator

import numpy as np

from benchmarks import missions
from benchmarks.missions import Mission
from swarmfix_core.base.arrays import Floats

TUNINGS = [(2, q) for q in 2.0 ** np.arange(-5, 2)] + [(3, q) for q in 2.0 ** np.arange(-7, 1)]
"""For drones: the vectors of a node, with white acceleration or jerk, and its spectral density."""


def drone_filters(mission: Mission, instants: Floats) -> Floats:
    """(tunings, instants, 2, drones, 3) positions and velocities. The anchors are known exactly."""
    log, heights = mission.log, mission.table("z")
    count = len(set(heights["node"]))
    places, (slower, velocities, faster) = log.flight.at([-1e-4, 0, 1e-4])
    start = np.array([places[1], velocities, (faster - slower) / 2e-4])[:, :count]
    jerky, densities = np.array([(n == 3, q) for n, q in TUNINGS]).T
    state = np.tile(start, (len(TUNINGS), 1, 1, 1))
    state[:, 2] *= jerky[:, None, None]
    state, width = state.reshape(len(TUNINGS), -1), 3 * count
    covariance, now, found = np.zeros((*state.shape, state.shape[1])), 0.0, []
    for time, kind, row in _events(log.time, heights["time"], instants):
        if (step := time - now) > 0:
            carry = np.kron([[1, step, step**2 / 2], [0, 1, step], [0, 0, 1]], np.eye(width))
            noise = np.array([np.kron(_white(step, vectors), np.eye(width)) for vectors in (2, 3)])
            covariance = carry @ covariance @ carry.T
            covariance += densities[:, None, None] * noise[jerky.astype(int)]
            state, now = state @ carry.T, time
        points = np.tile(places[1], (len(TUNINGS), 1, 1))
        points[:, :count] = state[:, :width].reshape(-1, count, 3)
        slopes = np.zeros(points.shape)
        if kind == 0:
            a, b = log.node_a[row], log.node_b[row]
            lengths = np.linalg.norm(points[:, a] - points[:, b], axis=1)
            slopes[:, a] = (points[:, a] - points[:, b]) / lengths[:, None]
            slopes[:, b], misses, sigma = -slopes[:, a], log.range[row] - lengths, log.noise
        elif kind == 1:
            node = log.flight.names.index(heights["node"][row])
            slopes[:, node, 2], sigma = 1.0, missions.HEIGHT_NOISE
            misses = heights["z"][row] - points[:, node, 2]
        else:
            found.append(state[:, : 2 * width].reshape(-1, 2, count, 3))
            continue
        slopes = np.pad(slopes[:, :count].reshape(len(state), -1), ((0, 0), (0, 2 * width)))
        state, covariance = _updated(state, covariance, slopes, misses, sigma)
    return np.swapaxes(found, 0, 1)


def robot_filter(mission: Mission, instants: Floats) -> Floats:
    """(instants, N, 3) x, y and heading. It learns each odometry's scale and gyro bias."""
    log, odometry, count = mission.log, mission.table("turn_rate"), len(mission.log.flight.names)
    state = np.column_stack([log.flight.at(0.0)[0], mission.heading_at(0.0), [[1, 0]] * count])
    doubts = np.tile([0, 0, 0, missions.SCALE_ERROR**2, missions.GYRO_BIAS**2], count)
    speeds, turns = (odometry[name].reshape(-1, count) for name in ("forward_speed", "turn_rate"))
    ticks, covariance, now, found = odometry["time"][::count], np.diag(doubts), 0.0, []
    for time, kind, row in _events(log.time, ticks, instants):
        if (step := time - now) > 0:
            at = np.searchsorted(ticks, time - 1e-9)
            state, covariance = _driven(state, covariance, speeds[at], turns[at], step)
            now = time
        if kind == 0:
            a, b, slopes = log.node_a[row], log.node_b[row], np.zeros(state.shape)
            length = np.linalg.norm(state[a, :2] - state[b, :2])
            slopes[a, :2] = (state[a, :2] - state[b, :2]) / length
            slopes[b], miss = -slopes[a], np.array([log.range[row] - length])
            flat, whole = _updated(
                state.reshape(1, -1), covariance[None], slopes.reshape(1, -1), miss, log.noise
            )
            state, covariance = flat.reshape(state.shape), whole[0]
        elif kind == 2:
            found.append(state[:, :3])
    return np.array(found)


def _driven(
    state: Floats, covariance: Floats, speeds: Floats, turns: Floats, step: float
) -> tuple[Floats, Floats]:
    state, carry, noise = state.copy(), np.eye(state.size), np.zeros(covariance.shape)
    for node, (_, _, heading, scale, bias) in enumerate(state):
        turn, own = (turns[node] - bias) * step, slice(5 * node, 5 * node + 5)
        ahead = np.array([math.cos(heading + turn / 2), math.sin(heading + turn / 2)])
        move = ahead * speeds[node] * step
        carry[own, own][:2, 2:4] = np.column_stack([scale * move[::-1] * [-1, 1], move])
        carry[own, own][2, 4] = -step
        noise[own, own] = np.diag([0, 0, 0.1 * missions.TURN_NOISE**2, 0, missions.GYRO_WALK**2])
        noise[own, own][:2, :2] = 0.1 * missions.SPEED_NOISE**2 * np.outer(ahead, ahead)
        state[node, :3] += [*scale * move, turn]
    return state, carry @ covariance @ carry.T + step * noise


def _events(*times: Floats) -> Iterator[tuple[float, int, int]]:
    """Each time in order, with its array's number and its place there, up to the last's end."""
    events = [(time, kind, row) for kind, each in enumerate(times) for row, time in enumerate(each)]
    return (event for event in sorted(events) if event[0] <= times[-1][-1])


def _white(step: float, vectors: int) -> Floats:
    orders = np.arange(vectors)[::-1]
    powers, factorials = orders + orders[:, None] + 1, np.array([1, 1, 2])[orders]
    return np.pad(step**powers / (powers * np.outer(factorials, factorials)), (0, 3 - vectors))


def _updated(
    states: Floats, covariances: Floats, slopes: Floats, misses: Floats, sigma: float
) -> tuple[Floats, Floats]:
    seen = (covariances @ slopes[:, :, None])[:, :, 0]
    gains = seen / ((seen * slopes).sum(axis=1) + sigma**2)[:, None]
    return states + gains * misses[:, None], covariances - gains[:, :, None] * seen[:, None]
