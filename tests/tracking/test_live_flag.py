"""What `solve --live` and the methods promise."""

import json
import math

import pytest
from click.testing import CliRunner

import swarmfix
from benchmarks.flights import drift, legs, measure, thrust
from swarmfix.cli.main import swarmfix as cli
from tests.tracking.runs import part, solved


@pytest.fixture(scope="module")
def log():
    return measure(legs(1, 6, 2, duration=20), 1, 4)


@pytest.mark.parametrize("method", ["best", "window", "paper"])
def test_later_ranges_change_no_earlier_update(log, method):
    whole = solved(log, 0, 12.1, every=0.5, method=method).updates
    early = solved(log.select(log.time < 12.3), 0, every=0.5, method=method).updates
    assert whole == early
    assert [update.time for update in early] == [step / 2 for step in range(25)]
    assert early[-1].nodes


def test_the_command_gives_the_function_s_updates(log, tmp_path):
    log.write(path := tmp_path / "ranges.csv")
    flags = ["--dim", "2", "--live", "--no-calibrate", "--json"]
    printed = CliRunner().invoke(cli, ["solve", str(path), *flags]).stdout.splitlines()
    updates = swarmfix.solve(path, dim=2, live=True, calibrate=False)
    assert list(map(json.loads, printed)) == [update.to_dict() for update in updates]


@pytest.mark.parametrize("live", [False, True])
def test_a_single_update_is_that_of_the_whole_run(log, live):
    (single,) = swarmfix.solve(log.columns(), dim=2, live=live, at=15)
    (among,) = solved(log, 15, 16, live=live).updates
    assert single.time == among.time == 15
    distances = [math.dist(u.nodes["n0"].position, u.nodes["n1"].position) for u in (single, among)]
    assert distances[0] == pytest.approx(distances[1], abs=1e-6)


def test_a_declared_motion_is_kept_to():
    log = measure(thrust(drift(2, 6, duration=24), 2, [0], start=14, acceleration=0.5), 2)
    assert {update.frame.kind for update in solved(log, 6, motion="free").updates} == {"swarm"}
    linear = solved(log, 6, motion="linear")
    assert {(u.status, u.frame.kind) for u in part(linear, 6, 14).updates} == {("ok", "inertial")}
    assert {update.status for update in part(linear, 16, 24).updates} == {"degraded"}
