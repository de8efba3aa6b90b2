"""How `solve` hands aids to the engine, and what it refuses."""

import numpy as np
import pytest
from click.testing import CliRunner

import swarmfix
from swarmfix.cli.main import swarmfix as cli
from swarmfix.logs import pipeline
from swarmfix_core.aids.readings import Position, Still, Stride
from swarmfix_core.base.errors import InputError

START = 1_700_000_000
TIMES = START + np.arange(41) / 10
LOG = {"time": TIMES, "node_a": ["a"] * 41, "node_b": ["b"] * 41, "range": 5 + (TIMES - START)}
ANCHOR = {"node": ["a"], "x": [1], "y": [2]}


def driving(times):
    ones = np.ones(len(times))
    return {"time": times, "node": ["b"] * len(times), "forward_speed": ones, "turn_rate": ones}


@pytest.fixture
def handed(monkeypatch):
    """Solves the log, and gives the updates and the aids of each step by its time."""
    reports = pipeline.reports

    def solve(**options):
        steps = {}

        def watched(*arguments, **keywords):
            for step in reports(*arguments, **keywords):
                steps[step[0] - START] = step[4]
                yield step

        monkeypatch.setattr(pipeline, "reports", watched)
        return swarmfix.solve(LOG, dim=2, **options), steps

    return solve


@pytest.mark.parametrize("live", [False, True])
def test_each_step_gets_the_constants_and_the_new_readings(handed, live):
    fixes = {"time_ms": START * 1000 + np.array([-60_000, 1000, 1250]), "node": ["b"] * 3}
    updates, steps = handed(aid=[ANCHOR, {**fixes, "z": [7, 8, 9]}], live=live)
    anchor = Still("a", (1, 2, None))
    assert steps == {
        0: [anchor],
        1: [anchor, Position("b", 0, (None, None, 8), 0.1)],
        2: [anchor, Position("b", -0.75, (None, None, 9), 0.1)],
        3: [anchor],
        4: [anchor],
    }
    assert [update.time - START for update in updates] == [0, 1, 2, 3, 4]


def test_later_odometry_changes_no_earlier_step(handed):
    times = START + np.arange(130) * 0.03
    _, whole = handed(aid=driving(times), live=True)
    _, early = handed(aid=driving(times[times <= START + 2]), live=True)
    assert [whole[time] for time in range(3)] == [early[time] for time in range(3)]
    assert all(isinstance(aid, Stride) and -1 < aid.time <= 0 for aid in whole[2])
    assert sum(aid.turn for aid in whole[1] + whole[2]) == pytest.approx(1.98)


def test_a_surplus_anchor_is_left_out_with_a_warning(handed, caplog):
    _, steps = handed(aid={"node": ["a", "far"], "x": [1, 90], "y": [2, 0]}, live=True)
    assert steps[0] == [Still("a", (1, 2, None))]
    assert "anchors that the log does not have: far" in caplog.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"aid": ANCHOR, "method": "window"}, "method 'window' uses only ranges"),
        ({"still": "a", "method": "paper"}, "method 'paper' uses only ranges"),
        ({"aid": ANCHOR, "motion": "orbit", "period": 6000}, "motion 'orbit'"),
        ({"still": ["a", "c"]}, "aids for 'c', but the log's nodes are a, b"),
        ({"aid": {**ANCHOR, "node": ["A"]}}, "aids for 'A'"),
        ({"aid": driving(TIMES - START)}, r"odometry from 0.200 to 4.000 s, but the log runs"),
        ({"aid": "missing.csv"}, "missing.csv"),
        ({"aid": 7}, "a table is a path, or a mapping"),
    ],
)
def test_aids_that_cannot_go_with_the_log_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        swarmfix.solve(LOG, **options)


def test_doppler_is_refused():
    with pytest.raises(InputError, match="cannot be used with Doppler"):
        swarmfix.solve({**LOG, "range_rate": np.ones(41)}, still="a")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--origin", "52.2,0.1"], "write it as LAT,LON,ALT"),
        (["--csv", "anchors.csv"], "would overwrite an aid file"),
    ],
)
def test_bad_flags_are_refused(saved, monkeypatch, flags, message):
    monkeypatch.chdir(saved("node,x,y\na,1,2\n", "anchors.csv").parent)
    done = CliRunner().invoke(cli, ["solve", "log.csv", "--aid", "anchors.csv", *flags])
    assert done.exit_code == 2
    assert message in done.stderr
