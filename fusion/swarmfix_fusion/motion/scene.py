"""What a motion model is given."""

from dataclasses import dataclass
from functools import cached_property

from swarmfix_core.arrays import Floats
from swarmfix_fusion.motion.points import Points
from swarmfix_fusion.shape.finder import Shape


@dataclass(frozen=True)
class Scene:
    """One window of a swarm whose shape is known. Times count from `time`."""

    time: float
    nodes: tuple[str, ...]
    points: Points
    shape: Shape
    dim: int
    """Of the space. The shape has fewer where the swarm is flat."""
    span: float
    """Seconds that a usual link's samples cover."""

    @property
    def flat(self) -> bool:
        """Whether the swarm fills fewer dimensions than the space has."""
        return bool(self.shape.positions.shape[1] < self.dim)

    @cached_property
    def velocities(self) -> Floats:
        """(N, rank) at the shape's instant, from the range rates, which do not show the spin."""
        return self.shape.rates(self.shape.snapshot.stretch)
