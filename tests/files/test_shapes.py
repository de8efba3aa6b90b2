"""Wide tables, logs with no header and JSON lines give the rows of the plain log."""

import json
import shlex

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarmfix.logs import records
from swarmfix.logs.read import read_log
from swarmfix.logs.wide import joined_pairs
from swarmfix.surveying import survey_file
from swarmfix_core.base.errors import InputError
from swarmfix_core.settings.options import Options

ROWS = [
    (0.5, "1", "2", 3.5),
    (0.5, "1", "3", 4.25),
    (0.5, "2", "3", 5.0),
    (1.5, "1", "2", 3.75),
    (1.5, "2", "3", 5.5),
]
WIDE = "0.5,3.5,4.25,5.0\n1.5,3.75,,5.5\n"
WIDE_MM = "0.5,3500,4250,5000\n1.5,3750,nan,5500\n"
POSITIONS = "time=1,node_a=2,node_b=3,range=4"


def rows(log):
    ends = ([log.nodes[index] for index in end] for end in (log.node_a, log.node_b))
    return list(zip(log.time.tolist(), *ends, log.range.tolist(), strict=True))


def each_row(template):
    return "".join(template.format(*row) + "\n" for row in ROWS)


def mapping(flag):
    return dict(pair.split("=") for pair in flag.split(",")) if flag else None


SAME = {
    "wide": ("time,1-2,1-3,2-3\n" + WIDE, ""),
    "wide with arrows": ("time,1 -> 2,1\u20133,2<->3\n" + WIDE, ""),
    "wide with units": ("time,1-2 (mm),1-3 (mm),2-3 [mm]\n" + WIDE_MM, ""),
    "wide with suffixes": ("time,range_1-2_mm,range_1-3_mm,range_2-3_mm\n" + WIDE_MM, ""),
    "wide with a row of units": ("time,1-2,1-3,2-3\ns,mm,mm,mm\n" + WIDE_MM, ""),
    "wide with a unit given": ("time,1-2,1-3,2-3\n" + WIDE_MM, "range_mm={a}-{b}"),
    "wide with other columns": (
        "time,1-2,1-3,2-3,1-2_rssi,rssi 1-3,battery-level\n" + WIDE.replace("\n", ",7,8,9\n"),
        "",
    ),
    "wide with fillers": ("time,1-2,1-3,2-3\n" + WIDE.replace(",,", ",-1,") + "2,0,0,0\n", ""),
    "wide, spaced": ("time 1-2 1-3 2-3\n" + WIDE.replace(",,", ",- ").replace(",", " "), ""),
    "wide, by pattern": ("t,d12,d13,d23\n" + WIDE, "time=t,range=d{a}{b}"),
    "wide, by pattern with a unit": ("time,1_2_mm,1_3_mm,2_3_mm\n" + WIDE_MM, "range={a}_{b}_mm"),
    "wide, mapped": ("time,1-2,p,q\n" + WIDE, "1-3=p,2-3=q"),
    "wide with no header": (WIDE, "time=1,1-2=2,1-3=3,2-3=4"),
    "wide with a column of names": (
        "time,tag,to2,to3\n0.5,1,3.5,4.25\n0.5,2,,5.0\n1.5,1,3.75,\n1.5,2,,5.5\n",
        "node_a=tag,range=to{b}",
    ),
    "no header": (each_row("{},{},{},{}"), POSITIONS),
    "no header, reordered": (each_row("R {3} {1} {2} {0} 7"), "time=5,node_a=3,node_b=4,range=2"),
    "no header, European": (each_row("{};{};{};{};0.1").replace(".", ","), POSITIONS),
    "no header, under a title": ("Trial 2\n# t, a, b\n\n" + each_row("{}\t{}\t{}\t{}"), POSITIONS),
    "positions under a header": ("t,a,b,d (km)\n" + each_row("{},{},{},{}e-3"), POSITIONS),
    "one position": ("time,node_a,node_b,d\n" + each_row("{},{},{},{}"), "range=4"),
    "a data frame's numbers": (
        "0,1,2,3\n" + each_row("{},{},{},{}"),
        "time=0,node_a=1,node_b=2,range=3",
    ),
    "json": (each_row('{{"time": {}, "node_a": {}, "node_b": "{}", "range": {}}}'), ""),
    "json with commas": (each_row('{{"time":{},"node_a":{},"node_b":{},"range":{},}},'), ""),
    "json, nested": (
        each_row('{{"t": "{}", "link": {{"a": {}, "b": {}}}, "Range (m)": {}, "x": NaN}}\n'),
        "time=t,node_a=link.a,node_b=link.b",
    ),
    "json, wide": (
        '{"time": 0.5, "1-2": 3.5, "1-3": 4.25, "2-3": 5}\n{"2-3": 5.5, "time": 1.5, "1-2": 3.75}',
        "",
    ),
    "json with lists": (
        '{"time": 0.5, "id": 1, "links": [{"A": 2, "R": "3.5"}, {"A": 3, "R": "4.25"}]}\n'
        '{"time": 0.5, "id": 2, "links": [{"A": 3, "R": 5}]}\n{"time": 1, "id": 3, "links": []}\n'
        '{"time": 1.5, "id": 1, "links": [{"A": 2, "R": 3.75}]}\n'
        '{"time": 1.5, "id": 2, "links": [{"A": 3, "R": 5.5}]}\n',
        "node_a=id,node_b=links.A,range=links.R",
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_each_shape_gives_the_plain_rows(read, form):
    text, flag = SAME[form]
    assert rows(read(text, mapping(flag))) == ROWS


def test_a_node_can_be_named_like_a_column(read):
    assert read("time,rho-sigma,sigma-tau,rho-tau-rssi\n0,3,4,-80\n").range.tolist() == [3, 4]


def test_wide_arrays():
    table = {
        "time": [0.5, 1.5],
        "1-2": [3.5, 3.75],
        "1-3": np.array([4.25, np.nan]),
        "2-3": [5, 5.5],
    }
    assert rows(read_log(table, Options())) == ROWS


def test_a_radio_that_logs_only_its_peers_is_given_a_name(read):
    log = read("time,peer,range\n0,a,5\n0,b,6\n", {"node_a": "@tag", "node_b": "peer"})
    assert rows(log) == [(0, "tag", "a", 5), (0, "tag", "b", 6)]


def test_a_pair_that_only_ever_reads_zero_is_kept_to_be_named_as_stuck(read):
    assert rows(read("time,a-b,a-c\n0,5,0\n1,0,0\n")) == [
        (0, "a", "b", 5),
        (0, "a", "c", 0),
        (1, "a", "c", 0),
    ]


@given(st.lists(st.from_regex(r"[a-h]{1,3}(-[0-9]){0,2}", fullmatch=True), min_size=4, unique=True))
def test_names_with_hyphens_are_told_apart(names):
    pairs = [(a, b) for index, a in enumerate(names) for b in names[:index]]
    found = joined_pairs({index: f"{a}-{b}" for index, (a, b) in enumerate(pairs)})
    assert [pair[:2] for pair in found.values()] == pairs


def test_stamps_in_json_stay_exact(read):
    line = '{{"sender": "{}", "receiver": "{}", "tx_time": {}, "rx_time": {}}}\n'
    text = line.format("a", "b", "1700000000.100000000001", "5.2000000003")
    text += line.format("b", "a", "5.3000000007", "1700000000.200000000003")
    log = read(text)
    assert (log.tx[0], log.rx[1]) == (100_000_000_001, 200_000_000_003)


def test_keys_that_first_appear_late(read, monkeypatch):
    monkeypatch.setattr(records, "_BATCH", 2)
    early = [{"time": time, "a-b": 5} for time in range(3)]
    late = "\n".join(map(json.dumps, [*early, {"time": 3, "a-c": 6}]))
    assert rows(read(late))[-1] == (3, "a", "c", 6)
    with pytest.raises(InputError, match="line 3: sigma first appears after this row"):
        read(late.replace('"a-c": 6', '"a-b": 6, "sigma": 1'))


@pytest.mark.parametrize(
    ("text", "flag"),
    [
        (
            "timestamp,from_id,to_id,range,std\n0,a,b,5,1\n",
            "time=timestamp,node_a=from_id,node_b=to_id",
        ),
        (
            "millis,Tag ID,anchor,Distance (m)\n0,a,b,5\n",
            "time_ms=millis,range=Distance (m),node_a=Tag ID,node_b=anchor",
        ),
        ("time,tag-id,anchor-id,dist\n0,a,b,5\n", "range=dist,node_a=tag-id,node_b=anchor-id"),
        ("t,anchor,distance\n0,b,5\n", "time=t,range=distance,node_b=anchor,node_a=@tag"),
        ("time,dist_1_2,dist_1_3,dist_2_3\n0,5,5,5\n", "range=dist_{a}_{b}"),
        ("time,d12,d13,d23\n0,5,5,5\n", "range=d{a}{b}"),
        ("time,A0,A1,A2\n0,5,5,5\n", "range=A{b},node_a=@tag"),
        ("time,red_green,red_blue,green_blue\n0,5,5,5\n", "range={a}_{b}"),
        ("stamp,a-b,a-c,b-c\n0,5,5,5\n", "time=stamp"),
        ('{"ts": 0, "src": "a", "dst": "b", "range": 5}\n', "time=ts,node_a=src,node_b=dst"),
        ("0.5,a,b,5\n", POSITIONS),
    ],
)
def test_the_columns_that_are_suggested_work(read, text, flag):
    with pytest.raises(InputError) as refusal:
        read(text)
    assert f"--columns {shlex.quote(flag)}" in str(refusal.value)
    assert set(read(text, mapping(flag)).range.tolist()) == {5}


@pytest.mark.parametrize(
    ("text", "flag", "message"),
    [
        ("time,a-b (mm),a-c (cm)\n0,1,2\n", "", "differ in unit"),
        ("time,a-b,a-c\ns,mm,cm\n0,1,2\n", "", "differ in unit"),
        ("time,id0,dist0,id1,dist1\n0,7,3,9,4\n", "", "give each peer a row"),
        (
            "%time,field.nodes0.id,field.nodes0.dis,field.nodes1.id,field.nodes1.dis\n0,7,3,9,4\n",
            "",
            "give each peer a row",
        ),
        ("node_a,node_b,dist\na,b,5\n", "", "no times, use swarmfix survey"),
        ("time,tag-id,anchor-id,value\n0,1,2,5\n", "", "not the header"),
        ("a-b,a-c,b-c\n3,4,5\n", "", "no times, use swarmfix survey"),
        ("node_a,node_b,range\na,b,5\n", "", "no times, use swarmfix survey"),
        ("0,3,4\n3,0,5\n4,5,0\n", "", "distance matrix.*use swarmfix survey"),
        (",u-1,u-2\nu-1,0,3\nu-2,3,0\n", "", "distance matrix.*use swarmfix survey"),
        ("0.5,a,b,5\n", "time=0,node_a=1,node_b=2,range=3", "positions count from 1"),
        ("0.5,a,b,5\n", "time=1,node_a=2,node_b=3,range=9", "names '9', but the columns are"),
        ("time,d1\n0,5\n", "range=x{a}{b}", "names 'x{a}{b}', but the columns are"),
        ("time,d1\n0,5\n", "range=d{a}{a}", "same field twice"),
        ("time,d1\n0,5\n", "a-b=d2", "names 'd2', but the columns are"),
        ('[\n {"time": 0}\n]\n', "", "one JSON document, not JSON lines"),
        ('{"time": 0, "a-b": 5}\n{"time": 1, "a-b"\n', "", "line 2: this is not one JSON object"),
        ('{"time": [0, 1], "a-b": [5]}\n', "", "line 1: its lists differ in length"),
        (
            '{"time": 0, "a-b": "%s"}\n' % ("9" * 300),
            "",
            "line 1: a value is longer than the limit",
        ),
        ('{"time": 0, "a-b": ' + "[" * 50_000 + "\n", "", "line 1: this is not one JSON object"),
    ],
    ids=lambda value: value[:30],
)
def test_mistakes_are_named(read, text, flag, message):
    with pytest.raises(InputError, match=message):
        read(text, mapping(flag))


@pytest.mark.parametrize(
    ("text", "flag"),
    [
        ("a-b,a-c,b-c\n3,4,5\n", ""),
        ("a b 3\na c 4\nb c 5\n", "node_a=1,node_b=2,range=3"),
        ('{"a-b": 3, "a-c": 4, "b-c": 5}\n', ""),
    ],
)
def test_a_survey_takes_these_shapes_with_no_times(saved, text, flag):
    nodes = survey_file(saved(text), Options(dim=2, sigma=0.01), mapping(flag)).nodes
    apart = np.subtract(nodes["b"].position, nodes["c"].position)
    assert np.linalg.norm(apart) == pytest.approx(5, abs=0.01)


@given(
    st.sampled_from(list(SAME.values())),
    st.lists(st.tuples(st.integers(0, 150), st.integers(0, 3), st.binary(max_size=3)), max_size=3),
)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path_factory, form, edits):
    content = bytearray(form[0].encode())
    for at, removed, added in edits:
        content[at : at + removed] = added
    path = tmp_path_factory.getbasetemp() / "damaged shape.csv"
    path.write_bytes(content)
    try:
        log = read_log(path, Options(), mapping(form[1]))
    except InputError:
        return
    assert np.isfinite([log.time, log.range]).all()
    assert (log.node_a != log.node_b).all()
