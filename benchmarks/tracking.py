"""The live stream, through the installed command, against a tuned Kalman filter and a batch fit.

`python -m benchmarks.tracking [TABLE ...] [--seeds FIRST COUNT]` runs some tables, or other seeds.
"""

import argparse
import math
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import msgspec
import numpy as np

from benchmarks.common import print_table, rms
from benchmarks.flights import Flight, Log, drift, legs, measure, sway
from benchmarks.kalman import batch_fit, tune
from swarmfix.scoring import Summary, Tally, UpdateScore, compare, score_update
from swarmfix_core.wire.update import Update

LIVE = ("--live",)
START, END = 10.0, 60.0
"""The seconds of a minute's log that are scored."""
MOTIONS = {"Sway": sway, "Legs": legs}
HONESTY = ["Position / stated", "Velocity / stated"]

Rows = Iterator[list[object]]
Tables = dict[str, tuple[Callable[[range], None], int]]
"""Each table, and its usual number of seeds."""


def solve_file(path: Path, dim: int, flags: Sequence[str] = LIVE) -> list[Update]:
    """What the command prints for a log."""
    command = [sys.executable, "-m", "swarmfix", "solve", str(path), *flags, "--dim", str(dim)]
    done = subprocess.run([*command, "--json"], capture_output=True, text=True, check=False)
    if done.returncode and not done.stdout:
        sys.exit(f"swarmfix solve failed: {done.stderr.strip()}")
    if done.returncode:
        print(f"swarmfix solve: {done.stderr.strip()}", file=sys.stderr)
    return msgspec.json.Decoder(Update).decode_lines(done.stdout)


def solve(log: Log) -> list[Update]:
    """The live updates of a simulated log."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "ranges.csv")
        log.write(path)
        return solve_file(path, log.flight.dim)


@dataclass(frozen=True)
class Stretch:
    """The updates of a flight from one time until another, of which one a second is due."""

    flight: Flight
    updates: list[Update]
    due: int

    @classmethod
    def of(
        cls, flight: Flight, updates: list[Update], start: float = START, end: float = END
    ) -> "Stretch":
        """Those of `updates` from `start` on, and before `end`."""
        return cls(flight, [u for u in updates if start <= u.time < end], round(end - start))

    def scores(self) -> Iterator[tuple[Update, UpdateScore | None]]:
        """Each update, with its errors."""
        truth = self.flight.at([update.time for update in self.updates])
        for update, positions, velocities in zip(self.updates, *truth, strict=True):
            yield update, score_update(update, self.flight.names, positions, velocities)

    def frames(self) -> list[int]:
        """The ids of the frames in which nodes were located."""
        return sorted({update.frame.id for update in self.updates if update.nodes})


def summarise(stretches: Sequence[Stretch]) -> Summary:
    """The errors of all the stretches together."""
    tally = Tally()
    for stretch in stretches:
        for update, score in stretch.scores():
            tally.add(update, score)
    return tally.summary()


def errors(summary: Summary) -> list[float]:
    """The RMS errors of position, and of velocity with spin removed."""
    return [summary.position_rms or math.nan, summary.velocity_rms or math.nan]


def honesty(summary: Summary) -> list[float]:
    """Actual over stated errors."""
    return [summary.position_ratio or math.nan, summary.velocity_ratio or math.nan]


def shares(stretches: Sequence[Stretch]) -> list[str]:
    """The shares of nodes located and of `ok` updates. A missing update counts against both."""
    located = sum(len(u.nodes) / len(s.flight.names) for s in stretches for u in s.updates)
    ok = sum(update.status == "ok" for stretch in stretches for update in stretch.updates)
    return [f"{count / sum(stretch.due for stretch in stretches):.1%}" for count in (located, ok)]


def kalman_table(seeds: range) -> None:
    """Eight drones at several rates of ranging. One tuning serves all the seeds of a case."""

    def rows() -> Rows:
        for (name, motion), brisk, rate in product(MOTIONS.items(), (False, True), (1, 2, 5, 10)):
            logs = [measure(motion(seed, brisk=brisk), seed, rate) for seed in seeds]
            runs = [Stretch.of(log.flight, solve(log)) for log in logs]
            # A run with no fix at all leaves the filter to be scored at every instant that was due.
            instants = (
                [u.time for u in r.updates if u.nodes] or np.arange(START, END) for r in runs
            )
            tunings = tune(zip(logs, map(np.array, instants), strict=True))
            alone = np.transpose([errors(summarise([run])) for run in runs])
            worst = (alone / [tuning.by_run for tuning in tunings]).max(axis=1)
            summary = summarise(runs)
            ours, theirs = errors(summary), [tuning.error for tuning in tunings]
            ratios = [*np.divide(ours, theirs), "{:.2f}, {:.2f}".format(*worst)]
            figures = [*ours, *theirs, *ratios, *honesty(summary)]
            yield [name + ", brisk" * brisk, rate, *figures, *shares(runs), *tunings]

    headings = [
        *("Motion", "Ranges a second", "m", "m/s", "Filter, m", "Filter, m/s"),
        *("Position / filter's", "Velocity / filter's", "The same, worst seed", *HONESTY),
        *("Located", "`ok`", "Best for position", "Best for velocity"),
    ]
    title = "Eight drones against a tuned Kalman filter, spin removed"
    print_table(f"{title}, after the first 10 s of 60 s; {named(seeds)}", headings, rows())


def blinking_table(seeds: range) -> None:
    """Each link is out for 30% of the time, for about 4 s at once."""

    def rows() -> Rows:
        for (count, dim), (name, motion) in product(((8, 3), (6, 2)), MOTIONS.items()):
            logs = (measure(motion(seed, count, dim), seed, blinking=True) for seed in seeds)
            runs = [Stretch.of(log.flight, solve(log)) for log in logs]
            steady = f"{sum(len(run.frames()) == 1 for run in runs) / len(runs):.0%}"
            summary = summarise(runs)
            figures = [*errors(summary), *honesty(summary)]
            yield [f"{count} in {dim}D", name, *shares(runs), steady, summary.false_ok, *figures]

    headings = ["Nodes", "Motion", "Located", "`ok`", "Runs in one frame", "False `ok`", "m", "m/s"]
    title = f"Blinking links at 10 ranges a second, after the first 10 s of 60 s; {named(seeds)}"
    print_table(title, [*headings, *HONESTY], rows())


def drift_table(seeds: range) -> None:
    """The last update of a minute's free drift, against a fit of all the ranges."""

    def rows() -> Rows:
        for name, slow in (("±1 km, 10 m/s", False), ("±15 m, 0.2 m/s", True)):
            runs, fitted = [], []
            for seed in seeds:
                log = measure(drift(seed, slow=slow), seed)
                last = solve(log)[-1]
                runs.append(Stretch(log.flight, [last], 1))
                found = compare(*batch_fit(log, last.time), *log.flight.at(last.time))
                fitted.append(np.array([found.position_rms, found.velocity_rms_with_spin]))
            summary, theirs = summarise(runs), rms(fitted)
            ours = [summary.position_rms or math.nan, summary.velocity_rms_with_spin or math.nan]
            inertial = sum(run.updates[0].frame.kind == "inertial" for run in runs)
            figures = [*ours, *theirs, *np.divide(ours, theirs), *honesty(summary)]
            yield [name, *figures, *shares(runs), f"{inertial} of {len(runs)}"]

    headings = [
        *("Drift", "m", "m/s", "Batch, m", "Batch, m/s", "Position / batch's"),
        *("Velocity / batch's", *HONESTY, "Located", "`ok`", "`inertial`"),
    ]
    title = f"Ten nodes at the end of 60 s of free drift, spin included; {named(seeds)}"
    print_table(title, headings, rows())


def long_table(seeds: range) -> None:
    """Whether errors, the origin or the frame wander in two hours."""
    duration, part = 7200.0, 600.0

    def rows() -> Rows:
        for seed in seeds:
            flight = legs(seed, duration=duration)
            updates = solve(measure(flight, seed, 2))
            spans = {
                "First ten minutes": (START, part),
                "Last ten minutes": (duration - part, duration),
                "All": (START, duration),
            }
            for name, span in spans.items():
                run = Stretch.of(flight, updates, *span)
                summary, frames = summarise([run]), run.frames()
                places = ([node.position for node in u.nodes.values()] for u in run.updates)
                offsets = [float(np.linalg.norm(np.mean(each, axis=0))) for each in places if each]
                ids = frames if len(frames) <= 3 else [frames[0], "...", frames[-1]]
                figures = [*errors(summary), *honesty(summary), max(offsets, default=math.nan)]
                yield [seed, name, *figures, ", ".join(map(str, ids)), *shares([run])]

    headings = ["Seed", "Part", "m", "m/s", *HONESTY, "Centroid's furthest, m", "Frame ids"]
    title = "Eight drones that fly legs for two hours, at 2 ranges a second, after the first 10 s"
    print_table(title, [*headings, "Located", "`ok`"], rows())


def named(seeds: range) -> str:
    """For a table's title."""
    return f"seeds {seeds[0]} to {seeds[-1]}" if len(seeds) > 1 else f"seed {seeds[0]}"


TABLES: Tables = {
    "kalman": (kalman_table, 3),
    "blinking": (blinking_table, 20),
    "drift": (drift_table, 8),
    "long": (long_table, 1),
}


def run_tables(tables: Tables, description: str | None) -> None:
    """Print those that the command line asks for."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(tables))
    parser.add_argument("--seeds", nargs=2, type=int, metavar=("FIRST", "COUNT"))
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.tables if name not in tables]:
        parser.error(f"there is no table {unknown[0]!r}; choose from {', '.join(tables)}")
    if arguments.seeds and (arguments.seeds[0] < 0 or arguments.seeds[1] < 1):
        parser.error("--seeds takes a first seed of 0 or more, and a count of 1 or more")
    for name in arguments.tables or tables:
        table, usual = tables[name]
        first, count = arguments.seeds or (0, usual)
        table(range(first, first + count))


if __name__ == "__main__":
    run_tables(TABLES, __doc__)
