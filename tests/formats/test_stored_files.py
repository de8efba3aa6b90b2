"""Files as each format version wrote them. They must keep opening, so never edit them."""

import math
import shutil
from pathlib import Path

import pytest

import swarmfix
from swarmfix.emulator.scenario import load_scenario
from swarmfix.scoring import score_update
from swarmfix_core.aids.readings import Position, Stride, kind_of
from swarmfix_core.runtime.recording import Step, read_records
from swarmfix_core.settings.configfile import load_config
from swarmfix_core.settings.keys import read_key
from swarmfix_fusion.service.steps import step_fits, step_slices

V1 = Path(__file__).parent / "v1"
V2 = Path(__file__).parent / "v2"
V2_AIDS = Path(__file__).parent / "v2-aids"
V3 = Path(__file__).parent / "v3"


def test_a_configuration_and_its_key(tmp_path):
    config = load_config(V1 / "swarm.toml")
    assert list(config.nodes) == ["alpha", "2", "Ωmega", "delta"]
    assert (config.options.span, config.options.bias, config.max_peers) == (8, {"alpha": 0.2}, 6)
    assert list(config.subscribers) == ["viewer"]
    key = Path(shutil.copy(V1 / "fusion.key", tmp_path))
    key.chmod(0o600)
    assert read_key(key, config.fusion.key).public == config.fusion.key


def test_a_frozen_scenario():
    scenario = load_scenario(V1 / "scenario.json")
    assert list(scenario.names) == ["alpha", "2", "Ωmega", "delta"]
    assert (scenario.noise, scenario.options.span) == (0.1, 8)


def test_a_frozen_scenario_with_aids():
    scenario = load_scenario(V2 / "scenario.json")
    assert [scenario.aids(name) for name in scenario.names] == [("odometry",)] * 2 + [("anchor",)]
    assert (scenario.spec.sensors.gyro_bias, scenario.options.still) == (0.01, ("post",))
    assert scenario.cast.driven == {0, 1}


@pytest.mark.parametrize("folder", [V1, V2], ids=["version 1", "version 2"])
@pytest.mark.parametrize(
    "options",
    [{}, {"method": "window"}, {"method": "best"}, {"window": 3}],
    ids=["as recorded", "each window alone", "tracked", "agents' stamps"],
)
def test_a_recording_still_matches_the_scenario_that_it_was_made_from(folder, options):
    scenario = load_scenario(folder / "scenario.toml")
    update = swarmfix.solve(folder / "recording", **options)[-1]
    assert (update.status, len(update.nodes)) == ("ok", 4)
    score = score_update(update, scenario.names, *scenario.states(update.time))
    assert score.comparison.position_rms < 0.2


def test_best_in_a_version_1_recording_is_todays_window():
    for path in (V1 / "recording").iterdir():
        options = next(read_records(path)).options
        assert (options.method, options.window, options.calibrate) == ("window", 2, False)
    path = next(V1.glob("recording/fusion-*"))
    assert all(step_slices(step) is None for step in steps_in(path))
    assert len(swarmfix.solve(path, method="best")[-1].nodes) == 4


def test_a_version_2_recording_has_its_slices_and_its_shared_windows():
    path = next(V2.glob("recording/fusion-*"))
    options, steps = next(read_records(path)).options, steps_in(path)
    assert (options.method, options.calibrate) == ("best", None)
    assert any(step.table_age > 0 for step in steps[-10:])
    assert all(len(step_fits(step, squared=True)) == 6 for step in steps[-10:])
    assert sum(len(step_slices(step)) for step in steps[-10:]) > 20


def test_a_recordings_aids_still_match_their_scenario():
    steps = steps_in(next(V2_AIDS.glob("fusion-*")))
    aids = [(step.time, aid) for step in steps for aid in step.aids]
    kinds = {"anchor", "level", "position", "velocity", "odometry"}
    assert {kind_of(aid) for _, aid in aids} == kinds
    for time, aid in aids:
        if isinstance(aid, Position):
            assert aid.position[:2] == pytest.approx((9, 2 * (time + aid.time)), abs=0.05)
        if isinstance(aid, Stride):
            assert aid.move[0] / aid.seconds == pytest.approx(2, abs=0.3)
    assert len(swarmfix.solve(V2_AIDS)) == len(steps)
    assert all(step.aids == [] for step in steps_in(next(V2.glob("recording/fusion-*"))))


def test_a_recording_keeps_its_rough_orbits_and_matches_its_frozen_scenario():
    scenario, update = load_scenario(V3 / "scenario.json"), swarmfix.solve(V3)[-1]
    assert (update.status, update.frame.kind, update.frame.tied) == ("ok", "hill", True)
    true = dict(zip(scenario.names, scenario.states(update.time)[0], strict=True))
    apart = math.dist(update.nodes["n1"].position, update.nodes["n2"].position)
    assert apart == pytest.approx(math.dist(true["n1"], true["n2"]), abs=0.5)


def steps_in(path):
    return [record for record in read_records(path) if isinstance(record, Step)]
