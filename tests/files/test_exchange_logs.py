"""Stamps are read exactly, from files and from arrays, or refused when too coarse."""

import random
from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarmfix.logs.exact import to_seconds, to_ticks
from swarmfix.logs.read import read_log
from swarmfix.logs.write import write_exchange_log
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.time import format_stamp
from swarmfix_core.settings.options import Options

HEADER = "sender,receiver,tx_time,rx_time\n"
UNIX = 1_700_000_000 * 10**12
NAMES = ["sender", "receiver", "tx_time", "rx_time"]


def messages(a_starts=UNIX, b_starts=UNIX + 99 * 10**12):
    """Forty messages to and fro, as (sender, receiver, tx, rx) in picoseconds."""
    draw, start = random.Random(1), {"a": a_starts, "b": b_starts}
    sent = [(*("ab", "ba")[i % 2], i * 10**11 + draw.randrange(10**9)) for i in range(40)]
    return [(s, r, start[s] + at, start[r] + at + 333_564) for s, r, at in sent]


def table(rows, show=format_stamp, header=HEADER):
    return header + "".join(f"{s},{r},{show(tx)},{show(rx)}\n" for s, r, tx, rx in rows)


def stamps(log):
    rows = zip(*(c.tolist() for c in (log.sender, log.receiver, log.tx, log.rx)), strict=True)
    origins = log.clock_origins
    return [(log.nodes[s], log.nodes[r], origins[s] + tx, origins[r] + rx) for s, r, tx, rx in rows]


@given(
    st.lists(st.from_regex(r"[-+]?[0-9]{1,14}(\.[0-9]{0,16})?", fullmatch=True), min_size=1),
    st.sampled_from(["1", "1e-3", "1e-9", "1e-12", "60"]),
)
def test_seconds_agree_with_exact_fractions(texts, unit):
    parsed = to_seconds(np.array(texts, dtype=np.bytes_), Decimal(unit)).tolist()
    for text, (whole, picos) in zip(texts, parsed, strict=True):
        assert 0 <= picos < 10**12
        assert abs(whole * 10**12 + picos - Fraction(text) * Fraction(unit) * 10**12) <= 0.5


@given(st.lists(st.datetimes(), min_size=1), st.integers(-720, 720), st.sampled_from("T "))
def test_iso_times_agree_with_the_standard_library(moments, minutes, separator):
    moments = [each.replace(tzinfo=timezone(timedelta(minutes=minutes))) for each in moments]
    cells = np.array([each.isoformat(separator) for each in moments], dtype=np.bytes_)
    since = [each - datetime(1970, 1, 1, tzinfo=UTC) for each in moments]
    expected = [[gap // timedelta(seconds=1), gap.microseconds * 10**6] for gap in since]
    assert to_seconds(cells, Decimal(1)).tolist() == expected


@given(st.lists(st.integers(-(2**63), 2**64 - 1), min_size=1))
def test_ticks_keep_all_64_bits(counts):
    parsed = to_ticks(np.array([str(count) for count in counts], dtype=np.bytes_), 64)
    assert [count % 2**64 for count in parsed.tolist()] == [count % 2**64 for count in counts]


@pytest.mark.parametrize("b_starts", [UNIX, 0, -5 * 10**12])
def test_stamps_are_exact_and_survive_writing(read, tmp_path, b_starts):
    rows = messages(b_starts=b_starts)
    log = read(table(rows))
    assert stamps(log) == rows
    write_exchange_log(tmp_path / "copy.csv.gz", log)
    assert stamps(read_log(tmp_path / "copy.csv.gz", Options())) == rows


def test_whole_picoseconds_at_unix_size(read):
    text = table(messages(), str, "Sender,Receiver,TX time (ps),rx_time_ps\n")
    assert stamps(read(text)) == messages()


def test_synced_clocks_share_an_origin(read):
    log = read(table(messages()), clocks="synced")
    assert log.clock_origins == (UNIX, UNIX)
    assert stamps(log) == messages()


def test_a_message_that_both_ends_logged_counts_once(read):
    assert stamps(read(table(messages() * 2))) == messages()


ROUNDINGS = {
    "spreadsheet": lambda stamp: f"{stamp / 1e12:.15g}",
    "spreadsheet padded": lambda stamp: f"{Decimal(f'{stamp / 1e12:.15g}'):.12f}",
    "float": lambda stamp: repr(stamp / 1e12),
    "float to 9 places": lambda stamp: f"{stamp / 1e12:.9f}",
    "float to 12 places": lambda stamp: f"{stamp / 1e12:.12f}",
    "numpy": lambda stamp: f"{stamp / 1e12:.18e}",
}


@pytest.mark.parametrize("b_starts", [UNIX, 0])
@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_rounded_stamps_are_refused_as_such(read, rounding, b_starts):
    text = table(messages(b_starts=b_starts), ROUNDINGS[rounding])
    with pytest.raises(InputError, match=r"line \d+: the stamps are rounded .* spreadsheet"):
        read(text)
    assert len(read(text, speed=1500.0).tx) == len(read(text, sigma=1000.0).tx) == 40


def test_a_worked_example_in_round_numbers_gets_only_a_warning(read, caplog):
    rows = [("a", "b", UNIX + i * 10**11, UNIX + i * 10**11 + 10**6) for i in range(20)]
    assert stamps(read(table(rows))) == rows
    assert "299.8 m of range" in caplog.text
    with pytest.raises(InputError, match="rounded"):
        read(table(rows, lambda stamp: format_stamp(stamp)[:-6]))


def test_fine_enough_stamps_are_accepted_quietly(read, caplog):
    nanoseconds = [(s, r, tx // 1000 * 1000, rx // 1000 * 1000) for s, r, tx, rx in messages()]
    # As in the paper: one end's stamps are round whichever way the message goes.
    scheduled = [("a", "b", UNIX + i * 10**11, UNIX + i * 10**11 + 333_564) for i in range(20)]
    scheduled += [("b", "a", tx + 10**10 - 333_564, tx + 10**10) for _, _, tx, _ in scheduled]
    for rows in (nanoseconds, scheduled):
        assert stamps(read(table(rows))) == rows
    assert len(read(table(messages(0, 10**14), ROUNDINGS["float"])).tx) == 40
    assert not caplog.text


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (HEADER + "a,b,1657718324,1657719381\n", {}, "whole numbers.* give --tick"),
        (HEADER + "a,b,5,4294967296\n", {"tick": 1e-11, "wrap_bits": 32}, "line 2: .* 32 bits"),
        (HEADER + "a,b,5,18446744073709551616\n", {"tick": 1e-11}, "line 2: .* 64 bits"),
        (HEADER + "a,b,1.5,2.5\n", {"tick": 1e-11}, "line 2: .* not a whole number of ticks"),
        (HEADER + "a,b,1.65772E+11,4.08455E+11\n", {"tick": 1e-11}, "rounded"),
        ("sender,receiver,tx_time (ticks),rx_time (ticks)\n", {}, "give their period"),
        ("sender,receiver,tx_time_ns,rx_time_ns\n", {"tick": 1e-11}, "leave out one"),
        (table([*messages(), ("a", "b", 0, UNIX + 7)]), {}, "line 42: the stamps of 'a' span"),
        (table([*messages(), ("a", "b", UNIX + 7, 0)]), {}, "line 42: the stamps of 'b' span"),
        (HEADER + "a,a,1,2\n", {}, "line 2: .* the same node"),
    ],
    ids=lambda value: value[-20:] if isinstance(value, str) else "",
)
def test_stamps_that_cannot_be_meant_are_refused(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


class Frame:
    """As much of a DataFrame as every such library has."""

    def __init__(self, columns):
        self.columns, self._data = list(columns), columns

    def __getitem__(self, name):
        return self._data[name]


def as_columns(convert):
    rows = [(s, r, convert(tx), convert(rx)) for s, r, tx, rx in messages()]
    return dict(zip(NAMES, map(list, zip(*rows, strict=True)), strict=True))


@pytest.mark.parametrize(
    "source",
    [
        as_columns(format_stamp),
        as_columns(lambda stamp: Decimal(format_stamp(stamp))),
        Frame(as_columns(format_stamp)),
        np.rec.fromarrays(list(as_columns(format_stamp).values()), names=NAMES),
    ],
    ids=["strings", "decimals", "frame", "structured"],
)
def test_arrays_of_decimal_stamps_are_exact(source):
    assert stamps(read_log(source, Options())) == messages()


def test_float_stamps_at_unix_size_are_refused():
    with pytest.raises(InputError, match=r"the arrays, row \d+: the stamps are rounded"):
        read_log(as_columns(lambda stamp: stamp / 1e12), Options())


def test_arrays_of_ranges():
    columns = {
        "time": np.array(["2023-11-14T22:13:20.5"] * 3, dtype="datetime64[ns]"),
        "node_a": np.array([1.0, 2.0, 3.0]),
        "node_b": [2, 3, 1],
        "range": np.array([0.1 + 0.2, np.nan, 1e-7]),
    }
    log = read_log(columns, Options())
    assert (log.nodes, log.origin, log.time.tolist()) == (("1", "2", "3"), UNIX, [0.5, 0.5])
    assert log.range.tolist() == [0.1 + 0.2, 1e-7]
    with pytest.raises(InputError, match=r"equally long, .* range has 1"):
        read_log(columns | {"range": [1.0]}, Options())
    with pytest.raises(InputError, match="one value a row"):
        read_log(columns | {"range": np.ones((3, 2))}, Options())
    with pytest.raises(InputError, match="not a list"):
        read_log([1, 2], Options())
