"""The release's scenarios describe the same swarms today."""

import json

import numpy as np
import pytest

from swarmfix.emulator.scenario import load_scenario

STATES = """
import json, sys
from swarmfix.emulator.scenario import load_scenario
print(json.dumps([load_scenario(path).states(20.0)[0].tolist() for path in sys.argv[1:]]))
"""


def test_its_scenario_files_give_the_same_flights(release):
    paths = sorted(release.folder.glob("swarmfix/emulator/scenarios/*.toml"))
    assert len(paths) == 6
    for path, then in zip(paths, json.loads(release.python("-c", STATES, *paths)), strict=True):
        assert load_scenario(path).states(20.0)[0] == pytest.approx(np.array(then), abs=1e-6)
