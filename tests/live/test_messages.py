import contextlib
import struct
from typing import get_args

import msgpack
import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from swarmfix.live.subscriber import decode_update
from swarmfix_core.base.errors import RunError
from swarmfix_core.links.polynomial import range_derivatives
from swarmfix_core.wire import linktable
from swarmfix_core.wire.messages import (
    Aids,
    Ask,
    Axes,
    BadMessageError,
    Batch,
    Beat,
    HeardMessage,
    HeardRange,
    HeardStamp,
    Hello,
    Landmark,
    LinkFault,
    Links,
    Message,
    Ping,
    Pong,
    Query,
    Readings,
    Receipt,
    Report,
    Slices,
    Welcome,
    decode,
    encode,
    join_stamp,
    split_stamp,
)

ROW = [0.1, 10, 0, 120, 2, -6, -0.1, 0.1, 5, 1e-6, -5, -3, -1, 25, 25, 25, 1, 1, 1]
SLICE = [-1, 0, -1, 2, 0, -0.05, -0.05, 0.1, float("nan"), 1e-6, -0.05, 5, 14]
BATCH = Batch(1.8e9, ["b", "b"], struct.pack("<26d", *SLICE, *SLICE))
HEARD = [
    HeardRange(1.0, 2.0, None),
    HeardStamp(1.0, True, 3, (0, 4)),
    HeardMessage(1.0, False, (0, 1), (0, 2)),
]
FAULTS = {"b": LinkFault("stuck", 65.535), "c": LinkFault("two values", 7.5)}
MARK = ["a", [1, 2], [0.5, 0], 0.1, 0.2]
STRIDE = msgspec.Raw(msgpack.packb(["stride", "", 1.5, 0.1, [1, 0, None], 0.1, 0.01]))
AXES = Axes(" standby 1", 1.8e9, 9, "swarm", False, 2.5, 4, [Landmark(*MARK)], {"a": (4, 1.5)})
SAMPLES = [
    Welcome("b"),
    Query(""),
    Beat("b", 1.8e9, 12345),
    AXES,
    Ask(" standby 1", 9, 1.8e9, False, None, Receipt(4, 2), 77),
    Report("a", 9, 4, 1.8e9, 0.01, None, [], {}, aids=Aids(2, [STRIDE]), frames=((0, 8), (1, 9))),
    Hello("ñ"),
    Ping("a", 7, b"x"),
    Pong("b", 7, (1, 2), (1, 3), b""),
    Readings("b", 1.5, HEARD),
    Ask("", 9, 1.8e9, True),
    Report("a", 9, 4, 1.8e9, 0.01, Links(["b"], True, struct.pack("<19d", *ROW)), ["x"], {"y": 1}),
    Ask("", 9, 1.8e9, False, Receipt(4, 17)),
    Ask("", 9, 1.8e9, False, Receipt(None, 0)),
    Report("a", 9, 4, 1.8e9, 0.01, None, [], {}, None, Slices(17, [BATCH])),
    Report("a", 9, 4, 1.8e9, 0.01, None, [], {}, faults=FAULTS),
]
UPDATE = {
    "version": 1, "seq": 1, "time": 2.0, "status": "no_fix", "reason": "none", "dim": 2,
    "motion": "linear", "frame": {"id": 1, "kind": "inertial"}, "nodes": {}, "unlocated": {},
}  # fmt: skip


def wire(*fields):
    return b"\x01" + msgpack.packb(fields)


@pytest.mark.parametrize("message", SAMPLES)
def test_round_trip(message):
    assert decode(encode(message)) == message


def test_every_kind_of_message_is_among_the_samples():
    assert set(map(type, SAMPLES)) == set(get_args(Message))


def axes(frame=9, settling=2.5, marks=(MARK,), clocks=None):
    clocks = {"a": [4, 1.5]} if clocks is None else clocks
    return wire("axes", " standby 1", 1.8e9, frame, "swarm", False, settling, 4, marks, clocks, 0)


def test_axes_written_from_the_specification_are_read():
    assert decode(axes()) == AXES


@pytest.mark.parametrize(
    "data",
    [
        axes(frame=2**53 + 1),
        axes(settling=-1),
        axes(marks=[MARK] * 101),
        axes(marks=[["a", [float("nan"), 0], *MARK[2:]]]),
        axes(marks=[["a", [2e12, 0], *MARK[2:]]]),
        axes(marks=[["a", [1, 2, 3], *MARK[2:]]]),
        axes(marks=[["a", [], [], 0, 0]]),
        axes(marks=[[*MARK[:3], -1, 0]]),
        axes(clocks={str(name): [4, 1.5] for name in range(17)}),
        wire("ask", "", 1, 0, True, None, None, -1),
        wire("report", "a", 9, 4, 100, 0, None, [], {}, None, None, {}, None, [[4, 1]]),
        wire("report", "a", 9, 4, 100, 0, None, [], {}, None, None, {}, None, [[0, 1]] * 5),
    ],
    ids=range(12),
)
def test_what_fusion_nodes_tell_of_their_frames_has_limits(data):
    with pytest.raises(BadMessageError, match="malformed"):
        decode(data)


def test_a_report_written_from_the_specification_gives_its_range():
    links = [["b"], True, struct.pack("<19d", *ROW)]
    report = decode(
        wire("report", "a", 9, 4, 100, 0, links, [], {}, None, None, {}, None, [], "later")
    )
    table = linktable.checked_table(report.links)
    fits = linktable.to_fits(table, "ab", np.array([0]), np.array([1]), report.links.squared)
    assert range_derivatives(fits)[0][0] == pytest.approx([5, 0, 0], abs=1e-12)
    assert (fits.count[0], fits.noise[0], fits.clock_offset[0]) == (120, 0.1, 5)


def test_slices_written_from_the_specification_are_read():
    assert decode(wire("ask", "", 9, 100, False, [4, 17, "later"])).receipt == Receipt(4, 17)
    batch = [99.5, ["b"], struct.pack("<13d", *SLICE), "later"]
    report = decode(wire("report", "a", 9, 4, 100, 0, None, [], {}, None, [17, [batch], "later"]))
    assert (report.slices.first, report.slices.batches[0].clock) == (17, 99.5)
    table = linktable.checked_table(report.slices.batches[0])
    fits = linktable.to_fits(table, "ab", np.array([0]), np.array([1]), squared=False)
    assert (fits.times[0, 0], fits.values[0, 0], fits.count[0]) == (-0.05, 5, 2)


def with_slices(slices):
    return wire("report", "a", 9, 4, 100, 0, None, [], {}, None, slices)


def with_faults(faults):
    return wire("report", "a", 9, 4, 100, 0, None, [], {}, None, None, faults)


def test_faults_written_from_the_specification_are_read():
    faults = {"b": ["stuck", 65.535, "later"], "c": ["two values", 7.5]}
    assert decode(with_faults(faults)).faults == FAULTS
    assert decode(with_slices(None)).faults == {}


@given(st.integers(-(10**24), 10**24))
def test_stamps_cross_the_wire_exactly(stamp):
    pong = decode(encode(Pong("a", 1, split_stamp(stamp), (0, 0), b"")))
    assert join_stamp(pong.arrived) == stamp


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (b"", "malformed"),
        (b"\x02" + encode(Hello("a"))[1:], "version"),
        (encode(Hello("a")) + b"\0" * 2**20, "oversize"),
        (wire("ask", "", 1, float("nan"), True), "malformed"),
        (wire("ask", "", 1, 1e300, True), "malformed"),
        (wire("ping", "a", -1, b""), "malformed"),
        (wire("hello", "a" * 129), "malformed"),
        (b"\x01\x93\xa5hello\xa1a" + b"\x91" * 100_000, "malformed"),
        (b"\x01\x94\xa8readings\xa1a\x01\xdd\xff\xff\xff\xff", "malformed"),
        (wire("ask", "", 1, 0, True, [-1, 0]), "malformed"),
        (wire("ask", "", 1, 0, True, [1, 2**63]), "malformed"),
        (with_slices([-1, []]), "malformed"),
        (with_slices([0, [[float("nan"), [], b""]]]), "malformed"),
        (with_slices([0, [[0, [], b""]] * 513]), "malformed"),
        (with_slices([0, [[0, ["b"] * 1001, b""]]]), "malformed"),
        (with_faults({"b": ["stuck", float("nan")]}), "malformed"),
        (with_faults({"b": ["stuck", 3e12]}), "malformed"),
        (with_faults({"b": ["stuck"]}), "malformed"),
        (with_faults({"b": ["s" * 33, 0]}), "malformed"),
        (with_faults({"b" * 129: ["stuck", 0]}), "malformed"),
        (with_faults({str(peer): ["stuck", 0] for peer in range(1001)}), "malformed"),
    ],
    ids=range(21),
)
def test_bad_messages_have_their_reasons(data, reason):
    with pytest.raises(BadMessageError) as caught:
        decode(data)
    assert caught.value.reason == reason


@settings(max_examples=800)
@given(st.sampled_from(SAMPLES), st.integers(0, 300), st.integers(0, 4), st.binary(max_size=9))
def test_a_damaged_message_is_refused_or_is_a_valid_one(message, at, cut, patch):
    data = encode(message)
    at %= len(data)
    with contextlib.suppress(BadMessageError):
        message = decode(data[:at] + patch + data[at + cut :])
        assert decode(encode(message)) == message
        if isinstance(message, Report) and message.links:
            assert np.isfinite(linktable.checked_table(message.links)[:, linktable.POINTS :]).all()
        if isinstance(message, Report) and message.slices:
            for table in map(linktable.checked_table, message.slices.batches):
                assert np.isfinite(table[:, linktable.POINTS :]).all()


@settings(max_examples=300)
@given(arrays(float, 2), st.lists(st.integers(0, len(ROW) - 1), min_size=2, max_size=2))
def test_a_row_that_passes_is_safe_to_compute_with(values, columns):
    table = np.array([ROW], dtype=float)
    table[0, columns] = values
    if linktable.sound_rows(table)[0]:
        assert np.isfinite(table[:, linktable.POINTS :] ** 4).all()
        fits = linktable.to_fits(table, "ab", np.array([0]), np.array([1]), True)
        assert (np.diff(fits.times[0, : fits.terms[0]]) > 0).all()
        assert (fits.weights[0, fits.terms[0] :] == 0).all()


def test_updates_may_gain_fields_but_a_newer_version_is_told():
    assert decode_update(msgpack.packb(UPDATE | {"added": [1]})).time == 2.0
    assert decode_update(b"\xc1") is None
    with pytest.raises(RunError, match=r"version 2 .* upgrade"):
        decode_update(msgpack.packb({"version": 2}))
