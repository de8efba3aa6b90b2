import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from sgp4.api import Satrec
from sgp4.io import fix_checksum

from swarmfix.emulator.gravity import BODIES, Body, Integrated
from swarmfix.emulator.scenario import load_scenario
from swarmfix_core.base.errors import InputError, RunError
from tests.emulator.scenes import scene

EARTH = BODIES["earth"]
SPHERE = Body(EARTH.mu, EARTH.radius, 0.0)
LOW = EARTH.radius + 550e3
RATE = math.sqrt(EARTH.mu / LOW**3)


def from_periapsis(body, eccentricity, tilt):
    speed = math.sqrt(body.mu * (1 + eccentricity) / LOW)
    velocity = speed * np.array([[0.0, math.cos(tilt), math.sin(tilt)]])
    return Integrated(body, np.array([[LOW, 0.0, 0.0]]), velocity)


@given(st.floats(0, 0.8), st.floats(-3, 12))
def test_two_body_motion_follows_keplers_equation(eccentricity, orbits):
    axis = LOW / (1 - eccentricity)
    mean = orbits * math.tau
    anomaly = brentq(
        lambda e: e - eccentricity * math.sin(e) - mean, mean - 1, mean + 1, xtol=1e-14
    )
    minor = math.sqrt(1 - eccentricity**2)
    expected = axis * np.array([math.cos(anomaly) - eccentricity, minor * math.sin(anomaly), 0])
    time = np.array([mean / math.sqrt(EARTH.mu / axis**3)])
    position = from_periapsis(SPHERE, eccentricity, 0.0).absolute(time)[0][0, 0]
    assert np.linalg.norm(position - expected) < 1e-9 * axis


def test_j2_turns_the_node_and_the_periapsis_at_their_secular_rates():
    eccentricity, tilt = 0.1, math.radians(40)
    times = np.linspace(0, 3 * 86400, 2000)
    r, v, _ = (each[:, 0] for each in from_periapsis(EARTH, eccentricity, tilt).absolute(times))
    momentum = np.cross(r, v)
    node = np.unwrap(np.arctan2(momentum[:, 0], -momentum[:, 1]))
    apse = np.cross(v, momentum) / EARTH.mu - r / np.linalg.norm(r, axis=1)[:, None]
    along_node = apse[:, 0] * np.cos(node) + apse[:, 1] * np.sin(node)
    argument = np.unwrap(np.arctan2(apse[:, 2] / math.sin(tilt), along_node))
    mean_motion = math.sqrt(EARTH.mu * ((1 - eccentricity) / LOW) ** 3)
    scale = 1.5 * EARTH.j2 * mean_motion * (EARTH.radius / (LOW * (1 + eccentricity))) ** 2
    assert np.polyfit(times, node, 1)[0] == pytest.approx(-scale * math.cos(tilt), rel=0.01)
    expected = scale * (2 - 2.5 * math.sin(tilt) ** 2)
    assert np.polyfit(times, argument, 1)[0] == pytest.approx(expected, rel=0.01)


def test_energy_is_kept_for_ten_days():
    r, v, _ = from_periapsis(EARTH, 0.01, 1.0).absolute(np.linspace(0, 864_000, 50))
    energy = (v**2).sum(axis=-1) / 2 + EARTH.potential(r)
    assert np.ptp(energy) < 1e-11 * abs(energy.mean())


def test_a_formation_agrees_with_scipys_integrator():
    scenario = load_scenario("leo", nodes=4)
    start = np.array(scenario.cast.flight.satellites.absolute(np.zeros(1))[:2]).ravel()

    def slope(_, state):
        return np.concatenate([state[12:], EARTH.acceleration(state[:12].reshape(4, 3)).ravel()])

    end = solve_ivp(slope, (0, 9000), start, "DOP853", rtol=1e-13, atol=1e-9).y[:12, -1]
    expected = end.reshape(4, 3) - end.reshape(4, 3).mean(axis=0)
    assert scenario.states(9000.0, "inertial")[0] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("axes", ["truth", "inertial"])
def test_velocity_is_the_derivative_of_position_in_either_axes(axes):
    orbit = {"altitude": 550e3, "inclination": 53, "eccentricity": 0.05}
    scenario = load_scenario("leo", overrides={"orbit": orbit})
    positions, velocities = scenario.states([1233.5, 1234.0, 1234.5], axes)
    assert velocities[1] == pytest.approx(positions[2] - positions[0], abs=1e-6)
    assert positions[1].mean(axis=0) == pytest.approx(np.zeros(3), abs=1e-6)


def test_a_burn_gives_the_clohessy_wiltshire_response(tmp_path):
    scenario = scene(
        tmp_path,
        """
        orbit = {altitude = 550e3, inclination = 30, j2 = 0}
        [nodes.a]
        position = [0, 0, 0]
        [nodes.b]
        position = [0, 50, 0]
        burns = [{time = 700, delta_v = [0, 0.01, 0.02]}]
        """,
    )
    times = np.array([0.0, 699.0, 1500.0, 4000.0])
    angle = RATE * np.maximum(times - 700, 0)
    response = [2 * (1 - np.cos(angle)), 4 * np.sin(angle) - 3 * angle, 2 * np.sin(angle)]
    positions, _ = scenario.states(times)
    expected = 0.01 / RATE * np.transpose(response) + [0, 50, 0]
    assert positions[:, 1] - positions[:, 0] == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(("name", "size"), [("leo", 1e3), ("lunar", 50e3)])
def test_a_random_formation_is_generic_and_stays_together_for_days(name, size):
    positions, _ = load_scenario(name, seed=5).states(np.linspace(0, 3 * 86400, 200))
    assert np.abs(positions).max() < 2.5 * size
    assert np.linalg.svd(positions[0], compute_uv=False)[-1] > 0.1 * size


def test_a_late_start_sees_the_same_orbit_as_a_long_run():
    running, late = load_scenario("leo"), load_scenario("leo")
    running.states(np.arange(0, 200_000, 1000.0))
    assert np.array_equal(running.states(200_000.0)[0], late.states(200_000.0)[0])


def test_the_period_is_keplers_without_j2():
    scenario = load_scenario("leo", overrides={"orbit": {"altitude": 550e3, "j2": 0}})
    assert scenario.options.period == pytest.approx(math.tau / RATE, abs=0.01)


def test_a_node_that_falls_is_reported(tmp_path):
    scenario = scene(
        tmp_path,
        "orbit = {altitude = 300e3}\n[swarm]\n[nodes.n1]\n"
        "burns = [{time = 3000, delta_v = [0, -500, 0]}]",
    )
    with pytest.raises(RunError, match="hits the central body"):
        scenario.states(6000.0)


def element_set(anomaly):
    first = "1 90001U 26001A   26100.50000000  .00000000  00000-0  00000-0 0  999"
    second = f"2 90001  53.0000 120.0000 0001000  90.0000 {anomaly:8.4f} 15.05000000    1"
    return [fix_checksum(first), fix_checksum(second)]


def test_tles_fly_as_sgp4_says(tmp_path):
    sets = element_set(10.0), element_set(10.05)
    text = f"motion = 'orbit'\n[nodes.a]\ntle = {sets[0]}\n[nodes.b]\ntle = {sets[1]}"
    scenario = scene(tmp_path, text)
    first, second = (np.array(Satrec.twoline2rv(*each).sgp4_tsince(20.0)[1:]) for each in sets)
    positions, velocities = scenario.states(1200.0, "inertial")
    assert positions[1] - positions[0] == pytest.approx(1000 * (second - first)[0], abs=1e-3)
    assert velocities[1] - velocities[0] == pytest.approx(1000 * (second - first)[1], abs=1e-3)
    assert np.diff(scenario.states(1200.0)[0], axis=0)[0] == pytest.approx([0, 6047, 0], abs=30)
    assert scenario.options.period == pytest.approx(86400 / 15.05)


def test_a_mistyped_tle_is_refused(tmp_path):
    good = element_set(10.0)
    bad = [good[0], good[1].replace("53.0", "54.0")]
    with pytest.raises(InputError, match=r"nodes\.b.*checksum"):
        scene(tmp_path, f"[nodes.a]\ntle = {good}\n[nodes.b]\ntle = {bad}")
