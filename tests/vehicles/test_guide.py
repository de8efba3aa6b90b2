"""docs/guide-vehicles.md, followed from its first command to its last."""

import math
import re

import pytest

from tests.manual.guides import run_guide


@pytest.mark.live
def test_the_guide_leads_from_a_radio_to_an_autopilot(tmp_path):
    printed = run_guide("guide-vehicles.md", tmp_path).of("swarmfix mavlink").stdout
    fixes = re.findall(r"north (\S+) m, east (\S+) m, down (\S+) m", printed)
    assert len(fixes) == 5
    north, east, down = map(float, fixes[0])
    # The tag circles the middle of the anchors, 2 m out.
    assert (math.hypot(east - 4, north - 3), down) == pytest.approx((2, -1.65), abs=1.5)
