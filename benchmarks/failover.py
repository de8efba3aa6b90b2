"""What the loss of a fusion node costs a subscriber, with each process in a network namespace.

python -m benchmarks.failover

It needs root, iproute2 and nftables. The exit status is 0 if no event cost 2 s, a frame or a jump,
and if each side of a partition went on in a frame of its own.
"""

import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from itertools import pairwise
from pathlib import Path
from typing import Any

import click

from benchmarks.soak import LONGEST_GAP, has_jumped, namespaces
from swarmfix import Update

SECONDS = 25.0
"""For which each event is watched. A subscriber goes back to the first node after 20 s."""


def judged(event: str, arrivals: list[tuple[float, Update]]) -> tuple[str, bool]:
    """A line for the report, with whether it is as it should be."""
    gap = max(after[0] - before[0] for before, after in pairwise(arrivals))
    updates = [update for _, update in arrivals]
    frames = len({update.frame.id for update in updates})
    jumps = sum(has_jumped(*pair) or pair[1].time <= pair[0].time for pair in pairwise(updates))
    text = f"{event}: longest gap {gap:.2f} s, frames {frames}, jumps {jumps}"
    return text, gap < LONGEST_GAP and (frames, jumps) == (1, 0)


def findings(folder: Path) -> Iterator[tuple[str, bool]]:
    """Put a swarm through the events, one after another."""
    networks, sites = namespaces()
    with networks.Network(folder) as network, ExitStack() as cut:
        site = sites.with_standby(network, folder)
        events: dict[str, Callable[[], object]] = {
            "fusion is killed": lambda: site.kill("base"),
            "it returns": lambda: site.start("base"),
            "its host is cut off": lambda: cut.enter_context(network.partitioned(["base"])),
            "the network heals": cut.close,
            "the standby is killed": lambda: site.kill("spare"),
        }
        with closing(site.watch("desk")) as stream:
            stream.wait_for(lambda update: update.status == "ok")
            time.sleep(SECONDS)
            for event, cause in events.items():
                since = time.monotonic() - LONGEST_GAP
                cause()
                time.sleep(SECONDS)
                stream.wait_for(lambda _: True)
                yield judged(event, stream.arrivals(since))
        site.start("spare")
        time.sleep(SECONDS)
        yield from split(network, site, sites.AGENTS)


def split(network: Any, site: Any, agents: list[str]) -> Iterator[tuple[str, bool]]:
    """Part the swarm so that each side has a fusion node, with a subscriber on its host."""
    sides = {"base": agents[:3], "spare": agents[3:]}
    with closing(site.watch("base")) as one, closing(site.watch("spare")) as other:
        streams = one, other
        for stream in streams:
            stream.wait_for(lambda update: len(update.nodes) == len(agents))
        with network.partitioned(["base", *sides["base"]]):
            time.sleep(SECONDS)
            parted = [stream.wait_for(lambda _: True) for stream in streams]
        time.sleep(SECONDS)
        healed = [stream.wait_for(lambda _: True) for stream in streams]
    for event, updates, expected, frames in (
        ("the swarm splits in two", parted, list(sides.values()), 2),
        ("it joins again", healed, [agents, agents], 1),
    ):
        located, ids = [sorted(each.nodes) for each in updates], {each.frame.id for each in updates}
        text = f"{event}: the sides locate {located[0]} and {located[1]}, frames {len(ids)}"
        yield text, (located, len(ids)) == (expected, frames)


@click.command(help=__doc__)
def main() -> None:
    """Print the findings, and exit with 1 if any is bad."""
    held = True
    with tempfile.TemporaryDirectory() as scratch:
        for text, good in findings(Path(scratch)):
            print(f"{'held  ' if good else 'FAILED'}  {text}", flush=True)
            held &= good
    sys.exit(0 if held else 1)


if __name__ == "__main__":
    main()
