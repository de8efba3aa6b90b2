"""An encrypted swarm on loopback under random kills: does it stay right, and stay the same size?

python -m benchmarks.soak [--duration S] [--seed N] [--standbys N] [--keep DIR]

Two of the seven agents are never killed. Fusion is killed first. With standbys, any fusion node is
killed while another is ready, but the last one only in the first and the last sixth of the run, so
that one of its lives is long enough to show a trend. With none, that holds for fusion itself. The
exit status is 0 if all held.
"""

import math
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from random import Random

import click
import numpy as np
import psutil

from swarmfix import Update, subscribe
from swarmfix.emulator.scenario import load_scenario
from swarmfix.live.ports import LOOPBACK, free_addresses
from swarmfix.scoring import Tally, UpdateScore, score_update
from swarmfix_core.wire.update import trace

COMMAND = (sys.executable, "-m", "swarmfix")
AGENTS = tuple(f"n{number}" for number in range(1, 8))
SPARED = AGENTS[:2]
KILL_EVERY = (4.0, 20.0)
DOWN_FOR = (0.0, 10.0)
"""Seconds, each drawn evenly."""
WARM_UP = 30.0
"""Seconds of a life in which windows and caches fill."""
MOST_GROWTH = 1.0
"""Of memory in MB, and of descriptors, from the first fifth of a life to the last."""
RECOVERY = 10.0
"""Seconds from the last restart within which every node must be located."""
LONGEST_GAP = 2.0
"""Seconds between two updates, while a fusion node lives."""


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
        return cls(samples[-1][0], *(np.median(fifths[at], axis=0).tolist() for at in (0, -1)))

    @property
    def flat(self) -> bool:
        """Whether neither has grown."""
        return bool((np.subtract(self.last, self.first) <= MOST_GROWTH).all())


class Swarm:
    """The processes, which end with this one however it ends, and their sizes over time."""

    def __init__(self, folder: Path, seed: int, standbys: int) -> None:
        settings = f"--nodes={len(AGENTS)} --scenario=swarm --encryption=always --seed={seed}"
        self.fusions = ["fusion", *(f"standby={number + 1}" for number in range(standbys))]
        ports = free_addresses(LOOPBACK, ())
        settings += "".join(f" --standby={next(ports)}" for _ in range(standbys))
        subprocess.check_output([*COMMAND, "init", folder, *settings.split()])
        self.folder = folder
        self.running: dict[str, tuple[subprocess.Popen[bytes], float]] = {}
        self._samples: dict[tuple[str, float], list[tuple[float, float, int]]] = defaultdict(list)

    def start(self, name: str) -> None:
        """Start fusion or an agent. Each records, as that is one more thing that could leak."""
        role = ["agent", f"--node={name}"] if name in AGENTS else ["fusion"]
        role += [f"--{name}"] * name.startswith("standby")
        flags = [f"--record={self.folder / 'recording'}", "--lifeline=0"]
        with (self.folder / f"{name}.log").open("a") as log:
            command = [*COMMAND, *role, str(self.folder), *flags]
            process = subprocess.Popen(command, stdin=subprocess.PIPE, stderr=log)
        self.running[name] = process, time.monotonic()

    def kill(self, name: str) -> None:
        """With SIGKILL."""
        with self.running.pop(name)[0] as process:
            process.kill()

    def close(self) -> None:
        """Kill all."""
        for name in list(self.running):
            self.kill(name)

    def measure(self) -> None:
        """Note each process's size. None may have ended by itself."""
        for name, (process, started) in self.running.items():
            if process.poll() is not None:
                log = (self.folder / f"{name}.log").read_text()
                raise click.ClickException(f"{name} ended by itself:\n{log[-2000:]}")
            if (age := time.monotonic() - started) > WARM_UP:
                seen = psutil.Process(process.pid)
                size = seen.memory_info().rss / 1e6, seen.num_fds()
                self._samples[name, started].append((age, *size))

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
        fusions, running = self._swarm.fusions, self._swarm.running
        ready = {n for n in fusions if n in running and time.monotonic() - running[n][1] > RECOVERY}
        spared = fusions[-1] if self._duration / 6 < now < self._duration * 5 / 6 else None
        victims += [n for n in fusions if n != spared and (ready - {n} or len(fusions) == 1)] * 3
        living = [name for name in victims if name not in self._restarts]
        name = self._random.choice(living) if self.kills else "fusion"
        self._swarm.kill(name)
        self._restarts[name] = now + self._random.uniform(*DOWN_FOR)
        self.kills.append(name)
        self.whole_since = None


class Judge:
    """Scores every update against the truth, and times the recoveries."""

    def __init__(self, folder: Path) -> None:
        self.tally = Tally()
        self.wrong: list[float] = []
        self.velocity_errors: list[float] = []
        self.slowest_recovery = self.longest_gap = 0.0
        self.frames: set[int] = set()
        """Since the first kill."""
        self.out_of_order = 0
        self._last: tuple[float, Update] | None = None
        self._scenario = load_scenario(folder / "scenario.json")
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
            self.frames |= {self._last[1].frame.id, update.frame.id}
        self._last = now, update
        if len(update.nodes) == len(AGENTS):
            self._last_full = now
        score = score_update(update, self._scenario.names, *self._scenario.states(update.time))
        self.tally.add(update, score)
        if update.status == "ok" and score is not None:
            if score.false_ok or self._has_jumped(update, score):
                self.wrong.append(round(update.time, 1))
            self._last_ok = update, score
            self.velocity_errors.append(score.comparison.velocity_rms)

    def _has_jumped(self, update: Update, score: UpdateScore) -> bool:
        if self._last_ok is None:
            return False
        last, last_score = self._last_ok
        follows = (last.frame.id, last.seq + 1) == (update.frame.id, update.seq)
        return follows and (has_jumped(last, update) or not same_axes(last_score, score))


def soak(swarm: Swarm, reaper: Reaper, judge: Judge, duration: float) -> None:
    """Run the swarm, and measure its processes once a second."""
    began, measured = time.monotonic(), 0.0
    for name in (*swarm.fusions, *AGENTS):
        swarm.start(name)
    with subscribe(swarm.folder) as stream:
        while (now := time.monotonic() - began) < duration:
            reaper.advance(now)
            judge.see(stream.receive(0.1), time.monotonic() - began, reaper)
            if now >= measured + 1:
                measured = now
                swarm.measure()


def findings(swarm: Swarm, reaper: Reaper, judge: Judge) -> Iterator[tuple[str, bool]]:
    """Lines for the report, each with whether it is as it should be."""
    fusion, summary = sum(name not in AGENTS for name in reaper.kills), judge.tally.summary()
    agents = len(reaper.kills) - fusion
    yield f"kills: {agents} of agents, {fusion} of fusion nodes", agents > 0
    counts = ", ".join(f"{count} {status}" for status, count in summary.status.items())
    yield f"updates: {counts}", 2 * summary.status["ok"] > summary.updates
    if ok := summary.by_status.get("ok"):
        # A node that has just rejoined says that its velocity is vague, and would swamp an RMS.
        speed = float(np.median(judge.velocity_errors))
        errors = (
            f"{ok.position_rms:.3f} m RMS; {speed:.3f} m/s median, {ok.velocity_rms:.3f} m/s RMS"
        )
        yield f"error of ok updates: {errors}", ok.position_rms < 0.1 and speed < 0.05
    when = f", at scenario times {judge.wrong[:10]}" if judge.wrong else ""
    yield f"wrong ok updates: {len(judge.wrong)}{when}", not judge.wrong
    slowest = judge.slowest_recovery
    yield f"longest wait for all nodes after a start: {slowest:.1f} s", slowest <= RECOVERY
    yield f"updates that were not later than the last: {judge.out_of_order}", not judge.out_of_order
    if len(swarm.fusions) > 1:
        yield f"longest gap: {judge.longest_gap:.2f} s", judge.longest_gap < LONGEST_GAP
        yield f"frames: {len(judge.frames)}", True
    for name in (swarm.fusions[-1], *SPARED):
        trend = swarm.trend(name)
        memory, descriptors = zip(trend.first, trend.last, strict=True)
        sizes = "{:.1f} to {:.1f} MB, {:.0f} to {:.0f} descriptors".format(*memory, *descriptors)
        yield f"{name} over {trend.seconds:.0f} s: {sizes}", trend.flat


@click.command(help=__doc__)
@click.option("--duration", type=click.FloatRange(99), default=900, help="Seconds.  [default: 900]")
@click.option("--seed", default=1, help="Of the swarm's motion, and of the kills.")
@click.option("--standbys", type=click.IntRange(0, 3), default=1, help="[default: 1]")
@click.option("--keep", type=click.Path(path_type=Path), help="Keep logs and recordings here.")
def main(duration: float, seed: int, standbys: int, keep: Path | None) -> None:
    """Print the findings, and exit with 1 if any is bad."""
    with (
        tempfile.TemporaryDirectory() as scratch,
        closing(Swarm(keep or Path(scratch), seed, standbys)) as swarm,
    ):
        reaper, judge = Reaper(swarm, duration, seed), Judge(swarm.folder)
        soak(swarm, reaper, judge, duration)
    lines = list(findings(swarm, reaper, judge))
    for text, good in lines:
        print(f"{'held  ' if good else 'FAILED'}  {text}")
    sys.exit(0 if all(good for _, good in lines) else 1)


if __name__ == "__main__":
    main()
