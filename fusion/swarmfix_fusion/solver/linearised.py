"""A problem's normal equations at one state."""

import numpy as np

from swarmfix_core.base.arrays import Floats
from swarmfix_fusion.geometry.rigid import rigid_basis
from swarmfix_fusion.solver.dense import DenseNormal, inverse
from swarmfix_fusion.solver.iterative import IterativeNormal
from swarmfix_fusion.solver.problem import Problem

MOST_DENSE = 1300
"""Unknowns up to which the normal matrix is factorised, and covariances are exact."""

LEAST_DAMPING = 1e-11


class Linearised:
    """The block Laplacian JᵀJ with its gauge fixed, bordered by the problem's modes."""

    def __init__(self, problem: Problem, state: Floats, jacobian: Floats, damping: float) -> None:
        count, vectors, dim = state.shape
        self.graph, self.jacobian, self.damping = problem.graph, jacobian, damping
        blocks = np.ascontiguousarray(jacobian.transpose(0, 2, 1)) @ jacobian
        diagonal = self.graph.total(blocks)
        entries = np.einsum("npp->np", diagonal)
        usual = entries.reshape(count, vectors, dim).sum(axis=(0, 2)) / (count * dim)
        entries += damping * np.repeat(usual, dim) + 1e-100

        rigid = rigid_basis(state[:, 0]).reshape(count, 1, dim, 1, -1)
        gauge = (rigid * np.eye(vectors)[:, None, :, None]).reshape(state.size, -1)
        self.normal: DenseNormal | IterativeNormal
        if state.size <= MOST_DENSE:
            self.normal = DenseNormal(self.graph, blocks, diagonal, gauge)
        else:
            self.normal = IterativeNormal(self.graph, jacobian, diagonal, gauge, state[:, 0])

        modes = problem.modes(state)
        self.modes = modes.reshape(count, vectors * dim, modes.shape[-1])
        self.unknowns: int = state.size - gauge.shape[1] + modes.shape[-1]
        self.mimic = self.modes
        """(N, P, k) the change of the rest of the state that best imitates each mode."""
        self.mode_covariance = np.zeros((0, 0))
        if self.modes.size:
            effects = jacobian @ self.graph.across(self.modes)
            self.mimic, unexplained = self.explain(effects)
            self.mode_covariance = _inverse(unexplained.reshape(-1, modes.shape[-1]))

    def explain(self, effects: Floats) -> tuple[Floats, Floats]:
        """The states (N, P, k) that best fit whitened `effects` (E, L, k), and what is left."""
        fitted = self.normal.solve(self.graph.net(self.jacobian.transpose(0, 2, 1) @ effects))
        return fitted, effects - self.jacobian @ self.graph.across(fitted)

    def step(self, gradient: Floats) -> tuple[Floats, Floats, float]:
        """The Gauss-Newton step (N, P), the modes' amounts, and the fall in cost it promises."""
        inner = self.normal.solve(gradient[:, :, None])[:, :, 0]
        pull = gradient.ravel() @ (self.modes - self.mimic).reshape(gradient.size, -1)
        amounts = self.mode_covariance @ pull
        promised = float(np.vdot(gradient, inner) + pull @ amounts)
        return inner - self.mimic @ amounts, amounts, promised

    def node_covariances(self, aligned: int = 0) -> Floats:
        """(N, P, P). The first `aligned` modes turn the positions, so an alignment undoes them."""
        spread = self._spread(aligned)
        of_modes = spread @ self.mode_covariance @ spread.transpose(0, 2, 1)
        blocks: Floats = self.normal.node_covariances() + of_modes
        return (blocks + blocks.transpose(0, 2, 1)) / 2

    def joint_covariance(self, width: int, aligned: int = 0) -> Floats:
        """(N, width, N, width) the same between all the nodes, for the first of their unknowns."""
        count, unknowns = self.modes.shape[:2]
        chosen = np.eye(count * unknowns).reshape(count, unknowns, count, unknowns)[..., :width]
        joint = self.normal.solve(chosen.reshape(count, unknowns, -1))[:, :width]
        spread = self._spread(aligned)[:, :width].reshape(count * width, -1)
        joint = joint.reshape(len(spread), -1) + spread @ self.mode_covariance @ spread.T
        return joint.reshape(count, width, count, width)

    def _spread(self, aligned: int) -> Floats:
        return self.modes * (np.arange(self.modes.shape[2]) >= aligned) - self.mimic

    def leverages(self) -> Floats:
        """(E,) how much of its own error each link's fit absorbs; the mean in a large swarm."""
        if isinstance(self.normal, IterativeNormal):
            return np.full(len(self.graph), self.unknowns / len(self.graph))
        spread = self.jacobian @ self.normal.link_covariances(self.graph)
        leverages: Floats = (spread * self.jacobian).sum(axis=(1, 2))
        return leverages


def _inverse(effects: Floats) -> Floats:
    """The inverse of effectsᵀ·effects, finite even where a mode has no effect at all."""
    information = effects.T @ effects
    information += np.diag(1e-12 * information.diagonal() + 1e-20)
    return inverse(information)
