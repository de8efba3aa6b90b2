"""Swarms with aids, as a user sets them up, replays into them, and solves their recordings."""

import json
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest

import swarmfix
from swarmfix.emulator.scenario import load_scenario
from swarmfix.live.aidfiles import file_constants
from swarmfix.live.status import fetch_status
from swarmfix.live.subscriber import decode_update
from swarmfix_core.aids.readings import Position, Still, Stride
from swarmfix_core.runtime.recording import Published, Step
from swarmfix_core.settings.configfile import load_config, make_config
from swarmfix_fusion.engine import Engine
from tests.live.processes import PATIENCE, LiveSwarm, eventually, recorded
from tests.live.wireless import config_table
from tests.radios.test_replay import run

ANCHORS = {"a": (0, 0), "b": (10, 0), "c": (0, 10)}
TAG = ["--radio", "--dim=2", "--node=tag", *(f"--beacon={name}" for name in ANCHORS)]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [f"{name},{x},{y}" for name, (x, y) in ANCHORS.items()]
    Path("anchors.csv").write_text("\n".join(["node,x,y", *rows]))


def test_init_copies_the_aid_files_for_fusion_alone():
    nodes = ["--node=a=10.0.0.1:7000", "--node=b=10.0.0.2:7000", "--node=c=10.0.0.3:7000"]
    assert run("init", "swarm", *nodes, "--aid=anchors.csv", "--origin=52,0.1,9").exit_code == 0
    Path("anchors.csv").unlink()
    fusion, agent = (load_config(f"swarm/hosts/10.0.0.{host}") for host in (1, 2))
    assert (agent.options.aid, agent.options.origin) == (("aids/anchors.csv",), (52, 0.1, 9))
    assert file_constants(fusion)[1] == Still("b", (10, 0, None))
    assert not Path("swarm/hosts/10.0.0.2/aids").exists()
    told = run("fusion", "swarm/hosts/10.0.0.2")
    assert (told.exit_code, "anchors.csv" in told.stderr) == (2, True)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--nodes=2", "--aid=anchors.csv"], "the aid files have 'a', 'b'"),
        (["--nodes=2", "--aid=none.csv"], "there is no aid file none.csv"),
        (["--nodes=2", "--still=n3"], "still has 'n3', but there is no such node"),
        (["--nodes=2", "--beacon=a"], "only a radio can range to a beacon"),
        ([*TAG, "--beacon=tag"], "'tag' is both a node and a beacon"),
        (["--nodes=2", "--radio=-", "--aid-device=-"], "one device for its radio and its aids"),
    ],
)
def test_init_refuses_aids_that_cannot_work_and_writes_nothing(words, message):
    told = run("init", "swarm", *words)
    assert (told.exit_code, message in told.stderr, Path("swarm").exists()) == (2, True, False)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"position": [1]}, "length >= 2"),
        ({"position": [1, float("nan")]}, "position or height of 'n1': y is nan"),
        ({"height": 1, "position_sigma": 0}, "sigma must be above zero"),
        ({"position": [0, 0, 1], "height": 5}, "at both z = 1 and z = 5"),
    ],
)
def test_a_nodes_own_constants_are_checked(keys, message):
    table = config_table(2)
    table["nodes"]["n1"] |= keys
    with pytest.raises(swarmfix.InputError, match=message):
        make_config(table, Path("swarm.toml"))


def write_drive():
    """Three seconds in which the tag drives along x at 1 m/s, with a height that tells the time."""
    times, noise = np.arange(60) / 20, np.random.default_rng(0)
    ranges = [
        f"{100 + t},{name},tag,{np.hypot(2 + t - x, 3 - y) + noise.normal(0, 0.02)}"
        for t in times
        for name, (x, y) in ANCHORS.items()
    ]
    Path("log.csv").write_text("\n".join(["time,node_a,node_b,range", *ranges]))
    rows = [f"{100 + t},tag,1,0,{t}" for t in times]
    Path("aids.csv").write_text("\n".join(["time,node,forward_speed,turn_rate,z", *rows]))


@pytest.mark.live
@pytest.mark.parametrize("device", [[], ["--aid-device"]], ids=["by the radio", "by their own"])
def test_replayed_aids_are_recorded_and_solved_again(tmp_path, monkeypatch, device):
    def status():
        return fetch_status(swarm.config, PATIENCE)

    def heights():
        aids = (aid for step in recorded(tmp_path / "recording", Step) for aid in step.aids)
        return [aid.position[2] for aid in aids if isinstance(aid, Position)]

    write_drive()
    with LiveSwarm(tmp_path / "swarm", *device, *TAG, "--aid=anchors.csv", "--every=0.25") as swarm:
        for name in ("fusion", "tag"):
            swarm.start(name, "--record", tmp_path / "recording")
        swarm.wait_for(lambda _: status().agents["tag"].round_trip)
        told = run("replay", "log.csv", "swarm", "--aid=aids.csv", "--json")
        offset = json.loads(told.stdout)["offset"]
        swarm.wait_for(lambda update: update.time > offset + 104)
        eventually(lambda: list(status().aids.get("tag", ())) == ["height", "odometry"])
        eventually(lambda: max(heights(), default=0) > 2.8)  # Then the last of them has come.
        assert status().agents["tag"].dropped == {}
        assert [swarm.stop(name, signal.SIGTERM) for name in ("fusion", "tag")] == [0, 0]

    recording = tmp_path / "recording"
    aids = [(step.time - offset - 100, a) for step in recorded(recording, Step) for a in step.aids]
    misdated = [time + a.time - a.position[2] for time, a in aids if isinstance(a, Position)]
    assert len(misdated) == pytest.approx(30, abs=2)
    assert np.median(np.abs(misdated)) < 0.05
    assert sum(a.move[0] for _, a in aids if isinstance(a, Stride)) == pytest.approx(2.95, abs=0.3)

    shutil.rmtree("swarm")
    live = [decode_update(record.update) for record in recorded(recording, Published)]
    assert swarmfix.solve(recording) == live
    handed, step = [], Engine.step

    def spy(*arguments, **named):
        handed.extend(named["aids"] if named else arguments[-1])
        return step(*arguments, **named)

    monkeypatch.setattr(Engine, "step", spy)
    Path("moved.csv").write_text("node,x,y\nb,10.5,0")
    for refit in ({}, {"window": 2, "live": True}):
        handed.clear()
        swarmfix.solve(recording, aid="moved.csv", **refit)
        places = {aid.node: aid.position[:2] for aid in handed if isinstance(aid, Still)}
        assert places == ANCHORS | {"b": (10.5, 0)}
        assert sum(a.seconds for a in handed if isinstance(a, Stride)) == pytest.approx(
            2.8, abs=0.5
        )
    with pytest.raises(swarmfix.InputError, match="aids for 'z', but the recording's nodes"):
        swarmfix.solve(recording, still="z")


@pytest.mark.parametrize(
    ("rows", "message"),
    [("5,tag,1", "no aid lies in the part that is played"), ("101,a,1", "has no such agent")],
)
def test_aids_that_cannot_be_played_are_refused(rows, message):
    write_drive()
    Path("aids.csv").write_text(f"time,node,z\n{rows}")
    assert run("init", "swarm", *TAG).exit_code == 0
    told = run("replay", "log.csv", "swarm", "--aid=aids.csv")
    assert (told.exit_code, message in told.stderr) == (2, True)


@pytest.mark.live
def test_an_emulations_aids_come_through_its_agents(tmp_path):
    Path("site.toml").write_text(
        "every = 0.5\n[sensors]\nposition_noise = 0.001\nposition_rate = 5\n"
        '[nodes.post]\nposition = [1, 2]\naids = ["anchor"]\n'
        '[nodes.car]\nposition = [9, 0]\nvelocity = [0, 2]\naids = ["position", "odometry"]\n'
    )
    assert run("emulate", "site.toml", "--duration=4", "--record=recording").exit_code == 0
    steps, scenario = recorded(tmp_path / "recording", Step), load_scenario("site.toml")
    assert steps[-1].aids[0].position[:2] == pytest.approx((1, 2), abs=0.1)
    assert any(isinstance(aid, Stride) for step in steps for aid in step.aids)
    car = scenario.names.index("car")
    errors = [
        np.linalg.norm(scenario.states(step.time + aid.time)[0][car] - aid.position[:2])
        for step in steps
        for aid in step.aids
        if isinstance(aid, Position)
    ]
    assert len(errors) > 5
    assert np.median(errors) < 0.05
