"""Playing a script against the clock."""

import logging
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping

from swarmfix.replay.feeds import Feed
from swarmfix.replay.script import Cue
from swarmfix_core.base.errors import RunError
from swarmfix_core.base.textfile import printable
from swarmfix_core.base.wording import some

_GATHER = 0.01
_LOOK_EVERY = 0.1

log = logging.getLogger(__name__)


def wait_for_agents(feeds: Mapping[str, Feed], seconds: float) -> None:
    """Wait until every agent reads its input. After `seconds`, go on with those that do."""
    deadline = time.monotonic() + seconds
    absent = [node for node, feed in feeds.items() if not feed.open()]
    if absent:
        log.warning("waiting up to %g s for the agents of %s", seconds, printable(some(absent)))
    while absent and time.monotonic() < deadline:
        time.sleep(_LOOK_EVERY)
        absent = [node for node in absent if not feeds[node].open()]
    if len(absent) == len(feeds):
        raise RunError(
            f"no agent is reading its radio, such as {feeds[absent[0]].path}; "
            "start `swarmfix agent CONFIG --node NAME` for each node, on this host"
        )
    if absent:
        log.warning("going on without %s", printable(some(absent)))


def play(cues: Iterable[Cue], feeds: Mapping[str, Feed], began: float) -> None:
    """Write each line when it is due, counting from `began` on the monotonic clock.

    Every line tells how late it is, so that a busy host does not misdate it.
    """
    waiting: list[Cue] = []
    for cue in cues:
        if waiting and cue.time > waiting[0].time + _GATHER:
            _write(waiting, feeds, began)
            waiting = []
        waiting.append(cue)
    _write(waiting, feeds, began)
    lost = [node for node, feed in feeds.items() if feed.lost]
    if lost:
        count = sum(feed.lost for feed in feeds.values())
        log.warning("%d lines were lost, as %s did not read them", count, printable(some(lost)))


def _write(cues: list[Cue], feeds: Mapping[str, Feed], began: float) -> None:
    if not cues:
        return
    time.sleep(max(began + cues[-1].time - time.monotonic(), 0.0))
    by_node = defaultdict(list)
    for cue in cues:
        by_node[cue.node].append(cue)
    for node, own in by_node.items():
        now = time.monotonic() - began
        feeds[node].write([f"{cue.line} age={max(now - cue.time, 0.0):.6f}" for cue in own])
