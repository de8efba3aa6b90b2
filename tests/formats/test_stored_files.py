"""Files as each format version wrote them. They must keep opening, so never edit them."""

import shutil
from pathlib import Path

import pytest

import swarmfix
from swarmfix.emulator.scenario import load_scenario
from swarmfix.scoring import score_update
from swarmfix_core.settings.configfile import load_config
from swarmfix_core.settings.keys import read_key

V1 = Path(__file__).parent / "v1"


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


@pytest.mark.parametrize("options", [{}, {"window": 3}], ids=["fusion's fits", "agents' stamps"])
def test_a_recording_still_matches_the_scenario_that_it_was_made_from(options):
    scenario = load_scenario(V1 / "scenario.toml")
    update = swarmfix.solve(V1 / "recording", **options)[-1]
    assert (update.status, len(update.nodes)) == ("ok", 4)
    score = score_update(update, scenario.names, *scenario.states(update.time))
    assert score.comparison.position_rms < 0.2
