"""`swarmfix survey`, against the truth of simulated sites and of recordings."""

import json
from itertools import combinations

import msgspec
import numpy as np
import pytest
from click.testing import CliRunner

from benchmarks.survey import huber, is_false, recorded_rows, scored, simulate
from swarmfix.cli.main import swarmfix
from swarmfix.output.siteplot import draw_site
from swarmfix_core.wire.update import Update, trace

HALL = np.array(
    [
        [2, 1, 0.3], [14, 2, 4.5], [13, 11, 0.5], [1, 10, 5.0],
        [7, 5, 6.0], [9, 14, 3.0], [18, 7, 1.5], [5, -3, 3.5],
    ]
)  # fmt: skip
FLOOR = HALL[:, :2]
NAMES = "abcdefgh"


def ranges(points, *, errors=None, without=(), repeats=1, noise=0.03):
    """A log with no times. `errors` adds metres to pairs, which are named as in "ab"."""
    rng, lines = np.random.default_rng(1), ["node_a,node_b,range"]
    for _ in range(repeats):
        for (a, one), (b, other) in combinations(zip(NAMES, points, strict=False), 2):
            metres = np.linalg.norm(one - other) + rng.normal(0, noise)
            if a + b not in without:
                lines.append(f"{a},{b},{metres + (errors or {}).get(a + b, 0):.3f}")
    return "\n".join(lines) + "\n"


def aids(points, names, axes="xyz", sigma=0.02):
    columns = ["xyz".index(axis) for axis in axes]
    rows = [[name, *points[NAMES.index(name), columns], sigma] for name in names]
    return "".join(",".join(map(str, row)) + "\n" for row in [["node", *axes, "sigma"], *rows])


def run(*words, text=None):
    return CliRunner().invoke(swarmfix, list(map(str, words)), input=text, catch_exceptions=False)


@pytest.fixture
def survey(tmp_path):
    def surveyed(text, dim, *aid_texts, flags=()):
        (tmp_path / "ranges.csv").write_text(text)
        for number, aid in enumerate(aid_texts):
            (tmp_path / f"aid{number}.csv").write_text(aid)
            flags = [*flags, "--aid", tmp_path / f"aid{number}.csv"]
        result = run("survey", tmp_path / "ranges.csv", "--dim", dim, "--json", *flags)
        assert result.exit_code == 0, result.output
        return msgspec.json.decode(result.stdout, type=Update)

    return surveyed


def assert_near(update, truth, metres, names=None):
    """These nodes are located, within so many metres and within what they state."""
    assert sorted(update.nodes) == list(names or NAMES[: len(truth)])
    rows = scored(update, NAMES[: len(truth)], truth, truth)
    if update.frame.tied:
        offsets = [s.position - truth[NAMES.index(name)] for name, s in update.nodes.items()]
        rows[:, 0] = np.linalg.norm(offsets, axis=1)
    assert rows[:, 0].max() < metres
    assert (rows[:, 0] < np.minimum(4 * rows[:, 2], rows[:, 3])).all()


def test_a_matrix_gives_axes_by_the_order_of_its_nodes():
    text = ",z,a,m,b\nz,0,8,10,6\na,8,0,6,10\nm,10,6,0,8\nb,6,10,8,0\n"
    update = json.loads(run("survey", "-", "--dim", 2, "--json", text=text).stdout)
    positions = [node["position"] for node in update["nodes"].values()]
    np.testing.assert_allclose(positions, [[0, 0], [8, 0], [8, 6], [0, 6]], atol=1e-3)
    assert update["frame"] == {"id": 1, "kind": "swarm", "tied": False}


@pytest.mark.parametrize("points", [FLOOR, HALL], ids=["2D", "3D"])
def test_a_clean_site_is_ok(survey, points):
    update = survey(ranges(points), points.shape[1])
    assert update.status == "ok"
    assert_near(update, points, 0.15)


@pytest.mark.parametrize("count", [2, 3])
def test_nodes_that_nothing_checks_are_located_but_not_ok(survey, count):
    update = survey(ranges(FLOOR[:count]), 2)
    assert_near(update, FLOOR[:count], 0.1)
    assert update.status == "degraded"
    assert [node.protection for node in update.nodes.values()] == [None] * count


def test_blocked_links_and_a_typing_error_are_named(survey):
    update = survey(ranges(FLOOR, errors={"ac": 1.5, "be": 0.8, "dg": -9.0}), 2)
    assert {link.node_a + link.node_b for link in update.dropped_links} == {"ac", "be", "dg"}
    assert_near(update, FLOOR, 0.1)


def test_a_bias_that_all_links_share_is_taken_out(survey):
    update = survey(ranges(FLOOR, errors={a + b: 0.6 for a, b in combinations(NAMES, 2)}), 2)
    assert update.bias["a"] == pytest.approx(0.3, abs=0.03)
    assert_near(update, FLOOR, 0.1)


@pytest.mark.parametrize("peers", ["ab", "abc"])
def test_a_node_whose_neighbours_are_in_line_could_be_mirrored(survey, peers):
    points = np.array([[0, 0], [6, 0], [13, 0], [2, 8], [9, 9], [14, 6], [7, -5]])
    update = survey(ranges(points, without=[n + "g" for n in NAMES if n not in peers]), 2)
    assert "mirrored" in update.unlocated["g"]
    assert_near(update, points, 0.1, "abcdef")


def test_a_group_on_a_straight_hinge_could_be_folded(survey):
    points = np.array([[0, 0], [6, 0], [13, 0], [2, 8], [9, 9], [14, 6], [4, -5], [10, -7]])
    update = survey(ranges(points, without=[a + b for a in "def" for b in "gh"]), 2)
    assert_near(update, points, 0.1, "abcdef")


@pytest.mark.parametrize("repeats", [1, 20])
@pytest.mark.parametrize("value", ["65.535", "0"])
def test_a_dead_radio_is_named_and_the_rest_are_ok(survey, value, repeats):
    lines = ranges(FLOOR, repeats=repeats).splitlines()
    text = "".join(f"{line[:4]}{value}\n" if ",h," in line else f"{line}\n" for line in lines)
    update = survey(text, 2)
    assert update.unlocated == {"h": f"its ranges are stuck at {value} m"}
    assert update.status == "ok"
    assert_near(update, FLOOR, 0.1, "abcdefg")


def test_wild_samples_are_ignored_and_a_timed_log_is_dated_at_its_middle(survey):
    rng, (header, *lines) = np.random.default_rng(2), ranges(FLOOR, repeats=25).splitlines()
    lines = [f"{x[:4]}{rng.uniform(0, 90):.3f}" if rng.random() < 0.15 else x for x in lines]
    rows = (f"{100 + row // 28},{line}\n" for row, line in enumerate(lines))
    update = survey(f"time,{header}\n{''.join(rows)}", 2)
    assert (update.status, update.time) == ("ok", 112)
    assert_near(update, FLOOR, 0.04)


def test_a_node_that_was_moved_is_not_located(survey):
    moved = FLOOR + np.outer(np.arange(8) == 7, [2, 3])
    update = survey(ranges(FLOOR, repeats=15) + ranges(moved, repeats=15).partition("\n")[2], 2)
    assert "moved" in update.unlocated["h"]
    assert_near(update, FLOOR, 0.05, "abcdefg")


def test_a_floor_in_3d_is_flat_though_a_blocked_link_would_lift_it(survey):
    update = survey(ranges(FLOOR, errors={"ae": 1.0}), 3)
    assert "try dim 2" in update.reason
    assert_near(update, HALL * [1, 1, 0], 0.1)


@pytest.mark.parametrize("mirror", [1, -1])
@pytest.mark.parametrize(
    ("dim", "given"),
    [
        (2, [("abc", "xy", 0.02)]),
        (2, [("ab", "xy", 0.02), ("f", "xy", 2.0)]),
        (3, [("abcd", "xyz", 0.02)]),
        (3, [("abc", "xy", 0.02), (NAMES, "z", 0.05)]),
    ],
)
def test_enough_aids_tie_the_frame(survey, dim, given, mirror):
    truth = HALL[:, :dim] * [mirror, 1, 1][:dim] + [4e5, 5e6, 30][:dim]
    update = survey(ranges(truth), dim, *(aids(truth, *each) for each in given))
    assert (update.status, update.frame.kind, update.frame.tied) == ("ok", "site", True)
    assert_near(update, truth, 0.25)


@pytest.mark.parametrize(
    ("dim", "names", "axes", "lack"),
    [
        (2, "a", "xy", "one anchor"),
        (2, "ab", "xy", "off the line"),
        (3, "abc", "xyz", "off the plane"),
        (3, NAMES, "z", "heights alone"),
        (3, "abcd", "xy", "no aid gives a height"),
    ],
)
def test_too_few_aids_leave_a_mirror_image(survey, dim, names, axes, lack):
    update = survey(ranges(HALL[:, :dim]), dim, aids(HALL, names, axes))
    assert (update.frame.kind, update.frame.tied) == ("swarm", False)
    assert lack in update.reason
    assert_near(update, HALL[:, :dim], 0.2)


def test_anchors_in_a_line_do_not_tie_the_frame(survey):
    points = np.array([[0, 0], [6, 0.01], [13, 0], [2, 8], [9, 9], [14, 6]])
    update = survey(ranges(points), 2, aids(points, "abc", "xy"))
    assert not update.frame.tied
    assert_near(update, points, 0.1)


def test_tags_that_range_only_to_anchors_are_located(survey):
    unheard = [a + b for group in ("abcd", "efgh") for a, b in combinations(group, 2)]
    update = survey(ranges(FLOOR, without=unheard), 2, aids(FLOOR, "abcd", "xy"))
    assert update.frame.tied
    assert_near(update, FLOOR, 0.1)


def test_known_heights_take_the_slant_out(survey):
    update = survey(ranges(HALL), 2, aids(HALL, NAMES, "z"))
    assert update.status == "ok"
    assert_near(update, FLOOR, 0.1)


@pytest.mark.parametrize("offset", [[1.0, 0.5], [-40, 90]])
def test_a_contradicting_anchor_is_named(survey, offset):
    stated = FLOOR + np.outer(np.arange(8) == 2, offset)
    update = survey(ranges(FLOOR), 2, aids(stated, "abcd", "xy"))
    assert "left out the anchor c," in update.reason
    assert update.frame.tied
    assert_near(update, FLOOR, 0.1)


def test_one_wrong_anchor_of_three_leaves_the_frame_untied(survey):
    stated = FLOOR + np.outer(np.arange(8) == 2, [2.0, 2.0])
    update = survey(ranges(FLOOR), 2, aids(stated, "abc", "xy"))
    assert "left out the anchor c," in update.reason
    assert not update.frame.tied
    assert_near(update, FLOOR, 0.1)


def test_the_csv_is_an_anchor_file_in_which_names_stay_text(survey, tmp_path):
    text = ranges(FLOOR).replace("\na,", "\n=$a$\x1b,")
    files = ["--csv", tmp_path / "anchors.csv", "--plot", tmp_path / "site.svg"]
    first = survey(text, 2, flags=files)
    anchors = (tmp_path / "anchors.csv").read_text()
    assert anchors.startswith("node,x,y,sigma\n'=$a$\x1b,0.0,0.0,0.0")
    assert "\x1b" not in (tmp_path / "site.svg").read_text()
    assert not any(label.get_parse_math() for label in draw_site(first).axes[0].texts)
    again = survey(text, 2, anchors)
    assert again.frame.tied
    for name, node in first.nodes.items():
        assert again.nodes[name].position == pytest.approx(node.position, abs=0.02)


def test_no_output_overwrites_an_input(tmp_path):
    (path := tmp_path / "ranges.csv").write_text(ranges(FLOOR))
    assert run("survey", path, "--csv", path).exit_code == 2
    assert path.read_text() == ranges(FLOOR)


@pytest.mark.parametrize("text", [ranges(FLOOR), ",a,b\na,0,3\nb,3,0\n", "0 3\n3 0\n"])
def test_solve_points_to_survey(text):
    result = run("solve", "-", text=text)
    assert result.exit_code == 2
    assert "use swarmfix survey" in result.stderr


def test_thirty_radios_with_a_quarter_of_the_pairs_and_blocked_links(survey):
    runs = []
    for seed in range(3):
        site = simulate(seed, 2, "random", 0.25, 0.1)
        rival = huber(site.positions, site.graph, site.ranges, 0.07)
        update = survey(site.text(), 2)
        runs.append(scored(update, list(map(str, range(30))), site.positions, rival))
        assert max(trace(node.position_cov) for node in update.nodes.values()) < 1
    nodes = np.concatenate(runs)
    assert len(nodes) >= 0.85 * 90  # the benchmark has enough sites to show 90%
    assert np.linalg.norm(nodes[:, 0]) < np.linalg.norm(nodes[:, 1])
    assert not is_false(nodes)


def test_pairs_that_are_out_of_reach_rule_out_folds(survey):
    site = simulate(5, 2, "nearest", 0.25, 0.1)
    names = list(map(str, range(30)))
    nodes = scored(survey(site.text(), 2), names, site.positions, site.positions)
    assert len(nodes) >= 22  # by the ranges alone, 15
    assert nodes[:, 0].max() < 0.5


def test_the_recordings_are_located_within_their_protection(recordings):
    floor, *divers = recorded_rows(recordings)
    assert floor[1] == "8 of 8"
    assert all(row[2] < 1.1 * row[3] for row in divers)
    assert floor[2] < floor[3]
    assert [row[1] for row in divers] == ["5 of 5"] * 2
    assert [row[-2:] for row in (floor, *divers)] == [[0, 0]] * 3
