"""Relative positions and velocities of a swarm, from the timing of its messages alone.

`subscribe` follows a live swarm, and `solve` works through a log. Both give `Update`s.
`swarmfix.paper` has the paper's estimators and bounds. Nothing else in this package is public.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from swarmfix import paper
    from swarmfix.live.subscriber import subscribe
    from swarmfix.solving import solve
    from swarmfix_core.base.errors import InputError, RunError, SwarmfixError
    from swarmfix_core.wire.update import DroppedLink, Frame, NodeState, Update

__all__ = [
    "DroppedLink",
    "Frame",
    "InputError",
    "NodeState",
    "RunError",
    "SwarmfixError",
    "Update",
    "paper",
    "solve",
    "subscribe",
]

# Imported on first use: every agent imports this package, and must not pay for scipy.
_HOMES = {
    "solve": "swarmfix.solving",
    "subscribe": "swarmfix.live.subscriber",
    **dict.fromkeys(("InputError", "RunError", "SwarmfixError"), "swarmfix_core.base.errors"),
    **dict.fromkeys(("DroppedLink", "Frame", "NodeState", "Update"), "swarmfix_core.wire.update"),
}


def __getattr__(name: str) -> object:
    if name == "paper":
        return importlib.import_module("swarmfix.paper")
    if name in _HOMES:
        return getattr(importlib.import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'swarmfix' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
