"""Each format against what its source prints, and all of them against noise."""

import math
import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarmfix_agent.sources.base import MessageReading, RangeReading, StampReading
from swarmfix_agent.sources.radio import FORMATS
from swarmfix_agent.sources.radio.line import peer_word
from swarmfix_core.base.errors import InputError
from swarmfix_core.settings.options import Options

SECONDS = Options()
TICKS = Options(tick=1 / 63.8976e9, wrap_bits=32)


def node_frame(*peers):
    body = bytes(16) + bytes([len(peers)])
    for address, millimetres in peers:
        body += bytes([0, address]) + millimetres.to_bytes(3, "little", signed=True) + b"\xb5\x9f"
    frame = b"\x55\x05" + (len(body) + 5).to_bytes(2, "little") + body
    return frame + bytes([sum(frame) % 256])


SAMPLES = {
    "line": b"range b 12.5 sigma=0.1\ntx b 7 15\nheard b 20 21 age=0.5\n",
    "decar": b"R05|3|2.0425|11|12|13|14|15|16|-80.1|-79.5\r\n",
    "dwm3001": b'{"Block":1, "results":[{"Addr":"0xdc4c","Status":"Ok","D_cm":42}]}\r\n'
    b' [mac_address=0x0001, status="SUCCESS", distance[cm]=245]}\r\n',
    "linktrack": node_frame((1, 2850), (2, 0x0555)),
    "dwm1001": b"DIST,2,AN0,022E,7.94,8.03,0.00,3.44,AN1,9280,-7.95,0.00,0.00,5.68\r\n",
    "mauwb": b"AT+RANGE=tid:1,mask:05,seq:63,range:(212,0,30,0,0,0,0,0)\r\n",
    "dw1000": b"from: 1782\t Range: 3.25 m\t RX power: -61.20 dBm\r\n",
    "nm3": b"$P007\r\n#R007T02133\r\n",
}
"""Pozyx is not among them, since it only answers commands."""


def parsed(format, data, options=SECONDS):
    parser = FORMATS[format](options)
    return parser.feed(data), parser.garbled


def test_the_line_format():
    text = f"""# a comment
        range b 12.5
        range {peer_word("sat 1%")} -0.02 age=0.25 sigma=0.1\r
        tx b 7 1700000000.000000000001
        rx 衛星 8 3
        sent b 1.5 2.5
        heard b 1.5 2.5
    """
    assert parsed("line", text.encode()) == (
        [
            RangeReading("b", 12.5),
            RangeReading("sat 1%", -0.02, 0.1, 0.25),
            StampReading("b", True, 7, 1700000000 * 10**12 + 1),
            StampReading("衛星", False, 8, 3 * 10**12),
            MessageReading("b", True, 15 * 10**11, 25 * 10**11),
            MessageReading("b", False, 25 * 10**11, 15 * 10**11),
        ],
        0,
    )


@pytest.mark.parametrize(
    "line",
    [
        *("range", "range b", "range b nan", "range b 1e999", "range b 1_0", "range b 1 2"),
        *("range b 1 sigma=0", "range b 1 age=-1", "range b 1 power=3", "rnage b 1", "range %ff 1"),
        *("tx b -1 5", "tx b 1 4294967296", "tx b 1 1.5", "tx b 1 5 sigma=1", "sent b 1"),
        "range b 1" + " " * 5000 + "0",
    ],
    ids=lambda line: line[:20],
)
def test_a_garbled_line_is_counted_and_costs_only_itself(line):
    data = f"{line}\ntx b 1 4294967295\n".encode()
    assert parsed("line", data, TICKS) == ([StampReading("b", True, 1, 2**32 - 1)], 1)


def test_decar_from_either_end():
    line = b"05|31|2.0425|11|12|13|14|15|16|-80.1|-79.5|-70.0|-70.2|40|44|1.2|-1.2\r\n"
    initiator = [(True, 11, 12), (False, 14, 13), (False, 16, 15)]
    responder = [(False, 12, 11), (True, 13, 14), (True, 15, 16)]
    for key, messages in ((b"R", initiator), (b"S", responder)):
        assert parsed("decar", key + line, TICKS) == (
            [MessageReading("31", *m) for m in messages],
            0,
        )
    assert parsed("decar", b"R01|10\r\nR" + line) == ([RangeReading("31", 2.0425)], 0)


def test_decar_single_sided_short_and_misconfigured():
    readings, garbled = parsed("decar", b"R05|3|2.0|11|12|13|14|0|0|-80\rR05|3|2.0|11|12\r", TICKS)
    assert (len(readings), garbled) == (2, 1)
    with pytest.raises(InputError, match="wrap_bits = 32"):
        FORMATS["decar"](Options(tick=1 / 63.8976e9, wrap_bits=40))


def test_dwm3001_in_both_firmwares():
    data = b"""{"Block":9, "results":[{"Addr":"0x0001","Status":"Err"},\
{"Addr":"0xdc4c","Status":"Ok","D_cm":42,"LPDoA_deg":0.00,"CFO_100ppm":-31}]}
{"Block":10, "results":[{"Addr":"0xdc4c","Status":"Ok","D_cm":4
ok
SESSION_INFO_NTF: {session_handle=1, sequence_number=7, block_index=7, n_measurements=4
 [mac_address=0x0001, status="SUCCESS", distance[cm]=245, loc_az=24.90, RSSI[dBm]=-66.5];
 [mac_address=0x0002, status="RX_TIMEOUT"];
 [mac_address=0x0003, status="SUCCESS", distance[cm]=18
 [mac_address=0x0004, status="SUCCESS", distance[cm]=-3]}
SESSION_INFO_NTF: {n_measurements=1 [mac_address=0x0005, status="SUCCESS", distance[cm]=71]}
"""
    ranges = {"0xdc4c": 0.42, "0x0001": 2.45, "0x0004": -0.03, "0x0005": 0.71}
    assert parsed("dwm3001", data) == ([RangeReading(*each) for each in ranges.items()], 2)


def test_linktrack_against_the_makers_captured_frame():
    # The frame and its ranges are from the tests of Nooploop's nlink_parser.
    frame = bytes.fromhex(
        "550532000201f81107006fd06e00000001025a1304"
        "0100220b00b59f 0101a31700b6a0 0102881c00aa9f 0103e61400b8a0 9a"
    )
    ranges = [RangeReading(str(i), metres) for i, metres in enumerate([2.85, 6.051, 7.304, 5.35])]
    assert parsed("linktrack", frame) == (ranges, 0)
    flipped = frame[:24] + b"\xff" + frame[25:]
    assert parsed("linktrack", frame[9:] + frame + flipped + frame) == (ranges * 2, 2)
    assert parsed("linktrack", node_frame((7, -12))) == ([RangeReading("7", -0.012)], 0)


@pytest.mark.parametrize("format", SAMPLES)
@given(
    edits=st.lists(st.tuples(st.integers(0, 250), st.integers(0, 4), st.binary(max_size=4))),
    piece=st.integers(1, 40),
    options=st.sampled_from([SECONDS, TICKS]),
)
def test_noise_never_raises_and_the_stream_recovers(format, edits, piece, options):
    good, _ = parsed(format, SAMPLES[format], options)
    noisy = bytearray(SAMPLES[format] * 3)
    for at, removed, added in edits:
        noisy[at : at + removed] = added
    data = bytes(noisy) + SAMPLES[format] * 2
    parser = FORMATS[format](options)
    readings = [r for at in range(0, len(data), piece) for r in parser.feed(data[at : at + piece])]
    assert (readings, parser.garbled) == parsed(format, data, options)
    assert good
    assert readings[-len(good) :] == good
    assert all(math.isfinite(r.range) for r in readings if isinstance(r, RangeReading))


@pytest.mark.parametrize("format", SAMPLES)
def test_an_endless_line_is_not_kept(format):
    parser = FORMATS[format](SECONDS)
    for _ in range(100):
        assert parser.feed(b"9" * 10_000) == []
    assert len(pickle.dumps(parser)) < 5000
    assert parser.feed(b"\n" + SAMPLES[format]) == parsed(format, SAMPLES[format])[0]
    assert parser.garbled > 0
