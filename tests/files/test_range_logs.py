"""Range logs as people save them give the values that were meant, or a message with the line."""

import gzip
import io
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarmfix.logs import lines, names
from swarmfix.logs.read import read_log
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.wording import in_order
from swarmfix_core.settings.options import Options

HEADER = "time,node_a,node_b,range\n"
BODY = "1700000000.25,Zoë,b,3.56\n1700000000.50,b,c,1234.50\n1700000001.75,c,Zoë,-0.02\n"
CLEAN = HEADER + BODY
ROWS = [(0.25, "Zoë", "b", 3.56), (0.5, "b", "c", 1234.5), (1.75, "c", "Zoë", -0.02)]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def rows(log):
    assert list(log.nodes) == in_order(log.nodes)
    ends = ([log.nodes[index] for index in end] for end in (log.node_a, log.node_b))
    return list(zip(log.time.tolist(), *ends, log.range.tolist(), strict=True))


def each_line(template):
    return "".join(template.format(*line.split(",")) + "\n" for line in CLEAN.splitlines())


SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "cyrillic comment": "# запись\n".encode("cp1251") + CLEAN.encode(),
    "decomposed accent": CLEAN.replace("ë", "e\u0308", 1),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no final line end": CLEAN.rstrip(),
    "zeros after a power cut": CLEAN + "\0" * 500,
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "decimal commas": EUROPEAN,
    "excel's sep line": "sep=;\n" + EUROPEAN.replace("1234,", "1.234,"),
    "grouped with spaces": EUROPEAN.replace("1234,", "1\u202f234,"),
    "grouped with commas": CLEAN.replace("1234.50", '"1,234.50"'),
    "spaces": each_line("  {}  {} {}\t{} "),
    "pipes": each_line("{} | {} | {} | {}"),
    "all quoted": each_line('"{}","{}","{}","{}"'),
    "padded": each_line(" {} , {} , {} , {} "),
    "reordered with extras": each_line('{3},x,{2},{1},"a, ""b""\nc",{0},'),
    "headings": " TIME ,Node A,nodeB,Range [m]\n" + BODY,
    "wrapped heading": 'time,node_a,node_b,"Range\n(m)"\n' + BODY,
    "dashes for units": HEADER + "-,,,-\n" + BODY,
    "numpy's header": "# " + CLEAN,
    "titles": "Ranges, day 2\n# time, node_a, node_b and more\n,,,\n\n" + CLEAN,
    "comments and gaps": CLEAN.replace("3.56\n", "3.56\n\n,,,\n# it's \"odd, a, b, c\n") + "End\n",
    "two files joined": CLEAN.replace("3.56\n", "3.56\n\ufeff" + HEADER),
    "both directions": CLEAN + "1700000000.25,b,Zoë,3.56\n",
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "exponents": CLEAN.replace("1700000000.25", "1.70000000025E+09").replace("3.56", "356e-2"),
    "units": "time_ns,node_a,node_b,Range (mm)\n1700000000250000000,Zoë,b,3560\n"
    "1700000000500000000,b,c,1234500\n1700000001750000000,c,Zoë,-20\n",
    "row of units": HEADER + "[ms],,,[cm]\n1700000000250,Zoë,b,356\n1700000000500,b,c,123450\n"
    "1700000001750,c,Zoë,-2\n",
    "iso 8601": HEADER + "2023-11-14T22:13:20.25Z,Zoë,b,3.56\n2023-11-14 22:13:20.5,b,c,1234.5\n"
    "2023-11-15T00:13:21.750+02:00,c,Zoë,-0.02\n",
}


@pytest.mark.parametrize("form", SAME)
def test_saved_forms_give_the_same_log(read, form):
    log = read(SAME[form])
    assert rows(log) == ROWS
    assert log.origin == 1700000000 * 10**12
    assert log.sigma is None


REFUSED = {
    "": "is empty",
    HEADER: "header but no rows",
    BODY: "line 1: this is not the header",
    "time,node_a,node_b,dist\n" + BODY: "line 1: .* needs the column range.*--columns range=",
    "time,node,x,y,vx,vy\n": "this is a truth file",
    "time,node_a,node_b,range (dB)\n" + BODY: "'db' .* is not a unit of range",
    "time,node_a,node_b,range,Range\n": "both 'range' and 'Range'",
    "time,node_a,node_b,range_mm,sigma\n": "'sigma' has none, which is ambiguous",
    CLEAN.replace("3.56", "3,56"): "line 2: 5 cells, but the header has 4",
    CLEAN.replace("b,c,", "c,"): "line 3: 3 cells",
    CLEAN.replace("3.56", "3.56 m"): "line 2: range '3.56 m' .* unit belongs in the header",
    CLEAN.replace("3.56", "3_56"): "line 2: range '3_56' is not a number",
    CLEAN.replace("3.56", "1e999"): "line 2: range .* not a finite number",
    CLEAN.replace("1234.50", '"1,234"'): "line 3: range '1,234' is ambiguous",
    EUROPEAN.replace("1234,50", "1.234"): "line 3: range '1.234' is ambiguous",
    HEADER.replace(",", "\t") + "1\ta\tb\t1,234\n": "line 2: range '1,234' is ambiguous",
    CLEAN.replace("1700000000.25", "01/02/2024 10:00"): "line 2: time .* ISO 8601",
    CLEAN.replace("1700000000.25", "2023-02-30T10:00"): "line 2: time .* is not a time",
    CLEAN.replace("1700000000.25", "1.70123E+09"): "line 2: time .* rounded",
    CLEAN.replace("1700000000.", "1700000000"): "line 2: time is too large .* time_ms",
    CLEAN.replace("b,c", "b,b"): "line 3: .* the same node",
    CLEAN.replace("Zoë,b", '"Zoë,b'): "line 2: a quote is opened and not closed",
    CLEAN.replace("Zoë", "z" * 300): "line 2: node_a is longer than the limit",
    CLEAN.replace("Zoë", "Зоя").encode("cp1251"): "line 2: the text is not UTF-8",
    CLEAN.replace("b,c", "b\0,c"): "line 3: binary data",
    b"PK\x03\x04....": "save the sheet as CSV",
    gzip.compress(CLEAN.encode())[:-8] + bytes(8): "damaged gzip",
    "time,node_a,node_b,range,sigma\n1,a,b,2,0\n": "line 2: sigma must be above zero",
}


@pytest.mark.parametrize(("content", "message"), REFUSED.items(), ids=REFUSED.values())
def test_bad_or_ambiguous_files_are_refused_with_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize("kept", range(1, len("1700000001.75,c,Zoë,-0.02".encode())))
def test_a_last_line_cut_anywhere_is_left_out_with_a_warning(read, caplog, kept):
    whole, _, last = CLEAN.encode().rstrip().rpartition(b"\n")
    assert rows(read(whole + b"\n" + last[:kept])) == ROWS[:2]
    assert "line 4: the last line" in caplog.text


@pytest.mark.parametrize(("other", "count"), [("0.05", 9), ("0.15", 8)])
def test_a_common_value_ends_a_file_unless_another_begins_with_it(read, other, count):
    lines = [f"{time},a,b,5.25,{other if time % 2 else 0.1}" for time in range(9)]
    assert len(read("\n".join(["time,node_a,node_b,range,sigma", *lines])).time) == count


@pytest.mark.parametrize(("last", "count"), [("1234.56", 3), ("1234.5", 2), ("123456", 2)])
def test_a_last_cell_with_all_its_significant_digits_is_whole(read, last, count):
    assert len(read(f"{HEADER}0,a,b,1.23456\n1,a,b,123.456\n2,a,b,{last}").time) == count


def test_a_cut_gzip_stream_gives_its_whole_rows(read, caplog):
    text = HEADER + "".join(f"{i},a,b,{i * 7919 % 1000 + 1000}.25\n" for i in range(5000))
    packed = gzip.compress(text.encode())
    log = read(packed[: len(packed) // 2])
    assert 1000 < len(log.time) < 5000
    assert log.range.tolist() == (log.time * 7919 % 1000 + 1000.25).tolist()
    assert "cut off" in caplog.text


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "-999"])
def test_a_row_without_a_range_is_skipped_and_reported(read, caplog, cell):
    log = read(CLEAN + f"1700000002,c,lonely,{cell}\n")
    assert (rows(log), log.nodes) == (ROWS, ("Zoë", "b", "c"))
    assert "line 5: left out this row" in caplog.text


def test_optional_columns_and_their_empty_cells(read, caplog):
    log = read(
        "time,node_a,node_b,range_m,sigma_cm,Range rate (km/h),"
        "range_rate_sigma_m_s,range_accel_mps2\n"
        "0,a,b,5,10,36,0.5,\n1,a,b,6,,,,\n2,a,b,7,30,-18,0.25,\n"
    )
    assert log.sigma.tolist() == [0.1, 0.3, 0.3]
    assert "line 3: sigma is empty" in caplog.text
    np.testing.assert_allclose(log.range_rate, [10, np.nan, -5])
    np.testing.assert_array_equal(log.range_rate_sigma, [0.5, np.nan, 0.25])
    assert log.range_accel is None


@pytest.mark.parametrize(
    "text",
    [
        'time,node_a,node_b,"Range\n(mm)"\n0,a,b,3560\n',
        "time node_a node_b range (mm)\n0 a b 3560\n",
        HEADER + ",,,mm\n0,a,b,3560\n",
    ],
)
def test_a_unit_apart_from_its_heading_is_not_lost(read, text):
    assert rows(read(text)) == [(0, "a", "b", 3.56)]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("Ranges in mm\n" + CLEAN, "line 1: the title mentions mm"),
        (HEADER + "45355.41667,a,b,5\n45355.41668,a,b,6\n", "count of days"),
        (CLEAN + "#1,a,b,5\n", "line 5: left out as a comment"),
        ("time,node_a,node_b,range,power\n0,a,b,5\n", "line 2: fewer cells"),
    ],
)
def test_what_may_have_been_meant_otherwise_is_pointed_out(read, caplog, text, warning):
    read(text)
    assert warning in caplog.text


def test_only_equal_values_count_once(read):
    log = read(HEADER + "0,a,b,5\n0,b,a,5\n0,b,a,5.1\n1,a,b,5\n0,a,c,5\n")
    assert rows(log) == [(0, "a", "b", 5), (0, "b", "a", 5.1), (1, "a", "b", 5), (0, "a", "c", 5)]


def test_n2_comes_before_n10(read):
    assert read(HEADER + "0,n10,n2,5\n0,n1,m,5\n").nodes == ("m", "n1", "n2", "n10")


def test_names_stay_text_and_lookalikes_are_pointed_out(read, caplog):
    log = read(HEADER + "0,007,NA,5\n0,衛星,1e3,5\n0,7,#1,5\n")
    assert log.nodes == ("#1", "1e3", "007", "7", "NA", "衛星")
    assert "'7' and '007' are taken as two nodes" in caplog.text


@pytest.mark.parametrize(
    ("heading", "mapping"),
    [
        ("dist_cm", {"range": "dist_cm"}),
        ("Dist (cm)", {"range": "dist"}),
        ("dist", {"range_cm": "dist"}),
        ("dist_cm", {"dist_cm": "range"}),
    ],
)
def test_columns_maps_own_names_and_units(read, heading, mapping):
    log = read(f"t,node_a,node_b,range,{heading}\n0,a,b,9,356\n", {"time": "t", **mapping})
    assert rows(log) == [(0, "a", "b", 3.56)]


@pytest.mark.parametrize(
    ("mapping", "message"),
    [({"sigma": "std"}, "names 'std', but the columns are"), ({"a": "b"}, "not a column of ours")],
)
def test_a_wrong_mapping_is_refused(read, mapping, message):
    with pytest.raises(InputError, match=message):
        read(CLEAN, mapping)


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CLEAN.encode()))))
    assert rows(read_log("-", Options())) == ROWS


def test_a_missing_file_is_bad_input(tmp_path):
    with pytest.raises(InputError, match=r"cannot read .*none\.csv"):
        read_log(tmp_path / "none.csv", Options())


@pytest.mark.parametrize("note", ["x", '"two\r\nlines"'])
def test_lines_are_counted_and_progress_told_across_blocks(saved, caplog, note):
    count = 100_000
    text = "time,node_a,node_b,range,note\r\n"
    text += "".join(f"{i},a,b,{i}.5,{note}\r\n" for i in range(count))
    shares = []
    log = read_log(saved(text), Options(), progress=shares.append)
    assert log.range.tolist() == [i + 0.5 for i in range(count)]
    assert len(shares) > 1
    assert shares == sorted(shares)
    assert shares[-1] == 1
    read_log(saved(text + "0,a,b,x,\r\n"), Options())
    assert f"line {text.count(chr(10)) + 1}: range 'x'" in caplog.text


def test_limits(read, monkeypatch):
    with pytest.raises(InputError, match="line 5: longer than the limit"):
        read(CLEAN + "9" * 3_000_000)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read(gzip.compress(CLEAN.encode() + b"1,a,b,2.000000000000000000000000\n" * 10**6, 1))
    with pytest.raises(InputError, match="past the limit of 20,000 nodes"):
        read(HEADER + "".join(f"0,a,n{i},1\n" for i in range(names.MOST_NODES)))
    monkeypatch.setattr(lines, "MOST_BYTES", 50)
    with pytest.raises(InputError, match="larger than the limit"):
        read(CLEAN)


@given(
    st.sampled_from([content for content in SAME.values() if isinstance(content, str)]),
    st.lists(st.tuples(st.integers(0, 200), st.integers(0, 3), st.binary(max_size=3)), max_size=4),
)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path_factory, text, edits):
    content = bytearray(text.encode())
    for at, removed, added in edits:
        content[at : at + removed] = added
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(content)
    try:
        log = read_log(path, Options())
    except InputError:
        return
    assert np.isfinite([log.time, log.range]).all()
    assert (log.node_a != log.node_b).all()


def test_the_robots_recording_agrees_with_numpy(recordings):
    path = recordings / "robots" / "ranges.csv"
    time, metres = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 3), unpack=True)
    log = read_log(path, Options())
    assert log.range.tolist() == metres.tolist()
    np.testing.assert_allclose(log.time, time - log.origin // 10**12, atol=1e-6)
