"""Swarms with a known truth, and their ranges."""

import numpy as np

POSITIONS = np.array([[-382, 735, 959, 630, 800], [9, 7, 727, 366, -858]], dtype=float).T
VELOCITIES = np.array([[-6, 8, -1, -10, 3], [8, -9, -7, -2, -8]], dtype=float).T
TIMES = np.linspace(-3, 3, 100)


def random_swarm(seed, count, dim):
    rng = np.random.default_rng(seed)
    return rng.uniform(-1000, 1000, (count, dim)), rng.uniform(-10, 10, (count, dim))


def spinning(positions, rate=0.01):
    """The velocities of a rigid turn in the first two axes."""
    velocities = np.zeros_like(positions)
    velocities[:, 0], velocities[:, 1] = -rate * positions[:, 1], rate * positions[:, 0]
    return velocities


def true_ranges(positions, velocities, times=TIMES, accelerations=0.0):
    """(pairs, K), by plain geometry."""
    t = np.reshape(times, (-1, 1, 1))
    tracks = positions + t * velocities + t**2 / 2 * accelerations
    first, second = np.triu_indices(len(positions), 1)
    return np.linalg.norm(tracks[:, first] - tracks[:, second], axis=-1).T


def noisy_matrices(positions, velocities, runs, sigma=0.1, seed=0):
    """R, Ṙ and R̈ (3, runs, N, N), from numpy's own cubic fits to noisy ranges."""
    ranges = true_ranges(positions, velocities)
    noisy = ranges + sigma * np.random.default_rng(seed).standard_normal((runs, *ranges.shape))
    fitted = np.polynomial.polynomial.polyfit(TIMES, noisy.reshape(-1, len(TIMES)).T, 3)
    values = (fitted[:3] * [[1], [1], [2]]).reshape(3, runs, -1)
    matrices = np.zeros((3, runs, len(positions), len(positions)))
    matrices[..., *np.triu_indices(len(positions), 1)] = values
    return matrices + matrices.mT


def root_mean_square(errors):
    """The paper's RMSE of errors (runs, ...)."""
    return np.sqrt((errors**2).sum() / len(errors))
