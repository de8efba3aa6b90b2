"""What a filter believes at one instant."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats, Ints
from swarmfix_fusion.track.gauge import Gauge


@dataclass(frozen=True)
class State:
    """A Gaussian over n numbers: M vectors for each of N nodes, and then the links' slow errors.

    The vectors are all the positions, then all the velocities, and then any accelerations.
    """

    time: float
    nodes: Ints
    """(N,) their places in the roster."""
    vectors: int
    dim: int
    links: Ints
    """The link of each slow error, in rising order."""
    mean: Floats
    """(n, 1 + R) the estimate, and its derivative by the bias of each node of the roster."""
    covariance: Floats
    """(n, n), if the biases were known."""
    drifting: bool = False
    """Whether velocities are constant, in axes that do not turn."""

    @property
    def width(self) -> int:
        """The numbers in one vector of all the nodes."""
        return len(self.nodes) * self.dim

    @property
    def moving(self) -> int:
        """The numbers that describe motion."""
        return self.vectors * self.width

    @cached_property
    def motion(self) -> Floats:
        """(M, N, dim) the estimate's positions, velocities and any accelerations."""
        return self.mean[: self.moving, 0].reshape(self.vectors, -1, self.dim)

    @property
    def kinematics(self) -> Floats:
        """(2, N, dim, 1 + R) the rows of `mean` for the positions and velocities."""
        return self.mean[: 2 * self.width].reshape(2, len(self.nodes), self.dim, -1)

    def positions_at(self, nodes: Ints, seconds: Floats) -> Floats:
        """(P, dim) where the estimate puts these nodes, each so much later."""
        factors = np.array([seconds**0, seconds, seconds**2 / 2])[: self.vectors]
        positions: Floats = np.einsum("mp,mpd->pd", factors, self.motion[:, nodes])
        return positions

    @cached_property
    def blocks(self) -> Floats:
        """(2, N, dim, dim) the covariances of each node's position and velocity."""
        count, dim, size = len(self.nodes), self.dim, 2 * self.width
        square = self.covariance[:size, :size].reshape(2 * count, dim, 2 * count, dim)
        return np.reshape(np.einsum("ninj->nij", square), (2, count, dim, dim))

    def joint(self) -> Floats:
        """The covariance of all the positions and velocities."""
        return self.covariance[: 2 * self.width, : 2 * self.width]

    @cached_property
    def variances(self) -> Floats:
        """(N,) the expected squared error of each position."""
        traces: Floats = self.covariance.diagonal()[: self.width].reshape(-1, self.dim).sum(axis=1)
        return traces

    def spare_links(self, links: int) -> int:
        """How many of so many links its shape does not need."""
        return links - self.width + math.comb(self.dim + 1, 2)

    def places(self, roster: int) -> Ints:
        """Each node of the roster's index here, or -1."""
        places = np.full(roster, -1)
        places[self.nodes] = np.arange(len(self.nodes))
        return places

    def gauged(self) -> tuple[Self, Gauge]:
        """The same shape and motion in the gauge. It takes over this state's covariance."""
        gauge = Gauge.of(self.motion, len(self.mean), spin_shows=self.drifting)
        mean, covariance = gauge.of_columns(self.mean), gauge.of_covariance(self.covariance)
        return replace(self, mean=mean, covariance=covariance), gauge

    def rebiased(self, change: Floats) -> Self:
        """The estimate that biases larger by `change` (R,) would have led to."""
        mean = self.mean.copy()
        mean[:, 0] += mean[:, 1:] @ change
        return replace(self, mean=mean)

    def rows_of(self, nodes: Bools) -> Ints:
        """(M, some, dim) where these nodes' numbers are."""
        return np.arange(self.moving).reshape(self.vectors, -1, self.dim)[:, nodes]

    def rearranged(self, sources: Ints, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
        """A mean and covariance of the rows `sources`. Where that is -1, a row is new."""
        new = sources < 0
        mean, covariance = self.mean[sources], self.covariance[np.ix_(sources, sources)]
        mean[new], covariance[new], covariance[:, new] = 0.0, 0.0, 0.0
        mean[new, 0], covariance[new, new] = means[new], variances[new]
        return mean, covariance
