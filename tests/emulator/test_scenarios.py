import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarmfix.emulator.flight import grid_piece
from swarmfix.emulator.scenario import built_in_names, freeze_scenario, load_scenario
from swarmfix.emulator.simulate import simulate
from swarmfix_core.base.errors import InputError
from tests.emulator.scenes import PAIR, scene, stamps


def test_listed_nodes_move_in_straight_lines_until_they_burn(tmp_path):
    scenario = scene(
        tmp_path,
        """
        dim = 3
        noise = 0.1
        exchange_rate = 10
        window = 8

        [nodes.alpha]
        position = [120.0, -40.0, 800.0]
        velocity = [1.5, 0.0, -6.0]

        [nodes."ノード 2"]
        position = [0, 0, 0]
        burns = [{time = 600, delta_v = [0, 2, 0]}]
        """,
    )
    positions, velocities = scenario.states(1000.0)
    assert scenario.names == ("alpha", "ノード 2")
    assert (scenario.options.span, scenario.exchange_rate) == (8, 10)
    assert positions.tolist() == [[1620, -40, -5200], [0, 800, 0]]
    assert velocities.tolist() == [[1.5, 0, -6], [0, 2, 0]]


def test_the_paper_scenario_has_the_published_nodes():
    positions, velocities = load_scenario("paper").states(0.0)
    assert positions.T.tolist() == [[-382, 735, 959, 630, 800], [9, 7, 727, 366, -858]]
    assert velocities.T.tolist() == [[-6, 8, -1, -10, 3], [8, -9, -7, -2, -8]]


def test_the_seed_and_count_choose_the_swarm():
    positions, velocities = load_scenario("swarm", nodes=100, seed=3).states(0.0)
    assert 950 < np.abs(positions).max() <= 1000
    assert 9.5 < np.abs(velocities).max() <= 10
    assert np.array_equal(load_scenario("swarm", nodes=8, seed=3).states(0.0)[0], positions[:8])
    assert not np.allclose(load_scenario("swarm", nodes=8, seed=0).states(0.0)[0], positions[:8])


@pytest.mark.parametrize(("nodes", "rate"), [(2, 10), (11, 10), (30, 3), (100, 1), (500, 1)])
def test_the_exchange_rate_falls_with_the_swarms_size(nodes, rate):
    assert load_scenario("swarm", nodes=nodes).exchange_rate == rate


@given(st.sampled_from(["swarm", "drones", "underwater"]), st.floats(-1e3, 1e6))
def test_built_in_swarms_stay_together_and_move_smoothly(name, time):
    positions, velocities = load_scenario(name).states(time + np.array([-1e-3, 0, 1e-3]))
    assert np.abs(positions).max() < 4200
    assert (positions[2] - positions[0]) / 2e-3 == pytest.approx(velocities[1], abs=1e-4)
    assert np.abs(velocities[2] - velocities[0]).max() / 2e-3 < 1.1


@given(st.floats(-1e6, 1e6), st.sampled_from([0.1, 1 / 3, 8.0]), st.lists(st.floats(-10, 10)))
def test_a_piece_holds_its_time_and_no_break(time, step, offsets):
    breaks = sorted(time + offset for offset in offsets)
    start, end = grid_piece(time, step, breaks)
    assert start <= time < end
    assert not [each for each in breaks if start < each < end]


@pytest.mark.parametrize("name", built_in_names())
def test_a_frozen_scenario_is_the_same_swarm(tmp_path, name):
    names = None if name == "paper" else ["d", "c", "b", "a"]
    scenario = load_scenario(name, seed=9, names=names, overrides={"window": 20.0, "dim": 3})
    (tmp_path / "frozen.json").write_bytes(freeze_scenario(scenario))
    thawed = load_scenario(tmp_path / "frozen.json")
    assert (thawed.names, thawed.options) == (scenario.names, scenario.options)
    assert stamps(simulate(thawed, 2.0)[0]) == stamps(simulate(scenario, 2.0)[0])


def circling(times, radius):
    sine, cosine = radius * np.sin(times / 3), radius * np.cos(times / 3)
    return np.stack([cosine, sine, -sine / 3, cosine / 3], axis=-1)


def test_a_truth_file_is_flown_forwards_and_then_back(tmp_path):
    times = np.arange(101) / 5
    rows = [
        f"{1.7e9 + time},r{radius},{','.join(map(str, circling(time, radius)))}"
        for radius in (4, 9)
        for time in times
    ]
    (tmp_path / "tracks.csv").write_text("\n".join(["time,node,x,y,vx,vy", *rows]))
    frozen = freeze_scenario(scene(tmp_path, "fly = 'tracks.csv'"))
    (tmp_path / "tracks.csv").unlink()
    (tmp_path / "frozen.json").write_bytes(frozen)
    scenario = load_scenario(tmp_path / "frozen.json")
    assert (scenario.names, scenario.options.dim) == (("r4", "r9"), 2)
    expected = circling(7.13, np.array([4, 9]))
    assert np.hstack(scenario.states(7.13)) == pytest.approx(expected, abs=1e-4)
    assert np.hstack(scenario.states(32.87)) == pytest.approx(expected * [1, 1, -1, -1], abs=1e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no nodes"),
        (f"version = 4\nnovelty = 1\n{PAIR}", "upgrade swarmfix"),
        (f"nose = 0.1\n{PAIR}", "did you mean 'noise'"),
        (f"noise = -1\n{PAIR}", "noise: expected"),
        (f"noise = nan\n{PAIR}", "noise is nan"),
        (f"window = 0\n{PAIR}", "window is 0"),
        (f"dim = 4\n{PAIR}", "give 2 or 3"),
        (f"dim = 2\n{PAIR}", r"\[nodes.a\] position has 3 numbers, but dim is 2"),
        (f"{PAIR}noise = 0.1", "move it above"),
        (f"{PAIR}velocity = [1, 'fast', 0]", r"\[nodes.b\] velocity"),
        (f"{PAIR}velocity = [1, 2]", "velocity has 2 numbers"),
        (f"{PAIR}[nodes.c]\nvelocity = [1, 2, 3]", r"\[nodes.c\] needs a position"),
        ("[nodes.a]\nposition = [0, 0, 0]", "too few nodes"),
        (f"{PAIR}[nodes.' ']", "cannot be a node's name"),
        ("nodes = 8", r"count under \[swarm\]"),
        ("swarm = {count = 100000}", "too many nodes"),
        (f"stamps = 'host'\n{PAIR}", "use them with sound"),
        (f"stamps = 'host'\nspeed = 1500\nspeedup = 2\n{PAIR}", "real time"),
        (f"speed = 340\n{PAIR}velocity = [300, 0, 0]", "half as fast"),
        (f"motion = 'orbit'\n{PAIR}", "period"),
        ("orbit = {altitude = 550e3, body = 'pluto'}", "earth, moon or mars"),
        ("orbit = {inclination = 5}", "altitude"),
        ("orbit = {altitude = 550}", "metres"),
        ("fly = 'missing.csv'", "missing.csv"),
    ],
)
def test_a_bad_scenario_says_what_to_change(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        scene(tmp_path, text)


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("nowhere", {}, "one of anchored, drones, eccentric, leo"),
        ("paper", {"nodes": 8}, "lists its 5 nodes"),
        ("paper", {"names": list("abc")}, "use those names"),
        ("paper", {"overrides": {"bias": {"n6": 0.2}}}, "bias for 'n6'"),
        ("swarm", {"nodes": 1}, "too few nodes"),
    ],
)
def test_a_bad_choice_says_what_to_change(name, arguments, message):
    with pytest.raises(InputError, match=message):
        load_scenario(name, **arguments)


def test_only_a_built_in_scenarios_listed_nodes_are_renamed(tmp_path):
    renamed = load_scenario("paper", names=list("edcba"))
    assert (renamed.names[0], renamed.states(0.0)[0][0].tolist()) == ("e", [-382, 9])
    own = tmp_path / "own.toml"
    own.write_text("[nodes.a]\nposition = [0, 0]\n[nodes.b]\nposition = [5, 0]\n")
    with pytest.raises(InputError, match="use those names"):
        load_scenario(own, names=["a", "c"])


@pytest.mark.parametrize("duration", [0, -1, float("nan"), float("inf"), 1e6])
def test_a_simulation_of_impossible_length_is_refused(duration):
    with pytest.raises(InputError, match="duration"):
        simulate(load_scenario("swarm"), duration)
