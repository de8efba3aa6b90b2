"""Calibration never leaves a fix over 1.2 times worse, and says when it has learnt nothing."""

import numpy as np
import pytest
from click.testing import CliRunner

import swarmfix
from benchmarks.calibration import ratio
from benchmarks.faults import FAULTS
from benchmarks.flights import legs, measure, rest
from benchmarks.integrity import Case
from swarmfix.cli.main import swarmfix as cli
from swarmfix.logs.read import read_truth
from swarmfix.scoring import score_updates
from tests.integrity.test_recordings import first_seconds
from tests.tracking.runs import score, solved

MOST_WORSE = 1.2
NOTHING = "calibration has learnt nothing"
CASES = [
    ("Blocked paths", rest, 5),
    ("Blocked paths", legs, 7),
    ("Biases by node", legs, 5),
    ("Biases by bearing", legs, 7),
]


def log_of(row, motion, count, seed=2):
    log = measure(motion(seed, count, 2, 16, size=6), seed, 5, noise=0.05)
    return FAULTS[row](log, np.random.default_rng(seed)) if row in FAULTS else log


@pytest.mark.parametrize("live", [True, False], ids=["live", "smoothed"])
@pytest.mark.parametrize(("row", "motion", "count"), CASES)
def test_it_is_never_much_worse(row, motion, count, live):
    log = log_of(row, motion, count)
    plain, calibrated = (
        score(solved(log, start=6, live=live, calibrate=flag)).position_rms
        for flag in (False, True)
    )
    assert calibrated <= MOST_WORSE * plain


@pytest.mark.parametrize(
    ("row", "seed"),
    [
        ("Biases by bearing", 3015),
        ("Biases by direction", 3014),
        ("Biases by distance", 3056),
        ("Blocked paths", 3048),
        ("Wrong link", 3011),
    ],
)
def test_it_leaves_alone_what_only_imitates_a_bias(row, seed):
    assert ratio(Case.drawn(row, seed)) <= MOST_WORSE


def test_it_takes_off_one_large_bias_among_small_ones():
    assert ratio(Case.drawn("Biases by node", 3004)) < 0.2


@pytest.mark.parametrize("live", [True, False], ids=["live", "smoothed"])
def test_it_does_not_spoil_a_real_survey_with_blocked_links(recordings, tmp_path, live):
    folder = recordings / "floor_survey"
    log = first_seconds(folder / "ranges.csv.gz", 8, tmp_path / "ranges.csv")
    truth = read_truth(folder / "truth.csv.gz")
    plain, calibrated = (
        score_updates(swarmfix.solve(log, dim=2, live=live, calibrate=flag), truth).position_rms
        for flag in (False, True)
    )
    assert calibrated <= MOST_WORSE * plain


@pytest.mark.parametrize(
    ("row", "motion", "count", "learns"),
    [
        ("Biases by node", rest, 3, False),
        ("Clean", rest, 7, False),
        ("Biases by node", legs, 7, True),
    ],
)
def test_it_says_whether_it_has_learnt_anything(tmp_path, row, motion, count, learns):
    log_of(row, motion, count).write(path := tmp_path / "ranges.csv")
    done = CliRunner().invoke(cli, ["solve", str(path), "--dim=2", "--calibrate", "--json"])
    assert done.exit_code == 0
    assert (NOTHING not in done.stderr, "bias =" in done.stderr) == (learns, learns)
