"""A wrong unit or option gets a message that names it, and the advice then works."""

import itertools
import json
import re
import shlex

import numpy as np
import pytest
from click.testing import CliRunner

import swarmfix
from swarmfix.cli.main import swarmfix as main
from swarmfix.logs.profile import profile_of
from swarmfix.logs.suspicions import suspicions_of
from swarmfix.logs.tables import RangeLog
from swarmfix.logs.timeline import timeline
from swarmfix_core.settings.options import Options

PLACES = np.array([[0, 0, 0], [9, 1, 3], [8, 8, -3], [-1, 7, 4], [4, -5, -4], [3, 4, 8]], float)
HEADER = "time,node_a,node_b,range"


def ranges(seconds=9, interval=0.2, noise=0.05, size=1.0, speed=0.3, flat=False, nodes=6):
    """Rows of nodes that drift, as (time, a, b, metres)."""
    random = np.random.default_rng(1)
    places, velocities = PLACES * size, random.normal(0, speed, PLACES.shape)
    axes = [1, 1, not flat]
    return [
        (time, f"n{a}", f"n{b}", np.linalg.norm(apart * axes) + random.normal(0, noise))
        for time in np.arange(0, seconds, interval)
        for a, b in itertools.combinations(range(nodes), 2)
        for apart in [places[a] - places[b] + (velocities[a] - velocities[b]) * time]
    ]


def text(rows, per_second=1, per_metre=1, decimals=3):
    lines = (f"{t * per_second:.3f},{a},{b},{r * per_metre:.{decimals}f}" for t, a, b, r in rows)
    return "\n".join([HEADER, *lines, ""])


def solve(path, *flags):
    return CliRunner().invoke(main, ["solve", str(path), *map(str, flags)])


def statuses(done):
    assert done.exit_code == 0, done.stderr
    return {json.loads(line)["status"] for line in done.stdout.splitlines()}


def advised(message):
    """The first flag after 'Give', with its value."""
    return shlex.split(re.search(r"[Gg]ive (--\w+ [^\s.]+)", message)[1])


def test_the_summary_of_a_good_log(saved):
    done = solve(saved(text(ranges())), "--json")
    first, second = done.stderr.splitlines()[-2:]
    assert first.startswith("6 nodes and 15 links over 8.8 s. A link is measured at 5 Hz, with")
    assert float(re.search(r"about (\S+) m of noise", first)[1]) == pytest.approx(0.05, rel=0.15)
    assert second == f"{len(done.stdout.splitlines())} updates: 4 ok (100%)."


@pytest.mark.parametrize(
    ("content", "flags", "cause"),
    [
        (text(ranges(), per_metre=1000, decimals=0), [], "look like millimetres"),
        (text(ranges(), per_metre=1000), [], "look like millimetres"),
        (text(ranges(flat=True)), [], "fit a plane"),
        (text(ranges()), ["--dim", 2], "do not fit a plane"),
    ],
    ids=["whole millimetres", "millimetres", "flat", "deep"],
)
def test_a_mistake_is_not_ok_and_its_advice_mends_it(saved, content, flags, cause):
    done = solve(saved(content), "--json", *flags)
    assert "ok" not in statuses(done)
    assert cause in done.stderr
    advice = advised(done.stderr.partition("What to try:")[2])
    assert statuses(solve(saved(content), "--json", *advice)) == {"ok"}


@pytest.mark.parametrize(("scale", "word"), [(1e3, "milliseconds"), (1e6, "microseconds")])
def test_times_that_are_not_seconds_are_refused(saved, scale, word):
    path = saved(text(ranges(), per_second=scale))
    done = solve(path)
    assert (done.exit_code, done.stdout, f"look like {word}" in done.stderr) == (2, "", True)
    assert statuses(solve(path, "--json", *advised(done.stderr))) == {"ok"}


def test_two_wrong_units_are_both_named(saved):
    told = solve(saved(text(ranges(), 1000, 1000, 0))).stderr
    assert "range_mm=range" in told
    assert "time_ms=time" in told


def test_a_unit_in_the_heading_is_believed(saved):
    content = text(ranges(), per_metre=1000, decimals=0).replace("range", "range_m")
    assert "millimetres" not in solve(saved(content), "--at", 4).stderr


def test_sound_that_is_timed_as_light_is_never_ok(tmp_path, caplog):
    log, truth = tmp_path / "log.csv", tmp_path / "truth.csv"
    flags = ["--duration", "12", "--log", str(log), "--truth", str(truth)]
    CliRunner().invoke(main, ["simulate", "underwater", *flags])
    for live in (False, True):
        updates = swarmfix.solve(log, live=live, every=3)
        assert updates[-1].reason.startswith("the stamps look like sound")
        assert "ok" not in {update.status for update in updates}
    assert "--speed 1500 in water" in caplog.text
    assert swarmfix.solve(log, speed=1500, at=6)[0].status == "ok"


def test_a_matrix_in_millimetres_is_pointed_out(saved, caplog):
    CliRunner().invoke(main, ["survey", str(saved("0,3000,4000\n3000,0,5000\n4000,5000,0\n"))])
    assert "look like millimetres" in caplog.text


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (ranges(size=100, noise=1, speed=20), {}),
        (ranges(size=1000, noise=30), {"sigma": 30}),
        (ranges(900, 60, noise=3, size=1e4, speed=10), {}),
        (ranges(100, 10, speed=0), {}),
        (ranges(100, 10, speed=0.02), {}),
        (ranges(900, 60, speed=0.001), {"window": 400}),
        (ranges(900, 60, speed=0.001), {"motion": "orbit", "period": 5700}),
    ],
    ids=["aircraft", "noisy", "satellites", "at rest", "slow", "long window", "in orbit"],
)
def test_large_or_slow_swarms_are_not_suspected(read, rows, options):
    log, options = read(text(rows)), Options(**options)
    assert suspicions_of(log, profile_of(timeline(log, options)), options) == []


@pytest.mark.parametrize(
    "spoil",
    [lambda rows: rows, lambda rows: [(t + k / 50, *r) for t, *r in rows for k in range(5)]],
    ids=["fast motion", "held values"],
)
def test_the_noise_is_that_of_the_radio(read, spoil):
    log = read(text(spoil(ranges(20, speed=5))))
    assert profile_of(timeline(log, Options())).noise == pytest.approx(0.05, rel=0.2)


def test_failures_are_folded_in_the_table_but_not_in_json(saved):
    path = saved(text(ranges(40, 4)))
    table, lines = solve(path, "--window", 1), solve(path, "--window", 1, "--json")
    shown = len(re.findall("^no_fix", table.stdout, re.MULTILINE))
    folded = re.findall(r"^\.\.\. (\d+) more updates? with no fix", table.stdout, re.MULTILINE)
    assert shown <= 3
    assert shown + sum(map(int, folded)) == len(lines.stdout.splitlines()) > 30
    assert "no_fix (100%)" in table.stderr
    assert "Give --window 32 --every 4." in table.stderr


def test_a_node_that_is_never_located_is_named(saved):
    rows = [row for row in ranges() if "n5" not in row or "n0" in row]
    assert "n5 always unlocated: 1 link" in solve(saved(text(rows))).stderr


def test_a_swarm_that_is_too_small_to_check_is_told_so(saved):
    assert "An ok fix in 3D takes 5 nodes" in solve(saved(text(ranges(nodes=4)))).stderr


def test_a_large_swarm_is_judged_by_some_of_its_links():
    a, b = np.tile(np.triu_indices(150, 1), 10)
    time = np.repeat(np.arange(10) / 4, len(a) // 10)
    metres = 50 + a + time + np.random.default_rng(0).normal(0, 0.1, len(a))
    log = RangeLog(tuple(map(str, range(150))), 0, time, a, b, metres)
    profile = profile_of(timeline(log, Options()))
    assert (profile.links, profile.interval) == (11_175, 0.25)
    assert (profile.noise, profile.speed) == pytest.approx((0.1, 1), rel=0.05)
