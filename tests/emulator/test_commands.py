import json
import shlex
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner

from swarmfix.cli.main import swarmfix
from swarmfix.emulator.scenario import built_in_names, load_scenario
from swarmfix.emulator.simulate import simulate, truth_at
from swarmfix.launcher.emulation import Emulation
from swarmfix.logs.read import read_log
from swarmfix.logs.write import write_truth
from tests.emulator.scenes import make_update, stamps


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line, given=None):
    return CliRunner().invoke(swarmfix, shlex.split(line), input=given, catch_exceptions=False)


@pytest.fixture
def lines(tmp_path):
    """JSON updates of the paper's nodes, spread by a thousandth, beside their truth.csv."""
    scenario = load_scenario("paper")
    write_truth(tmp_path / "truth.csv", truth_at(scenario, np.arange(-1.0, 3)))
    positions, velocities = scenario.states(0.0)
    update = make_update(0.0, scenario.names, 1.001 * positions[:, ::-1], velocities[:, ::-1])
    return json.dumps(update.to_dict()) + "\n"


SPREAD = 0.001 * np.sqrt(np.var([-382, 735, 959, 630, 800]) + np.var([9, 7, 727, 366, -858]))


def test_the_written_log_reads_back_to_the_picosecond():
    assert run("simulate drones --duration 2 --seed 4 --log x.csv").exit_code == 0
    scenario = load_scenario("drones", seed=4)
    assert stamps(read_log("x.csv", scenario.options)) == stamps(simulate(scenario, 2.0)[0])


def test_simulate_replaces_no_file_unasked(tmp_path):
    (tmp_path / "paper-truth.csv").write_text("precious")
    refused = run("simulate paper --duration 1")
    assert (refused.exit_code, (tmp_path / "paper-truth.csv").read_text()) == (2, "precious")
    assert run("simulate paper --duration 1 --force").exit_code == 0


@pytest.mark.usefixtures("lines")
@pytest.mark.parametrize("command", ["simulate --force", "emulate --duration 1"])
def test_the_file_that_is_flown_is_never_written_over(tmp_path, command):
    (tmp_path / "again.toml").write_text("fly = 'truth.csv'")
    before = (tmp_path / "truth.csv").read_text()
    assert run(f"{command} again.toml --truth truth.csv").exit_code == 2
    assert (tmp_path / "truth.csv").read_text() == before


@pytest.mark.parametrize("name", built_in_names())
def test_the_commands_that_simulate_suggests_give_a_right_fix(name):
    window = load_scenario(name).options.span
    written = json.loads(run(f"simulate {name} --duration {window} --json").stdout)
    solved = run(f"{written['solve'].removeprefix('swarmfix')} --at {window / 2} --json")
    scored = run(f"{written['score'].removeprefix('swarmfix')} --json", solved.stdout)
    summary = json.loads(scored.stdout)
    assert len(summary["nodes"]) == len(load_scenario(name).names)
    if written["orbits"]:  # whose axes are tied, so that their turn counts as an error too
        assert (summary["tied"], summary["false_ok"]) == (1, 0)
        assert summary["hill_position_error"] < 0.01
    else:
        assert summary["position_rms"] < 0.2
    assert summary["velocity_rms"] < 0.1


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_score_reads_json_lines_even_if_the_last_is_cut_off(lines, encoding):
    given = (lines + "\r\n" + lines + lines[:50]).encode(encoding)
    summary = json.loads(run("score - truth.csv --json", given).stdout)
    assert (summary["scored"], summary["position_rms"]) == (2, pytest.approx(SPREAD))


def test_score_reads_csv_from_a_file_or_a_pipe(tmp_path, lines):
    rows = [
        ",".join(map(str, [0, name, *state["position"], *state["velocity"]]))
        for name, state in json.loads(lines)["nodes"].items()
    ]
    table = "\n".join(["time,node,x,y,vx,vy", *rows, ""])
    (tmp_path / "updates.csv").write_text(table)
    for result in (
        run("score updates.csv truth.csv --json"),
        run("score - truth.csv --json", table),
    ):
        summary = json.loads(result.stdout)
        assert (summary["position_rms"], summary["position_ratio"]) == (pytest.approx(SPREAD), None)


def test_the_table_shows_a_name_as_text(tmp_path, lines):
    truth = tmp_path / "truth.csv"
    truth.write_text(truth.read_text().replace("n1", "[red]:cat:"))
    shown = run("score - truth.csv", lines.replace("n1", "[red]:cat:").replace("n2", "\\u001b[2J"))
    assert "[red]:cat:" in shown.stdout
    assert "No truth for \\x1b[2J" in shown.stdout


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"time": 0.0', '"time": 50', "share a time axis"),
        ('"n', '"m', "line 1 is not an update"),
        ('"n1"', '"n1', "line 1 is not one JSON object"),
        ('"version": 1', '"version": 2', "upgrade swarmfix"),
        ('"position": [', '"position": [1, ', "differ in size"),
    ],
)
def test_score_names_what_is_wrong(lines, old, new, message):
    result = run("score - truth.csv", lines.replace(old, new))
    assert result.exit_code == 2
    assert message in result.stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--nodes 1", "too few nodes"), ("--duration 0", "duration"), ("--stamps host", "sound")],
)
def test_emulate_refuses_bad_usage_before_it_starts_anything(flags, message):
    result = run(f"emulate {flags}")
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_an_emulation_ends_without_waiting_for_an_update_past_its_duration():
    """That one would be in the recording, but neither printed nor in the truth file."""
    stream = [SimpleNamespace(time=time) for time in (0.5, 1.5, 2.5, 3.5)]
    emulation = Emulation(load_scenario("paper"), print)
    emulation.config = SimpleNamespace(swarm_time=lambda _: 3.1)
    emulation._subscription = SimpleNamespace(receive=lambda _: stream.pop(0))
    emulation._children = SimpleNamespace(ended=dict, output=list)
    assert [update.time for update in emulation.updates(3, threading.Event())] == [0.5, 1.5, 2.5]
    assert len(stream) == 1
