"""The ranges at one instant, as a least-squares problem for the positions."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.linalg import lapack

from swarmfix_core.base.arrays import Bools, Floats, row_dot
from swarmfix_core.links.fits import LinkFits
from swarmfix_core.links.polynomial import taylor
from swarmfix_fusion.geometry.graph import Graph
from swarmfix_fusion.solver.problem import Problem

_MOST_DENSE = 75
_ITERATIONS = 60
_ENOUGH = 1e-3
"""The fall in cost at which a descent has arrived."""


@dataclass
class Snapshot(Problem):
    """Each link's range r at `time`, and the derivatives of r²/2 there. Arrays are (E,)."""

    graph: Graph
    time: float
    ranges: Floats
    sigmas: Floats
    stretch: Floats
    """r·ṙ = Δx·Δv"""
    stretch_sigmas: Floats
    bend: Floats
    """r·r̈ + ṙ² = |Δv|² + Δx·Δa"""
    bend_sigmas: Floats

    @classmethod
    def of(cls, fits: LinkFits, graph: Graph, time: float) -> Self:
        """Evaluate fits of the squared range."""
        derivatives, errors = taylor(fits.shifted(-time) if time else fits)
        spread = np.sqrt(row_dot(errors, errors))
        ranges = np.sqrt(np.maximum(derivatives[:, 0], 0.0))
        sigmas = spread[:, 0] / (2 * np.maximum(ranges, np.sqrt(spread[:, 0]) / 2))
        derivatives, spread = derivatives.T / 2, spread.T / 2
        return cls(
            graph, time, ranges, sigmas, derivatives[1], spread[1], derivatives[2], spread[2]
        )

    def select(self, links: Bools) -> Self:
        """Some of the links."""
        columns: dict[str, Any] = {
            k: v[links] for k, v in vars(self).items() if isinstance(v, np.ndarray)
        }
        return replace(self, graph=self.graph.select(links), **columns)

    def widened(self, metres: Floats | float) -> Self:
        """With a further error of this size on each link."""
        return replace(self, sigmas=np.hypot(self.sigmas, metres)) if np.any(metres) else self

    def evaluate(self, state: Floats) -> tuple[Floats, Floats]:
        separations = self.graph.across(state)
        lengths = np.sqrt(row_dot(separations, separations))
        return (self.ranges[:, None] - lengths) / self.sigmas[:, None], separations

    def jacobian(self, separations: Floats) -> Floats:
        lengths = np.maximum(np.sqrt(row_dot(separations, separations)), 1e-12)
        return separations / (lengths * self.sigmas[:, None])[:, :, None]

    def approach(self, state: Floats) -> Floats:
        """Levenberg-Marquardt with dense matrices, whose overhead is far less in a small swarm."""
        if state.size > _MOST_DENSE:
            return state
        ends, weights = self.graph.across(np.eye(self.graph.count)), 1 / self.sigmas
        points, damping, cost = state[:, 0], 1e-6, np.inf
        trial = points
        for _ in range(_ITERATIONS):
            apart = ends @ trial
            lengths = np.sqrt((apart * apart).sum(axis=1) + 1e-24)
            misses = (self.ranges - lengths) * weights
            if (trial_cost := misses @ misses) < cost:
                gain, cost, points, damping = cost - trial_cost, trial_cost, trial, damping / 5
                if gain < _ENOUGH * max(1.0, cost / len(misses)):
                    break
                slopes = ends[:, :, None] * (apart * (weights / lengths)[:, None])[:, None]
                slopes = slopes.reshape(len(misses), -1)
                normal, pull = slopes.T @ slopes, misses @ slopes
                ridge = normal.trace() / state.size * np.eye(state.size)
            else:
                damping = max(10 * damping, 1e-4)
            _, step, failed = lapack.dposv(normal + (damping + 1e-10) * ridge, pull)
            if failed or step @ pull < _ENOUGH / 10:
                break
            trial = points + step.reshape(points.shape)
        return points[:, None]

    def errors(self, positions: Floats) -> Floats:
        """(E,) measured minus fitted ranges, in metres."""
        return self.evaluate(positions[:, None])[0][:, 0] * self.sigmas
