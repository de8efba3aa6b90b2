"""Aided swarms, live and from a cold start, through the installed command.

`python -m benchmarks.aids [TABLE ...] [--seeds FIRST COUNT]` runs some tables, or other seeds.
"""

import math
import tempfile
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.aided_kalman import drone_filters, robot_filter
from benchmarks.common import print_table, recordings_folder
from benchmarks.missions import Mission, Table, drones, robots, write_aids
from benchmarks.tracking import (
    HONESTY,
    LIVE,
    Rows,
    Stretch,
    Tables,
    honesty,
    named,
    run_tables,
    shares,
    solve_file,
    summarise,
)
from swarmfix.logs.read import read_truth
from swarmfix.scoring import score_updates
from swarmfix.scoring.truth import TruthTracks
from swarmfix_core.base.arrays import Floats
from swarmfix_core.wire.update import Update
from swarmfix_fusion.aided.belief import Complexes

FOUND_BY = 30.0
"""Seconds in which robots are to find each other. They are scored from then on."""


def solve(mission: Mission, flags: Sequence[str] = ()) -> list[Update]:
    """Its live updates."""
    with tempfile.TemporaryDirectory() as folder:
        mission.log.write(path := Path(folder, "ranges.csv"))
        aids = write_aids(Path(folder), mission.aids)
        return solve_file(path, mission.log.flight.dim, [*LIVE, *aids, *flags])


def drone_squares(mission: Mission, updates: list[Update]) -> Floats:
    """(1 + tunings, 2) mean squared errors of position and velocity: ours, and each filter's."""
    updates = [update for update in updates if update.time >= 10 and update.frame.tied]
    times, names = (
        np.array([each.time for each in updates]),
        sorted(set(mission.table("z")["node"])),
    )
    ours = [[[u.nodes[n].position, u.nodes[n].velocity] for n in names] for u in updates]
    found = np.concatenate([np.swapaxes([ours], 2, 3), drone_filters(mission, times)])
    truth = np.swapaxes(mission.log.flight.at(times), 0, 1)[:, :, : len(names)]
    squares: Floats = ((found - truth) ** 2).sum(axis=4).mean(axis=(1, 3))
    return squares


def drones_table(seeds: range) -> None:
    """Five drones with heights over three anchors."""

    def rows() -> Rows:
        for rate in (1, 2, 5, 10):
            runs, squares, tied = [], [], []
            for mission in (drones(seed, rate) for seed in seeds):
                updates = solve(mission)
                runs.append(Stretch.of(mission.log.flight, updates))
                squares.append(drone_squares(mission, updates))
                tied.append(next(update.time for update in updates if update.frame.tied))
            (ours, *theirs), summary = np.sqrt(np.mean(squares, axis=0)), summarise(runs)
            figures = [*ours, *ours / np.min(theirs, axis=0), *honesty(summary)]
            yield [rate, max(tied), *figures, shares(runs)[1], summary.false_ok]

    headings = ["Ranges a second", "Tied by, s", "m", "m/s", "Position / filter's"]
    headings += ["Velocity / filter's", *HONESTY, "`ok`", "False `ok`"]
    title = "Five drones against a tuned Kalman filter, with nothing aligned"
    print_table(f"{title}, after the first 10 s of 60 s; {named(seeds)}", headings, rows())


def robot_run(count: int, seed: int) -> tuple[float, float, float, int]:
    """When the first has the others for good; our and the filter's squares; and excess errors."""
    mission = robots(seed, count)
    updates = solve(mission, ["--relative-to", "n0"])
    placed = [u.frame.kind == "body" and len(u.nodes) == count for u in updates]
    found = max(u.time + 1 for u, whole in zip(updates, placed, strict=True) if not whole)
    later = [u for u, whole in zip(updates, placed, strict=True) if whole and u.time >= FOUND_BY]
    if not later:
        return math.inf, math.nan, math.nan, 0
    times = np.array([update.time for update in later])
    headings = np.array([mission.heading_at(time)[0] for time in times])
    truth, filtered = _seen(mission.log.flight.at(times)[0], headings), robot_filter(mission, times)
    ours = np.array([[node.position for node in update.nodes.values()] for update in later])
    errors = np.abs(_seen(ours, 0 * headings) - truth)
    levels = [[node.protection or math.inf for node in u.nodes.values()][1:] for u in later]
    theirs = np.abs(_seen(filtered, filtered[:, 0, 2]) - truth)
    return found, np.mean(errors**2), np.mean(theirs**2), int((errors > levels).sum())


def _seen(places: Floats, headings: Floats) -> Complexes:
    """(T, N - 1) the others in the first one's own axes."""
    points = places[..., 0] + 1j * places[..., 1]
    seen: Complexes = (points[:, 1:] - points[:, :1]) * np.exp(-1j * headings[:, None])
    return seen


def robots_table(seeds: range) -> None:
    """Robots with odometry, as the first of them sees the others."""

    def rows() -> Rows:
        for count in (2, 3, 4):
            with ProcessPoolExecutor() as pool:
                found, ours, theirs, beyond = np.transpose(
                    [*pool.map(partial(robot_run, count), seeds)]
                )
            soon = found <= FOUND_BY
            errors = np.sqrt([ours[soon].mean(), theirs[soon].mean()])
            counts = [f"{soon.sum()} of {len(seeds)}", float(np.median(found))]
            yield [count, *counts, *errors, errors[0] / errors[1], int(beyond.sum())]

    headings = ["Robots", "Found within 30 s", "Median, s", "m", "Filter, m", "Ours / filter's"]
    title = f"Robots with odometry, in the first one's own axes, from 30 to 60 s; {named(seeds)}"
    print_table(title, [*headings, "Beyond protection"], rows())


def recordings_table(_: range) -> None:
    """Anchors are taken from the truth. So are rough starts, to the metre and on the floor."""

    def rows() -> Rows:
        for name, dim, prefix, skipped in (
            ("plaza", 2, "L", 60.0),
            ("robots_with_odometry", 2, None, 0.0),
            ("drones_and_anchors", 3, "anchor", 0.0),
        ):
            place = recordings_folder() / name
            truth = read_truth(place / "truth.csv.gz")
            start, names = float(truth.time.min()), np.array(truth.nodes)
            places = TruthTracks(truth).at(np.array([start]))[0][0]
            posts = np.char.startswith(names, prefix or "none")
            aids: list[Table] = [
                {"node": names[posts], **dict(zip("xyz", places[posts].T, strict=False))}
            ]
            if dim == 3:
                x, y, _ = places[~posts].round().T
                aids.append(
                    {
                        "time": start + 0 * x,
                        "node": names[~posts],
                        "x": x,
                        "y": y,
                        "z": 0 * x,
                        "sigma": 1 + 0 * x,
                    }
                )
            odometry = [part for path in place.glob("odometry.*") for part in ("--aid", str(path))]
            for mode, flags in (("Live", LIVE), ("Smoothed", ())):
                with tempfile.TemporaryDirectory() as folder:
                    given = write_aids(Path(folder), aids * int(posts.any()))
                    updates = solve_file(place / "ranges.csv.gz", dim, [*flags, *odometry, *given])
                found = score_updates([u for u in updates if u.time >= start + skipped], truth)
                moving = found.without_anchors or found
                yield [
                    name, mode, moving.position_rms, moving.velocity_rms, moving.position_ratio,
                    f"{sum(u.frame.tied for u in updates)} of {len(updates)}",
                    f"{found.status['ok']} of {found.scored}",
                    score_updates(updates, truth).false_ok,
                ]  # fmt: skip

    if not recordings_folder().is_dir():
        print(f"\nSkipping the recordings: none at {recordings_folder()}; set SWARMFIX_RECORDINGS")
        return
    headings = ["Recording", "Mode", "m", "m/s", "Actual / stated", "Tied", "`ok`", "False `ok`"]
    print_table("Real recordings, without the anchors' own errors", headings, rows())


TABLES: Tables = {
    "drones": (drones_table, 3),
    "robots": (robots_table, 100),
    "recordings": (recordings_table, 1),
}

if __name__ == "__main__":
    run_tables(TABLES, __doc__)
