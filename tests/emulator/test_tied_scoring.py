"""Scoring aligns only what an update's frame leaves open."""

import json

import numpy as np
import pytest

from swarmfix.logs.tables import Truth
from swarmfix.logs.write import write_truth
from swarmfix.output.printer import open_printer
from swarmfix.scoring import score_updates
from swarmfix.scoring.files import score_files
from swarmfix.scoring.report import print_summary
from swarmfix_core.wire.update import Frame, NodeState, Update

PLACES = np.array([[10.0, 0, 1], [10, 4, 2], [7, 0, 3]])
SITE, BODY = Frame(1, "site", tied=True), Frame(1, "body", tied=True)


def truth(headings=(np.pi / 2, 3.1, np.nan), later=None, depth=1):
    """Three nodes at rest, at times 0 and 2."""
    places, angles = (
        np.tile(PLACES * [1, 1, depth], (2, 1)),
        np.array([*headings, *(later or headings)]),
    )
    return Truth(
        tuple("abc"), np.repeat([0.0, 2.0], 3), np.tile(range(3), 2), places, 0 * places, angles
    )


def update(frame, places, headings=(None, None, None), **fields):
    """In 2D. A node that is exactly at zero is the viewer."""
    nodes = {}
    for name, place, heading in zip(
        "abc", np.array(places, float).tolist(), headings, strict=False
    ):
        spread = (np.eye(2) * 0.005 * any(place)).tolist()
        nodes[name] = NodeState(place, [0.0, 0.0], spread, spread, 0.0, 0.3, heading, 0.05)
    return Update(
        seq=1, time=1.0, status="ok", reason=None, dim=2, motion="free", frame=frame, nodes=nodes,
        unlocated={}, **fields,
    )  # fmt: skip


def test_a_shift_or_a_mirror_image_is_an_error_in_a_tied_frame():
    shifted = PLACES[:, :2] + [0.6, 0.8]
    summary = score_updates([update(SITE, shifted)], truth())
    assert (summary.tied, summary.false_ok, summary.beyond_protection) == (1, 1, 3)
    assert (summary.position_rms, summary.position_ratio) == pytest.approx((1, 10))
    assert score_updates([update(SITE, PLACES[:, :2] * [1, -1])], truth()).furthest_node.error == 8


def test_one_tied_node_is_scored_and_anchors_are_set_apart():
    assert score_updates([update(SITE, [[10.1, 0]])], truth()).position_rms == pytest.approx(0.1)
    summary = score_updates(
        [update(SITE, [[10.3, 0], [10, 4], [7, 0]], anchors=["b", "c"])], truth()
    )
    assert summary.position_rms == pytest.approx(0.3 / np.sqrt(3))
    assert summary.without_anchors.position_rms == pytest.approx(0.3)


def test_headings_are_interpolated_and_compared_the_short_way_round():
    turning = truth(later=(np.pi / 2, -3.1, np.nan))
    summary = score_updates(
        [update(SITE, PLACES[:, :2], [np.pi / 2 + 0.1, 0.1 - np.pi, 1])], turning
    )
    assert (summary.heading_rms, summary.heading_ratio) == pytest.approx((0.1, 2))


def test_headings_are_mirrored_with_a_frame_that_is_not_tied():
    flat = truth(depth=0)
    mirrored = update(Frame(1, "site"), PLACES[:, :2] * [1, -1] + 5, [-np.pi / 2, -3.1, None])
    summary = score_updates([mirrored], flat)
    assert summary.tied == 0
    assert (summary.position_rms, summary.heading_rms) == pytest.approx((0, 0), abs=1e-6)


@pytest.mark.parametrize(
    ("frame", "places", "headings"),
    [
        (BODY, [[0, 0], [4.2, 0], [0, 3]], [0.0, 3.1 - np.pi / 2, None]),
        (SITE, [[0, 0], [0, 4.2], [-3, 0]], [np.pi / 2, 3.1, None]),
    ],
)
@pytest.mark.parametrize("form", ["json", "csv"])
def test_a_relative_update_is_scored_from_its_viewer(
    tmp_path, capsys, frame, places, headings, form
):
    write_truth(tmp_path / "truth.csv", truth())
    with open_printer(as_json=True, csv=tmp_path / "csv") as printer:
        printer.show(seen := update(frame, places, headings))
    (tmp_path / "json").write_text(json.dumps(seen.to_dict()))
    summary = score_files(str(tmp_path / form), str(tmp_path / "truth.csv"))
    errors = {name: node.position_rms for name, node in summary.nodes.items()}
    assert errors == pytest.approx({"b": 0.2, "c": 0})
    assert (summary.tied, summary.without_truth) == (1, [])
    assert summary.heading_rms == pytest.approx(0)
    print_summary(summary, as_json=False)
    assert "RMS per node, nothing aligned" in capsys.readouterr().out


def test_a_viewer_with_no_true_heading_has_its_axes_aligned():
    flat = truth([np.nan] * 3, depth=0)
    summary = score_updates([update(BODY, [[0, 0], [4, 0], [0, 3]], [0.0] * 3)], flat)
    assert (summary.tied, list(summary.nodes), summary.heading_rms) == (0, ["b", "c"], None)
    assert summary.position_rms == pytest.approx(0, abs=1e-6)
