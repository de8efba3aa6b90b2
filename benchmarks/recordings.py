"""Public recordings, through the installed command, against least squares with a Huber loss.

`python -m benchmarks.recordings [NAME ...]` runs some of them. They are kept outside the
repository, in the folder that SWARMFIX_RECORDINGS names.
"""

import math
import sys
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.optimize import least_squares
from scipy.sparse.csgraph import shortest_path

from benchmarks.common import print_table, recordings_folder
from benchmarks.tracking import LIVE, solve_file
from swarmfix.logs.read import read_log, read_truth
from swarmfix.logs.timeline import Timeline, timeline
from swarmfix.scoring import compare, score_update, score_updates
from swarmfix.scoring.truth import TruthTracks
from swarmfix_core.base.arrays import Floats
from swarmfix_core.settings.options import Options
from swarmfix_core.wire.update import Update

DIMS = {
    "robots": 2,
    "four_robots": 2,
    "robots_with_odometry": 2,
    "floor_survey": 2,
    "divers": 3,
    "drones_and_anchors": 3,
    "plaza": 2,
}
HUBER = 0.2
"""Metres beyond which a miss counts linearly."""
_SAMPLES = 3
"""A link's range is the median of its samples within a second, or of so many nearest ones."""


def huber_positions(line: Timeline, names: Sequence[str], time: float, *, live: bool) -> Floats:
    """(N, dim) from each link's median range about that time, starting from classical MDS."""
    samples, places = line.samples, {name: place for place, name in enumerate(names)}
    ages = time - line.origin - samples.time
    ages = np.where(ages >= 0, ages, np.inf) if live else 2 * np.abs(ages)
    ranges = np.zeros((len(names), len(names)))
    for link, ends in enumerate(zip(line.node_a, line.node_b, strict=True)):
        one, other = (places.get(line.nodes[end]) for end in ends)
        rows = np.flatnonzero((samples.link == link) & (ages < 6))
        if one is not None and other is not None and len(rows):
            rows = rows[np.argsort(ages[rows])][: max(_SAMPLES, np.count_nonzero(ages[rows] < 1))]
            ranges[one, other] = np.median(samples.range[rows])
    a, b = np.nonzero(ranges)
    squares = np.nan_to_num(shortest_path(ranges, directed=False), posinf=ranges.max()) ** 2
    centring = np.eye(len(names)) - 1 / len(names)
    values, vectors = np.linalg.eigh(-centring @ squares @ centring / 2)
    start = (vectors * np.sqrt(np.abs(values)))[:, ::-1][:, : line.options.dim]

    def misses(flat: Floats) -> Floats:
        points = flat.reshape(start.shape)
        errors: Floats = np.linalg.norm(points[a] - points[b], axis=1) - ranges[a, b]
        return errors

    return least_squares(misses, start.ravel(), loss="huber", f_scale=HUBER).x.reshape(start.shape)


def huber_error(
    line: Timeline, updates: list[Update], truth: TruthTracks, names: Sequence[str], *, live: bool
) -> float:
    """Its RMS error per node, at the times and on the nodes of these updates."""
    squares, times = [], np.array([update.time for update in updates])
    for update, positions, velocities in zip(updates, *truth.at(times), strict=True):
        if score := score_update(update, names, positions, velocities):
            located = list(update.nodes)
            found = huber_positions(line, located, update.time, live=live)
            found = found[[located.index(name) for name in score.nodes]]
            true = positions[[names.index(name) for name in score.nodes]]
            errors = compare(found, 0 * found, true, 0 * true).position_errors
            squares += (errors**2).sum(axis=1).tolist()
    return math.sqrt(np.mean(squares))


def rows(names: Sequence[str]) -> Iterator[list[object]]:
    """Two for each recording."""
    for name in names:
        folder, options = recordings_folder() / name, Options(dim=DIMS[name])
        path, truth = next(folder.glob("ranges.*")), read_truth(next(folder.glob("truth.*")))
        line = timeline(read_log(path, options), options)
        for mode, flags in (("Live", LIVE), ("Smoothed", ())):
            updates = solve_file(path, options.dim, flags)
            found = score_updates(updates, truth)
            theirs = huber_error(line, updates, TruthTracks(truth), truth.nodes, live=bool(flags))
            plain = solve_file(path, options.dim, [*flags, "--no-calibrate"])
            levels = [n.protection for u in updates for n in u.nodes.values() if n.protection]
            yield [
                name, mode, found.position_rms, theirs, score_updates(plain, truth).position_rms,
                found.velocity_rms, found.position_ratio, float(np.median(levels or np.nan)),
                f"{found.status['ok']} of {found.scored}", found.false_ok,
            ]  # fmt: skip


def main() -> None:
    """Print the table."""
    if unknown := [name for name in sys.argv[1:] if name not in DIMS]:
        sys.exit(f"there is no recording {unknown[0]!r}; choose from {', '.join(DIMS)}")
    if not recordings_folder().is_dir():
        print(f"\nSkipping the recordings: none at {recordings_folder()}; set SWARMFIX_RECORDINGS")
        return
    headings = [
        *("Recording", "Mode", "m", "Huber, m", "`--no-calibrate`, m", "m/s", "Actual / stated"),
        *("Median protection, m", "`ok`", "False `ok`"),
    ]
    print_table("Real recordings, with spin removed", headings, rows(sys.argv[1:] or list(DIMS)))


if __name__ == "__main__":
    main()
