"""No `ok` is false on real radios' ranges. `make bench BENCH=recordings` runs them in full."""

import gzip

import pytest

import swarmfix
from benchmarks.recordings import DIMS
from swarmfix.logs.read import read_truth
from swarmfix.scoring import score_updates

CUTS = {
    "robots": (15, 0.38),
    "four_robots": (30, 0.29),
    "robots_with_odometry": (12, 0.19),
    "floor_survey": (8, 0.49),
    "divers": (7, 0.54),
    "drones_and_anchors": (9, 1.67),
}
"""The seconds that are solved, and the most metres of error: about 1.1 times that of least squares
with a Huber loss, which is too slow to run here. `plaza` is left out, as it needs its odometry."""


def first_seconds(path, seconds, copy):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as file:
        header, *rows = file
    times = [float(row.partition(",")[0]) for row in rows]
    end = min(times) + seconds
    copy.write_text(header + "".join(r for r, t in zip(rows, times, strict=True) if t <= end))
    return copy


@pytest.mark.parametrize("live", [True, False], ids=["live", "smoothed"])
@pytest.mark.parametrize("name", CUTS)
def test_no_ok_is_false(recordings, tmp_path, name, live):
    folder, (seconds, metres) = recordings / name, CUTS[name]
    log = first_seconds(next(folder.glob("ranges.*")), seconds, tmp_path / "ranges.csv")
    updates = swarmfix.solve(log, dim=DIMS[name], live=live)
    summary = score_updates(updates, read_truth(next(folder.glob("truth.*"))))
    assert summary.false_ok == 0
    assert summary.position_rms < metres
    if name == "robots":
        assert summary.status["ok"] > 0.7 * summary.scored
