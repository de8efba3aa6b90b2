"""A bias for a name that is no node. A running swarm only warns: see tests/live/test_init.py."""

import pytest

import swarmfix
from swarmfix.emulator.scenario import load_scenario
from swarmfix.live.folder import write_swarm

BIAS = {"bias": {"n1": 0.1, "kilo": 0.2, "lima": 0.3}}
LOG = {"time": [0.0, 1.0], "node_a": ["n1"] * 2, "node_b": ["n2"] * 2, "range": [5.0, 5.0]}


@pytest.mark.parametrize(
    "start",
    [
        lambda _: swarmfix.solve(LOG, **BIAS),
        lambda _: load_scenario("swarm", overrides=BIAS),
        lambda folder: write_swarm(folder, {"n1": None, "n2": None}, settings=BIAS),
    ],
    ids=["log", "scenario", "new swarm"],
)
def test_it_is_refused_by_name(start, tmp_path):
    with pytest.raises(swarmfix.InputError, match="bias for 'kilo', 'lima', but no such node"):
        start(tmp_path)
    assert not any(tmp_path.iterdir())
