"""The ranges at one instant, as a least-squares problem for the positions."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats, row_dot
from swarmfix_core.links.fits import LinkFits
from swarmfix_core.links.polynomial import taylor
from swarmfix_fusion.geometry.graph import Graph
from swarmfix_fusion.solver.problem import Problem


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

    def errors(self, positions: Floats) -> Floats:
        """(E,) measured minus fitted ranges, in metres."""
        return self.evaluate(positions[:, None])[0][:, 0] * self.sigmas
