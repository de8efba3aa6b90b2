"""The paper step by step: from noisy time stamps to positions and velocities, and their bounds."""

import numpy as np

from swarmfix import paper

positions = np.array([[-382, 9], [735, 7], [959, 727], [630, 366], [800, -858]], dtype=float)
velocities = np.array([[-6, 8], [8, -9], [-1, -7], [-10, -2], [3, -8]], dtype=float)
times, sigma = np.linspace(-3, 3, 100), 0.1
rng = np.random.default_rng(1)

# Each pair swaps 100 messages, in random directions, and both ends stamp them.
coefficients = []
for i, j in zip(*np.triu_indices(len(positions), 1), strict=True):
    gaps = positions[i] - positions[j] + times[:, None] * (velocities[i] - velocities[j])
    flights = rng.normal(np.linalg.norm(gaps, axis=1), sigma) / paper.LIGHT_SPEED
    direction = rng.choice([-1, 1], len(times))
    stamps_i, stamps_j = times, times + direction * flights

    # Sections II and III: the stamps give each link's range and its derivatives at time 0.
    ranges = paper.LIGHT_SPEED * paper.propagation_delays(stamps_i, stamps_j, direction)
    coefficients.append(paper.dynamic_ranging(stamps_i, ranges, sigma, terms=4).coefficients[:3])

# Sections IV and V: two MDS, and the rotation between their axes.
of_positions, cross, of_velocities = paper.kinematic_matrices(
    *paper.pair_matrix(np.transpose(coefficients))
)
found, unturned = paper.mds(of_positions, dim=2), paper.mds(of_velocities, dim=2)
moving = unturned @ paper.least_squares_rotation(found, unturned, cross).T

errors = paper.aligned_errors(found, moving, positions, velocities)
bounds = paper.joint_bound(positions, velocities, times, sigma)
for name, unit, error, bound in zip(
    ("position", "velocity"), ("m", "m/s"), errors, bounds, strict=True
):
    print(f"{name} error {np.linalg.norm(error):.3f} {unit}, bound {bound.root:.3f} {unit}")
