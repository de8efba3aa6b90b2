"""A serial capture's few garbled rows cost those rows alone, and one warning."""

import numpy as np
import pytest

from swarmfix.logs.aids import read_aids
from swarmfix_core.base.errors import InputError
from swarmfix_core.settings.options import Options

HEADER = b"time,node_a,node_b,range\n"
LINES = [
    f"{1700000000 + step / 10:.1f},{pair},{3 + step / 128}\n".encode()
    for step, pair in enumerate(["ra,rb", "ra,rc", "rb,rc"] * 120)
]
GARBLED = {
    "zero bytes": b"1700000010.0,ra\0\0,rb,3.5\n",
    "a power cut": b"17000" + b"\0" * 300_000 + b"1700000010.0,ra,rb,3.5\n",
    "the first half": b"1700000010.0,r\n",
    "the second half": b"a,rb,3.5\n",
    "two halves joined": b"1700000010.0,ra,r1700000010.1,ra,rb,3.5\n",
    "two points": b"1700000010.0,ra,rb,1.2.3\n",
    "an infinite range": b"1700000010.0,ra,rb,inf\n",
    "a node and itself": b"1700000010.0,ra,ra,3.5\n",
    "a time that lost its start": b"010.0,ra,rb,3.5\n",
    "two times joined": b"170001700000010.0,ra,rb,3.5\n",
    "a word for a time": b"ERR,ra,rb,3.5\n",
    "half a name": b"1700000010.0,ra,b,3.5\n",
    "line noise in a name": b"1700000010.0,\xff\xfe\x81,rb,3.5\n",
    "a stray quote": b'1700000010.0,"ra,rb,3.5\n',
    "a long cell": b"1700000010.0,ra,rb," + b"3" * 999 + b"\n",
}


def same(one, other):
    assert one.nodes == other.nodes
    for name in ("time", "node_a", "node_b", "range"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name))


@pytest.mark.parametrize("kind", GARBLED)
def test_a_garbled_row_is_left_out(read, caplog, kind):
    log = read(b"".join([HEADER, *LINES[:100], GARBLED[kind], *LINES[100:]]))
    (warning,) = caplog.messages
    assert "left out 1 garbled row, at line 102: " in warning
    same(log, read(b"".join([HEADER, *LINES])))


def test_all_kinds_get_one_warning(read, caplog):
    lines = list(LINES)
    for index, line in enumerate(GARBLED.values()):
        lines.insert(10 + 20 * index, line)
    log = read(b"".join([b"\0\0", HEADER, *lines]))
    (warning,) = caplog.messages
    assert f"{len(GARBLED)} garbled rows, at lines 12, 32, 52, 72, 92, ...; line 12: it" in warning
    same(log, read(b"".join([HEADER, *LINES])))


@pytest.mark.parametrize("first", [b"rb,3.5\n", b"0.0,ra,rb,3.5\n"])
def test_a_capture_with_no_header_can_begin_within_a_line(read, first):
    columns = {"time": "1", "node_a": "2", "node_b": "3", "range": "4"}
    same(read(b"".join([first, *LINES]), columns), read(b"".join([HEADER, *LINES])))


def test_many_garbled_rows_refuse_the_file(read):
    lines = [line.replace(b"3.", b"3,") if b",3." in line else line for line in LINES]
    with pytest.raises(InputError, match=r"line 2: 5 cells.*128 of 360 rows.*being misread"):
        read(b"".join([HEADER, *lines]))


def test_a_wide_row_with_a_garbled_cell_counts_once(read, caplog):
    lines = [f"{time},3,4,5\n" for time in range(20)]
    log = read("".join(["time,a-b,a-c,b-c\n", *lines, "20,3,4.4.4,5.5.5\n"]))
    assert len(log.range) == 60
    assert "left out 1 garbled row, at line 22" in caplog.text


def test_a_stamp_that_lost_digits_is_left_out(read, caplog):
    lines = [f"a,b,{1700000000 + step}.000000000001,{step}.000000003337\n" for step in range(99)]
    lines[50] = "a,b,17000,50.000000003337\n"
    assert len(read("".join(["sender,receiver,tx_time,rx_time\n", *lines])).tx) == 98
    assert "line 52: tx_time is more than 100 days" in caplog.text


def test_rows_after_a_long_pause_and_a_node_that_is_seldom_heard_are_kept(read, caplog):
    later = [b"1700090000.0,ra,rb,3.5\n", b"1700090000.1,ra,far,90\n"]
    assert len(read(b"".join([HEADER, *LINES, *later])).time) == len(LINES) + 2
    assert not caplog.messages


def test_a_range_that_both_ends_log_counts_once(read):
    text = "0,a,b,5\n0.0001,c,b,7\n0.0002,b,a,5\n0.1,b,a,5\n0.1001,a,b,5.5\n"
    assert read(HEADER + text.encode()).time.tolist() == [0, 0.0001, 0.1, 0.1001]


def test_no_row_of_a_table_of_anchors_may_be_garbled(saved):
    anchors = "".join(f"a{number},{number},0\n" for number in range(30))
    with pytest.raises(InputError, match=r"line 32: x '1\.2\.3' is not a number"):
        read_aids(Options(aid=(str(saved(f"node,x,y\n{anchors}b,1.2.3,0\n")),)))


def test_a_spreadsheets_total_is_no_anchor(saved, caplog):
    aids = read_aids(Options(aid=(str(saved("node,x,y\na,1,2\nb,3,4\nTotal,4,6\n")),)))
    assert [aid.node for aid in aids] == ["a", "b"]
    assert "line 4: left out this row, as 'Total'" in caplog.text
