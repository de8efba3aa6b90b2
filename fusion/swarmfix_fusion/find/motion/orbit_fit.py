"""Fits an orbit to one window, widening the allowance for model error until it fits."""

from dataclasses import dataclass

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats, median
from swarmfix_fusion.find.motion.orbit_search import orbit_guesses
from swarmfix_fusion.find.motion.orbit_tracks import OrbitTracks, thrust_covariance, tide_covariance
from swarmfix_fusion.find.motion.points import Points
from swarmfix_fusion.find.motion.scene import Scene
from swarmfix_fusion.find.motion.verdict import link_misfits, misfit
from swarmfix_fusion.solver.refine import Solution, refine

_TIDE_ERRORS = (0.003, 0.008, 0.02, 0.05)
"""Allowances, as fractions of the tide. The first covers J2 in a low orbit."""
_REFINED_GUESSES = 6
_RIVAL = 25.0
_MOST_WIDENINGS = 12
_STANDS_OUT = 3.0


@dataclass(frozen=True)
class OrbitFit:
    """A solution in Hill axes, and the allowances that it took."""

    points: Points
    solution: Solution
    tide_error: float
    thrust: Floats
    """(N,) the velocity change in m/s that each node seems to have made; mostly nil."""

    @property
    def misfit(self) -> float:
        """The cost over what noise and the allowances would give."""
        return misfit(self.points, self.solution, 1e-4)

    @property
    def loose(self) -> bool:
        """Whether it took the widest allowance."""
        return self.tide_error == _TIDE_ERRORS[-1]

    @property
    def variances(self) -> tuple[float, float]:
        """Of the axes' turn in rad², and of the spin in units of the mean motion."""
        turn, spin = np.split(self.solution.linearised.mode_covariance.diagonal(), 2)
        return self.misfit * float(turn.sum()), self.misfit * float(spin.sum())


def best_orbits(scene: Scene, mean_motion: float) -> list[Floats]:
    """From a cold start, the states that the data cannot tell apart, the best first."""
    guesses = orbit_guesses(scene, mean_motion)
    problem = _problem(scene, mean_motion, guesses[0], _TIDE_ERRORS[0], np.zeros(len(scene.nodes)))
    stepped = sorted((refine(problem, guess, 1) for guess in guesses), key=lambda s: s.cost)
    found = [refine(problem, solution.state, 20) for solution in stepped[:_REFINED_GUESSES]]
    found.sort(key=lambda solution: solution.cost)
    limit = found[0].cost + _RIVAL * misfit(problem.points, found[0])
    return [solution.state for solution in found if solution.cost < limit]


def fit_orbit(scene: Scene, mean_motion: float, state: Floats) -> OrbitFit:
    """Refine a state. A node whose links stand out is let thrust; else all links get more room."""
    thrust, level = np.zeros(len(state)), 0
    for _ in range(_MOST_WIDENINGS):
        problem = _problem(scene, mean_motion, state, _TIDE_ERRORS[level], thrust)
        fit = OrbitFit(problem.points, refine(problem, state), _TIDE_ERRORS[level], thrust)
        state, suspect = fit.solution.state, _thrusting(fit)
        if suspect.any():
            thrust = np.maximum(
                thrust, suspect * np.maximum(3 * thrust, _kick(scene, fit, suspect))
            )
        elif fit.misfit > 1 and not fit.loose:
            level += 1
        else:
            break
    return fit


def _problem(
    scene: Scene, mean_motion: float, state: Floats, tide_error: float, thrust: Floats
) -> OrbitTracks:
    points, graph = scene.points, scene.points.graph
    separations = OrbitTracks(points, mean_motion, scene.dim).evaluate(state)[1]
    covariance = tide_covariance(points, separations, mean_motion, tide_error)
    if thrust.any():
        intensity = (thrust[graph.a] ** 2 + thrust[graph.b] ** 2) / scene.span
        covariance += thrust_covariance(points, intensity)
    return OrbitTracks(points.widened(covariance), mean_motion, scene.dim)


def _thrusting(fit: OrbitFit) -> Bools:
    """The node whose links fit far worse than the rest, while two thirds of them still coast."""
    strain = fit.points.graph.median(link_misfits(fit.points, fit.solution))
    suspect: Bools = (strain == strain.max()) & (strain > _STANDS_OUT * max(median(strain), 1.3))
    return suspect if 3 * (suspect | (fit.thrust > 0)).sum() <= len(strain) else suspect & False


def _kick(scene: Scene, fit: OrbitFit, nodes: Bools) -> float:
    """A velocity change that would leave the range errors seen on these nodes' links."""
    points = scene.points
    errors = np.sqrt(np.abs(points.values)) - np.linalg.norm(fit.solution.separations, axis=2)
    touching = nodes[points.graph.a] | nodes[points.graph.b]
    return 10 * float(np.abs(errors * (points.weights > 0))[touching].max()) / scene.span
