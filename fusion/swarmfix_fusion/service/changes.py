"""What fusion's log says of an update."""

from collections import defaultdict
from collections.abc import Iterator

from swarmfix_core.base.textfile import printable
from swarmfix_core.base.wording import some
from swarmfix_core.wire.update import Update

_MOST_REASONS = 8


def changes(old: Update | None, update: Update) -> Iterator[str]:
    """A new frame, the nodes that were lost or found since the `old` update, and the verdict."""
    if old is not None and update.nodes and update.frame.id != old.frame.id:
        yield f"now in frame {update.frame.id} ({update.frame.kind})"
    if old is not None and (old.status, old.nodes.keys()) == (update.status, update.nodes.keys()):
        return
    lost = defaultdict(list)
    for name in old.nodes if old else ():
        if name not in update.nodes:
            lost[update.unlocated.get(name, "no longer in the swarm")].append(name)
    for why, names in list(lost.items())[:_MOST_REASONS]:
        yield printable(f"lost {some(names)}: {why}")
    if old and old.nodes and (found := [name for name in update.nodes if name not in old.nodes]):
        yield printable(f"located {some(found)}")
    total = len(update.nodes) + len(update.unlocated)
    reason = f": {printable(update.reason)}" if update.reason else ""
    yield f"{update.status}, {len(update.nodes)} of {total} nodes located{reason}"
