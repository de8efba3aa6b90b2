"""The swarm's health as fusion sees it: its answer to a query. None stands for unknown."""

from typing import Literal

from msgspec import Struct

from swarmfix_core.wire.update import Status

LinkState = Literal["alive", "unfitted", "quiet", "never heard", "dropped"]


class AgentStatus(Struct, frozen=True):
    """One agent. Its clock is given against that of fusion's host."""

    state: Literal["alive", "silent", "never heard"]
    age: float | None
    """Real seconds since it answered."""
    located: bool
    clock_offset: float | None
    clock_skew: float | None
    round_trip: float | None
    restarts: int
    clock_steps: int
    dropped: dict[str, int]
    """Messages that it has dropped, by reason."""


class LinkStatus(Struct, frozen=True):
    """One link, as its owner `node_a` last reported it."""

    node_a: str
    node_b: str
    state: LinkState
    age: float | None
    """Seconds since its last measurement."""
    rate: float
    """Exchanges or ranges a second."""
    loss: float | None
    """The share of exchanges that got no answer."""
    noise: float | None
    clock_offset: float | None
    clock_skew: float | None
    fault: str | None = None
    """What its radios give in the place of measurements: the kind of a `LinkFault`."""


class FusionStatus(Struct, frozen=True):
    """One fusion node, as the one that is `answering` last heard it."""

    standby: int
    """Its number; 0 for the first fusion node."""
    address: str
    state: Literal["answering", "alive", "silent", "never heard"]
    age: float | None
    frame: int | None
    has_fix: bool


class SwarmStatus(Struct, frozen=True):
    """The latest update's verdict, each agent and link, and the likely causes of trouble."""

    time: float | None
    status: Status
    reason: str | None
    agents: dict[str, AgentStatus]
    links: list[LinkStatus]
    dropped: dict[str, int]
    """Messages that fusion has dropped, by reason."""
    problems: list[str]
    aids: dict[str, dict[str, float | None]] = {}
    """For each node that has any, by kind: seconds since its last reading, or None if constant."""
    fusion: list[FusionStatus] = []
    """Empty in a swarm with no standby."""
    delay: float = 0.0
    """Real seconds by which the updates are behind the present, because the links are slow."""
