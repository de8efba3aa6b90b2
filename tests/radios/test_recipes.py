"""Each recipe of docs/radios.md, with simulated radios."""

import itertools
import re
import select
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from swarmfix.live.launch import open_source
from swarmfix_agent.sources.radio import FORMATS
from swarmfix_agent.sources.radio.formats import node_format
from swarmfix_agent.sources.radio.line import aid_values
from swarmfix_core.settings.configfile import load_config
from swarmfix_core.settings.options import Options
from tests.live.processes import PATIENCE
from tests.radios import devices
from tests.radios.bench import Bench
from tests.radios.recipes import SECTIONS, blocks, set_up
from tests.radios.test_replay import run
from tests.radios.wired import Wired

RECIPES = {
    "decar": ("DECAR", devices.Decar),
    "pozyx": ("Pozyx", devices.Pozyx),
    "nm3": ("NM3", devices.Nm3),
    "linktrack": ("LinkTrack", devices.LinkTrack),
    "dwm1001": ("DWM1001", devices.Dwm1001),
    "mauwb": ("MaUWB and arduino-dw1000", devices.MaUwb),
    "dw1000": ("MaUWB and arduino-dw1000", devices.Dw1000),
    "dwm3001": ("DWM3001CDK", devices.Dwm3001),
    "57600": ("Any radio that prints text", devices.TextRadio),
}
"""By a word of the recipe's `init` command."""


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_no_recipe_is_left_out():
    elsewhere = {"Trying a radio", "The line format", "Aids", "Replaying a log"}
    with_code = {heading for heading, text in SECTIONS.items() if "```" in text}
    assert with_code == {heading for heading, _ in RECIPES.values()} | elsewhere
    assert FORMATS.keys() - RECIPES.keys() == {"line"}


@pytest.mark.parametrize("recipe", RECIPES)
def test_a_recipe_gives_a_true_fix(recipe):
    heading, kind = RECIPES[recipe]
    config, addresses, places = set_up(heading, recipe)
    places, seconds, tolerance = (15 * places, 110, 0.3) if recipe == "nm3" else (places, 10, 0.15)
    swarm = Wired(config, kind, addresses, places)
    swarm.run(seconds)
    update = swarm.updates()[-1]
    assert (update.status, update.frame.kind == "site") == ("ok", bool(config.beacons))
    found = np.array([update.nodes[name].position for name in config.roster])
    if config.beacons:
        assert found == pytest.approx(places, abs=2 * tolerance)
    for one, other in itertools.combinations(range(len(found)), 2):
        true = np.linalg.norm(places[one] - places[other])
        assert np.linalg.norm(found[one] - found[other]) == pytest.approx(true, abs=tolerance)


def test_decars_raw_stamps_give_the_fix_too():
    config, addresses, places = set_up("DECAR")
    stamps = "\n".join(re.findall(r"`((?:tick|wrap_bits) = .*?)`", SECTIONS["DECAR"]))
    config.path.write_text(f"{stamps}\n{config.path.read_text()}")
    swarm = Wired(load_config(config.path), devices.Decar, addresses, places)
    errors = swarm.range_errors(swarm.run(7))
    assert (swarm.config.options.wrap_bits, len(errors)) == (32, 15)
    assert np.abs(errors).max() < 0.2


@pytest.mark.live
@pytest.mark.parametrize("recipe", sorted(RECIPES.keys() - {"decar", "dwm1001"}))
def test_a_recipes_radio_is_driven_over_a_serial_port_and_again_once_replugged(recipe):
    """Real agents do this for the other two."""
    heading, kind = RECIPES[recipe]
    config, addresses, _ = set_up(heading, recipe)
    name, peer, *_ = config.roster
    air, path = devices.Air(lambda *_: 7.5, noise=0), Path(f"{name}.tty")
    devices.Device(air, addresses[peer])
    with Bench(air) as bench, closing(open_source(config, name)) as radio:
        for _ in range(2):
            bench.plug_in(path, kind, addresses[name])
            reading = first_reading(radio, peer if node_format(config.nodes[name]).poll else None)
            assert (reading.peer, reading.range) == (peer, pytest.approx(7.5, abs=0.025))
            bench.unplug(path)
            while radio.fileno() is not None:
                radio.read()
            assert name in radio.problem


def first_reading(radio, polled):
    deadline, poll_at = time.monotonic() + PATIENCE, 0
    while not (readings := radio.read()):
        assert time.monotonic() < deadline, radio.problem
        if polled and time.monotonic() > poll_at and radio.poll(polled):
            poll_at = time.monotonic() + 1
        select.select([radio] if radio.fileno() else [], [], [], 0.005)
    return readings[0]


def test_the_examples_of_lines_and_aids_are_read():
    parser = FORMATS["line"](Options())
    assert len(parser.feed(blocks("The line format", "text")[0].encode())) == 3
    aids = parser.feed(blocks("Aids", "text")[0].encode())
    assert ([len(aid_values(aid.text)) for aid in aids], parser.garbled) == ([2, 4, 4, 3, 3], 0)

    assert run("init", "swarm", "--radio", "--node=bravo", "--node=charlie").exit_code == 0
    with Path("swarm/swarm.toml").open("a") as file:
        file.write(blocks("Aids", "toml")[0] + 'key = "' + "0" * 40 + '"\n')
    assert load_config("swarm").aid_device("alpha") == "-"
