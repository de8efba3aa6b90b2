"""How often an `ok` update is false, on clean ranges and under each fault of real radios.

`python -m benchmarks.integrity [ROW ...] [--updates N] [--seed FIRST]` runs some rows, by the
start of their names, or other seeds. It solves live, by the library, with no option but the
dimension and the rate of updates.
"""

import argparse
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from itertools import count
from typing import Self

import numpy as np

import swarmfix
from benchmarks.aid_faults import ROWS as AIDED
from benchmarks.common import print_table
from benchmarks.faults import FAULTS, Fault, mixture
from benchmarks.flights import legs, measure, rest, sway
from benchmarks.missions import Mission
from benchmarks.tracking import Stretch

DURATION = 30.0
SETTLED = 8.0
"""Seconds after which availability is counted. False updates are counted from the start."""
ROWS: dict[str, Fault] = {"Clean": lambda log, _: log, **FAULTS, "Mixtures": mixture}
EIGHT = "Eight clean nodes that manoeuvre"
MOTIONS = "rest", "sway", "legs", "brisk sway", "brisk legs"
RATES = 1.0, 2.0, 5.0, 10.0


@dataclass(frozen=True)
class Case:
    """One run. All of it follows from its row and its seed."""

    row: str
    seed: int
    nodes: int
    dim: int
    motion: str
    size: float
    rate: float
    noise: float
    every: float

    @classmethod
    def drawn(cls, row: str, seed: int) -> Self:
        """3 to 12 nodes, in 2D or 3D, at rest or manoeuvring, at 1 to 10 ranges a second."""
        rng = np.random.default_rng([seed, *row.encode()])
        case = cls(
            row, seed, 3 + seed % 10, int(rng.integers(2, 4)),
            str(rng.choice(MOTIONS)),
            float(rng.choice([5, 10, 15])), float(rng.choice(RATES)),
            float(rng.choice([0.03, 0.05, 0.1])), float(rng.choice([1, 0.5, 0.25, 0.125])),
        )  # fmt: skip
        if row != EIGHT:
            return case
        # The level depends most on the rate, so each rate, dimension and motion gets equal turns.
        rate, dim, motion = RATES[seed % 4], 2 + seed // 4 % 2, MOTIONS[1 + seed // 8 % 4]
        return cls(row, seed, 8, dim, motion, 15.0, rate, 0.1, 0.5)

    def mission(self) -> Mission:
        """Its ranges, to the millimetre, and any aids."""
        rng = np.random.default_rng([self.seed, 1, *self.row.encode()])
        shape = int(rng.integers(2**31)), self.nodes, self.dim, DURATION
        if self.motion == "rest":
            flight = rest(*shape, size=self.size)
        else:
            motion = sway if "sway" in self.motion else legs
            flight = motion(*shape, size=self.size, brisk="brisk" in self.motion)
        if self.row in AIDED:
            mission = AIDED[self.row](flight, rng, self.rate, self.noise)
        else:
            log = measure(flight, shape[0], self.rate, noise=self.noise)
            mission = Mission(ROWS.get(self.row, ROWS["Clean"])(log, rng), [])
        return replace(mission, log=replace(mission.log, range=mission.log.range.round(3)))

    def solved(self) -> Stretch:
        """Its live updates."""
        mission = self.mission()
        log, flight = mission.log, mission.log.flight
        updates = swarmfix.solve(
            log.columns(), dim=flight.dim, every=self.every, live=True, aid=mission.aids or None
        )
        return Stretch(flight, updates, len(updates))


@dataclass
class Count:
    """What a run's updates came to."""

    case: Case
    updates: int
    ok: int
    false: list[float]
    """The times of the false ones."""
    settled: list[tuple[bool, float]]
    """For each update after the start, whether it was `ok` and the share of nodes it located."""
    protections: list[float]
    """Of the nodes of `ok` updates, other than anchors."""
    beyond: int
    """How many of those were further off than that."""


def counted(case: Case) -> Count:
    """Run a case."""
    run = case.solved()
    found = Count(case, len(run.updates), 0, [], [], [], 0)
    for update, score in run.scores():
        if update.time >= SETTLED:
            found.settled.append((update.status == "ok", len(update.nodes) / len(run.flight.names)))
        if update.status == "ok" and score is not None:
            found.ok += 1
            found.false += [update.time] * score.false_ok
            for name, (metres, _) in score.errors().items():
                if name not in update.anchors:
                    found.protections.append(update.nodes[name].protection or 0.0)
                    found.beyond += metres > found.protections[-1]
    return found


def cases(row: str, updates: int, first: int = 0) -> Iterator[Case]:
    """Enough cases of a row for so many updates."""
    for seed in count(first):
        if updates <= 0:
            return
        yield (case := Case.drawn(row, seed))
        updates -= round(DURATION / case.every)


def _cells(name: str, counts: Sequence[Count]) -> list[object]:
    checkable = [
        each for each in counts if each.case.nodes > each.case.dim + 1 or each.case.row in AIDED
    ]
    available, located = np.mean([one for each in checkable for one in each.settled], axis=0)
    protections = [metres for each in counts for metres in each.protections]
    return [
        name, len(counts), sum(each.updates for each in counts), sum(each.ok for each in counts),
        sum(len(each.false) for each in counts), f"{available:.0%}", f"{located:.0%}",
        float(np.median(protections or np.nan)),
        f"{sum(each.beyond for each in counts) / max(len(protections), 1):.2%}",
    ]  # fmt: skip


def main() -> None:
    """Print the table, and then the runs that had a false `ok`."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help="; ".join([*ROWS, EIGHT, *AIDED]))
    parser.add_argument("--updates", type=int, default=10_000, help="for each row")
    parser.add_argument("--seed", type=int, default=0, help="the first")
    arguments = parser.parse_args()
    names = [row for row in [*ROWS, EIGHT, *AIDED] if row.startswith(tuple(arguments.rows or [""]))]
    if not names or arguments.updates < 1000 or arguments.seed < 0:
        parser.error("give the start of a row's name, 1000 updates or more, and a seed from 0")
    everything: list[Count] = []

    def rows(pool: ProcessPoolExecutor) -> Iterator[list[object]]:
        runs = [pool.map(counted, cases(row, arguments.updates, arguments.seed)) for row in names]
        for name, counts in zip(names, map(list, runs), strict=True):
            everything.extend(counts)
            yield _cells(name, counts)
            for rate in RATES if name == EIGHT else ():
                yield _cells(
                    f"Of those, at {rate:g} Hz", [c for c in counts if c.case.rate == rate]
                )
        for name, aided in (("All without aids", False), ("All with aids", True)):
            if counts := [each for each in everything if (each.case.row in AIDED) == aided]:
                yield _cells(name, counts)

    headings = ["Ranges", "Runs", "Updates", "`ok`", "False `ok`", "Available", "Located"]
    title = (
        f"Live updates from seed {arguments.seed}. Available is the share that is `ok` after "
        f"{SETTLED:.0f} s, in swarms with a link to spare"
    )
    with ProcessPoolExecutor(os.cpu_count()) as pool:
        print_table(title, [*headings, "Median protection, m", "Beyond it"], rows(pool))
    for each in everything:
        if each.false:
            print(f"{len(each.false)} false from {each.false[0]:g} s: {each.case}")


if __name__ == "__main__":
    main()
