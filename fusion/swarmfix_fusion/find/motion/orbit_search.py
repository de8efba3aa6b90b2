"""The cold start of an orbit: where is the radial direction, and how does the swarm spin?

With the tidal acceleration Δa = n²(3ppᵀ - I)Δx for the radial p, each link gives

    r·r̈ + ṙ² + n²r² = |Δu + ω×Δx|² + 3n²(p·Δx)²,

a quadratic in the six numbers (ω, p). The turn about the radial shows only in higher
derivatives, so several are tried.
"""

import numpy as np

from swarmfix_core.base.arrays import Floats
from swarmfix_fusion.find.motion.scene import Scene
from swarmfix_fusion.find.motion.spin import spin_equations
from swarmfix_fusion.geometry.hill import propagate
from swarmfix_fusion.geometry.rigid import turning
from swarmfix_fusion.solver.quadratic import quadratic_minima

_STARTS = 40
_MOST_MINIMA = 4
_TURNS = 8
_TIDE_ERROR = 0.01


def orbit_guesses(scene: Scene, mean_motion: float) -> list[Floats]:
    """States (N, 2, dim) at time 0, in the Hill axes of each guess."""
    positions, guesses = scene.shape.positions, []
    for spin, radial in _spins_and_radials(scene, mean_motion):
        state = np.stack([positions, scene.velocities + turning(positions) @ spin], axis=1)
        for axes in _axes_about(radial):
            guesses.append(propagate(state @ axes, -scene.shape.snapshot.time, mean_motion))
    return guesses


def _spins_and_radials(scene: Scene, mean_motion: float) -> list[tuple[Floats, Floats]]:
    snapshot = scene.shape.snapshot
    # In units of 1/n, so that the spin is of the same size as the radial.
    separations = snapshot.graph.across(scene.shape.positions)
    relative = snapshot.graph.across(scene.velocities) / mean_motion
    weights = 1 / np.hypot(snapshot.bend_sigmas / mean_motion**2, _TIDE_ERROR * snapshot.ranges**2)
    bend = snapshot.bend / mean_motion**2 + snapshot.ranges**2
    target, of_spin, spin_square = spin_equations(separations, relative, bend, weights)

    (links, planes), dim = of_spin.shape, separations.shape[1]
    linear, square = (
        np.zeros((links + 1, planes + dim)),
        np.zeros((links + 1, planes + dim, planes + dim)),
    )
    linear[:links, :planes], square[:links, :planes, :planes] = of_spin, spin_square
    square[:links, planes:, planes:] = 3 * np.einsum(
        "e,ei,ej->eij", weights, separations, separations
    )
    unit_length = 3 * np.linalg.norm(weights * snapshot.ranges**2)  # the last row holds |p| at 1
    square[links, planes:, planes:] = unit_length * np.eye(dim)
    starts = np.random.default_rng(0).normal(size=(_STARTS, planes + dim))
    starts[:, planes:] /= np.linalg.norm(starts[:, planes:], axis=1, keepdims=True)
    minima, costs = quadratic_minima(np.append(target, unit_length), linear, square, starts)

    found: list[tuple[Floats, Floats]] = []
    for minimum in minima[costs < 10 * costs[0] + 100]:
        spin, radial = minimum[:planes], minimum[planes:] / np.linalg.norm(minimum[planes:])
        if not any(np.linalg.norm(spin - s) < 0.15 and abs(radial @ p) > 0.98 for s, p in found):
            found.append((spin, radial))
    return [(spin * mean_motion, radial) for spin, radial in found[:_MOST_MINIMA]]


def _axes_about(radial: Floats) -> list[Floats]:
    """Matrices whose columns are the radial and choices for the other axes."""
    others = np.linalg.svd(radial[None])[2][1:]
    if len(radial) == 2:
        return [np.column_stack([radial, sign * others[0]]) for sign in (1, -1)]
    angles = 2 * np.pi * np.arange(_TURNS) / _TURNS
    alongs = np.column_stack([np.cos(angles), np.sin(angles)]) @ others
    return [np.column_stack([radial, along, np.cross(radial, along)]) for along in alongs]
