"""A whole replay: check everything, wait for the agents, then play."""

import heapq
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from swarmfix.logs.read import read_truth
from swarmfix.logs.write import write_truth
from swarmfix.replay.feeds import make_feeds
from swarmfix.replay.player import play, wait_for_agents
from swarmfix.replay.script import Cue, Script
from swarmfix_core.base.errors import InputError
from swarmfix_core.settings.config import Config


def replay(
    script: Script,
    config: Config,
    *,
    aids: Sequence[Cue] = (),
    wait: float,
    truth_files: tuple[str, Path] | None,
    on_start: Callable[[float], None],
) -> None:
    """Play a script and `aids`. `on_start` is told the stream's time minus the log's.

    `truth_files` are the log's truth, and a new file for it on the stream's time axis.
    """
    feeds = make_feeds(config, script.log.nodes, {cue.node for cue in aids})
    truth = read_truth(truth_files[0]) if truth_files else None
    if truth_files and truth_files[1].exists():
        raise InputError(f"{truth_files[1]} exists; remove it, or name a new file")
    try:
        wait_for_agents(feeds, wait)
        began, offset = time.monotonic(), time.time() - script.start
        if truth and truth_files:
            write_truth(truth_files[1], replace(truth, time=truth.time + offset))
        on_start(offset)
        play(heapq.merge(script.cues(config.beacons), aids, key=lambda cue: cue.time), feeds, began)
    finally:
        for feed in feeds.values():
            feed.close()
