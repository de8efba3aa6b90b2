"""What calibration gains where radios are biased, and what it costs where other faults look so.

`python -m benchmarks.calibration [--runs N] [--seed FIRST]`. The runs are those of the integrity
benchmark that have a link to spare, solved live by the library with one update a second.
"""

import argparse
from collections.abc import Iterator
from itertools import count, islice

import numpy as np

import swarmfix
from benchmarks.common import print_table
from benchmarks.faults import FAULTS
from benchmarks.integrity import SETTLED, Case
from benchmarks.tracking import Stretch

ROWS = (
    *(row for row in FAULTS if row.startswith("Biases")),
    "Wrong link",
    "Blocked paths",
    "Mixtures",
)


def ratio(case: Case) -> float:
    """The position error with calibration over that without, on the nodes that both locate.

    It is 1 where nothing was learnt, and NaN where they have no fix in common.
    """
    log = case.mission().log
    found = []
    for calibrate in (True, False):
        updates = swarmfix.solve(log.columns(), dim=case.dim, live=True, calibrate=calibrate)
        if calibrate and not any(any(update.bias.values()) for update in updates):
            return 1.0
        found.append(
            {
                (update.time, name): metres
                for update, score in Stretch.of(log.flight, updates, SETTLED).scores()
                for name, (metres, _) in (score.errors() if score else {}).items()
            }
        )
    both = np.array([[each[key] for each in found] for key in found[0].keys() & found[1].keys()])
    return float(np.divide(*np.linalg.norm(both, axis=0))) if len(both) else np.nan


def rows(runs: int, first: int) -> Iterator[list[object]]:
    """One for each kind of fault."""
    for row in ROWS:
        drawn = (Case.drawn(row, seed) for seed in count(first))
        cases = list(islice((case for case in drawn if case.nodes > case.dim + 1), runs))
        ratios = np.array([ratio(case) for case in cases])
        worst = cases[int(np.nanargmax(ratios))].seed
        yield [row, runs, *np.nanquantile(ratios, [0, 0.5, 1]), worst]


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=30, help="for each row")
    parser.add_argument("--seed", type=int, default=0, help="the first")
    arguments = parser.parse_args()
    headings = ["Ranges", "Runs", "Best", "Median", "Worst", "The worst's seed"]
    title = "Position error with `--calibrate` over that with `--no-calibrate`"
    print_table(title, headings, rows(arguments.runs, arguments.seed))


if __name__ == "__main__":
    main()
