"""Aid files as people save them, and the geodesy and odometry behind them."""

import cmath
import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarmfix.logs.aids import read_aids
from swarmfix.logs.write import write_aids
from swarmfix_core.aids.geodesy import east_north_up
from swarmfix_core.aids.odometry import Odometer, Odometry
from swarmfix_core.aids.readings import Level, Position, Still, Velocity
from swarmfix_core.base.errors import InputError
from swarmfix_core.settings.options import make_options

ORIGIN = (55.0, 5.0, 200.0)
ODOMETRY = "time,node,forward_speed,turn_rate\n"


@pytest.fixture
def aids(saved):
    """Reads aids from the texts of their files, with options."""

    def read(*texts, **options):
        paths = [saved(text, f"aid{number}.csv") for number, text in enumerate(texts)]
        return read_aids(make_options({"aid": paths, **options}))

    return read


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("node,x,y\na,1,2\n", [Still("a", (1, 2, None), 0.02)]),
        ("node,x,y,z,sigma\na,1,2,3,0.5\n", [Still("a", (1, 2, 3), 0.5)]),
        ("node,z\na,-4\n", [Level("a", -4, 0.1)]),
        ("time,node,z\n7,a,-4\n", [Position("a", 7, (None, None, -4), 0.1)]),
        ("time,node,x,y,z,sigma\n7,a,1,2,,\n", [Position("a", 7, (1, 2, None), 2)]),
        ("time,node,vx_m/s,vy_m/s,sigma_cm/s\n7,a,1,2,5\n", [Velocity("a", 7, (1, 2, None), 0.05)]),
        ("time_ms,node,altitude\n7500,a,230\n", [Position("a", 7.5, (None, None, 30), 0.1)]),
        ("time,node,z\n1970-01-02T00:00:00Z,a,1\n", [Position("a", 86400, (None, None, 1), 0.1)]),
        (
            "time,node,x,y,vx,vy\n7,a,1,2,3,4\n7,a,1,2,3,4\n",
            [Position("a", 7, (1, 2, None), 2), Velocity("a", 7, (3, 4, None), 0.1)],
        ),
        (
            "time,node,x,y\n7,b,3,4\n,a,1,2\n",
            [Still("a", (1, 2, None), 0.02), Position("b", 7, (3, 4, None), 2)],
        ),
        (
            "Node places 2026\nNode;X [cm];Y [cm];note\na;100,5;200,5;door\nb;0,25;5",
            [Still("a", (1.005, 2.005, None), 0.02), Still("b", (0.0025, 0.05, None), 0.02)],
        ),
    ],
)
def test_the_header_tells_what_is_known(aids, text, expected):
    assert aids(text, origin=ORIGIN) == expected


def test_what_several_sources_say_of_a_node_is_merged(aids):
    found = aids("node,x,y,z,sigma\na,1.1,2,3,0.5\n", "node,x,y\na,1,2\n", still=["a", "b"])
    assert found == [Still("a", (1, 2, 3), 0.5), Still("b")]


def test_rows_that_lack_a_part_are_left_out_with_a_warning(aids, caplog):
    found = aids("time,node,lat,lon\n1,a,55,5\n,a,55,5\n2,a,55,\n3,a,,\n4,a,0,0\n", origin=ORIGIN)
    assert found == [Position("a", 1, (0, 0, None), 2)]
    assert sorted(re.findall(r"line (\d): left out", caplog.text)) == ["3", "4", "5"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,x,y\na,1,2\n", "not the header of an aid file"),
        ("node,east,north\na,1,2\n", "needs x,y or latitude,longitude"),
        ("time,node_a,node_b,range\n0,a,b,1\n", "this is a range log"),
        ("node,x\na,1\n", "the column y is missing"),
        ("node,vx,vy\na,1,2\n", "vx needs the column time"),
        ("node,x,y\na,1,far\n", "line 2: y 'far' is not a number"),
        ("node,x,y,sigma\na,1,2,0\n", "line 2: sigma must be above zero"),
        ("node,x_mm,y_mm,sigma\na,1,2,3\n", "ambiguous"),
        ("node,x,y\na,1,2\na,1,3\n", "'a' at both y = 2 and y = 3"),
        ("node,x,y,z\na,1,2,3\na,,,9\n", "'a' at both z = 3 and z = 9"),
        ("node,latitude,longitude\na,5,55\n", "km from the origin; check both for order"),
        ("node,latitude,longitude\na,95,5\n", "latitude is 95; give -90 to 90"),
        ("node,x,y,latitude,longitude\na,1,2,55,5\n", "give one pair"),
        ("time,node,z\n1700000000000,a,1\n", "time is too large for seconds"),
        (f"{ODOMETRY}1,a,1,\n", "no row can be used"),
    ],
)
def test_a_bad_file_says_what_to_change(aids, text, message):
    with pytest.raises(InputError, match=message):
        aids(text, origin=ORIGIN)


def test_latitudes_need_a_sound_origin(aids):
    with pytest.raises(InputError, match=r"line 2: .* need the site's origin"):
        aids("node,latitude,longitude\na,55,5\n")
    with pytest.raises(InputError, match="the origin's latitude is 100"):
        aids(origin=(100, 5, 0))
    with pytest.raises(InputError, match="give latitude and longitude in degrees and altitude"):
        aids(origin=(55, 5))


NUMBERS = st.floats(-1e6, 1e6)
NAMES = st.sampled_from(["a", "7", "=1+1", 'a,"b"', "衛星", "#1"])


@given(st.dictionaries(NAMES, st.tuples(NUMBERS, NUMBERS, st.none() | NUMBERS), min_size=1))
def test_written_anchors_read_back_exactly(tmp_path_factory, places):
    path = tmp_path_factory.getbasetemp() / "anchors.csv"
    known = {
        n: {a: v for a, v in zip("xyz", p, strict=True) if v is not None} for n, p in places.items()
    }
    write_aids(path, list(known.items()))
    assert {aid.node: aid.position for aid in read_aids(make_options({"aid": path}))} == places


GROUPS = ["time", "sigma", "x y", "z", "lat lon", "alt", "vx vy", "time forward_speed turn_rate"]
CELLS = st.sampled_from(["", "0", "1", "5", "55", "-3.5", "1e14", "1e-300", "nan", "x"])


@given(st.lists(st.sampled_from(GROUPS), unique=True, max_size=4), st.data())
def test_any_table_gives_finite_aids_or_a_message(groups, data):
    headings = " ".join(groups).split()
    column = st.lists(CELLS, min_size=3, max_size=3)
    table = {"node": ["a", "a", "b"], **{heading: data.draw(column) for heading in headings}}
    try:
        found = read_aids(make_options({"origin": ORIGIN}), [table])
    except InputError:
        return
    assert not re.search("nan|inf", repr(found))


def test_the_published_example_of_topocentric_coordinates(aids):
    """IOGP Guidance Note 7-2, geographic to topocentric."""
    latitude, longitude = 53 + 48 / 60 + 33.82 / 3600, 2 + 7 / 60 + 46.38 / 3600
    (anchor,) = aids(f"node,Lat (°),Lon (°),Alt\na,{latitude},{longitude},73\n", origin=ORIGIN)
    assert anchor.position == pytest.approx((-189013.869, -128642.040, -4220.171), abs=1e-3)


PLACES = st.tuples(st.floats(-89, 89), st.floats(-180, 180), st.floats(-100, 9000))


@given(PLACES, PLACES)
def test_a_distance_is_the_same_from_either_end(one, other):
    there, back = east_north_up(one, other), east_north_up(other, one)
    assert math.hypot(*there) == pytest.approx(math.hypot(*back), abs=1e-6)


@given(PLACES)
def test_the_axes_are_east_north_and_up(origin):
    east, north, up = (
        east_north_up(tuple(np.add(origin, step)), origin)
        for step in ((0, 1e-5, 0), (1e-5, 0, 0), (0, 0, 1))
    )
    # A degree of latitude is 110.6 to 111.7 km.
    assert north == pytest.approx((0, 1.112, 0), abs=0.008)
    assert east == pytest.approx((1.115 * math.cos(math.radians(origin[0])), 0, 0), abs=0.004)
    assert up == pytest.approx((0, 0, 1), abs=1e-6)


def strides_of(times, *speeds):
    odometer = Odometer()
    strides = [stride for time in times for stride in odometer.add(Odometry("a", time, *speeds))]
    return strides + odometer.flush()


@given(st.lists(st.floats(0.01, 0.3), min_size=1, max_size=40), st.floats(0.1, 3))
def test_strides_follow_a_circle_exactly(steps, rate):
    times = np.cumsum([0, *steps]).tolist()
    strides, place, heading = strides_of(times, 2.0, rate, 0.5, -1.0), 0j, 0.0
    for stride in strides:
        place += complex(*stride.move[:2]) * cmath.rect(1, heading)
        heading += stride.turn
    assert place == pytest.approx((2 + 0.5j) * (cmath.rect(1, rate * times[-1]) - 1) / (1j * rate))
    assert sum(stride.move[2] for stride in strides) == pytest.approx(-times[-1])
    assert max(stride.seconds for stride in strides) <= max(0.22, *steps) + 1e-9


def test_no_stride_spans_a_gap_or_a_clock_that_was_set_back():
    strides = strides_of([0, 0.1, 0.2, 0.2, 0.3, 5, 5.1, 1, 1.1], 1.0, 0.0)
    spans = np.array([(stride.time - stride.seconds, stride.time) for stride in strides])
    assert spans == pytest.approx(np.array([(0, 0.2), (0.2, 0.3), (5, 5.1), (1, 1.1)]))
    assert strides[0].sigma == pytest.approx(0.05 * 0.1 * math.sqrt(2))
    assert [stride.seconds for stride in strides_of([0, 5, 10, 15], 1.0, 0.0)] == [5, 5]


def test_strides_end_at_each_update_whatever_the_order_and_units_of_the_rows(aids):
    rows = "".join(f"{step / 10},a,100,90\n" for step in reversed(range(7)))
    strides = aids(f"time,node,forward_speed (cm/s),turn_rate (deg/s)\n{rows}", every=0.3)
    assert [stride.time for stride in strides] == [0.2, 0.3, 0.5, 0.6]
    assert sum(stride.turn for stride in strides) == pytest.approx(0.6 * math.pi / 2)
    assert strides[1].move == pytest.approx((0.0996, 0.0078, None), abs=1e-4)
