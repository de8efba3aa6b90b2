"""What the solver asks of a least-squares problem on links."""

from abc import ABC, abstractmethod

import numpy as np

from swarmfix_core.base.arrays import Floats
from swarmfix_fusion.geometry.graph import Graph


class Problem(ABC):
    """Residuals that depend on the differences of node states across links.

    A state is (N, M, dim): M vectors for each node, its position first. P is M·dim.
    The solver holds every vector's shift and turn fixed, since ranges do not see them. Rigid
    motions that a model does see, however weakly, are its `modes`, and are solved for apart.
    """

    graph: Graph

    @abstractmethod
    def evaluate(self, state: Floats) -> tuple[Floats, Floats]:
        """Whitened measured-minus-predicted values (E, L), and the separations (E, L, dim)."""

    @abstractmethod
    def jacobian(self, separations: Floats) -> Floats:
        """(E, L, P) whitened derivatives of the predictions by the state across each link."""

    def approach(self, state: Floats) -> Floats:
        """A state nearer the minimum, if the problem has a quicker way there than the solver's."""
        return state

    def modes(self, state: Floats) -> Floats:
        """(N, M, dim, k) the rigid motions that the data can tell."""
        return np.zeros((*state.shape, 0))

    def advance(self, state: Floats, step: Floats, amounts: Floats) -> Floats:
        """The state after a step, and after `amounts` of each mode."""
        return state + step + self.modes(state) @ amounts
