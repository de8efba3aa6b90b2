import runpy
from pathlib import Path

import pytest

from swarmfix import NodeState

EXAMPLE = runpy.run_path(Path(__file__).parents[2] / "examples/collision_warning.py")


@pytest.mark.parametrize(
    ("velocity", "expected"), [([-2, 0], (20, 30)), ([2, 0], (0, 50)), ([0, 0], (0, 50))]
)
def test_closest_approach(velocity, expected):
    exact = [[0, 0], [0, 0]]
    here, there = (
        NodeState([0, 0], [0, 0], exact, exact),
        NodeState([40, 30], velocity, exact, exact),
    )
    assert EXAMPLE["closest_approach"](here, there, 60)[:2] == pytest.approx(expected)
