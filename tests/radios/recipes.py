"""The recipes of docs/radios.md, with its devices and hosts moved to this machine."""

import itertools
import re
import shlex
import tomllib
from pathlib import Path

import numpy as np
import tomlkit

from swarmfix_core.settings.configfile import load_config
from tests.manual.test_pages import FENCED, ROOT
from tests.radios.test_replay import run
from tests.radios.wired import PLACES

PAGE = (ROOT / "docs" / "radios.md").read_text(encoding="utf-8")
_PARTS = re.split(r"^##+ (.+)$", PAGE, flags=re.MULTILINE)
SECTIONS = dict(zip(_PARTS[1::2], _PARTS[2::2], strict=True))
TAG = (3.0, 2.0, 1.2)


def localised(heading):
    """Each node's device is NAME.tty in the working folder, and its address is on loopback."""
    text = re.sub(r"--radio /dev/tty\w+", f"--radio '{Path.cwd()}/{{node}}.tty'", SECTIONS[heading])
    return re.sub(r"=10\.0\.0\.\d+:7000", "", re.sub(r"/dev/tty\w+", "radio.tty", text))


def blocks(heading, language):
    return [code for kind, code in FENCED.findall(localised(heading)) if kind == language]


def words(heading, command, having=""):
    """The arguments of the one `swarmfix COMMAND` under this heading."""
    start = f"swarmfix {command} "
    (block,) = [code for code in blocks(heading, "sh") if code.startswith(start) and having in code]
    return shlex.split(block.replace("\\\n", " "))[1:]


def anchors():
    """The manual's anchors: their names and positions."""
    rows = [line.split(",") for line in blocks("DWM1001", "csv")[0].splitlines()[1:]]
    return [row[0] for row in rows], np.array([row[1:] for row in rows], dtype=float)


def add_keys(path, heading):
    """Put the section's TOML in swarm.toml. A lone table stands for every node's."""
    document = tomlkit.parse(path.read_text())
    for code in blocks(heading, "toml"):
        tables = tomllib.loads(code)["nodes"]
        for name, table in document["nodes"].items():
            table.update(tables[name] if len(tables) > 1 else next(iter(tables.values())))
    path.write_text(tomlkit.dumps(document))


def set_up(heading, having=""):
    """Follow a recipe up to its configuration. Gives that, and the radios' addresses and places."""
    init = words(heading, "init", having)
    beacons = [name for flag, name in itertools.pairwise(init) if flag == "--beacon"]
    if beacons:
        rows = [
            f"{name},{x},{y},{z}" for name, (x, y, z) in zip(beacons, anchors()[1], strict=True)
        ]
        Path("anchors.csv").write_text("\n".join(["node,x,y,z", *rows]))
    done = run(*init)
    assert done.exit_code == 0, done.output
    add_keys(Path(init[1], "swarm.toml"), heading)
    config = load_config(init[1])
    addresses = {
        name: 99 if name == "tag" else each.radio_address or int(name, 0)
        for name, each in config.roster.items()
    }
    places = np.vstack([TAG, anchors()[1]]) if beacons else PLACES[: len(addresses)]
    return config, addresses, places * (np.arange(3) < config.options.dim)
