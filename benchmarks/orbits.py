"""Satellites, live and with nothing aligned, over the second of two orbits.

Give words to run only the cases that have one of them in their name. A number sets the runs.
"""

import sys
import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from benchmarks.common import print_table, recordings_folder
from benchmarks.formations import (
    Flown,
    by_sgp4,
    errors,
    integrated,
    mms,
    only_first,
    range_log,
    rough_orbits,
    solved,
)
from benchmarks.orbit_bound import least_share

_MMS = recordings_folder() / "mms" / "states.csv.gz"


class Case(NamedTuple):
    """A formation, and what is measured and known of it."""

    name: str
    fly: Callable[[np.random.Generator], Flown]
    target: float | None = 0.1
    """In per cent."""
    runs: int = 50
    every: float = 240.0
    gap: float = 10.0
    noise: float = 0.1
    sigma: float = 20.0
    seconds: float = 1e3
    error: float | None = None
    known: str = "all"
    bounded: bool = False
    """Whether to run the ideal filter too."""


def _cloud(count: int) -> Callable[[np.random.Generator], Flown]:
    return partial(integrated, count=count)


def _mms(_: np.random.Generator) -> Flown:
    return cache(mms)(_MMS)


CASES = (
    Case("Two at 550 km", _cloud(2), bounded=True),
    Case(
        "Two, 500 m apart along the track",
        partial(integrated, count=2, shape="helix"),
        bounded=True,
    ),
    Case("Three at 550 km", _cloud(3)),
    Case("Ten at 550 km", _cloud(10)),
    Case("Six on a projected circle", partial(integrated, count=6, shape="circle"), bounded=True),
    Case(
        "Six 100 km above the Moon",
        partial(integrated, count=6, body="moon", altitude=1e5),
    ),
    Case("Six at eccentricity 0.7", partial(integrated, count=6, eccentricity=0.7), every=600),
    Case("Four by SGP4", by_sgp4, 0.5),
    Case("MMS, to 0.02 m/s", _mms, 1.0, 50, 1800, 60, 3, 300, 1.5e4),
    Case("MMS, to 0.3 m/s", _mms, None, 5, 1800, 60, 3, 300, 1e3),
    Case("Five, with one orbit", _cloud(5), None, 5, known="one"),
    Case("Five, with the period", _cloud(5), None, 5, known="period"),
    Case("Two, wrong by 1 km", _cloud(2), None, 20, error=1e3),
    Case("Two, wrong by 100 m", _cloud(2), None, 20, error=100),
    Case("Three, wrong by 1 km", _cloud(3), None, 20, error=1e3),
    Case("Four, wrong by 1 km", _cloud(4), None, 10, error=1e3),
    Case("Four, wrong by 100 m", _cloud(4), None, 10, error=100),
)


def measure(case: Case, seed: int) -> list[float]:
    """The worse of the two errors, the same over the stated ones, and shares of updates."""
    rng = np.random.default_rng(seed)
    flown = case.fly(rng)
    log = range_log(rng, flown, case.gap, case.noise)
    orbits = rough_orbits(rng, flown, case.sigma, case.error, case.seconds)
    given = {"all": {"orbits": orbits}, "one": {"orbits": only_first(orbits)}}
    options = given.get(case.known, {"period": flown.period})
    updates = solved(log, flown, every=case.every, **options)
    late = [update for update in updates if update.time > flown.period]
    found, ok = errors(late, flown), np.mean([update.status == "ok" for update in late])
    tied, false_ok = late[-1].frame.tied, errors(updates, flown).false_ok
    least = least_share(flown, log, orbits, case.noise) if case.bounded else np.nan
    return [100 * found.shares.max(), found.ratios.max(), float(ok), tied, false_ok, 100 * least]


def rows(words: list[str]) -> Iterator[list[object]]:
    """One for each case."""
    runs = [int(word) for word in words if word.isdecimal()]
    words = [word for word in words if not word.isdecimal()]
    for case in (each._replace(runs=runs[0]) if runs else each for each in CASES):
        chosen = not words or any(word in case.name for word in words)
        if not chosen or (case.fly is _mms and not _MMS.exists()):
            continue
        began = time.process_time()
        shares, ratios, ok, tied, false_ok, least = np.array(
            [measure(case, seed) for seed in range(case.runs)]
        ).T
        met = "" if case.target is None else f"{(shares < case.target).sum()} within {case.target}%"
        met += f"; ideal {(least < (case.target or 0)).sum()}" * case.bounded
        yield [
            case.name, case.runs, met, f"{np.nanmedian(shares):.2g}", f"{np.nanmax(shares):.2g}",
            f"{np.nanmax(ratios):.2g}", f"{ok.mean():.0%}", int(tied.sum()), int(false_ok.sum()),
            f"{(time.process_time() - began) / case.runs:.1f}",
        ]  # fmt: skip


def main() -> None:
    """Print the table."""
    headings = ["Case", "Runs", "Met", "Median error, %", "Worst, %", "Worst actual / stated"]
    headings += ["`ok`", "Tied", "False `ok`", "CPU s a run"]
    print_table("Satellites", headings, rows(sys.argv[1:]))


if __name__ == "__main__":
    main()
