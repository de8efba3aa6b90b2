"""An encrypted swarm whose every link is slow and lossy: is its stream steady and honest?

python -m benchmarks.slow_links [--round-trip S] [--loss PERCENT] [--duration S] [--scenario NAME]

Each of six agents and fusion has a network namespace, so it needs root, iproute2 and nftables. The
subscriber is on fusion's host. The exit status is 0 if all held.
"""

import statistics
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing
from itertools import pairwise
from pathlib import Path

import click

from benchmarks.soak import namespaces
from swarmfix_core.settings.configfile import load_config

AGENTS = tuple(f"n{number}" for number in range(1, 7))


def findings(
    folder: Path, round_trip: float, loss: int, duration: float, scenario: str
) -> list[tuple[str, bool]]:
    """Lines for the report, each with whether it is as it should be."""
    networks, sites = namespaces()
    with networks.Network(folder) as network:
        for number, name in enumerate((*AGENTS, "base"), 1):
            network.add_host(name, number, delay=round_trip / 4)
        network.introduce(range(1, len(AGENTS) + 2))
        network.add_host("desk", 99)
        site = sites.Site(network, folder)
        nodes = [f"--node={name}=192.0.2.{number}:7000" for number, name in enumerate(AGENTS, 1)]
        site.init(*nodes, f"--fusion=192.0.2.{len(AGENTS) + 1}:7400", f"--scenario={scenario}")
        site.install("base", "fusion")
        with network.losing(loss), closing(site.watch("base")) as stream:
            began, unix_time = time.monotonic(), time.time()
            site.start("base")
            for name in AGENTS:
                site.install(name, "node", name)
                site.start(name)
            time.sleep(duration)
    start = load_config(site.master).swarm_time(unix_time) - began
    arrivals = stream.arrivals(began)
    first = next((came for came, each in arrivals if len(each.nodes) == len(AGENTS)), None)
    if first is None:
        return [("it never located every node", False)]
    later = [(came, update) for came, update in arrivals if came >= first]
    counts = Counter(update.status for _, update in later)
    whole = sum(len(update.nodes) == len(AGENTS) for _, update in later) / len(later)
    scores = [site.score(update) for _, update in later if update.status == "ok"]
    wrong = sum(score.false_ok for score in scores)
    error = statistics.fmean([score.comparison.position_rms**2 for score in scores] or [0]) ** 0.5
    gap = max((after[0] - before[0] for before, after in pairwise(later)), default=0.0)
    ages = [start + came - update.time for came, update in later]
    rising = all(before[1].time < after[1].time for before, after in pairwise(later))
    return [
        (f"every node is first located after {first - began:.0f} s", True),
        (f"updates since: {', '.join(f'{n} {status}' for status, n in counts.items())}", True),
        (
            f"with every node: {whole:.0%}, in {len({u.frame.id for _, u in later})} frames",
            whole > 0.9,
        ),
        (f"wrong ok updates: {wrong}; error of ok updates: {error:.3f} m", not wrong),
        (f"longest gap: {gap:.1f} s", gap < 2),
        (f"age of an update: {statistics.median(ages):.1f} s, at most {max(ages):.1f} s", rising),
    ]


@click.command(help=__doc__)
@click.option("--round-trip", default=2.0, help="Seconds, between any two hosts.  [default: 2]")
@click.option("--loss", default=10, help="Percent of the packets, each way.  [default: 10]")
@click.option("--duration", default=240.0, help="Seconds.  [default: 240]")
@click.option("--scenario", default="swarm", help="[default: swarm]")
@click.option("--keep", type=click.Path(path_type=Path), help="Keep the logs in this new folder.")
def main(round_trip: float, loss: int, duration: float, scenario: str, keep: Path | None) -> None:
    """Print the findings, and exit with 1 if any is bad."""
    with tempfile.TemporaryDirectory() as scratch:
        (folder := keep or Path(scratch)).mkdir(exist_ok=True)
        lines = findings(folder, round_trip, loss, duration, scenario)
    for text, good in lines:
        print(f"{'held  ' if good else 'FAILED'}  {text}")
    sys.exit(0 if all(good for _, good in lines) else 1)


if __name__ == "__main__":
    main()
