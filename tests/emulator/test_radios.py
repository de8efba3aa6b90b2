import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarmfix.emulator.clock import make_clock
from swarmfix.emulator.scenario import built_in_names, freeze_scenario, load_scenario
from swarmfix.emulator.simulate import EPOCH, simulate
from swarmfix.emulator.stamper import HeldStamper, open_stamper
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.time import LIGHT_SPEED, PICOSECONDS
from tests.emulator.scenes import PAIR, PERFECT, Bench, scene, stamps

PERFECT_KEYS = {"noise": 0, "clock_offset": 0, "clock_skew": 0, "clock_wander": 0}


def delays(log, speed=LIGHT_SPEED):
    return np.array([(rx - tx) / PICOSECONDS * speed for tx, rx in zip(*stamps(log), strict=True)])


def live_delays(scenario, seconds):
    """One-way delays in metres from a to b, NaN where lost."""
    bench, found = Bench(scenario), []
    for time in seconds:
        bench.nanoseconds = round(time * 1e9)
        pair = bench.send("a", "b")
        found.append((pair[1] - pair[0]) / PICOSECONDS * LIGHT_SPEED if pair else np.nan)
    return np.array(found)


@pytest.mark.parametrize("name", built_in_names())
def test_the_live_radio_and_the_simulation_give_the_same_stamps(name):
    keys = {"noise": 0, "loss": 0, "range_bias": 0.5, "exchange_rate": 0.1}
    drawn = {"paper": None, "anchored": 2}.get(name, 5)  # ten links, which start on whole seconds
    scenario = load_scenario(name, nodes=drawn, overrides=keys)
    log, _ = simulate(scenario, 400.0)
    tx, rx = stamps(log)
    bench = Bench(scenario)
    for row in range(0, len(tx), 2):
        asker, answerer = log.nodes[log.sender[row]], log.nodes[log.receiver[row]]
        live = bench.exchange(asker, answerer, log.time[row], lag=0.03)
        simulated = tx[row], rx[row], tx[row + 1], rx[row + 1]
        assert max(abs(a - b) for a, b in zip(live, simulated, strict=True)) <= 3


@pytest.mark.parametrize("name", built_in_names())
def test_each_delay_joins_the_true_positions_at_its_two_ends(name):
    scenario = load_scenario(name, overrides={**PERFECT_KEYS, "exchange_rate": 0.03})
    log, _ = simulate(scenario, 400.0)
    lengths, rows = delays(log, scenario.options.speed), np.arange(len(log.tx))
    index = np.array([scenario.names.index(node) for node in log.nodes])
    sources, _ = scenario.states(log.time, "inertial")
    sinks, _ = scenario.states(log.time + lengths / scenario.options.speed, "inertial")
    paths = sinks[rows, index[log.receiver]] - sources[rows, index[log.sender]]
    assert lengths == pytest.approx(np.linalg.norm(paths, axis=1), abs=5e-4)


CONVOY = """
[nodes.a]
position = [0, 0]
velocity = [{0}, 0]
[nodes.b]
position = [3000, 0]
velocity = [{0}, 0]
"""


def test_sound_takes_longer_against_the_motion_through_the_water(tmp_path):
    bench = Bench(scene(tmp_path, f"{PERFECT}speed = 1500\n{CONVOY.format(5)}"))
    sent, arrived, answered, returned = bench.exchange("a", "b", 3.0)
    assert (arrived - sent) / PICOSECONDS == pytest.approx(3000 / 1495, abs=1e-9)
    assert (returned - answered) / PICOSECONDS == pytest.approx(3000 / 1505, abs=1e-9)


def test_light_does_not_show_a_common_velocity(tmp_path):
    bench = Bench(scene(tmp_path, PERFECT + CONVOY.format(7600)))
    sent, arrived, answered, returned = bench.exchange("a", "b", 3.0)
    assert arrived - sent == returned - answered == round(3000 / LIGHT_SPEED * PICOSECONDS)


def test_load_and_speedup_do_not_reach_the_stamps():
    scenario = load_scenario("leo", overrides={"noise": 0})
    calm = Bench(scenario).exchange("n1", "n2", 500.0)
    assert Bench(scenario, speedup=50).exchange("n1", "n2", 10.0, lag=0.7) == calm
    assert (calm[2] - calm[1]) / PICOSECONDS == pytest.approx(0.001, rel=3e-5)


def test_stamps_are_exact_to_the_picosecond_after_a_year(tmp_path):
    text = "noise = 0\nclock_wander = 0\n" + PAIR.replace(
        "0]\n", "0]\nclock_offset = 100\nclock_skew = 2e-5\n"
    )
    year = 31_536_000
    sent, arrived, *_ = Bench(scene(tmp_path, text)).exchange("a", "b", year)
    assert abs(sent - ((EPOCH + year + 100) * PICOSECONDS + year * 20_000_000)) <= 1
    assert abs(arrived - sent - 500 / LIGHT_SPEED * PICOSECONDS * (1 + 2e-5)) <= 2


@pytest.mark.parametrize("live", [True, False])
def test_noise_loss_outliers_and_bias_are_as_stated(tmp_path, live):
    keys = PERFECT.replace("noise = 0", "noise = 0.2\nloss = 0.2\noutliers = 0.1")
    scenario = scene(tmp_path, keys + PAIR.replace("0]\n", "0]\nrange_bias = 0.15\n"))
    if live:
        errors = live_delays(scenario, np.arange(5000) / 10) - 500
    else:
        log, _ = simulate(scenario, 500.0)
        errors = delays(log)[log.sender == 0] - 500
        assert (log.sender == 1).sum() == pytest.approx(5000 * 0.8**2, rel=0.04)
    good, wild = errors[errors < 1.3], errors[errors >= 1.3]
    assert len(good) + len(wild) == pytest.approx(4000, rel=0.03)
    assert len(wild) == pytest.approx(400, rel=0.15)
    assert wild.mean() == pytest.approx(26.3, rel=0.1)
    assert (good.mean(), good.std()) == pytest.approx((0.3, 0.2), abs=0.012)


@pytest.mark.parametrize(
    ("top", "node", "heard"),
    [
        ("", "join = 2.5", [3, 4, 5, 6, 7]),
        ("", "leave = 2.5", [0, 1, 2]),
        ("", "join = 1.5\nleave = 4.5", [2, 3, 4]),
        ("", "leave = 1.5\njoin = 5.5", [0, 1, 6, 7]),
        ("reach = 535\n", "velocity = [6, 8, 0]", [0, 1, 2, 3]),
    ],
)
def test_only_nodes_that_are_present_and_in_reach_are_heard(tmp_path, top, node, heard):
    scenario = scene(tmp_path, f"{PERFECT}exchange_rate = 1\n{top}{PAIR}{node}")
    assert np.flatnonzero(np.isfinite(live_delays(scenario, range(8)))).tolist() == heard
    log, _ = simulate(scenario, 8.0)
    assert log.time[log.sender == 0].tolist() == heard


def test_default_clocks_are_as_bad_as_recorded_uwb_radios():
    # A line fitted to a recorded pair of radios left 1.9 m over 5 s, and 0.04 m over 0.5 s.
    scenario = load_scenario("swarm", nodes=200)
    clocks = [make_clock(scenario, index) for index in range(200)]
    assert 100 < max(abs(clock.offset) for clock in clocks) / PICOSECONDS <= 120
    assert 18e-6 < max(abs(clock.skew) for clock in clocks) <= 20e-6
    for span, least, most in ((5.0, 1.0, 3.0), (0.5, 0.005, 0.04)):
        times = np.linspace(0, span, 50)
        drifts = np.array([clock.drift(times, np.sin) for clock in clocks]) * LIGHT_SPEED
        left = np.polyfit(times, (drifts[::2] - drifts[1::2]).T, 1, full=True)[1]
        assert least < np.sqrt(left.mean() / 50) < most


def test_synced_clocks_are_perfect_unless_the_scenario_says_otherwise(tmp_path):
    scenario = scene(tmp_path, f"noise = 0\nclocks = 'synced'\n{PAIR}")
    assert delays(simulate(scenario, 50.0)[0]) == pytest.approx(500, abs=3e-4)


@given(st.binary(max_size=20), st.sampled_from(["n2", "nobody"]))
def test_a_bad_signal_is_not_heard(signal, peer):
    radio = Bench(load_scenario("swarm")).radios["n1"]
    assert radio.arrive(peer, b"\x7f" + signal) is None


def test_sound_is_held_until_it_arrives(tmp_path):
    scenario = scene(tmp_path, f"speed = 1500\n{PAIR}")
    assert Bench(scenario, speedup=2).radios["a"].depart("b").hold == pytest.approx(1 / 6)
    host = HeldStamper(scenario, "a", EPOCH, lambda: EPOCH * 10**9 + 7)
    departure = host.depart("b")
    assert departure.hold == pytest.approx(1 / 3)
    assert departure.stamp == host.arrive("b", b"") == EPOCH * PICOSECONDS + 7000


def test_an_agents_radio_needs_neither_scipy_nor_rich(tmp_path):
    frozen = tmp_path / "scenario.json"
    frozen.write_bytes(freeze_scenario(load_scenario("leo")))
    script = (
        "import sys, time, pathlib; from swarmfix.emulator.stamper import open_stamper\n"
        "radio = open_stamper(pathlib.Path(sys.argv[1]), 'n1', time.time() - 86400, 1.0)\n"
        "assert radio.arrive('n2', radio.depart('n2').signal)\n"
        "assert not {'scipy', 'rich'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", script, frozen], check=True)
    with pytest.raises(InputError, match="no node 'n11'"):
        open_stamper(frozen, "n11", 0.0, 1.0)
