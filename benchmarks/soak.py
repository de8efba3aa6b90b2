"""An encrypted swarm under random kills: does it stay right, and stay the same size?

python -m benchmarks.soak [--duration S] [--seed N] [--standbys N] [--keep DIR]

Each process has a network namespace, so it needs root, iproute2 and nftables.
Two of the seven agents are never killed. Fusion is killed first. With standbys, any fusion node is
killed while another is ready, but the last one only in the first and the last sixth of the run, so
that one of its lives is long enough to show a trend. With none, that holds for fusion itself. The
exit status is 0 if all held.
"""

import importlib
import math
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from random import Random
from types import ModuleType
from typing import Any

import click
import numpy as np
import psutil

from swarmfix import Update
from swarmfix.scoring import Tally, UpdateScore
from swarmfix_core.wire.update import trace

AGENTS = tuple(f"n{number}" for number in range(1, 8))
SPARED = AGENTS[:2]
KILL_EVERY = (4.0, 20.0)
DOWN_FOR = (0.0, 10.0)
"""Seconds, each drawn evenly."""
WARM_UP = 30.0
"""Seconds of a life in which windows and caches fill."""
FIRST_THRUST_OVER = 400.0
"""Seconds of the run by which the swarm has thrust and drifts again. Sizes count only from then,
since the first manoeuvre raises fusion's heap once, by about 3 MB."""
MOST_GROWTH = 0.5, 1
"""Of memory in MB, and of descriptors, from the first fifth of that time to the last."""
RECOVERY = 10.0
"""Seconds from the last restart within which every node must be located."""
LONGEST_GAP = 2.0
"""Seconds between two updates, while a fusion node lives."""
_WITH_STEADY_CACHES = """
import gc, numpy, runpy, threading, time
def collect():
    while True:
        time.sleep(20)
        gc.collect()
[numpy.empty(size, "uint8") for size in range(1, 1024) for _ in range(8)]
threading.Thread(target=collect, daemon=True).start()
runpy.run_module("swarmfix", run_name="__main__")
"""
"""The command, with numpy's cache of small arrays filled first, and Python's lists of free objects
emptied now and then. Each holds a few MB at most, but fills so slowly as to pass for a leak."""


def namespaces() -> tuple[ModuleType, ModuleType]:
    """The tests' modules that make a network, and a swarm on it, if this machine allows that."""
    networks, sites = (importlib.import_module(f"tests.deploy.{n}") for n in ("network", "site"))
    if reason := networks.obstacle():
        raise click.ClickException(reason)
    return networks, sites


def same_axes(before: UpdateScore, after: UpdateScore) -> bool:
    """Whether two updates' axes lie alike in the truth's. The scenario's swarm hardly turns."""
    return bool(np.abs(before.comparison.rotation - after.comparison.rotation).max() < 0.1)


def has_jumped(one: Update, other: Update) -> bool:
    """Whether a node has moved beyond its velocity and its stated errors, with nothing aligned."""
    seconds = other.time - one.time
    for name in one.nodes.keys() & other.nodes.keys():
        a, b = one.nodes[name], other.nodes[name]
        miss = np.subtract(b.position, a.position) - np.add(a.velocity, b.velocity) * seconds / 2
        variance = sum(
            trace(at.position_cov) + trace(at.velocity_cov) * seconds**2 for at in (a, b)
        )
        if np.linalg.norm(miss) > max(5 * math.sqrt(variance), 0.25):
            return True
    return False


@dataclass(frozen=True)
class Trend:
    """A life's medians of memory (MB) and descriptors, over its first and its last fifth."""

    seconds: float
    first: list[float]
    last: list[float]

    @classmethod
    def of(cls, samples: list[tuple[float, float, int]]) -> "Trend":
        """From rows of age, memory and descriptors."""
        fifths = np.array_split(np.array(samples)[:, 1:], 5)
        seconds = samples[-1][0] - samples[0][0]
        return cls(seconds, *(np.median(fifths[at], axis=0).tolist() for at in (0, -1)))

    @property
    def flat(self) -> bool:
        """Whether neither has grown."""
        return bool((np.subtract(self.last, self.first) <= MOST_GROWTH).all())


class Swarm:
    """The processes of a `tests.deploy.site.Site`, and their sizes over time."""

    def __init__(self, site: Any, fusions: list[str]) -> None:
        site.recording = True  # That is one more thing that could leak.
        site.command = sys.executable, "-c", _WITH_STEADY_CACHES
        self.site, self.fusions = site, fusions
        self.started: dict[str, float] = {}
        self._samples: dict[tuple[str, float], list[tuple[float, float, int]]] = defaultdict(list)

    def start(self, name: str) -> None:
        """Start a fusion node or an agent."""
        self.site.start(name)
        self.started[name] = time.monotonic()

    def kill(self, name: str) -> None:
        """With SIGKILL."""
        self.site.kill(name)
        del self.started[name]

    def measure(self, now: float) -> None:
        """Note each process's size, `now` seconds into the run. None may have ended by itself."""
        for name, started in self.started.items():
            if (process := self.site.running[name]).poll() is not None:
                log = self.site.log(name)[-2000:]
                raise click.ClickException(f"{name} ended by itself:\n{log}")
            if (age := time.monotonic() - started) > WARM_UP and now > FIRST_THRUST_OVER:
                seen = psutil.Process(process.pid)
                memory = seen.memory_info()
                # Libraries' pages are read in as their code is first used, and are no leak.
                size = (memory.rss - memory.shared) / 1e6, seen.num_fds()
                self._samples[name, started].append((age, *size))
                if name in ("n1", "spare"):
                    print()

    def trend(self, name: str) -> Trend:
        """Over the longest life of this name."""
        lives = (samples for (owner, _), samples in self._samples.items() if owner == name)
        return Trend.of(max(lives, key=len))


class Reaper:
    """Kills processes at random, and starts each again after a random while."""

    def __init__(self, swarm: Swarm, duration: float, seed: int) -> None:
        self.kills: list[str] = []
        self.whole_since: float | None = 0.0
        """When the last missing process was started; None while one is down."""
        self._swarm, self._duration, self._random = swarm, duration, Random(seed)
        self._next_kill = RECOVERY + self._random.uniform(*KILL_EVERY)
        self._restarts: dict[str, float] = {}

    def advance(self, now: float) -> None:
        """Do what is due, `now` seconds into the run."""
        if self._next_kill <= now < self._duration - max(DOWN_FOR) - RECOVERY:
            self._next_kill += self._random.uniform(*KILL_EVERY)
            self._kill(now)
        for name in [name for name, due in self._restarts.items() if due <= now]:
            del self._restarts[name]
            self._swarm.start(name)
            self.whole_since = None if self._restarts else now

    def _kill(self, now: float) -> None:
        victims = [name for name in AGENTS if name not in SPARED]
        fusions, started = self._swarm.fusions, self._swarm.started
        ready = {n for n in fusions if time.monotonic() - started.get(n, math.inf) > RECOVERY}
        spared = fusions[-1] if self._duration / 6 < now < self._duration * 5 / 6 else None
        victims += [n for n in fusions if n != spared and (ready - {n} or len(fusions) == 1)] * 3
        living = [name for name in victims if name not in self._restarts]
        name = self._random.choice(living) if self.kills else fusions[0]
        self._swarm.kill(name)
        self._restarts[name] = now + self._random.uniform(*DOWN_FOR)
        self.kills.append(name)
        self.whole_since = None


class Judge:
    """Scores every update against the truth, and times the recoveries."""

    def __init__(self, score: Callable[[Update], UpdateScore | None]) -> None:
        self.tally = Tally()
        self.wrong: list[float] = []
        self.slowest_recovery = self.longest_gap = 0.0
        self.breaks: list[float] = []
        """When the frame's id changed though its kind did not, since the first kill."""
        self.out_of_order = 0
        self._last: tuple[float, Update] | None = None
        self._score = score
        self._last_full = -math.inf
        self._last_ok: tuple[Update, UpdateScore] | None = None

    def see(self, update: Update | None, now: float, reaper: Reaper) -> None:
        """Take an update, or the lack of one."""
        whole_since = reaper.whole_since
        if whole_since is not None and self._last_full < whole_since:
            self.slowest_recovery = max(self.slowest_recovery, now - whole_since)
        if update is None:
            return
        if self._last is not None and reaper.kills:
            self.longest_gap = max(self.longest_gap, now - self._last[0])
            self.out_of_order += update.time <= self._last[1].time
            old, new = self._last[1].frame, update.frame
            self.breaks += [round(update.time, 1)] * (old.id != new.id and old.kind == new.kind)
        self._last = now, update
        if len(update.nodes) == len(AGENTS):
            self._last_full = now
        score = self._score(update)
        self.tally.add(update, score)
        if update.status == "ok" and score is not None:
            if score.false_ok or self._has_jumped(update, score):
                self.wrong.append(round(update.time, 1))
            self._last_ok = update, score

    def _has_jumped(self, update: Update, score: UpdateScore) -> bool:
        if self._last_ok is None:
            return False
        last, last_score = self._last_ok
        jumped = last.seq + 1 == update.seq and has_jumped(last, update)
        return last.frame.id == update.frame.id and (jumped or not same_axes(last_score, score))


def soak(swarm: Swarm, reaper: Reaper, judge: Judge, duration: float) -> None:
    """Run the swarm, and measure its processes once a second."""
    began, seen = time.monotonic(), 0
    for name in (*swarm.fusions, *AGENTS):
        swarm.start(name)
    with closing(swarm.site.watch("desk")) as stream:
        for tick in count():
            if (now := time.monotonic() - began) >= duration:
                return
            for came, update in stream.arrivals(began)[seen:]:
                judge.see(update, came - began, reaper)
                seen += 1
            judge.see(None, now, reaper)
            reaper.advance(now)
            if tick % 10 == 0:
                swarm.measure(now)
            time.sleep(0.1)


def findings(swarm: Swarm, reaper: Reaper, judge: Judge) -> Iterator[tuple[str, bool]]:
    """Lines for the report, each with whether it is as it should be."""
    fusion, summary = sum(name not in AGENTS for name in reaper.kills), judge.tally.summary()
    agents = len(reaper.kills) - fusion
    yield f"kills: {agents} of agents, {fusion} of fusion nodes", agents > 0
    counts = ", ".join(f"{count} {status}" for status, count in summary.status.items())
    yield f"updates: {counts}", 2 * summary.status["ok"] > summary.updates
    if ok := summary.by_status.get("ok"):
        ratios = ok.position_ratio or 0.0, ok.velocity_ratio or 0.0
        errors = f"{ok.position_rms:.3f} m and {ok.velocity_rms:.3f} m/s"
        stated = "{:.2f} and {:.2f} times the stated".format(*ratios)
        yield f"error of ok updates: {errors}, {stated}", ok.position_rms < 0.1 and max(ratios) < 2
    when = f", at scenario times {judge.wrong[:10]}" if judge.wrong else ""
    yield f"wrong ok updates: {len(judge.wrong)}{when}", not judge.wrong
    slowest = judge.slowest_recovery
    yield f"longest wait for all nodes after a start: {slowest:.1f} s", slowest <= RECOVERY
    yield f"updates that were not later than the last: {judge.out_of_order}", not judge.out_of_order
    if len(swarm.fusions) > 1:
        yield f"longest gap: {judge.longest_gap:.2f} s", judge.longest_gap < LONGEST_GAP
        yield f"new frames that no thrust accounts for: {judge.breaks or 0}", not judge.breaks
    for name in (swarm.fusions[-1], *SPARED):
        trend = swarm.trend(name)
        memory, descriptors = zip(trend.first, trend.last, strict=True)
        sizes = "{:.2f} to {:.2f} MB, {:.0f} to {:.0f} descriptors".format(*memory, *descriptors)
        yield f"{name} over {trend.seconds:.0f} s: {sizes}", trend.flat


@click.command(help=__doc__)
@click.option(
    "--duration", type=click.FloatRange(600), default=900, help="Seconds.", show_default=True
)
@click.option("--seed", default=1, help="Of the swarm's motion, and of the kills.")
@click.option("--standbys", type=click.IntRange(0, 3), default=1, help="[default: 1]")
@click.option("--keep", type=click.Path(path_type=Path), help="Keep logs and recordings here.")
def main(duration: float, seed: int, standbys: int, keep: Path | None) -> None:
    """Print the findings, and exit with 1 if any is bad."""
    networks, sites = namespaces()
    with tempfile.TemporaryDirectory() as scratch:
        (folder := keep or Path(scratch)).mkdir(exist_ok=True)
        with networks.Network(folder) as network:
            site = sites.installed(network, folder, AGENTS, standbys, f"--seed={seed}")
            swarm = Swarm(site, list(sites.FUSIONS)[: 1 + standbys])
            reaper, judge = Reaper(swarm, duration, seed), Judge(site.score)
            soak(swarm, reaper, judge, duration)
    lines = list(findings(swarm, reaper, judge))
    for text, good in lines:
        print(f"{'held  ' if good else 'FAILED'}  {text}")
    sys.exit(0 if all(good for _, good in lines) else 1)


if __name__ == "__main__":
    main()
