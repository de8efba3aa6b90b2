"""Each format against what its source prints, and all of them against noise."""

import math
import pickle
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarmfix_agent.sources.base import MessageReading, RangeReading, StampReading
from swarmfix_agent.sources.radio import FORMATS
from swarmfix_agent.sources.radio.addresses import AddressBook
from swarmfix_agent.sources.radio.formats import adapted
from swarmfix_agent.sources.radio.guess import recognise
from swarmfix_agent.sources.radio.line import peer_word
from swarmfix_core.base.errors import InputError
from swarmfix_core.settings.options import Options
from tests.radios.devices import framed, node_frame

SECONDS = Options()
TICKS = Options(tick=1 / 63.8976e9, wrap_bits=32)


SAMPLES = {
    "line": b"range b 12.5 sigma=0.1\ntx b 7 15\nheard b 20 21 age=0.5\n",
    "decar": b"R05|3|2.0425|11|12|13|14|15|16|-80.1|-79.5\r\n",
    "dwm3001": b'{"Block":1, "results":[{"Addr":"0xdc4c","Status":"Ok","D_cm":42}]}\r\n'
    b' [mac_address=0x0001, status="SUCCESS", distance[cm]=245]}\r\n',
    "linktrack": node_frame(3, {1: 2850, 2: 0x0555}),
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
    assert parsed("linktrack", node_frame(3, {7: -12})) == ([RangeReading("7", -0.012)], 0)


def test_linktracks_other_frames_against_the_makers_captures():
    # From the same tests: a NodeFrame2, a frame of users' data, and a NodeFrame5.
    data = bytes.fromhex(
        "5504ac000201ba661d000609ffde0a00dfffffe80300faffff1a0000000000c0120000000000000027ace23c"
        "56ed1c3cd2703bbd3257663e3bcb1b41937061bd25b26b41a1226c41dada6b416d23e92370dddbf7303f5fd6"
        "313fba811e3e4769e2bd919b4040c523000040405cd51c0000001d006d130401006b0c00b19fa6661d001645"
        "0101ac1500b4a1a6661d00d3010102481a00ca9fa6661d0038ba01032b1200c6a0a6661d00644025"
        "550242000100d12cc38802020009001122334455667788990202250011122322324434545565677667877799"
        "aaa2134557655656565657784333344444444446760d"
        "550841000201000000f81107006fd06e00000001025a13040100000000220b00b59f0101000000a31700b6a0"
        "0102000000881c00aa9f0103000000e61400b8a0ac"
    )
    metres = [3.179, 5.548, 6.728, 4.651, 2.85, 6.051, 7.304, 5.35]
    ranges = [RangeReading(str(number % 4), each) for number, each in enumerate(metres)]
    assert parsed("linktrack", data) == (ranges, 0)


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


@pytest.mark.parametrize(("number", "head", "peer"), [(2, 119, 200), (3, 21, 200), (5, 24, 2**31)])
def test_linktracks_frames_among_its_others(number, head, peer):
    assert len(node_frame(number, {})) == head + 1, "the maker's fixed_part_size"
    frame, users_data = node_frame(number, {1: 2850, peer: -12}), framed(2, b"U" * 9)
    ranges = [RangeReading("1", 2.85), RangeReading(str(peer), -0.012)]
    assert parsed("linktrack", frame + users_data + frame) == (ranges * 2, 0)
    assert parsed("linktrack", frame[:-1] + frame * 2) == (ranges * 2, 1)


def test_dwm1001_and_a_line_that_it_has_jumbled():
    data = b"""dwm> DIST,2,AN0,022E,7.94,8.03,0.00,3.44,AN1,9280,7.95,0.00,0.00,5.68,POS,6,5,-1,52
DIST,2,AN0,0090,0.00,0.00,0.00,3.25,AN1,15BA,0.00,0,AN1,15BA,0.00,0.00,0.00,0.00
DIST,1,AN0,0090,0.00,0.00,0.00,3.2
"""
    assert parsed("dwm1001", data) == (
        [RangeReading("0x022E", 3.44), RangeReading("0x9280", 5.68)],
        2,
    )


@pytest.mark.parametrize(
    ("fields", "ranges"),
    [
        ("mask:04,seq:63,range:(0,0,30,0),rssi:(0.00,0.00,-77.93,0.00)", {"2": 0.3}),
        ("mask:03,seq:0,range:(150,200,0,0),ancid:(13,2,-1,-1)", {"13": 1.5, "2": 2.0}),
        ("mask:02,seq:1,range:(232,401),rssi:(-79.80,-81.10),ancid:(0,1)", {"1": 4.01}),
    ],
)
def test_mauwb_in_each_firmware(fields, ranges):
    data = f"AT+RANGE=tid:1,{fields}\r\nAT+RANGE=tid:1,{fields[:-2]}\r\n".encode()
    assert parsed("mauwb", data) == ([RangeReading(*each) for each in ranges.items()], 1)


def test_a_mauwb_anchor_is_not_taken_for_a_tag():
    parser = FORMATS["mauwb"](SECONDS)
    lines = SAMPLES["mauwb"] + SAMPLES["mauwb"].replace(b"tid:1", b"tid:2")
    parser.feed(lines * 2)
    assert parser.feed(lines * 100) == []
    assert "several tags" in parser.complaint


def test_nm3_counts_the_one_way_flight_at_the_speed_of_sound():
    for options, speed in ((SECONDS, 1500), (Options(speed=1450), 1450)):
        (reading,), _ = parsed("nm3", b"#R000T32000\r\n", options)
        assert (reading.peer, reading.range, reading.age) == ("0", pytest.approx(speed), 1)


@pytest.mark.parametrize(
    ("format", "data"),
    [
        ("decar", b"TWR FAIL: No successful response.\nR00\nS06|\x02\x00\xff\xfe\nReady\n"),
        ("dwm3001", b"ok\nRANGE_DIAGNOSTICS_NTF: {n_reports=6\n\r [msg_id=CONTROL, action=TX];\n"),
        ("dwm1001", b" Copyright :  2016-2019 LEAPS and Decawave\ndwm> lec\nPOS,7.1,5.2,-2.0,53\n"),
        ("mauwb", b"Hello! ESP32-S3 AT command V1.0 Test\nAT+SETRPT=1\nOK\n"),
        ("dw1000", b"device address: 7D:00:22:EA\nranging init; 1 device added ! ->  short:1782\n"),
        ("nm3", b"$P007\n#TO\nE\n#A255V21941\n#B25502\x00\xff\n"),
        ("pozyx", b"D,43\n"),
    ],
)
def test_chatter_is_not_garbled_but_noise_is(format, data):
    assert parsed(format, data + b"\x00\x83\xfe\n\x01\x02\n") == ([], 2)


@pytest.mark.parametrize(
    ("unit", "metres"),
    [(None, 40), ("cm", 0.4), ("0.25 m", 10), (0.5, 20), ("1e-3", 0.04), ("ns", 11.9917)],
)
def test_a_pattern_reads_each_entry_in_its_unit(unit, metres):
    pattern = r"(?P<hex_peer>\w+)=(?P<range>\S+)"
    parser = adapted(FORMATS["line"], pattern=pattern, unit=unit)(SECONDS)
    readings = parser.feed(b"booting\na=40 1F=40\na=nan\nzz=4\n")
    assert [(each.peer, each.range) for each in readings] == [
        ("0x000A", pytest.approx(metres, rel=1e-5)), ("0x001F", pytest.approx(metres, rel=1e-5))
    ]  # fmt: skip
    assert parser.garbled == 2


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"pattern": "("}, "not a regular expression"),
        ({"pattern": r"(?P<range>\d+)"}, "needs the groups"),
        *(
            ({"pattern": "(?P<peer>.)(?P<range>.)", "unit": unit}, "the unit is")
            for unit in ("", "furlong", "0 m", -1, math.nan, "2 3 m")
        ),
        ({"unit": "cm"}, "a unit needs a pattern"),
        ({"poll": "PING"}, "write {peer}"),
        ({"poll": "{peer} {peer.real}"}, "write {peer}"),
    ],
)
def test_keys_that_cannot_work_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        adapted(FORMATS["line"], **keys)(SECONDS)


@pytest.mark.parametrize("format", SAMPLES)
def test_each_format_is_told_from_the_others_and_from_noise(format):
    assert recognise(SAMPLES[format][5:] + SAMPLES[format], FORMATS) == format
    assert recognise(random.Random(format).randbytes(8000), FORMATS) is None


def test_hexadecimal_addresses_and_names_that_stand_for_addresses():
    book = AddressBook({"door": "9280", "gate": 0x22E}, ["DCAE", "022E"], hexadecimal=True)
    heard = [
        book.named(RangeReading(each, 1)).peer for each in ("0x9280", "0x022E", "0xDCAE", "0x1")
    ]
    assert heard == ["door", "gate", "DCAE", "0x1"]
    assert (book.address("DCAE"), book.address("022E")) == (0xDCAE, None)
