"""What the loss of a fusion node costs a subscriber, with each process in a network namespace.

python -m benchmarks.failover

It needs root, iproute2 and nftables. The exit status is 0 if no event cost 2 s, a frame or a jump.
"""

import importlib
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from itertools import pairwise
from pathlib import Path

import click

from benchmarks.soak import LONGEST_GAP, has_jumped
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
    networks, sites = (importlib.import_module(f"tests.deploy.{n}") for n in ("network", "site"))
    if reason := networks.obstacle():
        raise click.ClickException(reason)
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
