import csv
import json
import math
import subprocess
import sys
import time

import psutil
import pytest
from click.testing import CliRunner

from swarmfix.cli.main import swarmfix
from swarmfix.study import pool, report, trials
from swarmfix.study.experiments import run_experiments

SPREAD = """
noise = 0.05
exchange_rate = 5
clock_skew = 0
[swarm]
count = 7
"""


def study(folder, *arguments):
    return CliRunner().invoke(swarmfix, ["study", "--out", str(folder), *map(str, arguments)])


def json_rows(folder, *arguments):
    result = study(folder, "--json", *arguments)
    assert result.exit_code == 0, result.output
    return [json.loads(line) for line in result.stdout.splitlines()]


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr(report, "find_spec", lambda name: None)


def test_the_headline_setting_gives_the_expected_errors_and_bounds():
    setting, runs = trials.Setting(100, 0.1), 400
    errors = {k: math.sqrt(v / runs) for k, v in trials.errors_at_centre(setting, runs, 1).items()}
    bounds = {key: math.sqrt(value) for key, value in trials.bounds_at_centre(setting).items()}
    for quantity, figure in {"range": 0.047, "range_rate": 0.045, "range_accel": 0.023}.items():
        assert bounds[quantity, "paper_bound"] == pytest.approx(figure, abs=1e-3)
        assert errors[quantity, "paper"] == pytest.approx(figure, rel=0.06)
    assert errors["position", "paper"] == pytest.approx(0.033, rel=0.06)
    assert errors["velocity", "paper"] == pytest.approx(0.88, rel=0.06)
    assert bounds["velocity", "paper_bound"] < errors["velocity", "paper_aligned_apart"] < 0.88
    assert errors["rotation", "paper_orthogonal"] < errors["rotation", "paper"]
    for quantity in (*trials.COEFFICIENTS, "position", "velocity", "rotation"):
        assert errors[quantity, "best"] == pytest.approx(bounds[quantity, "bound"], rel=0.1)


def test_dynamic_mds_beats_classical_mds_only_near_the_middle():
    errors = trials.errors_over_time(trials.Setting(100, 0.1), 50, 1)
    dynamic, classical, best = (errors["position", s] for s in ("paper", "classical_mds", "best"))
    assert dynamic[50] < classical[50] / 10
    assert dynamic[0] > classical[0] * 10
    assert (best < dynamic).all()


def test_it_writes_tables_csv_and_seven_plots(tmp_path):
    result = study(tmp_path / "new", "--runs", 2)
    assert result.exit_code == 0, result.output
    assert "velocity (m/s)" in result.stdout
    assert "study: 100%" in result.stderr
    assert [plot.read_bytes()[1:4] for plot in tmp_path.glob("new/*.png")] == [b"PNG"] * 7
    with (tmp_path / "new" / "noise.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["quantity"] == "position"]
    assert [float(row["sigma"]) for row in (rows[0], rows[-1])] == [0.1, 1.0]
    assert float(rows[-1]["bound"]) == pytest.approx(0.207, abs=1e-3)


def test_without_matplotlib_it_says_how_to_get_plots(tmp_path, no_plots):
    result = study(tmp_path, "--runs", 1, "--json")
    assert "pip install matplotlib" in result.stderr
    assert {path.name for path in tmp_path.iterdir()} == {"messages.csv", "noise.csv", "time.csv"}
    rows = [json.loads(line) for line in result.stdout.splitlines()]
    assert {row["messages"] for row in rows} == set(range(10, 101, 10))


@pytest.mark.live
def test_results_depend_on_the_seed_and_not_on_the_workers(monkeypatch):
    monkeypatch.setattr(pool, "_WORTH_WORKERS", math.inf)
    alone = run_experiments(2, seed=5)
    assert run_experiments(2, seed=6) != alone
    monkeypatch.setattr(pool, "_WORTH_WORKERS", 0.0)
    assert run_experiments(2, seed=5) == alone


@pytest.mark.live
def test_workers_end_with_a_killed_study(tmp_path):
    command = [sys.executable, "-m", "swarmfix", "study", "--out", tmp_path, "--runs", "5000"]
    with psutil.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            if len(process.cpu_affinity()) < 2:
                pytest.skip("one core has no workers")
            while len(workers := process.children()) < 3:
                assert process.poll() is None
                time.sleep(0.1)
            time.sleep(1)
        finally:
            process.kill()
    _, alive = psutil.wait_procs(workers, timeout=5)
    deadline = time.monotonic() + 30
    while any(p.is_running() and p.status() != psutil.STATUS_ZOMBIE for p in alive):
        assert time.monotonic() < deadline
        time.sleep(0.1)


def test_a_drifting_scenario_is_near_its_bound(tmp_path):
    (tmp_path / "=spread.toml").write_text(SPREAD)
    rows = json_rows(tmp_path, tmp_path / "=spread.toml", "--window", 10, "--runs", 12)
    found = {(row["instant"], row["method"]): row for row in rows}
    for instant in ("middle", "end"):
        paper, best, bound = (found[instant, method] for method in ("paper", "best", "bound"))
        for quantity in ("position", "velocity"):
            assert best[quantity] == pytest.approx(bound[quantity], rel=0.25)
            assert paper[quantity] > 1.2 * best[quantity]
        assert best["located"] == 1
    ratio = found["end", "bound"]["position"] / found["middle", "bound"]["position"]
    assert ratio == pytest.approx(2, rel=0.1)
    assert (tmp_path / "scenario.png").exists()
    assert "\n'=spread," in (tmp_path / "scenario.csv").read_text()


def test_a_manoeuvring_scenario_gets_no_bound_and_is_told_why(tmp_path, no_plots):
    result = study(tmp_path, "drones", "--runs", 1, "--window", 4)
    assert result.exit_code == 0, result.output
    assert "bound: there is none, since it assumes constant velocity" in result.stdout


@pytest.mark.live
def test_an_orbit_is_studied_in_workers(tmp_path, no_plots, monkeypatch):
    monkeypatch.setattr(pool, "_WORTH_WORKERS", 0.0)
    rows = json_rows(tmp_path, "leo", "--runs", 3, "--window", 600)
    paper, best, bound = (row for row in rows if row["instant"] == "middle")
    assert best["velocity"] < paper["velocity"] / 10
    assert (paper["ok"], best["ok"], bound["position"]) == (0, 1, None)


def test_a_window_with_no_fix_is_a_result(tmp_path):
    rows = json_rows(tmp_path, "paper", "--runs", 1, "--window", 0.01, "--noise", 0, "--noise", 1)
    assert {(row["position"], row["located"]) for row in rows if row["method"] == "best"} == {
        (None, 0)
    }
    assert all(row["note"] for row in rows)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--runs", 0], "--runs"),
        (["--window", 3], "need a SCENARIO"),
        (["nowhere"], "no scenario 'nowhere'"),
        (["swarm", "--window", -1], "window is -1"),
        (["swarm", "--noise", "nan"], "noise is nan"),
        (["--out", f"{__file__}/below"], "give another --out"),
    ],
)
def test_bad_usage_is_explained(tmp_path, arguments, message):
    result = study(tmp_path, *arguments)
    assert result.exit_code == 2
    assert message in result.stderr
