"""A fix: the solution of one window, in axes of its own."""

from dataclasses import dataclass, field

from swarmfix_core.base.arrays import Floats
from swarmfix_core.wire.update import FrameKind


class NoFixError(Exception):
    """The links do not determine a fix. The message is the update's reason."""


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
