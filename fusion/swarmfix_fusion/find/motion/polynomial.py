"""Tracks that are polynomials in time: x(t) = x + v·t + c₂·t² + …"""

import numpy as np

from swarmfix_core.base.arrays import Floats, row_dot
from swarmfix_fusion.find.motion.points import Points
from swarmfix_fusion.solver.problem import Problem
from swarmfix_fusion.solver.refine import Solution


class PolynomialTracks(Problem):
    """A state of `vectors` coefficients for each node."""

    def __init__(self, points: Points, vectors: int) -> None:
        self.graph, self.points = points.graph, points
        self._powers = np.ones((*points.times.shape, vectors))
        for power in range(1, vectors):
            self._powers[:, :, power] = self._powers[:, :, power - 1] * points.times
        self._gains = 2 * points.weights[:, :, None] * self._powers

    def evaluate(self, state: Floats) -> tuple[Floats, Floats]:
        separations = self._powers @ self.graph.across(state)
        return self.points.residuals(separations), separations

    def jacobian(self, separations: Floats) -> Floats:
        rows = np.einsum("elm,eld->elmd", self._gains, separations)
        return self.points.mixed(rows.reshape(*separations.shape[:2], -1))


def next_term_scores(points: Points, solution: Solution) -> Floats:
    """(N,) how far the cost would fall if that node alone were given one more term."""
    _, vectors, dim = solution.state.shape
    jacobian = PolynomialTracks(points, vectors + 1).jacobian(solution.separations)
    blocks = points.graph.total(np.ascontiguousarray(jacobian.mT) @ jacobian)
    diagonal = np.einsum("npp->np", blocks)
    diagonal += 1e-9 * diagonal + 1e-100
    pull = points.graph.net((solution.residuals[:, None, :] @ jacobian)[:, 0])
    pull[:, :-dim] = 0.0
    return row_dot(pull, np.linalg.solve(blocks, pull[:, :, None])[:, :, 0].astype(float))
