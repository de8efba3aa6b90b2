"""The aids that the emulator gives."""

import cmath
import json
import shlex

import numpy as np
import pytest
from click.testing import CliRunner

from swarmfix.cli.main import swarmfix as cli
from swarmfix.emulator.scenario import freeze_scenario, load_scenario
from swarmfix.emulator.sensors import aid_rows, constant_rows
from swarmfix.logs.aids import read_aids
from swarmfix.logs.read import read_truth
from swarmfix_core.aids.readings import Level, Position, Still, Stride, Velocity
from swarmfix_core.base.errors import InputError
from swarmfix_core.settings.options import make_options
from tests.emulator.scenes import PAIR, scene

EXACT = dict.fromkeys(
    ("odometry_noise", "odometry_scale", "gyro_noise", "gyro_bias", "gyro_drift"), 0
)
EVERY_KIND = """
version = 2
[swarm]
count = 2
size = 20
max_speed = 0
sway = 5
aids = ["start", "position", "height", "velocity", "odometry"]
[nodes.post]
position = [1, 2, 3]
aids = ["anchor"]
[nodes.cart]
position = [0, 0, 0.5]
velocity = [1, 1, 0]
aids = ["level", "odometry"]
"""


def column(rows, name):
    return np.array([row.values[name] for row in rows])


def simulated(folder, scenario, duration):
    flags = ["--duration", str(duration), "--log", str(folder / "run.csv.gz"), "--json"]
    return json.loads(CliRunner().invoke(cli, ["simulate", str(scenario), *flags]).stdout)


@pytest.mark.parametrize("motion", ["drive = 1", "max_speed = 0\nsway = 5\nsway_period = 10"])
def test_exact_odometry_reckons_the_true_path(tmp_path, motion):
    sensors = "".join(f"{name} = 0\n" for name in EXACT)
    scene(
        tmp_path,
        f"[swarm]\ncount = 2\nsize = 9\naids = ['odometry']\n{motion}\n[sensors]\n{sensors}",
    )
    written = simulated(tmp_path, tmp_path / "scene.toml", 20.05)
    truth = read_truth(written["truth"])
    first, last = (np.flatnonzero((truth.node == 0) & (truth.time == t))[0] for t in (0, 20))
    place, heading = complex(*truth.positions[first, :2]), truth.headings[first]
    for stride in read_aids(make_options({"aid": written["aids"]})):
        if stride.node == "n1":
            place += complex(*stride.move[:2]) * cmath.rect(1, heading)
            heading += stride.turn
    assert place == pytest.approx(complex(*truth.positions[last, :2]), abs=0.02)
    assert cmath.rect(1, heading) == pytest.approx(cmath.rect(1, truth.headings[last]))


def test_robots_turn_both_ways_and_their_odometry_has_the_stated_errors():
    exact, noisy = (
        aid_rows(load_scenario("robots", overrides={"sensors": sensors}), "n1", 0, 600)
        for sensors in (EXACT, {})
    )
    speeds, turns = column(exact, "forward_speed"), column(exact, "turn_rate")
    assert 0.15 <= speeds.min() < 0.25 < 0.75 < speeds.max() <= 0.85
    assert turns.min() < -0.1 < 0.1 < turns.max()
    scale = column(noisy, "forward_speed").sum() / speeds.sum()
    assert abs(scale - 1) == pytest.approx(0.02, abs=0.002)
    assert np.std(column(noisy, "forward_speed") - scale * speeds) == pytest.approx(0.02, rel=0.05)
    errors = (column(noisy, "turn_rate") - turns).reshape(-1, 100)
    assert errors.std(axis=1).mean() == pytest.approx(0.005, rel=0.1)
    assert errors.mean(axis=1).std() == pytest.approx(0.002, rel=0.3)


def test_rows_have_their_rates_and_noise_however_time_is_cut(tmp_path):
    scenario = scene(tmp_path, f"{EVERY_KIND}[sensors]\nuntil = 100")
    rows = aid_rows(scenario, "n1", 0, 150)
    assert rows == aid_rows(scenario, "n1", 0, 0.3) + aid_rows(scenario, "n1", 0.3, 150)
    for kind, count, name, part, noise in (
        ("position", 100, "z", 0, 2),
        ("height", 1000, "z", 0, 0.1),
        ("velocity", 1000, "vz", 1, 0.1),
    ):
        own = [row for row in rows if row.kind == kind]
        errors = column(own, name) - scenario.states([row.time for row in own])[part][:, 0, 2]
        assert (len(own), own[0].values["sigma"]) == (count, noise)
        assert np.sqrt(np.mean(errors**2)) == pytest.approx(noise, rel=0.2)
    assert [row.time for row in rows if row.kind == "start"] == [0]
    assert constant_rows(scenario, "post") == [("anchor", None, {"x": 1, "y": 2, "z": 3})]
    assert scenario.headings(np.array([9.0]))[0, 2:] == pytest.approx(
        [np.nan, np.pi / 4], nan_ok=True
    )


def test_simulate_writes_every_kind_and_prints_the_command(tmp_path):
    scene(tmp_path, f"still = ['post']\norigin = [-33.9, 151.2, 5]\n{EVERY_KIND}")
    written = simulated(tmp_path, tmp_path / "scene.toml", 2)
    words = shlex.split(written["solve"])
    assert [words[i + 1] for i, word in enumerate(words) if word == "--aid"] == written["aids"]
    assert words[-3:] == ["--still", "post", "--origin=-33.9,151.2,5.0"]
    assert written["aids"][0] == str(tmp_path / "run-anchors.csv")
    aids = read_aids(make_options({"aid": written["aids"]}))
    assert {type(aid) for aid in aids} == {Still, Level, Position, Velocity, Stride}


@pytest.mark.parametrize(("name", "version"), [("drones", 1), ("anchored", 2), ("robots", 2)])
def test_a_scenario_is_frozen_in_the_oldest_version_that_holds_it(name, version):
    frozen = json.loads(freeze_scenario(load_scenario(name)))
    assert frozen["version"] == version
    assert frozen.keys().isdisjoint({"aid", "still", "origin"})


def test_a_built_in_scenarios_anchors_take_the_last_names():
    scenario = load_scenario("anchored", names=list("pqrst"))
    assert [scenario.aids(name)[0] for name in "pqrst"] == ["height"] * 2 + ["anchor"] * 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{PAIR}aids = ['gps']", "any of anchor, level"),
        (f"{PAIR}aids = ['anchor']\nvelocity = [1, 0, 0]", "b is an anchor, but moves"),
        (f"{PAIR}aids = ['level']\nburns = [{{time = 9, delta_v = [0, 0, 1]}}]", "but climbs"),
        (f"still = ['c']\n{PAIR}", "still names 'c'"),
        (f"{PAIR}[sensors]\ngyro_bais = 1", "did you mean 'gyro_bias'"),
        ("swarm = {drive = 1, sway = 2}", "drive gives the motion"),
        ("swarm = {drive = 10, size = 2}", "drive is 10 m/s"),
        ("orbit = {altitude = 550e3}\nswarm = {aids = ['height']}", "which an orbit has not"),
    ],
)
def test_an_aid_that_cannot_be_given_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        scene(tmp_path, text)
