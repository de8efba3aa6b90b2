"""Surveys through the installed command, against least squares with a Huber loss.

`python -m benchmarks.survey [RUNS [FIRST_SEED]]` simulates so many sites for each row. Huber's fit
starts at the truth, gets every link, and is scored on the nodes that the survey locates.
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np
from scipy.optimize import least_squares

from benchmarks.common import print_table, recordings_folder
from benchmarks.recordings import HUBER
from swarmfix.logs.read import read_log, read_truth
from swarmfix.logs.tables import RangeLog
from swarmfix.scoring import compare
from swarmfix.scoring.claims import FALSE_METRES, FALSE_SIGMAS
from swarmfix_core.base.arrays import Floats, Ints
from swarmfix_core.settings.options import Options
from swarmfix_core.wire.update import Update, trace
from swarmfix_fusion.find.shape.rigidity import determined_part
from swarmfix_fusion.geometry.graph import Graph
from swarmfix_fusion.geometry.rigid import rigidity

RADIOS, NOISE, EXTENT = 30, 0.05, (30.0, 30.0, 10.0)
RUNS, FIRST_SEED = 40, 7000
CASES = (
    (2, "random", 0.25, 0.1),
    (2, "nearest", 0.25, 0.1),
    (2, "random", 0.25, 0.0),
    (3, "random", 0.25, 0.1),
    (3, "nearest", 0.25, 0.1),
    (3, "random", 0.4, 0.1),
)
"""The dimensions, which pairs are measured, their share, and the share of those that read long."""
RECORDINGS = (("floor_survey", 2), ("divers", 3), ("divers", 2))
_COMMAND = Path(sys.executable).with_name("swarmfix")


class Simulated(NamedTuple):
    """A site's truth and its ranges."""

    positions: Floats
    graph: Graph
    ranges: Floats
    blocked: Ints

    def text(self) -> str:
        """As a log with no times."""
        rows = zip(self.graph.a, self.graph.b, self.ranges, strict=True)
        return "node_a,node_b,range\n" + "".join(f"{a},{b},{r:.4f}\n" for a, b, r in rows)


def simulate(seed: int, dim: int, pairs: str, share: float, blocked: float) -> Simulated:
    """Radios anywhere in a hall. Blocked links are long by 0.5 to 3 m."""
    rng = np.random.default_rng(seed)
    positions = rng.uniform(0, EXTENT[:dim], (RADIOS, dim))
    a, b = np.triu_indices(RADIOS, 1)
    lengths = np.linalg.norm(positions[a] - positions[b], axis=1)
    order = np.argsort(lengths) if pairs == "nearest" else rng.permutation(len(a))
    kept = order[: round(share * len(a))]
    ranges = np.abs(lengths[kept] + rng.normal(0, NOISE, len(kept)))
    long = rng.permutation(len(kept))[: round(blocked * len(kept))]
    ranges[long] += rng.uniform(0.5, 3.0, len(long))
    return Simulated(positions, Graph(RADIOS, a[kept], b[kept]), ranges, long)


def huber(start: Floats, graph: Graph, ranges: Floats, corner: float) -> Floats:
    """(N, dim) the nearest minimum."""

    def misses(flat: Floats) -> Floats:
        lengths: Floats = np.linalg.norm(graph.across(flat.reshape(start.shape)), axis=1)
        return lengths - ranges

    def slopes(flat: Floats) -> Floats:
        return rigidity(graph, flat.reshape(start.shape))

    fit = least_squares(misses, start.ravel(), slopes, loss="huber", f_scale=corner, ftol=1e-6)
    return fit.x.reshape(start.shape)


def run_survey(path: Path, dim: int) -> Update:
    """By the installed command."""
    command = [str(_COMMAND), "survey", str(path), f"--dim={dim}", "--json"]
    return msgspec.json.decode(
        subprocess.run(command, capture_output=True, check=True).stdout, type=Update
    )


def scored(update: Update, names: Sequence[str], truth: Floats, rival: Floats) -> Floats:
    """(located, 4) each node's error, the rival's error, and its stated sigma and protection."""
    rows = [row for row, name in enumerate(names) if name in update.nodes]
    if not rows:
        return np.zeros((0, 4))
    states, true = [update.nodes[names[row]] for row in rows], truth[rows]
    errors = [
        np.linalg.norm(compare(found, 0 * true, true, 0 * true).position_errors, axis=1)
        for found in (np.array([state.position for state in states]), rival[rows])
    ]
    stated = [(trace(state.position_cov) ** 0.5, state.protection or np.inf) for state in states]
    return np.column_stack([*errors, stated])


def is_false(nodes: Floats) -> bool:
    """Whether these rows of `scored` would make an `ok` false. No protection counts as nil."""
    protection = np.nan_to_num(nodes[:, 3], posinf=0.0)
    limits = np.maximum(np.maximum(FALSE_SIGMAS * nodes[:, 2], protection), FALSE_METRES)
    return bool((nodes[:, 0] > limits).any())


def figures(runs: Sequence[tuple[Update, Floats]]) -> list[object]:
    """The columns that both tables have."""
    nodes = np.concatenate([rows for _, rows in runs])
    ours, theirs = np.sqrt(np.mean(nodes[:, :2] ** 2, axis=0))
    ratio = np.sqrt(np.mean((nodes[:, 0] / nodes[:, 2]) ** 2))
    ok, false = np.array([(update.status == "ok", is_false(rows)) for update, rows in runs]).T
    counts = (int(each.sum()) for each in (ok, ok & false, ~ok & false))
    return [ours, theirs, ratio, np.median(nodes[:, 3]), *counts]


def simulated_rows(seeds: range) -> Iterator[list[object]]:
    """One for each case."""
    for dim, pairs, share, blocked in CASES:
        runs, unique = [], 0
        for seed in seeds:
            site = simulate(seed, dim, pairs, share, blocked)
            with tempfile.TemporaryDirectory() as folder:
                (path := Path(folder) / "ranges.csv").write_text(site.text())
                update = run_survey(path, dim)
            rival = huber(site.positions, site.graph, site.ranges, 1.345 * NOISE)
            names = [str(node) for node in range(RADIOS)]
            runs.append((update, scored(update, names, site.positions, rival)))
            clear = site.graph.select(~np.isin(np.arange(len(site.graph)), site.blocked))
            unique += int(determined_part(clear, dim).sum())
        located, total = sum(len(rows) for _, rows in runs), RADIOS * len(seeds)
        case = f"{dim}D, {share:.0%} {pairs}, {blocked:.0%} blocked"
        yield [case, f"{located / total:.1%}", f"{unique / total:.1%}", *figures(runs)]


def recorded_rows(folder: Path) -> Iterator[list[object]]:
    """One for each recording. Huber's fit gets each link's median."""
    for name, dim in RECORDINGS:
        path = folder / name / "ranges.csv.gz"
        log, truth = read_log(path, Options()), read_truth(path.with_name("truth.csv.gz"))
        true = truth.positions[[np.argmax(truth.node == n) for n in range(len(truth.nodes))], :dim]
        assert isinstance(log, RangeLog)
        index = np.array([truth.nodes.index(n) if n in truth.nodes else -1 for n in log.nodes])
        ends = np.sort([index[log.node_a], index[log.node_b]], axis=0)
        a, b = np.unique(ends[:, ends[0] >= 0], axis=1)
        ranges = [np.median(log.range[(pair == ends.T).all(axis=1)]) for pair in np.c_[a, b]]
        rival = huber(true, Graph(len(true), a, b), np.array(ranges), HUBER)
        update = run_survey(path, dim)
        run = update, scored(update, truth.nodes, true, rival)
        yield [f"{name}, {dim}D", f"{len(update.nodes)} of {len(log.nodes)}", *figures([run])]


def main() -> None:
    """Print the tables."""
    runs, first = [*map(int, sys.argv[1:3]), *(RUNS, FIRST_SEED)[len(sys.argv) - 1 :]]
    shared = ["m", "Huber, m", "Actual / stated", "Median protection, m", "`ok`", "False `ok`"]
    shared.append("As far off, not `ok`")
    title = f"{RADIOS} radios with {NOISE} m of noise, {runs} sites a row"
    rows = simulated_rows(range(first, first + runs))
    print_table(title, ["Pairs", "Located", "Determined", *shared], rows)
    if not recordings_folder().is_dir():
        print(f"\nSkipping the recordings: none at {recordings_folder()}; set SWARMFIX_RECORDINGS")
        return
    print_table(
        "Real recordings", ["Recording", "Located", *shared], recorded_rows(recordings_folder())
    )
    print("\nfloor_survey: APRIL lab, University of Michigan. divers: University of Washington.")


if __name__ == "__main__":
    main()
