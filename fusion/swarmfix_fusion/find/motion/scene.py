"""What a motion model is given."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from swarmfix_core.base.arrays import Floats, median, row_dot
from swarmfix_core.links.fits import LinkFits
from swarmfix_fusion.find.motion.points import Points
from swarmfix_fusion.find.shape.finder import Shape

_WALK_TO_RATE = 4.0
"""A random walk of q m²/s gives a five-term fit of span T a slope of variance about 4q/T."""
_LEAST_DECAY = 0.5
"""Time constants in a window. A few range rates can agree by chance, however the errors wander."""


@dataclass(frozen=True)
class Scene:
    """One window of a swarm whose shape is known. Times count from `time`."""

    time: float
    nodes: tuple[str, ...]
    points: Points
    shape: Shape
    velocities: Floats
    """(N, rank) at the shape's instant, from the range rates, which do not show the spin."""
    dim: int
    """Of the space. The shape has fewer where the swarm is flat."""
    span: float
    """Seconds that a usual link's samples cover."""
    since: float
    """When they begin."""
    noise: float
    """Of one of them, in metres."""

    @classmethod
    def of(cls, time: float, fits: LinkFits, shape: Shape, dim: int) -> Self:
        """From the fits of the links that the shape trusts."""
        points, span = Points.of(fits, shape.snapshot.graph), median(fits.last - fits.first)
        velocities = shape.rates(shape.snapshot.stretch)
        if shape.consensus.discord:
            points = points.widened(_discord_covariance(points, shape, velocities, span))
        return cls(
            time,
            fits.nodes,
            points,
            shape,
            velocities,
            dim,
            span,
            median(fits.first),
            median(fits.noise),
        )

    @property
    def flat(self) -> bool:
        """Whether the swarm fills fewer dimensions than the space has."""
        return bool(self.shape.positions.shape[1] < self.dim)


def _discord_covariance(points: Points, shape: Shape, velocities: Floats, span: float) -> Floats:
    """(E, L, L) the links' own errors, which wander as fast as the range rates disagree.

    A bias is constant and leaves the velocities alone, but multipath changes as nodes move. If
    that were taken for a constant too, the range rates would be trusted to bend the shape.
    """
    snapshot, discords = shape.snapshot, shape.consensus.discords
    graph, ranges = snapshot.graph, snapshot.ranges + discords + snapshot.sigmas
    misses = snapshot.stretch - row_dot(graph.across(shape.positions), graph.across(velocities))
    spare = max(1 - shape.consensus.solution.linearised.unknowns / len(graph), 1 / len(graph))
    excess = ((misses**2 / spare - snapshot.stretch_sigmas**2) / ranges**2)[discords > 0].mean()
    decay = max(excess, 0.0) * span / (2 * _WALK_TO_RATE * discords.max() ** 2)
    decay = max(decay, _LEAST_DECAY / span)
    apart = np.abs(points.times[:, :, None] - points.times[:, None, :])
    covariance: Floats = discords[:, None, None] ** 2 * np.exp(-decay * apart)
    return covariance
