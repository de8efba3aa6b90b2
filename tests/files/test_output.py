import csv
import io
import json
import sys
import tomllib
import unicodedata

import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import font_manager
from msgspec.structs import replace
from rich.cells import cell_len

from swarmfix.logs.read import read_truth
from swarmfix.output.columns import aligned
from swarmfix.output.plot import check_plot, draw_updates, plot_updates
from swarmfix.output.printer import open_printer
from swarmfix.output.table import update_lines
from swarmfix_core.base.errors import InputError, RunError
from swarmfix_core.wire.update import DroppedLink, Frame, NodeState, Update

AWKWARD = ["=1+1", "-5", "'@a", 'a,"b"', "#1", "衛星", "\x1b[2J", "[bold]x[/]", "$\\bad{$", "_u"]


def update(names=("alpha", "bravo"), time=1.0, dim=2, frame=1, ages=None, levels=(), **fields):
    def state(i):
        position, velocity = [100.0 * i + time, -2.5, 7.0], [3.0, -4.0, 0.0]
        spread = np.diag([0.09, 0.16, 0.0][:dim])
        covariances = spread.tolist(), (spread / 100).tolist()
        age, protection = ages[i] if ages else None, levels[i] if levels else None
        return NodeState(position[:dim], velocity[:dim], *covariances, age, protection)

    defaults = {"seq": 1, "status": "ok", "reason": None, "motion": "linear", "unlocated": {}}
    nodes = {name: state(i) for i, name in enumerate(names)}
    frame = Frame(frame, "inertial")
    return Update(time=time, dim=dim, frame=frame, nodes=nodes, **(defaults | fields))


class Terminal(io.TextIOWrapper):
    def isatty(self):
        return True


def printed(monkeypatch, updates, stream=io.TextIOWrapper, encoding="utf-8", **how):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stdout", stdout := stream(io.BytesIO(), encoding=encoding))
    with open_printer(**how) as printer:
        for each in updates:
            printer.show(each)
        return stdout.buffer.getvalue().decode(encoding)


def test_columns_line_up_on_a_terminal():
    columns = [["node", "衛星x"], ["x", "-1.5"], ["peer", "e\u0301"]]
    assert aligned(columns, left=1) == ["node      x  peer", "衛星x  -1.5     e\u0301"]


def test_the_table_tells_everything():
    shown = update(
        status="degraded",
        reason="a node is missing",
        levels=(2.25, None),
        unlocated={"kilo": "2 links", "lima": "2 links"},
        dropped_links=[DroppedLink("alpha", "kilo", "20 m too long")],
    )
    assert [
        " ".join(line.text.split()) for line in update_lines(shown, {"alpha": (0.2, 0.01)})
    ] == [
        "degraded time 1.000 s 2/4 nodes linear motion inertial frame 1",
        "a node is missing",
        "node x y sigma protection error vx vy sigma error",
        "m m m m m m/s m/s m/s m/s",
        "alpha 1.00 -2.50 0.50 2.25 0.20 3.000 -4.000 0.050 0.010",
        "bravo 101.00 -2.50 0.50 unchecked - 3.000 -4.000 0.050 -",
        "RMS error against truth: 0.2 m, 0.01 m/s with spin removed",
        "unlocated kilo, lima: 2 links",
        "dropped alpha - kilo: 20 m too long",
    ]


def table(shown, size=None):
    return [line.text for line in update_lines(shown, size=size)]


def test_a_narrow_terminal_keeps_the_protection_longest():
    shown, errors = update(levels=(2.25, None)), {"alpha": (0.2, 0.01)}
    for width, headings in (
        (60, "node x y protection error vx vy error"),
        (45, "node x y protection vx vy"),
    ):
        heading, _, *rows = (line.text for line in update_lines(shown, errors, (width, 24))[1:5])
        assert heading.split() == headings.split()
        assert [row.split()[3] for row in rows] == ["2.25", "unchecked"]
        assert len(heading) <= width


def test_ages_get_a_column_only_when_a_node_has_gone_unmeasured():
    names = ("alpha", "bravo", "kilo")
    plain = table(update(names))
    assert table(update(names, ages=(0.1, 0.9, 0.0))) == plain
    for size in (None, (80, 24)):
        aged = table(update(names, ages=(0.1, 12.34, None)), size)
        added = [line.removeprefix(old).strip() for line, old in zip(aged, plain, strict=True)]
        assert added == ["", "age", "s", "0.1", "12.3", "-"]


def test_ages_that_a_terminal_has_no_room_for_go_in_a_note():
    plain = table(update())
    narrow = table(update(ages=(1.5, 4.0)), (len(plain[1]), 24))
    assert narrow == [*plain, "last measured: bravo 4.0 s ago, alpha 1.5 s ago"]
    short = table(update([f"n{i}" for i in range(50)], ages=[0.1] * 49 + [7.0]), (80, 24))
    assert (len(short), short[-1]) == (23, "last measured: n49 7.0 s ago")


def test_biases_are_explained_and_still_toml():
    bias = {"alpha": 0.21, "b 2": -0.05}
    note = table(update(bias=bias))[-1]
    assert tomllib.loads(note) == {"bias": bias}
    assert "taken off ranges" in note
    many = update(bias={f"n{i}": i / 100 for i in range(40)})
    assert len(tomllib.loads(table(many)[-1])["bias"]) == 40
    assert table(many, (80, 24))[-1].startswith("range biases of 0.000 to 0.390 m taken out")


def test_a_large_swarm_fits_a_small_terminal_and_keeps_its_notes():
    names = [f"衛星{i}" for i in range(100)]
    shown = update(names, dim=3, unlocated={"kilo": "silent"})
    lines = [line.text for line in update_lines(shown, dict.fromkeys(names, (1, 1)), (80, 24))]
    assert len(lines) < 24
    assert max(map(cell_len, lines)) <= 80
    assert len({cell_len(line) for line in lines if line.startswith(("衛星", "node"))}) == 1
    assert f"... {100 - sum(line.startswith('衛星') for line in lines)} more nodes" in lines[-3]
    assert lines[-1] == "unlocated kilo: silent"


@pytest.mark.parametrize("encoding", ["utf-8", "ascii"])
@pytest.mark.parametrize("stream", [io.TextIOWrapper, Terminal])
@pytest.mark.parametrize("live", [False, True])
def test_names_stay_text(monkeypatch, stream, encoding, live):
    shown = update(AWKWARD, reason="\x1b[2J", unlocated={"\x1b[2J!": "\x1b[2J"})
    text = printed(monkeypatch, [shown], stream, encoding, as_json=False, live=live)
    assert "\x1b[2J" not in text
    assert "\\x1b[2J" in text
    assert "[bold]x[/]" in text
    assert ("\x1b" in text) == (stream is Terminal)


def test_only_a_live_table_is_redrawn_in_place(monkeypatch):
    for live in (False, True):
        text = printed(monkeypatch, [update()] * 2, Terminal, as_json=False, live=live)
        assert ("\x1b[1A" in text) == live


def test_json_is_flushed_lines_in_any_locale(monkeypatch):
    updates = [update(), update(AWKWARD), update((), status="no_fix", reason="too few")]
    text = printed(monkeypatch, updates, encoding="ascii", as_json=True)
    assert [json.loads(line) for line in text.splitlines()] == [u.to_dict() for u in updates]


@given(st.text(st.characters(codec="utf-8", exclude_characters="\0\r\ufeff"), min_size=1))
def test_csv_is_safe_in_a_spreadsheet_and_reads_back_as_truth(tmp_path_factory, name):
    names = sorted({unicodedata.normalize("NFC", name[:40]), *AWKWARD})
    path = tmp_path_factory.getbasetemp() / "out.csv"
    with open_printer(as_json=True, csv=path) as printer:
        printer.show(update((), status="no_fix"))
        printer.show(update(names))
    truth = read_truth(path)
    assert list(truth.nodes) == names
    assert truth.positions.tolist() == [[100.0 * i + 1, -2.5] for i in range(len(names))]
    with path.open(encoding="utf-8", newline="") as file:
        assert not any(row[1].startswith(tuple("=+-@\t")) for row in csv.reader(file))


def test_csv_has_the_protection_which_is_empty_where_unchecked(tmp_path):
    with open_printer(as_json=True, csv=tmp_path / "out.csv") as printer:
        printer.show(update(levels=(2.25, None)))
    assert (tmp_path / "out.csv").read_text().splitlines() == [
        "time,node,x,y,vx,vy,protection,heading,heading_sigma,tied",
        "1.0,alpha,1.0,-2.5,3.0,-4.0,2.25,,,0",
        "1.0,bravo,101.0,-2.5,3.0,-4.0,,,,0",
    ]
    assert read_truth(tmp_path / "out.csv").velocities.tolist() == [[3, -4], [3, -4]]


def tied(time=1.0, dim=2):
    """Alpha has a heading, and bravo is an anchor."""
    plain = update(time=time, dim=dim, anchors=["bravo"])
    plain.nodes["alpha"] = replace(plain.nodes["alpha"], heading=np.pi / 2, heading_sigma=0.02)
    return replace(plain, frame=Frame(2, "site", tied=True))


def test_a_table_and_a_csv_show_a_tied_frame_and_headings(tmp_path):
    head, headings, _, alpha, bravo, note = (line.text for line in update_lines(tied()))
    assert head.endswith("tied site frame 2")
    cells = [line.split()[-2:] for line in (headings, alpha, bravo)]
    assert cells == [["heading", "sigma"], ["1.571", "0.020"], ["-", "-"]]
    assert note == "anchors: bravo"
    with open_printer(as_json=True, csv=tmp_path / "out.csv") as printer:
        printer.show(tied())
    assert (tmp_path / "out.csv").read_text().splitlines()[1].endswith(f",{np.pi / 2},0.02,1")


def test_a_plot_maps_only_the_tied_updates_and_points_along_headings(tmp_path):
    space, speeds = draw_updates([update(time=0.0), tied(1.0), tied(2.0)]).axes
    np.testing.assert_array_equal(space.lines[0].get_xdata(), [np.nan, np.nan, 1, 2])
    np.testing.assert_array_equal(speeds.lines[0].get_ydata(), [5, np.nan, 5, 5])
    assert "tied site frame" in space.get_title()
    assert [line.get_marker() for line in space.lines[1::2]] == ["o", "s"]
    (arrows,) = space.collections
    assert np.arctan2(arrows.V, arrows.U) == pytest.approx([np.pi / 2] * 2)
    plot_updates([update(time=0.0, dim=3), tied(1.0, 3), tied(2.0, 3)], tmp_path / "plot.png")


def test_a_csv_that_cannot_be_written_is_refused_at_once(tmp_path):
    with pytest.raises(InputError, match="cannot write"):
        open_printer(as_json=True, csv=tmp_path / "no" / "out.csv").__enter__()


def test_tracks_break_at_a_new_frame_and_at_a_gap():
    frames = [1, 1, 2, 2, 2]
    updates = [update(("a",) if t != 3 else (), float(t), frame=f) for t, f in enumerate(frames)]
    space, speeds = draw_updates(updates).axes
    np.testing.assert_array_equal(space.lines[0].get_xdata(), [0, 1, np.nan, 2, np.nan, 4])
    np.testing.assert_array_equal(speeds.lines[0].get_ydata(), [5, 5, np.nan, 5, np.nan, 5])


@pytest.mark.parametrize("dim", [2, 3])
def test_a_plot_takes_any_name(tmp_path, dim):
    plot_updates([update(AWKWARD, time, dim) for time in (0.0, 1.0)], tmp_path / "plot.png")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_what_cannot_be_plotted_is_said(tmp_path, monkeypatch):
    with pytest.raises(RunError, match="no update has a fix"):
        plot_updates([update(())], tmp_path / "plot.png")
    with pytest.raises(InputError, match=r"\.png"):
        check_plot(tmp_path / "plot.txt")
    with pytest.raises(InputError, match="folder that exists"):
        check_plot(tmp_path / "no" / "plot.png")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(InputError, match="need matplotlib"):
        check_plot(tmp_path / "plot.png")


def test_a_small_error_is_not_shown_as_zero():
    lines = update_lines(update(), {"alpha": (0.002, 3e-6), "bravo": (0.0, 0.25)})
    alpha, bravo = (line.text.split() for line in lines if line.text.startswith(("alpha", "bravo")))
    assert (alpha[5], alpha[-1], bravo[5], bravo[-1]) == ("2e-03", "3e-06", "0.00", "0.250")


def test_a_name_is_drawn_in_a_font_that_has_it(tmp_path, monkeypatch, caplog):
    """The font is made here, since few machines have one for these scripts."""
    builder, pen = FontBuilder(1000), TTGlyphPen(None)
    pen.moveTo((0, 0))
    pen.lineTo((500, 800))
    pen.lineTo((900, 0))
    pen.closePath()
    builder.setupGlyphOrder([".notdef", "sign"])
    builder.setupCharacterMap({0x13000: "sign"})
    builder.setupGlyf(dict.fromkeys([".notdef", "sign"], pen.glyph()))
    builder.setupHorizontalMetrics(dict.fromkeys([".notdef", "sign"], (1000, 0)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": "Signs", "styleName": "Regular", "psName": "Signs"})
    builder.setupOS2()
    builder.setupPost()
    builder.save(tmp_path / "signs.ttf")
    own = [font for font in font_manager.fontManager.ttflist if "mpl-data" in font.fname]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", own)
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: [str(tmp_path / "signs.ttf")])
    plot_updates([update(["\U00013000", "\U00013001"])], tmp_path / "plot.svg")
    assert 'id="Signs-' in (tmp_path / "plot.svg").read_text(encoding="utf-8")
    assert caplog.messages == [
        "no installed font can draw \U00013001; install one for the script, such as Noto"
    ]
