"""Rough orbits in a live swarm and its recording, and the guide's commands."""

import json
import subprocess
import sys

import pytest

import swarmfix
from swarmfix.live.folder import bundle_of, write_swarm
from swarmfix.live.orbitfile import with_orbit_file
from swarmfix_core.base.errors import InputError
from swarmfix_core.settings.configfile import load_config
from tests.manual.guides import run_guide
from tests.orbits.test_files import TLES


def test_a_new_swarm_takes_a_copy_of_its_orbit_file(tmp_path, monkeypatch):
    (tmp_path / "sats.tle").write_text(TLES)
    nodes, settings = dict.fromkeys(["90001", "90002"]), {"orbits": str(tmp_path / "sats.tle")}
    config = write_swarm(tmp_path / "swarm", nodes, settings=settings)
    (tmp_path / "sats.tle").unlink()
    written = load_config(bundle_of(config, "fusion"))
    monkeypatch.setattr("time.time", lambda: 1.7724e9)
    options = with_orbit_file(written).options
    assert (list(options.orbits.satellites), options.as_written) == (list(nodes), written.options)
    monkeypatch.setattr("time.time", lambda: 1.8e9)
    with pytest.raises(InputError, match="give orbits for that time"):
        with_orbit_file(written)


@pytest.mark.live
def test_a_recording_replays_after_its_orbit_file_has_gone(tmp_path):
    line = f"emulate leo --nodes 3 --speedup 25 --record {tmp_path} --json"
    with subprocess.Popen(
        [sys.executable, "-m", "swarmfix", *line.split()], stdout=subprocess.PIPE, text=True
    ) as emulation:
        try:
            seen = next(u for u in map(json.loads, emulation.stdout) if u["frame"]["tied"])
        finally:
            emulation.terminate()
            emulation.communicate()
    replayed = {update.seq: update for update in swarmfix.solve(tmp_path)}[seen["seq"]]
    assert replayed.frame.tied
    for name, node in seen["nodes"].items():
        assert replayed.nodes[name].position == pytest.approx(node["position"], abs=1e-3)


@pytest.mark.live
def test_the_guide_works(tmp_path):
    runs = run_guide("guide-satellites.md", tmp_path)
    assert "tied hill frame" in runs.of("--at").stdout
    assert (tmp_path / "tracks.oem").read_text().count("META_START") == 3
