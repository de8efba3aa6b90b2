"""Aids on their way from an agent's lines to fusion's steps, with no socket and no sleep."""

import contextlib
import math

import msgpack
import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from swarmfix.live.statustable import status_lines
from swarmfix_agent.aidlog import AidLog
from swarmfix_agent.sources.base import AidLine, RangeReading
from swarmfix_agent.sources.radio.formats import FORMATS
from swarmfix_core.aids.readings import Constant, Level, Position, Still, Stride, Velocity
from swarmfix_core.aids.rows import VALUE_COLUMNS
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.time import PICOSECONDS
from swarmfix_core.runtime.recording import Step
from swarmfix_core.settings.config import Beacon
from swarmfix_core.settings.configfile import make_config
from swarmfix_core.settings.options import Options
from swarmfix_core.wire.messages import FUSION, Aids, BadMessageError, Receipt, decode, encode
from swarmfix_fusion.service.aidbox import AidBox
from swarmfix_fusion.service.axis import Axis
from swarmfix_fusion.service.collector import Collector
from swarmfix_fusion.service.health import swarm_status
from swarmfix_fusion.service.steps import check_step, step_fits
from tests.live.wireless import UNIX, Swarm, config_table, plain_config


def sensing(swarm, line, every=10, node="n1"):
    """The swarm, one of whose nodes now hears `line(time)` every so many hundredths of a second."""

    def tick():
        if round(swarm.now * 100) % every == 0 and node in swarm.agents:
            swarm.agents[node].hear_aids([AidLine(line(swarm.now))], swarm.now)

    swarm.on_tick = tick
    return swarm


def readings(swarm):
    """Those of all the steps, with times that count from the start."""
    for step in swarm.steps:
        check_step(step)
    return [
        msgspec.structs.replace(aid, time=aid.time + step.time - UNIX)
        for step in swarm.steps
        for aid in step.aids
        if not isinstance(aid, Constant)
    ]


def status_of(swarm):
    return swarm_status(swarm.collector, swarm.config, None, swarm.now)


def test_each_reading_comes_once_and_is_well_dated_despite_loss_and_repeats():
    swarm = Swarm(plain_config(2, every=0.25))

    def delay(sender, receiver):
        if FUSION not in (sender, receiver) or swarm.now > 10:
            return [1e-4]
        copies = 0 if 4 < swarm.now < 8 else swarm.random.choice([0, 1, 1, 2])
        return [swarm.random.choice([1e-3, 1e-3, 0.6]) for _ in range(copies)]

    swarm.delay = delay
    sensing(swarm, lambda time: f"z={time - 0.3} age=0.3").run(13)
    found = readings(swarm)
    heights = [aid.position[2] for aid in found]
    assert heights[:120] == pytest.approx(np.arange(120) / 10 - 0.3)
    assert [aid.time for aid in found] == pytest.approx(heights, abs=0.005)
    assert {(type(aid), aid.node, aid.sigma) for aid in found} == {(Position, "n1", 0.1)}


def test_fast_odometry_becomes_strides_that_lose_nothing_and_other_streams_are_thinned():
    line = "forward_speed=2 turn_rate=0.5 vx=1 vy=2 z=3 time={}"
    swarm = sensing(Swarm(plain_config(2)), lambda time: line.format(UNIX + time), every=1)
    swarm.run(6)
    found = readings(swarm)
    strides = [aid for aid in found if isinstance(aid, Stride)]
    seconds, place, heading = strides[-1].time, 0j, 0.0
    for stride in strides:
        place += complex(*stride.move[:2]) * np.exp(1j * heading)
        heading += stride.turn
    assert seconds > 4
    assert heading == pytest.approx(0.5 * seconds, abs=1e-3)
    assert place == pytest.approx(4j * (1 - np.exp(1j * heading)), abs=1e-3)
    assert len(strides) < 8 * seconds
    for kind in (Position, Velocity):
        assert sum(isinstance(aid, kind) for aid in found) == pytest.approx(10 * seconds, abs=2)


@pytest.mark.parametrize("event", ["agent", "fusion", "clock"])
def test_a_restart_or_a_step_of_the_clock_misdates_nothing(event):
    swarm = sensing(Swarm(plain_config(2)), lambda time: f"z={time}")
    swarm.run(4.5)
    if event == "fusion":
        swarm.steps.clear()
        swarm.start_fusion()
    else:
        swarm.radios["n1"].offset += 5 * PICOSECONDS
    if event == "agent":
        swarm.start("n1")
    swarm.run(5)
    found = readings(swarm)
    heights = [aid.position[2] for aid in found]
    assert [aid.time for aid in found] == pytest.approx(heights, abs=0.005)
    assert len(set(heights)) == len(heights) > 60


def test_latitude_and_longitude_count_from_the_origin():
    swarm = Swarm(plain_config(2, origin=[0, 30, 10]))
    sensing(swarm, lambda _: "latitude=0 longitude=30.001 altitude=15 sigma=3").run(3)
    assert readings(swarm)[0].position == pytest.approx((111.32, 0, 5), abs=0.01)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "it has no reading"),
        ("height=2", "write NAME=VALUE, with the names x, y, z"),
        ("z=nan", "z is no number in range"),
        ("z=1 z=2", "it has z twice"),
        ("z=1 sigma=0", "sigma must be above zero"),
        ("z=1 time=12.5", "give age in seconds, or time in Unix seconds"),
        ("z=1 time=1 age=1", "both age and time"),
        ("forward_speed=1", "needs both forward_speed and turn_rate"),
        ("latitude=52 longitude=0.1", "need the site's origin"),
    ],
)
def test_a_bad_line_is_counted_and_the_status_says_why(text, cause):
    swarm = sensing(Swarm(plain_config(2)), lambda _: text, every=1000)
    swarm.run(2)
    status = status_of(swarm)
    assert status.agents["n1"].dropped == {"bad_aid_line": 1}
    assert any(f'n1: skips "aid {text}"' in each and cause in each for each in status.problems)
    assert readings(swarm) == []


def test_a_radios_stream_can_hold_aids():
    heard = FORMATS["line"](Options()).feed(b"range b 2\naid\tz=1  age=0.5\r\naid\naids z=1\n")
    assert heard == [RangeReading("b", 2), AidLine("z=1  age=0.5"), AidLine("")]


def tag_among_beacons(tmp_path, **settings):
    table = config_table(1, source="radio", dim=2, **settings)
    table["nodes"]["n1"]["height"] = 1.5
    table["beacons"] = {"a": {"position": [0, 0]}, "b": {"position": [9, 0, 2]}, "c": {}}
    return make_config(table, tmp_path / "swarm.toml")


def test_a_lone_tag_ranges_to_beacons_and_every_step_has_the_constants(tmp_path):
    swarm = Swarm(tag_among_beacons(tmp_path, still=["c"]))

    def tick():
        if round(swarm.now * 100) % 10 == 0:
            heard = [RangeReading(name, 5 + swarm.random.gauss(0, 0.01)) for name in "abc"]
            swarm.agents["n1"].ranger.hear(heard, swarm.now)
            swarm.agents["n1"].hear_aids([AidLine("vx=0 vy=0")], swarm.now)

    swarm.on_tick = tick
    step = swarm.run(5)
    assert (step.nodes, step.absent) == (("n1", "a", "b", "c"), {})
    assert step_fits(step, squared=True).node_b.tolist() == [1, 2, 3]
    constants = [Still("a", (0, 0, None)), Still("b", (9, 0, 2)), Still("c"), Level("n1", 1.5)]
    assert all(each.aids[:4] == constants for each in swarm.steps)
    status = status_of(swarm)
    (problem,) = status.problems
    assert ("cannot place c" in problem, list(status.agents)) == (True, ["n1"])
    assert status.aids["n1"] == {"level": None, "velocity": pytest.approx(0.6, abs=0.6)}
    assert {"Aids:", "  a: anchor", "  c: still"} < set(status_lines(status))


def test_a_changed_anchor_is_taken_up_unless_it_contradicts_a_file(tmp_path):
    config = tag_among_beacons(tmp_path)
    collector = Collector(config, Axis(config, 0.0, UNIX), 0.0, 0, [Still("b", (9, 0, 2))])
    for name, x, taken in (("a", 1.0, True), ("b", 5.0, False)):
        beacons = config.beacons | {name: Beacon(position=(x, 0.0))}
        collector.set_members(msgspec.structs.replace(config, beacons=beacons))
        assert collector.constants[:2] == [Still("a", (1, 0, None)), Still("b", (9, 0, 2))]
        assert (collector.contradiction is None) == taken


def test_the_status_says_when_aids_cannot_be_used(tmp_path):
    status = status_of(Swarm(tag_among_beacons(tmp_path, method="window")))
    assert any(problem.startswith("the aids are not used") for problem in status.problems)


def test_tags_can_be_kept_to_their_anchors(tmp_path):
    table = config_table(4)
    for tag in ("n3", "n4"):
        table["nodes"][tag]["peers"] = ["n1", "n2"]
    swarm = Swarm(make_config(table, tmp_path / "swarm.toml"))
    fits = step_fits(swarm.run(3), squared=True)
    links = {"".join(sorted(swarm.link(fits, row))) for row in range(len(fits))}
    assert links == {"n1n2", "n1n3", "n1n4", "n2n3", "n2n4"}
    assert status_of(swarm).problems == []


def report_with(aids):
    fields = ["report", "a", 9, 4, 100, 0, None, [], {}, None, None, {}, aids]
    return b"\x01" + msgpack.packb(fields)


WRITTEN = [
    ["position", "", 99.5, [None, None, 2], 0.1, "later"],
    ["velocity", "someone else", 99.75, [1, 2, None], 0.2],
    ["stride", "", 100.5, 0.2, [0.4, 0, None], 0.1, 0.01],
]


def test_readings_written_from_the_specification_are_read_and_a_bad_one_costs_no_other():
    bad = [["compass", "", 99, 1], ["position", "", 99, [math.nan, 0, 0], 1], 7]
    bad += [["position", "", 99, [0, 0, 0], 0], ["stride", "", 99, -1, [0, 0, 0], 0, 1]]
    box = AidBox()
    with pytest.raises(BadMessageError, match="out of range"):
        box.receive("a", 4, decode(report_with([10, [*bad, *WRITTEN]])).aids, discard=False)
    assert box.receipt(4) == Receipt(4, 18)
    assert box.take(0.0, 100.0, 6.0) == [
        Position("a", -0.5, (None, None, 2), 0.1),
        Velocity("a", -0.25, (1, 2, None), 0.2),
    ]
    assert box.take(1.0, 100.0, 6.0) == [Stride("a", -0.5, 0.2, (0.4, 0, None), 0.1, 0.01)]


@pytest.mark.parametrize("aids", [[-1, []], [0, [0] * 1025], [0], "text"])
def test_a_report_with_malformed_aids_is_refused(aids):
    with pytest.raises(BadMessageError, match="malformed"):
        decode(report_with(aids))


def assert_recordable(box):
    step = Step(0.0, ("a",), b"", b"", {}, aids=box.take(1.0, 100.0, 6.0))
    check_step(step)
    assert msgspec.msgpack.decode(msgspec.msgpack.encode(step), type=Step) == step


@settings(max_examples=400)
@given(st.integers(25, 160), st.integers(0, 4), st.binary(max_size=9))
def test_whatever_is_left_of_a_damaged_report_can_be_recorded(at, cut, patch):
    data, box = report_with([0, WRITTEN]), AidBox()
    with contextlib.suppress(BadMessageError):
        report = decode(data[:at] + patch + data[at + cut :])
        assert decode(encode(report)) == report
        box.receive("a", 4, getattr(report, "aids", None) or Aids(0, []), discard=False)
    assert_recordable(box)


VALUES = st.one_of(st.floats(), st.floats(-2, 2), st.sampled_from([1e9, 1e-9]), st.text(max_size=3))
WORDS = st.dictionaries(st.sampled_from([*VALUE_COLUMNS, "sigma", "age"]), VALUES, max_size=3)


@settings(max_examples=300)
@given(st.lists(st.tuples(st.sampled_from([{}, {"forward_speed": 1e9, "turn_rate": 1}]), WORDS)))
def test_no_line_makes_an_agent_fail_or_send_what_fusion_refuses(lines):
    log, box = AidLog(4, 18.0, (0.0, 0.0, 0.0)), AidBox()
    for count, (usual, words) in enumerate(lines):
        text = " ".join(f"{name}={value}" for name, value in (usual | words).items())
        with contextlib.suppress(InputError):
            log.hear(text, 90 + count / 20, UNIX)
    if aids := log.answer(Receipt(None, 0), 100.0):
        box.receive("a", 4, aids, discard=False)
    assert_recordable(box)
