"""Gravity, the sky and the clocks, against outside authorities."""

import csv
import gzip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.formations import integrated
from swarmfix.emulator.scenario import load_scenario
from swarmfix.emulator.simulate import simulate
from swarmfix.logs.pipeline import solve_log
from swarmfix.scoring import score_updates
from swarmfix_core.aids.orbits import RoughOrbits
from swarmfix_fusion.orbital import sky
from swarmfix_fusion.orbital.chart import Chart
from swarmfix_fusion.orbital.gravity import BODIES, Gravity
from swarmfix_fusion.orbital.model import Model
from swarmfix_fusion.orbital.paths import coasted

MMS_EPOCH = 1_548_461_123.203


@pytest.mark.parametrize("eccentricity", [0, 0.7])
def test_an_orbit_matches_another_integrator(eccentricity):
    shape = {"body": "mars", "eccentricity": eccentricity, "orbits": 1}
    flown = integrated(np.random.default_rng(0), 2, **shape)
    first, last = np.concatenate(flown.states(np.array([10, flown.period]))[:2], axis=2)
    found = coasted(Gravity(BODIES["mars"]), 10.0, first, flown.period)[0]
    assert np.diff(found, axis=0)[0, :3] == pytest.approx(np.diff(last, axis=0)[0, :3], abs=0.1)


def test_the_sun_and_moon_keep_mms_on_its_flown_path(recordings):
    with gzip.open(recordings / "mms" / "states.csv.gz", "rt") as file:
        rows = [row for row in csv.reader(file) if row[1] == "mms1"]
    first, last = (np.array([row[2:]], dtype=float) for row in (rows[0], rows[-1]))
    misses = []
    for epoch in (None, MMS_EPOCH):
        gravity = Gravity.of("earth", RoughOrbits({}, "EME2000", epoch), 0.0)
        misses.append(np.linalg.norm(coasted(gravity, 0.0, first, float(rows[-1][0]))[0] - last))
    assert misses[1] < 1e3 < 5e4 < misses[0]


def test_teme_is_turned_as_in_vallado_s_example():
    """From appendix C of Revisiting Spacetrack Report #3, on day 182.78495062 of 2000."""
    teme = [-9060.47373569, 4658.70952502, 813.68673153]
    j2000 = [-9059.9413786, 4659.6972000, 813.9588875]
    turn = sky.from_icrf("TEME", "earth", 946_684_800 + 181.78495062 * 86_400)
    assert turn @ j2000 == pytest.approx(teme, abs=5e-3)


@pytest.mark.parametrize(("body", "tilt"), [("earth", 23.44), ("moon", 1.54), ("mars", 26.72)])
def test_the_poles_have_their_known_tilts_to_the_ecliptic(body, tilt):
    ecliptic = [0, -np.sin(np.radians(23.4393)), np.cos(np.radians(23.4393))]
    assert np.degrees(np.arccos(sky.pole(body, 1.7e9) @ ecliptic)) == pytest.approx(tilt, abs=0.06)


@settings(max_examples=20)
@given(st.integers(0, 999), st.integers(2, 5))
def test_a_correction_that_is_a_turn_keeps_every_range(seed, count):
    rng, model = np.random.default_rng(seed), Model(Gravity(BODIES["earth"]), count, False)
    offsets, rows = rng.normal(size=(count - 1, 2, 3)) * [[500], [0.5]], slice(6, 6 * count)
    mean, move = np.zeros((2, model.size))
    mean[:6], mean[rows] = [7e6, 0, 0, 0, 7.5e3, 0], offsets.ravel()
    move[rows] = np.cross(rng.normal(0, 0.1, 3), offsets).ravel()
    moved = Chart(model, mean).moved(move)[0][rows].reshape(offsets.shape)[:, 0]
    assert moved @ moved.T == pytest.approx(offsets[:, 0] @ offsets[:, 0].T, rel=1e-3, abs=20)


@pytest.mark.parametrize(("ppm", "least", "most"), [(None, 0, 4), (0.1, 10, np.inf)])
def test_clocks_that_agree_by_chance_are_not_taken_to_be_right(ppm, least, most):
    nodes = {f"n{n}": {"clock_skew": 1e-6 * (17 + n / 2)} for n in range(1, 5)}
    swarm = {"count": 4, "size": 5e4, "max_speed": 1, "height": 5e4}
    overrides = {"nodes": nodes, "swarm": swarm, "clock_ppm": ppm, "clock_wander": 0}
    scenario = load_scenario("swarm", overrides=overrides | {"method": "window"})
    log, truth = simulate(scenario, 6)
    assert least < score_updates(solve_log(log, scenario.options, 3), truth).position_ratio < most
