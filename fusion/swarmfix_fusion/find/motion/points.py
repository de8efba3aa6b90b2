"""Link fits as the points that a motion model is fitted to."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from swarmfix_core.base.arrays import Floats, Ints, row_dot
from swarmfix_core.links.fits import LinkFits
from swarmfix_fusion.geometry.graph import Graph


@dataclass(frozen=True)
class Points:
    """Squared ranges (E, L) at their times, with what it takes to whiten their errors."""

    graph: Graph
    times: Floats
    values: Floats
    weights: Floats
    mixing: Floats | None
    terms: Ints

    @classmethod
    def of(cls, fits: LinkFits, graph: Graph) -> Self:
        """The points of these fits, which `graph` describes."""
        return cls(graph, fits.times, fits.values, fits.weights, fits.mixing, fits.terms)

    def mixed(self, weighted: Floats) -> Floats:
        """Finish whitening (E, L, k) columns that have been multiplied by the weights."""
        return weighted if self.mixing is None else self.mixing @ weighted

    def residuals(self, separations: Floats) -> Floats:
        """(E, L) whitened, given each link's separation (E, L, dim) at its times."""
        weighted = (self.values - row_dot(separations, separations)) * self.weights
        return self.mixed(weighted[:, :, None])[:, :, 0]

    def widened(self, covariance: Floats | float) -> Self:
        """With further errors of the ranges, whose covariance in m² broadcasts to (E, L, L)."""
        gain = 2 * np.sqrt(np.abs(self.values)) * self.weights
        added = self.mixed(self.mixed(gain[:, :, None] * covariance * gain[:, None, :]).mT)
        ridge = 1 + 1e-13 * np.einsum("ell->e", added)
        total = added + ridge[:, None, None] * np.eye(gain.shape[1])
        whitening = np.linalg.inv(np.linalg.cholesky(total)).astype(float)
        return replace(self, mixing=whitening if self.mixing is None else whitening @ self.mixing)

    def bend(self) -> tuple[Floats, Floats]:
        """Each link's t² coefficient in a three-term fit (|Δv|² in free drift), and its weight."""
        columns = [self.weights, self.weights * self.times, self.weights * self.times**2]
        columns.append(self.weights * self.values)
        if self.mixing is not None:
            columns = list(np.moveaxis(self.mixed(np.stack(columns, axis=2)), 2, 0))
        for done in range(2):  # Gram-Schmidt: take out the constant, then the slope
            unit = columns[done] / (row_dot(columns[done], columns[done])[:, None] + 1e-300)
            for later in range(done + 1, 4):
                columns[later] = (
                    columns[later] - unit * row_dot(columns[done], columns[later])[:, None]
                )
        information = row_dot(columns[2], columns[2]) + 1e-300
        return row_dot(columns[2], columns[3]) / information, np.sqrt(information)
