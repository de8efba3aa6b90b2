"""`solve` and `links` as a user runs them, on made-up logs and on the public recordings."""

import csv
import json
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import swarmfix
from swarmfix.cli.main import swarmfix as cli
from swarmfix.logs.read import read_truth
from swarmfix.scoring import score_updates

TICKS = "--tick", repr(1 / 63.8976e9), "--wrap-bits", "32"


def run(*arguments):
    return CliRunner().invoke(
        cli, [str(argument) for argument in arguments], catch_exceptions=False
    )


def lines(*arguments):
    result = run(*arguments, "--json")
    assert result.exit_code == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


@pytest.fixture
def log(tmp_path):
    """Two nodes whose range is 10 + 2t, for 20 s."""
    rng, path = np.random.default_rng(0), tmp_path / "ranges.csv"
    rows = [
        f"{t:.1f},[red]a,b,{10 + 2 * t + rng.normal(0, 0.01):.4f}\n" for t in np.arange(201) / 10
    ]
    path.write_text("time,node_a,node_b,range\n" + "".join(rows))
    return path


def test_links_of_two_nodes(log):
    rows = lines("links", log)
    assert [row["time"] for row in rows] == list(range(3, 18))
    for row in rows:
        assert (row["node_a"], row["node_b"], row["count"]) == ("[red]a", "b", 61)
        for name, true in (("range", 10 + 2 * row["time"]), ("range_rate", 2), ("range_accel", 0)):
            assert abs(row[name] - true) < 4 * row[f"{name}_sigma"] < 0.02
    assert "[red]a" in run("links", log, "--at", 5).stdout


def test_links_states_honest_errors_of_a_curving_range(tmp_path):
    times = np.arange(600) / 10
    ranges = 30 + 5 * np.sin(0.4 * times) + np.random.default_rng(1).normal(0, 0.1, 600)
    path = tmp_path / "curve.csv"
    rows = (f"{time:.1f},a,b,{metres:.4f}\n" for time, metres in zip(times, ranges, strict=True))
    path.write_text("time,node_a,node_b,range\n" + "".join(rows))
    misses = [
        (row["range_rate"] - 2 * np.cos(0.4 * row["time"])) / row["range_rate_sigma"]
        for row in lines("links", path)
    ]
    assert np.sqrt(np.mean(np.square(misses))) < 1.7


def test_links_falls_back_to_samples_in_a_window_too_short_to_fit(log):
    (row,) = lines("links", log, "--at", 5, "--window", 0.1)
    assert row["range"] == pytest.approx(20, abs=0.05)


def test_solve_writes_json_csv_and_a_plot(log, tmp_path):
    table, plot = tmp_path / "out.csv", tmp_path / "out.png"
    updates = lines("solve", log, "--every", 5, "--csv", table, "--plot", plot)
    assert [update["time"] for update in updates] == [5, 10, 15]
    assert updates == [update.to_dict() for update in swarmfix.solve(log, every=5)]
    assert len(read_truth(table).time) == 6
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_a_stray_row_far_in_the_future_does_not_hang_solve(log):
    log.write_text(log.read_text() + "5000000,[red]a,b,1.0000\n")
    assert [update["status"] for update in lines("solve", log)].count("no_fix") < 70


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        (["--at", 99], "the log runs from"),
        (["--at", "nan"], "the log runs from"),
        (["--window", 0], "window"),
        (["--every", "nan"], "every"),
        (["--dim", 4], "2 or 3"),
        (["--motion", "orbit"], "period"),
        (["--terms", "many"], "auto"),
        (["--bias", "a"], "NAME=METRES"),
        (["--bias", "nobody=0.1"], "nobody"),
    ],
)
def test_bad_flags_say_what_to_change(log, flags, advice):
    result = run("solve", log, *flags)
    assert (result.exit_code, result.stdout) == (2, "")
    assert advice in result.stderr


def test_solve_will_not_overwrite_its_log(log):
    before = log.read_text()
    assert run("solve", log, "--csv", log).exit_code == 2
    assert log.read_text() == before


def test_the_example_solves_arrays_and_a_path(log):
    script = Path(__file__).parents[2] / "examples" / "solve.py"
    for arguments, expected in (([], "t = 4: ok"), ([log], "t = 4: degraded only 2 nodes")):
        printed = subprocess.check_output([sys.executable, script, *arguments], text=True)
        assert expected in printed


def test_solve_names_an_unknown_option(log):
    with pytest.raises(swarmfix.InputError, match="'windows' is not an option"):
        swarmfix.solve(log, windows=3)


@pytest.mark.parametrize(
    ("options", "position", "velocity"),
    [({}, 0.4, 0.06), ({"calibrate": True}, 0.12, 0.05), ({"method": "paper"}, 0.26, 0.11)],
)
def test_the_robots_of_the_tiers_lab(recordings, options, position, velocity):
    updates = swarmfix.solve(recordings / "robots" / "ranges.csv", dim=2, window=4, **options)
    score = score_updates(updates, read_truth(recordings / "robots" / "truth.csv"))
    assert score.scored == len(updates) == 60
    assert score.position_rms < position
    assert score.velocity_rms < velocity
    assert max(score.position_ratio, score.velocity_ratio) < 1.6
    assert "method" in options or {update.frame.id for update in updates} == {1}


def test_the_flat_robots_are_never_ok_in_3d(recordings):
    updates = swarmfix.solve(recordings / "robots" / "ranges.csv", window=4, every=3)
    assert "ok" not in {update.status for update in updates}


def test_calibration_prints_toml(recordings):
    flags = "--dim", 2, "--window", 4, "--every", 30, "--calibrate", "--json"
    printed = run("solve", recordings / "robots" / "ranges.csv", *flags).stderr
    bias = tomllib.loads(printed[printed.index("bias =") :])["bias"]
    assert max(bias, key=bias.get) == "r4"


def test_the_drones_of_miluv(recordings):
    tracks = {}
    with (recordings / "drones" / "true_ranges.csv").open() as file:
        for row in csv.DictReader(file):
            values = [float(row[name]) for name in ("time", "true_range", "radio_range")]
            tracks.setdefault(tuple(sorted((row["node_a"], row["node_b"]))), []).append(values)
    samples = lines("links", recordings / "drones" / "exchanges.csv", *TICKS, "--samples")
    fits = lines("links", recordings / "drones" / "exchanges.csv", *TICKS)
    ours, radios = [], []
    for pair, track in tracks.items():
        times, true, radio = np.transpose(track)
        exchanges = [row["range"] for row in samples if (row["node_a"], row["node_b"]) == pair]
        np.testing.assert_allclose(np.sort(exchanges), np.sort(radio), atol=0.01)
        rows = [row for row in fits if (row["node_a"], row["node_b"]) == pair]
        ours += [row["range"] - np.interp(row["time"], times, true) for row in rows]
        radios += list(radio - true)
    assert len(ours) > 250
    assert np.mean(np.square(ours)) < np.mean(np.square(radios))
