"""The bridge without its sockets, heard by stand-ins that apply each autopilot's checks."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymavlink.dialects.v20 import common as mavlink

from benchmarks.autopilots import LISTENERS
from swarmfix.vehicles.autopilots import AUTOPILOTS
from swarmfix.vehicles.barometer import Barometer
from swarmfix.vehicles.clock import StreamClock
from swarmfix.vehicles.fixes import FixGate
from swarmfix.vehicles.mavbridge import MavlinkBridge
from swarmfix.vehicles.motion import motion_of
from swarmfix_core.base.errors import InputError
from swarmfix_core.wire.update import Frame
from tests.vehicles.updates import EPOCH, START, VELOCITY, state, update

both = pytest.mark.parametrize("name", AUTOPILOTS)


def stream(start, end, every=1 / 30, delay=0.02, make=update, **changes):
    """Pairs of a time of arrival and an update."""
    return [(each + delay, make(each, **changes)) for each in np.arange(start, end, every).tolist()]


def fly(name, arrivals, max_age=0.5, free=False, **options):
    """Run the bridge as its loop does, until well after the last update."""
    gate, clock = FixGate("drone", max_age), StreamClock(None, free=free)
    bridge, listener = MavlinkBridge(gate, AUTOPILOTS[name], **options), LISTENERS[name]()
    listener.bytes, now = 0, 0.0
    for arrival, each in [*arrivals, (arrivals[-1][0] + 3, None)]:
        while now < arrival:
            listener.hear(data := bridge.speak(now, EPOCH + now), now)
            listener.bytes += len(data)
            now = min(bridge.due(now), arrival)
        if each is not None:
            gate.take(each, clock.age(each.time, now, EPOCH + now), now)
    assert listener.refused == []
    return listener


def arrivals_of(listener):
    return np.array([each.arrival for each in listener.samples])


@both
def test_north_east_and_down_are_the_truth_at_the_moment_of_sending(name):
    heard = fly(name, stream(0, 2, delay=0.15))
    assert len(heard.samples) > 60
    for sample in heard.samples:
        east, north, up = START + sample.arrival * VELOCITY
        assert sample.position == pytest.approx([north, east, -up], abs=1e-4)
        assert sample.velocity == pytest.approx([-2, 1, -0.5])
        assert (sample.stamp - EPOCH, sample.yaw) == (pytest.approx(sample.arrival, abs=1e-5), None)


@both
def test_variances_follow_their_axes_and_grow_with_age(name):
    heard = fly(name, stream(0, 0.2, delay=0.0))
    assert heard.samples[0].variances == pytest.approx([0.04, 0.01, 0.09], rel=1e-4)
    assert (heard.samples[-1].variances > 2 * heard.samples[0].variances).all()


@both
def test_a_site_can_face_any_way_and_a_known_heading_is_sent(name):
    """y points east, so x points south. The rover faces 0.3 rad from x towards y."""
    nodes = {"drone": state(heading=0.3, heading_sigma=0.05)}
    first = fly(name, stream(0, 0.2, delay=0.0, nodes=nodes), y_bearing=math.pi / 2).samples[0]
    assert first.position == pytest.approx([-3, 20, -7], abs=1e-4)
    assert first.velocity == pytest.approx([-1, -2, -0.5])
    assert first.yaw == pytest.approx(math.pi - 0.3)


@both
@pytest.mark.parametrize("every", [0.005, 0.02, 0.033, 0.1, 0.25])
def test_any_quick_stream_becomes_a_rate_that_both_accept(name, every):
    gaps = fly(name, stream(0, 2, every)).gaps
    assert 1 / 50 < gaps.min() <= gaps.max() < 1 / 30


@both
def test_a_short_gap_is_bridged_and_a_long_one_is_not(name, caplog):
    heard = fly(name, stream(0, 1) + stream(1.4, 2) + stream(4, 5))
    times = arrivals_of(heard)
    assert np.diff(times[times < 3]).max() < 1 / 30
    assert not ((times > 2.5) & (times < 4)).any()
    assert 5 < times[-1] <= 5.5
    assert "the last fix is over 0.5 s old" in caplog.text


@both
@pytest.mark.parametrize(
    ("changes", "why"),
    [
        ({"status": "degraded", "reason": "a1 has moved"}, "degraded: a1 has moved"),
        ({"status": "no_fix", "reason": "too few links", "nodes": {}}, "no_fix: too few links"),
        ({"frame": Frame(7, "swarm")}, "give the swarm anchors or positions"),
        ({"frame": Frame(7, "site")}, "is not tied to the site"),
        ({"frame": Frame(7, "hill", True)}, "the frame is 'hill'"),
        ({"nodes": {}, "unlocated": {"drone": "it is silent"}}, "not located: it is silent"),
        ({"nodes": {"other": state()}}, "it has left the swarm"),
        ({"nodes": {"drone": state(position=[0, math.nan, 0])}}, "numbers out of range"),
        ({"nodes": {"drone": state(velocity=[1e39, 0, 0])}}, "numbers out of range"),
        ({"nodes": {"drone": state(position_cov=[[1.0]])}}, "numbers out of range"),
        ({"time": EPOCH - 10}, "s old as they come"),
        ({"time": EPOCH + 10}, "in the future; synchronise"),
        ({"time": math.nan}, "s old as they come"),
    ],
)
def test_it_falls_silent_at_once_and_says_why_once(name, changes, why, caplog):
    times = arrivals_of(fly(name, stream(0, 0.3) + stream(0.3, 0.9, **changes) + stream(0.9, 1.2)))
    assert times.min() < 0.1 < 1.1 < times.max()
    assert not ((times >= 0.32) & (times < 0.91)).any()
    assert caplog.text.count(why) == 1


def test_a_verdict_that_flickers_does_not_flood_the_log(caplog):
    def flickering(seconds):
        bad = {"status": "degraded", "reason": f"a link is {seconds:.2f} m off"}
        return update(seconds, **bad if round(seconds * 30) % 2 else {})

    fly("px4", stream(0, 4, make=flickering))
    assert [caplog.text.count(each) for each in ("m off", "sending fixes")] == [2, 1]
    assert "3.97 m off" in caplog.messages[-1]


def test_a_slow_stream_is_refused_unless_its_age_is_allowed(caplog):
    assert fly("px4", stream(0, 5, every=1.0)).samples == []
    assert (
        "every 1 s; give the swarm every = 0.1, or for a slow vehicle give --max-age 2"
        in caplog.text
    )
    assert fly("px4", stream(0, 5, every=1.0), max_age=2.0).gaps.max() < 1 / 30


def test_a_misnamed_node_is_an_error():
    with pytest.raises(InputError, match="the swarm has no node 'drone'; it has n1"):
        fly("px4", stream(0, 1, nodes={"n1": state()}))


@both
def test_the_reset_counter_counts_the_frames_that_were_sent(name):
    frames = [Frame(7, "site", True), Frame(8, "swarm"), Frame(263, "site", True)]
    arrivals = [each for at, f in enumerate(frames) for each in stream(at, at + 0.9, frame=f)]
    assert {(each.arrival > 2, each.resets) for each in fly(name, arrivals).samples} == {
        (False, 0),
        (True, 1),
    }


def test_the_reset_counter_wraps():
    def restless(seconds):
        return update(seconds, frame=Frame(round(seconds * 30), "site", True))

    resets = [each.resets for each in fly("px4", stream(0, 9, make=restless)).samples]
    assert set(np.diff(resets)) == {0, 1, -255}


def test_a_flat_swarm_claims_no_height(caplog):
    px4, ardupilot = (fly(name, stream(0, 0.2, delay=0.0, dim=2)).samples[0] for name in AUTOPILOTS)
    assert px4.variances == pytest.approx([0.04, 0.01, 1e6], rel=1e-4)
    assert ardupilot.variances == pytest.approx([0.04, 0.01, 0.04], rel=1e-4)
    assert "EKF2_EV_CTRL = 5" in caplog.text
    assert "EK3_SRC1_POSZ = 1" in caplog.text


@both
def test_a_slow_serial_line_is_not_overfilled(name):
    heard = fly(name, stream(0, 4), baud=57_600)
    assert heard.gaps.max() < 0.11
    assert 0.4 < 10 * heard.bytes / 4 / 57_600 < 0.8
    with pytest.raises(InputError, match="9600 baud is too slow"):
        fly(name, stream(0, 1), baud=9600)


@pytest.mark.parametrize(("offset", "free"), [(-EPOCH, False), (3600.0, True), (-3600.0, True)])
def test_without_a_common_clock_an_update_that_was_held_up_is_still_stale(offset, free):
    def shifted(seconds):
        return update(seconds, time=EPOCH + seconds + offset)

    held = stream(1, 2, delay=2.0, make=shifted)
    times = arrivals_of(fly("px4", stream(0, 1, make=shifted) + held, free=free))
    assert (len(times) > 28, times.max() < 1.6) == (True, True)


def test_stamps_ignore_a_pause_between_the_clocks_readings_and_follow_a_step():
    gate, heard = FixGate("drone", 0.5), LISTENERS["ardupilot"]()
    bridge = MavlinkBridge(gate, AUTOPILOTS["ardupilot"])
    for now, lead in [(0.0, 0), (0.04, 0), (0.08, 0.03), (0.12, 0), (0.16, 60)]:
        gate.take(update(now), 0.0, now)
        heard.hear(bridge.speak(now, EPOCH + now + lead), now)
    stamps = [each.stamp - EPOCH for each in heard.samples]
    assert stamps == pytest.approx([0.04, 0.08, 0.12, 60.16], abs=1e-5)


def test_a_free_clock_follows_drift_and_a_restart():
    clock = StreamClock(None)
    assert max(clock.age(0.9999 * now, now, 0.0) for now in range(10_000)) < 1e-6
    assert clock.age(1.0, 10_000.0, 0.0) == 0


@given(st.integers(0, 2**32 - 1), st.floats(0, 2))
def test_the_carried_covariance_holds_for_any_correlation(seed, seconds):
    root = np.random.default_rng(seed).normal(size=(6, 2))
    joint, step = root @ root.T, np.hstack([np.eye(3), seconds * np.eye(3)])
    parts = {"position_cov": joint[:3, :3].tolist(), "velocity_cov": joint[3:, 3:].tolist()}
    stated = motion_of(state(**parts)).after(seconds).position_cov
    assert np.linalg.eigvalsh(stated - step @ joint @ step.T).min() > -1e-9


class Vehicle:
    """The autopilot's end of a bridge that passes the barometer on, from a pad at z = 2."""

    def __init__(self):
        gate = FixGate("drone", 0.5)
        self.bridge = MavlinkBridge(gate, AUTOPILOTS["px4"], barometer=Barometer(2.0))
        self.now = 0.0

    def send(self, message, system=3, component=1):
        self.now += 0.1
        return self.bridge.hear(message.pack(mavlink.MAVLink(None, system, component)), self.now)

    def beat(self, armed=False, make=mavlink.MAV_AUTOPILOT_PX4, **sender):
        self.send(mavlink.MAVLink_heartbeat_message(2, make, 128 * armed, 0, 4, 3), **sender)

    def heights(self, hectopascals, **sender):
        message = mavlink.MAVLink_scaled_pressure_message(0, hectopascals, 0, 2000)
        return [aid["z"] for aid in self.send(message, **sender)]

    def hears(self):
        self.now += 1.0
        return mavlink.MAVLink(None).parse_buffer(self.bridge.speak(self.now, EPOCH))


def test_height_comes_from_the_pressure_since_the_vehicle_was_armed():
    """The standard atmosphere has 1013.25 hPa at sea level, and 1001.29 hPa at 100 m."""
    vehicle = Vehicle()
    vehicle.beat()
    weather = [1013.0] * 30 + [1013.25] * 30
    assert [vehicle.heights(each) for each in weather][-1] == [2.0]
    vehicle.beat(armed=True)
    assert vehicle.heights(1001.29) == [pytest.approx(102, abs=0.1)]
    vehicle.beat(armed=False)
    assert [vehicle.heights(1001.29) for _ in range(30)][-1] == [pytest.approx(102, abs=0.1)]
    assert vehicle.heights(0.0) == vehicle.heights(math.nan) == []


def test_a_bridge_that_starts_in_flight_gives_no_height(caplog):
    vehicle = Vehicle()
    vehicle.beat(armed=True)
    assert vehicle.heights(1000.0) == []
    assert "already armed" in caplog.text
    vehicle.beat()
    assert vehicle.heights(1001.0) == [2.0]


def test_the_autopilots_own_estimates_are_never_passed_back():
    vehicle = Vehicle()
    vehicle.beat()
    for message in (
        mavlink.MAVLink_altitude_message(0, 5, 5, 5, 5, 5, 5),
        mavlink.MAVLink_local_position_ned_message(0, 1, 2, -5, 0, 0, 0),
        mavlink.MAVLink_global_position_int_message(0, 1, 2, 5000, 5000, 0, 0, 0, 0),
        mavlink.MAVLink_vfr_hud_message(0, 0, 0, 0, 5, 0),
    ):
        assert vehicle.send(message) == []


def test_it_asks_its_own_autopilot_for_the_pressure_until_that_comes():
    vehicle = Vehicle()
    assert [each.get_type() for each in vehicle.hears()] == ["HEARTBEAT"]
    vehicle.beat()
    beat, ask = vehicle.hears()
    assert (beat.get_srcSystem(), ask.target_system, ask.target_component) == (3, 3, 1)
    assert (ask.command, ask.param1, ask.param2) == (511, 29, 100_000)
    for _ in range(10):
        vehicle.heights(1000.0)
    assert len(vehicle.hears()) == 1


def test_another_vehicles_barometer_is_not_taken(caplog):
    vehicle = Vehicle()
    vehicle.beat(make=mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA)
    vehicle.hears()
    assert "system 3 is not PX4; check --autopilot" in caplog.text
    assert vehicle.heights(1000.0, system=4) == vehicle.heights(1000.0, component=100) == []
    vehicle.beat(system=4)
    assert vehicle.heights(1000.0) == []
    vehicle.hears()
    assert "systems 3 and 4 are on this link" in caplog.text


@given(st.lists(st.binary(max_size=40) | st.sampled_from([b"\xfd", b"\xfe", b"\xfd\x09\0"])))
def test_noise_on_the_line_is_outlived(pieces):
    vehicle = Vehicle()
    for piece in pieces:
        assert vehicle.bridge.hear(piece, 0.0) == []
    for _ in range(20):
        vehicle.beat()
    assert vehicle.heights(1000.0) == [2.0]
