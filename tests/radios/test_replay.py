"""Replay and the example, into real radio inputs but with no swarm."""

import json
import select
import subprocess
import sys
import time
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
from click.testing import CliRunner

from swarmfix.cli.main import swarmfix
from swarmfix.logs.read import read_truth
from swarmfix.replay.feeds import Feed
from swarmfix_agent.sources.base import RangeReading
from swarmfix_agent.sources.radio import open_radio
from swarmfix_core.settings.configfile import load_config

EXAMPLE = Path(__file__).parents[2] / "examples" / "own_radio.py"
RANGES = "time,node_a,node_b,range,sigma\n100.1,a,b c,7,0.5\n100,b c,a,5.25,0.5\n100.2,a,d,9,0.5\n"


def run(*words):
    return CliRunner().invoke(swarmfix, [str(word) for word in words])


@pytest.fixture
def swarm(tmp_path, monkeypatch):
    """The configuration of a swarm in the working folder, with a log beside it."""
    monkeypatch.chdir(tmp_path)
    assert run("init", "swarm", "--radio", "--node=a", "--node=b c", "--node=d").exit_code == 0
    Path("log.csv").write_text(RANGES)
    return load_config("swarm")


@pytest.fixture
def radios(swarm):
    with ExitStack() as stack:
        yield {n: stack.enter_context(closing(open_radio(swarm.device(n)))) for n in swarm.nodes}


def drain(radio):
    readings = []
    while select.select([radio], [], [], 0)[0]:
        readings += radio.read()
    return readings


def test_ranges_reach_their_nodes_and_the_truth_is_shifted(radios):
    Path("truth.csv").write_text("time,node,x,y,vx,vy\n100.5,a,1,2,3,4\n")
    before = time.time()
    result = run("replay", "log.csv", "swarm", "--json", "--shift-truth", "truth.csv", "new.csv")
    told = json.loads(result.stdout)
    assert before - 1e-3 <= 100 + told["offset"] <= time.time() - 0.199
    assert read_truth("new.csv").time.tolist() == [100.5 + told["offset"]]
    heard = {n: [(r.peer, r.range, r.sigma) for r in drain(radio)] for n, radio in radios.items()}
    assert heard == {"a": [("b c", 7, 0.5), ("d", 9, 0.5)], "b c": [("a", 5.25, 0.5)], "d": []}


def test_part_of_a_log(radios):
    assert run("replay", "log.csv", "swarm", "--skip", 0.05, "--duration", 0.1).exit_code == 0
    assert [reading.range for radio in radios.values() for reading in drain(radio)] == [7]


def test_each_end_of_a_message_gets_its_own_exact_stamp(radios):
    Path("log.csv").write_text(
        "sender,receiver,tx_time,rx_time\n"
        "a,d,1700000000.000000000001,5.000000033357\nd,a,5.001000000002,1700000000.001000033359\n"
    )
    assert run("replay", "log.csv", "swarm").exit_code == 0
    heard = {n: [(r.outbound, r.number, r.stamp) for r in drain(radios[n])] for n in "ad"}
    assert heard == {
        "a": [(True, 0, 1700000000_000000000001), (False, 1, 1700000000_001000033359)],
        "d": [(False, 0, 5_000000033357), (True, 1, 5_001000000002)],
    }


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["--wait", 0], 1, "no agent is reading"),
        (["--skip", 5], 2, "lasts 0.2 s"),
        (["--columns", "node_b=sigma"], 2, "the log has '0.5'"),
        (["--shift-truth", "truth.csv", "truth.csv"], 2, "truth.csv exists"),
    ],
)
def test_what_cannot_be_played_is_said(swarm, words, status, message):
    Path("truth.csv").write_text("time,node,x,y,vx,vy\n100.5,a,1,2,3,4\n")
    result = run("replay", "log.csv", "swarm", *words)
    assert (result.exit_code, message in result.stderr) == (status, True)


def test_a_stalled_or_restarted_agent_costs_only_its_own_lines(tmp_path):
    path = tmp_path / "a.sock"
    with closing(Feed(path)) as feed:
        for _ in range(2):
            with closing(open_radio(f"unix:{path}")) as radio:
                lost = feed.lost
                feed.write(["range b 12.5"] * 100_000)
                readings = drain(radio)
                assert set(readings) == {RangeReading("b", 12.5)}
                assert len(readings) == 100_000 - (feed.lost - lost) < 100_000


def test_the_example_feeds_a_radio(radios, swarm):
    reports = b"booting \xff\nDIST,d,3560,90\nDIST,d,9999,10\nDIST,d,35\nDIST,b c,120,77\n"
    path = "swarm/radios/" + Path(swarm.device("a")).name
    subprocess.run([sys.executable, EXAMPLE, path], input=reports, check=True)
    assert drain(radios["a"]) == [RangeReading("d", 3.56), RangeReading("b c", 0.12)]
