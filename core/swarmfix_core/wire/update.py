"""The update: what fusion publishes, and what `solve` prints."""

from collections.abc import Sequence
from typing import Any, Literal

import msgspec

from swarmfix_core.aids.orbits import BodyName, OrbitFrame

UPDATE_VERSION = 1

Status = Literal["ok", "degraded", "no_fix"]
FrameKind = Literal["inertial", "swarm", "hill", "site", "body"]


class Frame(msgspec.Struct, frozen=True):
    """The axes of an update. Within one `id` they never flip or jump."""

    id: int
    kind: FrameKind
    tied: bool = False
    """Whether the axes, and their handedness, are the user's own, with nothing to align."""


class NodeState(msgspec.Struct, frozen=True):
    """One node's position (m) and velocity (m/s), with their covariance matrices."""

    position: list[float]
    velocity: list[float]
    position_cov: list[list[float]]
    velocity_cov: list[list[float]]
    age: float | None = None
    """Seconds since the node was last measured. None only from a fusion node that is older."""
    protection: float | None = None
    """Metres that the position's error stays under, 999 times in 1,000, even if one link or one
    node's bias is wrong and unnoticed. None where nothing checks the node."""
    heading: float | None = None
    """Radians from x towards y, where odometry shows it."""
    heading_sigma: float | None = None


class Centroid(msgspec.Struct, frozen=True):
    """The orbit of the located satellites' centroid, in the body-centred axes of the orbit file."""

    body: BodyName
    axes: OrbitFrame
    position: list[float]
    velocity: list[float]
    acceleration: list[float]


class DroppedLink(msgspec.Struct, frozen=True):
    """A link that was measured but left out of the fix."""

    node_a: str
    node_b: str
    reason: str


class Update(msgspec.Struct, frozen=True, kw_only=True):
    """The state of the swarm at one instant, complete in itself."""

    version: int = UPDATE_VERSION
    seq: int
    time: float
    status: Status
    reason: str | None
    dim: int
    motion: str
    frame: Frame
    nodes: dict[str, NodeState]
    unlocated: dict[str, str]
    links: dict[str, list[str]] = msgspec.field(default_factory=dict)
    """The links that the fix used, each once, as a node's list of peers."""
    dropped_links: list[DroppedLink] = msgspec.field(default_factory=list)
    bias: dict[str, float] = msgspec.field(default_factory=dict)
    """The range biases that were taken out, in metres for each node."""
    anchors: list[str] = msgspec.field(default_factory=list)
    """The nodes that stand still at places that the user gave."""
    centroid: Centroid | None = None
    """Only with rough orbits."""

    def to_dict(self) -> dict[str, Any]:
        """The update as plain dictionaries and lists, as it is on the wire and in JSON."""
        plain: dict[str, Any] = msgspec.to_builtins(self)
        return plain


def trace(covariance: Sequence[Sequence[float]]) -> float:
    """The sum of the variances: the expected squared length of the error."""
    return sum(row[axis] for axis, row in enumerate(covariance))
