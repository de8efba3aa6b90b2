"""Tracks under Hill-Clohessy-Wiltshire motion, and what that model leaves out."""

import numpy as np

from swarmfix_core.base.arrays import Floats
from swarmfix_fusion.find.motion.points import Points
from swarmfix_fusion.geometry.hill import transition
from swarmfix_fusion.geometry.rigid import centred, rotation, turning
from swarmfix_fusion.solver.problem import Problem

_LARGEST_TURN = 0.6
_TIDE_RATE = 2.5
_TIDE_TERMS = 8


class OrbitTracks(Problem):
    """Positions and inertial velocities in Hill axes. Modes: the axes' turn, and the spin."""

    def __init__(self, points: Points, mean_motion: float, dim: int) -> None:
        self.graph, self.points, self._mean_motion = points.graph, points, mean_motion
        self._transition = transition(points.times, mean_motion, dim)[0]

    def evaluate(self, state: Floats) -> tuple[Floats, Floats]:
        across = self.graph.across(state).reshape(len(self.graph), -1)
        separations = np.einsum("eldp,ep->eld", self._transition, across)
        return self.points.residuals(separations), separations

    def jacobian(self, separations: Floats) -> Floats:
        weighted = 2 * self.points.weights[:, :, None] * separations
        return self.points.mixed(np.einsum("eld,eldp->elp", weighted, self._transition))

    def modes(self, state: Floats) -> Floats:
        turns = turning(centred(state))
        spins = np.stack([np.zeros_like(turns[:, 0]), self._mean_motion * turns[:, 0]], axis=1)
        return np.concatenate([turns, spins], axis=3)

    def advance(self, state: Floats, step: Floats, amounts: Floats) -> Floats:
        """Turn exactly: a straight step along a turn would stretch the swarm by metres."""
        shrink = min(1.0, _LARGEST_TURN / max(float(np.abs(amounts).max()), 1e-300))
        angles, spin = np.split(shrink * amounts, 2)
        moved = centred(state + shrink * step)
        moved[:, 1] += self._mean_motion * turning(moved[:, 0]) @ spin
        return moved @ rotation(angles, state.shape[2])


def tide_covariance(
    points: Points, separations: Floats, mean_motion: float, fraction: float
) -> Floats:
    """(E, L, L) range errors from smooth accelerations that are a `fraction` of the tide's n²r.

    J2, eccentricity and the formation's size all cause such errors, at a few times the orbit's
    rate. They grow from time 0, so that the state there is the true one, not a mean.
    """
    phase = _TIDE_RATE * mean_motion * points.times[:, :, None]
    shapes = np.cumprod(phase / np.arange(1, _TIDE_TERMS + 3), axis=2)[:, :, 1:] / _TIDE_RATE**2
    shapes *= fraction * np.sqrt(np.abs(points.values).max(axis=1))[:, None, None]
    directions = separations / (np.linalg.norm(separations, axis=2, keepdims=True) + 1e-12)
    covariance: Floats = (shapes @ shapes.mT) * (directions @ directions.mT)
    return covariance


def thrust_covariance(points: Points, intensity: Floats) -> Floats:
    """(E, L, L) range errors from a velocity that walks away from time 0, at (E,) m²/s³."""
    first, second = points.times[:, :, None], points.times[:, None, :]
    near, far = np.minimum(abs(first), abs(second)), np.maximum(abs(first), abs(second))
    covariance: Floats = (
        intensity[:, None, None] * (first * second > 0) * near**2 * (3 * far - near) / 6
    )
    return covariance
