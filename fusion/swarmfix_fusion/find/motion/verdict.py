"""Judges a fitted motion, and turns it into a fix with covariances that own up to any misfit."""

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats, padded, row_dot
from swarmfix_core.wire.update import FrameKind
from swarmfix_fusion.find.motion.points import Points
from swarmfix_fusion.find.motion.scene import Scene
from swarmfix_fusion.fix import Fix, Joint, Start, padded_covariances, padded_joint
from swarmfix_fusion.geometry.rigid import centred, rms, thinnest_axis, without_spin
from swarmfix_fusion.solver.linearised import MOST_DENSE
from swarmfix_fusion.solver.refine import Solution
from swarmfix_fusion.statistics.thresholds import FALSE_ALARM, FALSE_DOUBT, chi_squared_limit

_GROSS_MISFIT = 16.0
_PLAINLY_WRONG = 30.0
_SUSPECTS = 3


class WrongLinksError(Exception):
    """These links change in ways that no motion of their nodes explains."""

    def __init__(self, links: Bools) -> None:
        super().__init__()
        self.links = links


def freedom(points: Points, solution: Solution) -> int:
    """The degrees of freedom of the residuals, at least one."""
    return max(int(points.terms.sum()) - solution.linearised.unknowns, 1)


def misfit(points: Points, solution: Solution, chance: float = FALSE_DOUBT) -> float:
    """The cost over what noise would give; exactly 1 if noise can explain it."""
    spare = freedom(points, solution)
    return solution.cost / spare if solution.cost > chi_squared_limit(spare, chance) else 1.0


def link_misfits(points: Points, solution: Solution) -> Floats:
    """(E,) each link's cost for each of its points."""
    return row_dot(solution.residuals, solution.residuals) / points.terms


def check_links(points: Points, solution: Solution) -> None:
    """Raise WrongLinksError for links without which the rest would fit far better."""
    graph, costs, width = points.graph, link_misfits(points, solution), points.times.shape[1]
    chance = FALSE_ALARM / len(graph)
    if (costs * points.terms).max() < chi_squared_limit(width, chance) / 3:
        return
    usual = graph.median(costs)
    plain = costs > _PLAINLY_WRONG * np.maximum(1, np.maximum(usual[graph.a], usual[graph.b]))
    wrong = plain & graph.worst_at_both_ends(costs)
    spare = freedom(points, solution) - width
    if not wrong.any() and spare >= 3 * width:
        suspects = np.argsort(-costs)[:_SUSPECTS]
        gains = np.array([_gain_without(link, solution) for link in suspects])
        rest = max(1.0, 2 * (solution.cost - gains.max()) / spare)
        wrong[suspects[gains.argmax()]] = gains.max() > rest * chi_squared_limit(width, chance)
    if wrong.any():
        raise WrongLinksError(wrong)


def _gain_without(link: int, solution: Solution) -> float:
    """How far the cost would fall without one link."""
    residuals, linearised = solution.residuals[link], solution.linearised
    effects = np.zeros((*solution.residuals.shape, len(residuals)))
    effects[link] = np.eye(len(residuals))
    redundancy = linearised.explain(effects)[1][link] + 1e-3 * effects[link]
    return float(residuals @ np.linalg.solve(redundancy, residuals))


def make_fix(
    scene: Scene, points: Points, solution: Solution, kind: FrameKind, motion: str, aligned: int = 0
) -> Fix:
    """The positions and velocities of a solution, in all the dimensions of the space."""
    positions, velocities = centred(solution.state[:, 0]), centred(solution.state[:, 1])
    if kind == "swarm":
        velocities = without_spin(positions, velocities)
    overall = misfit(points, solution)
    cost = points.graph.total(row_dot(solution.residuals, solution.residuals))
    count = points.graph.total(points.terms.astype(float))
    strained = cost > overall * (count + 5 * np.sqrt(2 * count))
    scale = np.where(strained, cost / count, overall)
    blocks = solution.linearised.node_covariances(aligned) * scale[:, None, None]
    rank = positions.shape[1]
    doubts = []
    if scale.max() > _GROSS_MISFIT:
        doubts.append(
            f"the ranges stray from {motion} motion by up to {np.sqrt(scale.max()):.0f} times"
            " their noise; a shorter window may fit"
        )
    depth = scene.shape.depth
    return Fix(
        scene.nodes,
        padded(positions, scene.dim),
        padded(velocities, scene.dim),
        _deepened(blocks[:, :rank, :rank], positions, depth, scene.dim),
        _deepened(
            blocks[:, rank : 2 * rank, rank : 2 * rank],
            positions,
            depth / scene.span,
            scene.dim,
        ),
        kind,
        motion,
        doubts,
        scene.dim - rank,
        None
        if depth.any()
        else Start(solution.state, scene.since, scene.noise, rms(scene.shape.consensus.discords)),
        joint=_joint(solution, scale, aligned, scene.dim),
    )


def _joint(solution: Solution, scale: Floats, aligned: int, dim: int) -> Joint | None:
    """None in a swarm so large that it would take an iterative solution for each column."""

    def joint() -> Floats:
        count, _, rank = solution.state.shape
        whole = solution.linearised.joint_covariance(2 * rank, aligned)
        whole = whole * np.sqrt(np.outer(scale, scale))[:, None, :, None]
        whole = whole.reshape(count, 2, rank, count, 2, rank).transpose(1, 0, 2, 4, 3, 5)
        return padded_joint(whole.reshape(2 * count * rank, -1), count, dim)

    return joint if solution.state.size <= MOST_DENSE else None


def _deepened(blocks: Floats, positions: Floats, depth: Floats, dim: int) -> Floats:
    """Covariances with the doubt of a flat or thin swarm's depth, in all dimensions."""
    if blocks.shape[1] < dim:
        return padded_covariances(blocks, depth, dim)
    if depth.any():
        thinnest = thinnest_axis(positions)
        blocks = blocks + depth[:, None, None] ** 2 * np.outer(thinnest, thinnest)
    return blocks
