"""The guide to a first log works as it is written."""

import re

import pytest

from tests.manual.guides import run_guide


@pytest.mark.live
def test_the_guide_to_a_first_log(tmp_path):
    runs = run_guide("guide-first-log.md", tmp_path)
    score = runs.of("swarmfix score").stdout
    assert float(re.search(r"spin removed +(\S+)", score)[1]) < 0.05
    assert "False ok updates: 0 of" in score
    assert (tmp_path / "tracks.png").read_bytes().startswith(b"\x89PNG")
    assert "3.597" in runs.of("swarmfix links").stdout
