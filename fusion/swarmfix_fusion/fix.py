"""What the finder and the tracker give for one instant, in axes of their own."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import TypeAlias

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats
from swarmfix_core.base.arrays import padded as padded
from swarmfix_core.wire.update import Centroid, DroppedLink, FrameKind
from swarmfix_fusion.geometry.rigid import centred
from swarmfix_fusion.statistics.protection import Exposure

Joint: TypeAlias = Callable[[], Floats]
"""Works out a covariance of many nodes, if anyone asks."""


class NoFixError(Exception):
    """The links do not determine a fix. The message is the update's reason."""


class StartingError(NoFixError):
    """The links are still too young."""


@dataclass(frozen=True)
class Start:
    """What a window offers the tracker. Its shape is the only one that fits."""

    tracks: Floats
    """(N, M, rank) polynomials in time."""
    since: float
    """When the window's ranges begin, counted from the fix."""
    noise: float
    """Of one range on a usual link, in metres."""
    discord: float
    """Metres by which the links disagree beyond their noise."""
    origin: float = 0.0
    """The time, counted from the fix, that `tracks` count from."""
    biases: Floats | None = None
    """(N,) a guess at biases that would explain that."""


@dataclass(frozen=True)
class Fix:
    """Positions and velocities (N, dim) about their means, with covariances (N, dim, dim)."""

    nodes: tuple[str, ...]
    positions: Floats
    velocities: Floats
    position_cov: Floats
    velocity_cov: Floats
    kind: FrameKind
    motion: str
    doubts: list[str] = field(default_factory=list)
    """Reasons for which the fix is `degraded`."""
    flat_dimensions: int = 0
    """How many dimensions of the space the swarm does not fill."""
    start: Start | None = None
    track: int | None = None
    """Fixes with one number were tracked without a break, so they certainly join up."""
    axes: int | None = None
    """Fixes of one track that share this number too are in the very same axes."""
    exposure: Exposure | None = None
    """What an unnoticed fault may do to the positions. None if nothing checks them."""
    headings: Floats | None = None
    """(N, 2) each node's heading and its standard deviation, or NaN where that is unknown."""
    joint: Joint | None = None
    """Gives the covariance of all the positions, then all the velocities, and then the N headings.
    It is in the axes that the fix was made in. The nodes' own covariances may allow for more."""
    turn: Floats | None = None
    """(dim, dim) from those axes to the present ones, if they differ."""
    grounded: bool = False
    """Whether aids hold its axes and origin still, so that they are published as they are."""
    remark: str | None = None
    """What the update is to say besides, which is no reason for doubt."""
    tied: bool = False
    """Whether rough orbits have settled which way its axes point."""
    centroid: Centroid | None = None

    def among(self, members: Bools) -> "Fix":
        """Of some of its nodes. It is no start for a tracker."""
        joint, dim = self.joint, self.positions.shape[1]
        rows = np.concatenate([np.tile(np.repeat(members, dim), 2), members])
        return replace(
            self,
            nodes=tuple(compress(self.nodes, members)),
            positions=centred(self.positions[members]),
            velocities=centred(self.velocities[members]),
            position_cov=self.position_cov[members],
            velocity_cov=self.velocity_cov[members],
            start=None,
            joint=joint and (lambda: joint()[np.ix_(rows, rows)]),
        )


@dataclass(frozen=True)
class Outcome:
    """A fix or the reason for none, with all else that an update tells."""

    fix: Fix | None
    refusal: str | None = None
    ages: Floats | None = None
    """(N,) seconds since each of the fix's nodes was measured."""
    links: dict[str, list[str]] = field(default_factory=dict)
    unlocated: dict[str, str] = field(default_factory=dict)
    dropped: list[DroppedLink] = field(default_factory=list)
    wrong: list[DroppedLink] = field(default_factory=list)
    """The dropped links that contradict the others."""
    bias: dict[str, float] = field(default_factory=dict)
    starting: bool = False
    """Whether there is no fix only because the links are still too young."""
    anchors: tuple[str, ...] = ()
    """The nodes that stand still at places that the user gave."""


def padded_joint(covariance: Floats, count: int, dim: int) -> Floats:
    """That of the positions and velocities (2, N, rank) as `Fix.joint` gives it."""
    rank = len(covariance) // (2 * count)
    rows = np.arange(2 * count * dim).reshape(-1, dim)[:, :rank].ravel()
    wide = np.zeros((count * (2 * dim + 1),) * 2)
    wide[np.ix_(rows, rows)] = covariance
    return wide


def padded_covariances(blocks: Floats, depth: Floats | float, dim: int) -> Floats:
    """Covariances (N, rank, rank) in all dimensions. Those they lack get at least `depth`."""
    rank = blocks.shape[1]
    if rank == dim:
        return blocks
    beyond = np.maximum(depth**2, np.einsum("nii->n", blocks) / rank)
    wide: Floats = beyond[:, None, None] * np.eye(dim)
    wide[:, :rank, :rank] = blocks
    return wide
