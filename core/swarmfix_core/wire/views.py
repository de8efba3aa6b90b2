"""The swarm as one of its nodes sees it: what fusion sends of that, and the updates made of it."""

from collections.abc import Collection, Mapping

import msgspec
from msgspec.structs import asdict, replace

from swarmfix_core.base.errors import InputError
from swarmfix_core.base.wording import in_order, some
from swarmfix_core.wire.update import Frame, NodeState, Update

VIEW_TOPIC = b"relative-to "
"""A subscription to this and a node's name asks for its view. Nothing is published under it."""


class View(msgspec.Struct, frozen=True):
    """The located nodes' states less that of one of them."""

    body: bool
    """Whether they are in that node's own axes, and not in the update's."""
    nodes: dict[str, NodeState]


class _Views(msgspec.Struct):
    views: dict[str, msgspec.Raw] = {}


def with_views(update: Update, views: Mapping[str, View]) -> bytes:
    """The update's MessagePack with one more field, which other subscribers ignore."""
    return msgspec.msgpack.encode(asdict(update) | {"views": views})


def view_in(data: bytes, node: str) -> View | None:
    """The node's view in a published update, if that has a sound one."""
    try:
        view = msgspec.msgpack.decode(data, type=_Views).views.get(node)
        return None if view is None else msgspec.msgpack.decode(view, type=View)
    except (msgspec.DecodeError, ValueError, RecursionError):
        return None


def check_viewer(node: str, roster: Collection[str], where: str) -> None:
    """Raise InputError unless there is such a node to look from."""
    if node not in roster:
        raise InputError(
            f"there is no node {node!r} in {where} to be relative to; "
            f"it has {some(in_order(roster))}"
        )


class Viewpoint:
    """Makes one node's updates. Their frame's id goes up as its heading comes or goes."""

    def __init__(self, node: str) -> None:
        self.node = node
        self._body: bool | None = None
        self._changes = 0

    def update(self, update: Update, view: View | None) -> Update:
        """`view` is None where the node is not located."""
        if view is not None:
            self._changes += self._body not in (None, view.body)
            self._body = view.body
        frame = replace(update.frame, id=update.frame.id + self._changes)
        if self._body:
            frame = Frame(frame.id, "body", tied=True)
        if view is not None or not update.nodes:
            return replace(update, frame=frame, nodes=view.nodes if view else {})
        why = update.unlocated.get(self.node, "it is not in the swarm")
        return replace(
            update,
            status="no_fix",
            reason=f"{self.node} is not located, so nothing is relative to it: {why}",
            frame=frame,
            nodes={},
            unlocated=dict.fromkeys(update.nodes, "no fix") | update.unlocated,
            links={},
        )
