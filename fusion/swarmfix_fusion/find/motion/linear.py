"""Constant velocity: the paper's model, and free drift far from a planet.

Model. x(t) = x + v·t in axes that do not turn. The ranges' curvature then shows the spin.
"""

from dataclasses import dataclass, replace

import numpy as np

from swarmfix_core.base.arrays import Floats
from swarmfix_core.links.fits import LinkFits
from swarmfix_core.settings.options import Options
from swarmfix_fusion.find.motion.free import FreeMotion
from swarmfix_fusion.find.motion.points import Points
from swarmfix_fusion.find.motion.polynomial import (
    PolynomialTracks,
    next_term_scores,
)
from swarmfix_fusion.find.motion.scene import Scene
from swarmfix_fusion.find.motion.spin import find_spin
from swarmfix_fusion.find.motion.verdict import check_links, freedom, make_fix, misfit
from swarmfix_fusion.find.shape.embedding import rates_of_all_pairs, scaled_paths
from swarmfix_fusion.find.shape.finder import ShapeFinder, instants
from swarmfix_fusion.find.shape.snapshot import Snapshot
from swarmfix_fusion.fix import Fix
from swarmfix_fusion.geometry.graph import Graph
from swarmfix_fusion.geometry.polynomials import carried
from swarmfix_fusion.geometry.rigid import centred, rms, turning
from swarmfix_fusion.solver.refine import Solution, refine
from swarmfix_fusion.statistics.thresholds import FALSE_BREAK, chi_squared_limit, significant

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


def linear_start(scene: Scene) -> LinearStart:
    """Positions from the shape, velocities from the range rates, and the spin from their curves."""
    return _spun(scene.points, scene.shape.positions, scene.velocities, scene.shape.snapshot.time)


def _spun(points: Points, positions: Floats, velocities: Floats, instant: float) -> LinearStart:
    bend, weights = points.bend()
    graph = points.graph
    spin, ambiguous = find_spin(graph.across(positions), graph.across(velocities), bend, weights)
    state = np.stack([positions, velocities + turning(positions) @ spin], axis=1)
    return LinearStart(carried(state, -instant), ambiguous)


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
                if is_straight(scene.points, solution, FALSE_BREAK):
                    return fix
                return replace(
                    fix, doubts=["constant velocity does not fit; use motion auto"], start=None
                )
        fix = self._free.fit(scene)
        doubt = "constant velocity does not determine the spin, so the axes turn with the swarm"
        return replace(fix, doubts=[*fix.doubts, doubt])


def linear_fix(fits: LinkFits, dim: int, refined: bool = True) -> tuple[Floats, Floats]:
    """Positions and velocities (N, dim) at time 0 from a cold start, with no checks."""
    graph = Graph(len(fits.nodes), fits.node_a, fits.node_b)
    if graph.complete:
        snapshot, points = Snapshot.of(fits, graph, instants(fits)[0]), Points.of(fits, graph)
        positions = scaled_paths(snapshot, dim)
        start = _spun(points, positions, rates_of_all_pairs(snapshot, positions), snapshot.time)
    else:
        scene = Scene.of(0.0, fits, ShapeFinder(dim).find(fits, 0.0), dim)
        points, start = scene.points, linear_start(scene)
    state = refine(LinearTracks(points), start.state).state if refined else start.state
    return centred(state[:, 0]), centred(state[:, 1])
