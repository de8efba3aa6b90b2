"""Constant velocity: the paper's model, and free drift far from a planet.

Model. x(t) = x + v·t in axes that do not turn. The ranges' curvature then shows the spin.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from swarmfix_core.arrays import Floats, row_dot
from swarmfix_core.fits import LinkFits
from swarmfix_core.options import Options
from swarmfix_fusion.fix import Fix
from swarmfix_fusion.graph import Graph
from swarmfix_fusion.motion.free import FreeMotion
from swarmfix_fusion.motion.points import Points
from swarmfix_fusion.motion.polynomial import (
    PolynomialTracks,
    carried,
    next_term_scores,
    significant,
)
from swarmfix_fusion.motion.scene import Scene
from swarmfix_fusion.motion.spin import spin_equations, spin_scale
from swarmfix_fusion.motion.verdict import check_links, freedom, make_fix, misfit
from swarmfix_fusion.rigid import centred, rms, turning
from swarmfix_fusion.shape.finder import ShapeFinder
from swarmfix_fusion.solver.quadratic import quadratic_minima
from swarmfix_fusion.solver.refine import Solution, refine
from swarmfix_fusion.statistics import chi_squared_limit

_RIVAL = 25.0
"""A second spin within this much cost of the best one cannot be ruled out."""
_LOOSEST_SPIN = 0.3


class LinearTracks(PolynomialTracks):
    """Straight tracks, whose spin is solved for."""

    def __init__(self, points: Points) -> None:
        super().__init__(points, 2)

    def modes(self, state: Floats) -> Floats:
        spins = turning(centred(state[:, 0]))
        return np.stack([np.zeros_like(spins), spins], axis=1)


@dataclass(frozen=True)
class LinearStart:
    """Straight tracks in closed form."""

    state: Floats
    ambiguous: bool
    """Whether a quite different spin fits as well, as when a swarm only turns or expands."""
    sensitivity: float
    """The cost that accelerations would add if Δx·Δa were a third of |Δv|², as in an orbit."""


def linear_start(scene: Scene) -> LinearStart:
    """Positions from the shape, velocities from the range rates, and a search for the spin."""
    graph, positions = scene.points.graph, scene.shape.positions
    separations, relative = graph.across(positions), graph.across(scene.velocities)
    bend, weights = scene.points.bend()
    target, linear, square = spin_equations(separations, relative, bend, weights)
    corners = np.array(list(product((-1.0, 1.0), repeat=linear.shape[1])))
    starts = np.vstack([corners, np.zeros(linear.shape[1])]) * spin_scale(separations, bend) / 2
    spins, costs = quadratic_minima(target, linear, square, starts)
    slopes = linear + 2 * square @ spins[0]
    apart = ((slopes @ (spins - spins[0]).T) ** 2).sum(axis=0)
    margin = _RIVAL * max(1.0, costs[0] / len(graph))
    velocities = scene.velocities + turning(positions) @ spins[0]
    relative = graph.across(velocities)
    return LinearStart(
        carried(np.stack([positions, velocities], axis=1), -scene.shape.snapshot.time),
        bool(((costs < costs[0] + margin) & (apart > margin)).any()),
        float(np.sum((row_dot(relative, relative) * weights / 3) ** 2)),
    )


def spin_error(solution: Solution) -> float:
    """The velocities' uncertainty from the spin alone, as a fraction of their size."""
    spins = solution.linearised.modes.reshape(solution.state.size, -1)
    variance = np.vdot(spins.T @ spins, solution.linearised.mode_covariance) / len(solution.state)
    return float(np.sqrt(variance)) / max(rms(centred(solution.state[:, 1])), 1e-12)


def is_straight(points: Points, solution: Solution, chance: float) -> bool:
    """Whether constant velocity fits: in sum, and against an acceleration of any node."""
    spare = freedom(points, solution)
    if solution.cost > 1.2 * chi_squared_limit(spare, chance):
        return False
    scores = next_term_scores(points, solution) / np.clip(solution.cost / spare, 1.0, 1.3)
    return not significant(scores, solution.state.shape[2], chance)


class LinearMotion:
    """Constant velocity because the user says so. A misfit is reported, not worked round."""

    def __init__(self, options: Options) -> None:
        self._free = FreeMotion(options)

    def fit(self, scene: Scene) -> Fix:
        """The fix in an `inertial` frame, or a `swarm` one where the spin does not show."""
        if not scene.flat and not (start := linear_start(scene)).ambiguous:
            solution = refine(LinearTracks(scene.points), start.state)
            if spin_error(solution) * misfit(scene.points, solution) ** 0.5 < _LOOSEST_SPIN:
                check_links(scene.points, solution)
                fix = make_fix(scene, scene.points, solution, "inertial", "linear")
                if is_straight(scene.points, solution, 1e-6):
                    return fix
                return replace(fix, doubts=["constant velocity does not fit; use motion auto"])
        fix = self._free.fit(scene)
        doubt = "constant velocity does not determine the spin, so the axes turn with the swarm"
        return replace(fix, doubts=[*fix.doubts, doubt])


def linear_fix(fits: LinkFits, dim: int) -> tuple[Floats, Floats]:
    """Positions and velocities (N, dim) at time 0 from a cold start, with no checks."""
    graph = Graph(len(fits.nodes), fits.node_a, fits.node_b)
    shape = ShapeFinder.sketch(fits, graph, dim)
    scene = Scene.of(0.0, fits, shape, dim)
    state = refine(LinearTracks(scene.points), linear_start(scene).state).state
    return centred(state[:, 0]), centred(state[:, 1])
