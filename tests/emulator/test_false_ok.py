"""What `score` makes of errors that an update does not own up to."""

import json

import msgspec
import numpy as np
import pytest
from click.testing import CliRunner

from swarmfix.cli.score import command
from swarmfix.launcher.show import _conclusion
from swarmfix.scoring import Tally, score_update
from tests.emulator.scenes import make_update

NAMES = ["a", "b", "c", "d"]
PLACES = np.array([[10.0, 0], [-10, 0], [0, 10], [0, -10]])
STILL = 0 * PLACES


def stretched(metres=0.0, speed=0.0, sigmas=(0.1, 0.1), time=0, status="ok", **fields):
    """Node a is `metres` off and the others a third of that; all part at `speed`."""
    positions = PLACES.copy()
    positions[0, 0] += metres * 4 / 3
    each_axis = np.divide(sigmas, np.sqrt(2))
    update = make_update(time, NAMES, positions, PLACES / 10 * speed, sigmas=each_axis)
    nodes = {name: msgspec.structs.replace(s, **fields) for name, s in update.nodes.items()}
    return msgspec.structs.replace(update, dim=2, status=status, nodes=nodes)


def summarise(updates):
    tally = Tally()
    for update in updates:
        tally.add(update, score_update(update, NAMES, PLACES, STILL))
    return tally.summary()


@pytest.mark.parametrize(
    ("case", "false"),
    [
        ({"metres": 0.49}, False),
        ({"metres": 0.51}, True),
        ({"metres": 0.24, "sigmas": (0.001, 0.1)}, False),
        ({"metres": 0.26, "sigmas": (0.001, 0.1)}, True),
        ({"metres": 0.26, "sigmas": (0, 0)}, True),
        ({"metres": 1.9, "protection": 2.0}, False),
        ({"metres": 2.1, "protection": 2.0}, True),
        ({"metres": 0.49, "protection": 0.3}, False),
        ({"speed": 0.49}, False),
        ({"speed": 0.51, "protection": 9.0}, True),
        ({"speed": 0.09, "sigmas": (0.1, 0.001)}, False),
        ({"speed": 0.11, "sigmas": (0.1, 0.001)}, True),
        ({"metres": 9, "speed": 9, "status": "degraded"}, False),
        ({"metres": 9, "speed": 9, "position_cov": [], "velocity_cov": []}, False),
        ({"metres": 9, "velocity_cov": []}, True),
        ({"speed": 9, "velocity_cov": []}, False),
        ({"speed": 9, "position_cov": []}, True),
    ],
    ids=str,
)
def test_an_ok_is_false_only_beyond_every_limit(case, false):
    assert score_update(stretched(**case), NAMES, PLACES, STILL).false_ok is false


@pytest.mark.parametrize(("kind", "false"), [("swarm", False), ("inertial", True)])
def test_spin_counts_where_the_frame_claims_to_know_it(kind, false):
    spin = 0.1 * PLACES @ [[0, 1], [-1, 0]]
    update = make_update(0, NAMES, PLACES, spin, kind=kind, sigmas=(0.1, 0.1))
    assert score_update(update, NAMES, PLACES, STILL).false_ok is false


RUN = [
    stretched(0.1, time=0, protection=1.0),
    stretched(1.4, time=1, protection=1.0),
    stretched(6.0, 0.2, sigmas=(3, 0.1), time=2, status="degraded"),
]


def test_the_summary_keeps_each_status_and_the_worst_nodes_apart():
    summary = summarise(RUN)
    assert (summary.false_ok, summary.judged_ok, summary.first_false_ok) == (1, 2, 1)
    assert (summary.beyond_protection, summary.protected) == (1, 8)
    ok, degraded = summary.by_status["ok"], summary.by_status["degraded"]
    # A node's mean squared error is a third of node a's.
    assert ok.position_ratio == pytest.approx(np.sqrt((1 + 14**2) / 2 / 3))
    assert (degraded.position_ratio, degraded.velocity_ratio) == pytest.approx((2 / 3**0.5, 2))
    worst, furthest = map(msgspec.structs.astuple, (summary.worst_node, summary.furthest_node))
    assert worst == pytest.approx(("a", 1, "ok", 1.4, 14, 1.0))
    assert furthest == pytest.approx(("a", 2, "degraded", 6, 2, None))


@pytest.fixture
def score(tmp_path):
    rows = [
        f"{t},{n},{x},{y},0,0" for t in range(3) for n, (x, y) in zip(NAMES, PLACES, strict=True)
    ]
    (tmp_path / "truth.csv").write_text("\n".join(["time,node,x,y,vx,vy", *rows, ""]))

    def run(updates, *flags):
        lines = msgspec.json.Encoder().encode_lines(updates)
        return CliRunner().invoke(command, ["-", str(tmp_path / "truth.csv"), *flags], lines).stdout

    return run


def test_a_false_ok_is_on_the_first_and_last_lines(score):
    lines = score(RUN).splitlines()
    assert lines[0].endswith("3 scored; 1 FALSE OK")
    assert lines[-1].startswith("FALSE OK: 1 of 2 ok updates, the first at 1.000 s.")
    assert "Worst node: a at 1.000 s (ok), 1.40 m off, 14.0 sigma, protection 1.00 m." in lines
    assert "actual / stated, degraded 1.15 2.00" in [" ".join(line.split()) for line in lines]
    assert _conclusion(summarise(RUN))[1:] == lines[-4:]


def test_protection_is_read_from_json_lines(score):
    updates = [stretched(1.4, protection=2.0)]
    summary = json.loads(score(updates, "--json"))
    assert (summary["false_ok"], summary["protected"], summary["beyond_protection"]) == (0, 4, 0)
    assert score(updates).endswith("False ok updates: 0 of 1.\n")


def test_updates_with_no_covariance_are_not_passed_as_true(score):
    shown = score([stretched(9, position_cov=[], velocity_cov=[])])
    assert "Worst node: a at 0.000 s (ok), 9.00 m off, no protection." in shown
    assert shown.endswith("none was judged true or false.\n")
