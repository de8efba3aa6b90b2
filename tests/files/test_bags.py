"""ROS 1 and ROS 2 bags give the ranges, aids and truth of the same data in tables."""

import importlib.util
import json
import math

import numpy as np
import pytest
from click.testing import CliRunner
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

import swarmfix
from swarmfix.cli.main import swarmfix as main
from swarmfix.logs import bagfile
from swarmfix.logs.aids import read_rows
from swarmfix.logs.bags import aid_records
from swarmfix.logs.read import read_log, read_truth
from swarmfix_core.aids.odometry import Odometry
from swarmfix_core.base.errors import InputError
from swarmfix_core.settings.options import Options

RANGE, FLOAT, FRAME = "sensor_msgs/msg/Range", "std_msgs/msg/Float64", "uwb/msg/Frame"
START = 1_700_000_000
UWB = "/uwb/tof/n_{a}/n_{b}/distance"


def built(store, msgtype, values):
    """A message with these values, and zero for all else."""

    def field(kind, detail, value):
        if kind.name == "NAME":
            return built(store, detail, value or {})
        if kind.name == "BASE":
            return value or ("" if detail[0] == "string" else 0)
        if detail[0][0].name == "NAME":
            return [field(*detail[0], each) for each in value]
        return np.array(value or [0.0] * detail[1])

    fields = store.fielddefs[msgtype][1]
    return store.types[msgtype](**{name: field(*kind, values.get(name)) for name, kind in fields})


def header(time):
    return {"header": {"stamp": {"sec": START + int(time), "nanosec": round(time % 1 * 1e9)}}}


def write_bag(folder, messages, form="mcap"):
    """`messages` are (seconds, topic, type, values). They are recorded 2 ms after that time."""
    store = get_typestore(Stores.ROS1_NOETIC if form == "ros1" else Stores.ROS2_JAZZY)
    store.register(get_types_from_msg("uint8 id\nfloat32 dis", "uwb/msg/Peer"))
    store.register(get_types_from_msg("uint8 id\nuint32 time\nuwb/Peer[] nodes", FRAME))
    store.register(get_types_from_msg("geometry_msgs/Pose[] pose", "sim/msg/States"))
    if form == "ros1":
        path = folder / "run.bag"
        writer, serialize = rosbag1.Writer(path), store.serialize_ros1
    else:
        path, plugin = folder / "run", rosbag2.StoragePlugin[form.upper()]
        writer = rosbag2.Writer(path, version=8, storage_plugin=plugin)
        serialize = store.serialize_cdr
    topics = {}
    with writer:
        for time, topic, msgtype, values in messages:
            if topic not in topics:
                topics[topic] = writer.add_connection(topic, msgtype, typestore=store)
            raw = serialize(built(store, msgtype, header(time) | values), msgtype)
            writer.write(topics[topic], START * 10**9 + round((time + 0.002) * 1e9), raw)
    return path


def rows(log):
    ends = ([log.nodes[index] for index in end] for end in (log.node_a, log.node_b))
    return list(zip(log.time.tolist(), *ends, log.range.tolist(), strict=True))


PAIRS = [
    (0.25, "/uwb/tof/n_1/n_2/distance", RANGE, {"range": 3.56}),
    (0.2501, "/uwb/tof/n_2/n_1/distance", RANGE, {"range": 3.56}),
    (0.5, "/uwb/tof/n_2/n_10/distance", RANGE, {"range": 7.01}),
    (0.75, "/uwb/tof/n_2/n_10/distance", RANGE, {"range": math.inf}),
    (0.75, "/chatter", "std_msgs/msg/String", {"data": "hello"}),
]


@pytest.mark.parametrize("form", ["ros1", "sqlite3", "mcap"])
def test_ranges_come_at_their_stamps_and_once(tmp_path, form):
    log = read_log(write_bag(tmp_path, PAIRS, form), Options(), topics=[UWB])
    assert rows(log) == [(0.25, "1", "2", 3.56), (0.5, "2", "10", 7.01)]
    assert log.origin == START * 10**12


def test_a_folder_with_no_metadata_and_its_file_are_read(tmp_path):
    path = write_bag(tmp_path, PAIRS)
    (path / "metadata.yaml").unlink()
    for source in (path, *path.iterdir()):
        assert len(read_log(source, Options(), topics=[UWB]).range) == 2


def test_plain_numbers_come_at_the_recorders_time(tmp_path):
    path = write_bag(tmp_path, [(1, "/alpha/to/bravo", FLOAT, {"data": 356})], "ros1")
    log = read_log(path, Options(), {"range_cm": "data"}, topics=["{a}/to/{b}"])
    assert rows(log) == [(0.002, "alpha", "bravo", 3.56)]


def test_a_radios_own_message_with_a_list_of_peers(tmp_path):
    frame = {"id": 1, "time": 99, "nodes": [{"id": 2, "dis": 3.5}, {"id": 3, "dis": 4.5}]}
    path = write_bag(tmp_path, [(0, "/frames", FRAME, frame)])
    with pytest.raises(InputError, match=r"--topics /frames  \(1 topic, uwb/msg/Frame"):
        read_log(path, Options())
    with pytest.raises(InputError, match=r"--columns range=nodes.dis,node_a=id,node_b=nodes.id"):
        read_log(path, Options(), topics=["/frames"])
    columns = {"range": "nodes.dis", "node_a": "id", "node_b": "nodes.id"}
    log = read_log(path, Options(), columns, topics=["/frames"])
    assert rows(log) == [(0.002, "1", "2", 3.5), (0.002, "1", "3", 4.5)]


def test_stamps_on_different_clocks_are_pointed_out(tmp_path, caplog):
    late = (0.5, "/uwb/tof/n_3/n_1/distance", RANGE, {"range": 2.0} | header(40))
    path = write_bag(tmp_path, [PAIRS[0], late])
    read_log(path, Options(), topics=[UWB])
    assert "39.5 s apart; for the recorder's clock, give --columns time=bag_time" in caplog.text
    log = read_log(path, Options(), {"time": "bag_time"}, topics=[UWB])
    assert log.time.tolist() == [0.252, 0.502]


@pytest.mark.parametrize(
    ("topics", "message"),
    [
        ([], "needs --topics.*\n  --topics '/uwb/tof/n_{a}/n_{b}/distance'  .3 topics, .*Range.$"),
        (["/uwb/{a}/{b}"], "no topic .* matches '/uwb/{a}/{b}'.*\n  --topics '/uwb/tof"),
        (["/uwb/tof/n_{a}/n_2/distance"], "also needs the column node_b"),
    ],
)
def test_wrong_topics_are_explained(tmp_path, topics, message):
    with pytest.raises(InputError, match=message):
        read_log(write_bag(tmp_path, PAIRS), Options(), topics=topics)


@pytest.mark.parametrize("form", ["ros1", "sqlite3", "mcap"])
def test_a_bag_that_is_cut_off_is_bad_input(tmp_path, form):
    path = write_bag(tmp_path, PAIRS, form)
    file = path if path.is_file() else next(path.glob("run*"))
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    with pytest.raises(InputError, match=r"cannot read the bag .* reindex"):
        read_log(path, Options(), topics=[UWB])


def test_what_is_no_bag_and_a_missing_library_are_named(tmp_path, saved, monkeypatch):
    with pytest.raises(InputError, match="--topics is for a ROS bag"):
        swarmfix.solve(saved("time,a-b\n0,5\n"), topics=UWB)
    path = write_bag(tmp_path, PAIRS, "ros1")
    with pytest.raises(InputError, match=r"a ROS 1 bag; .* ends in \.bag"):
        read_log(saved(path.read_bytes()), Options())
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: None)
    with pytest.raises(InputError, match=r"\[bag\] extra"):
        read_log(path, Options(), topics=[UWB])


def test_poses_of_another_form_and_too_much_data_are_refused(tmp_path, monkeypatch):
    path = write_bag(tmp_path, [*PAIRS, (1, "/all", "sim/msg/States", {"pose": [{}, {}]})])
    with pytest.raises(InputError, match="/all is sim/msg/States, which does not hold one node's"):
        read_truth(path, topics=["a=/all"])
    with pytest.raises(InputError, match="/chatter is std_msgs/msg/String, which gives no poses"):
        read_truth(path, topics=["a=/chatter"])
    monkeypatch.setattr(bagfile, "MOST_BYTES", 100)
    with pytest.raises(InputError, match="more than the limit"):
        read_log(path, Options(), topics=[UWB])


def test_odometry_and_gnss(tmp_path):
    twist = {"linear": {"x": 0.5, "y": 0.25}, "angular": {"z": -0.125}}
    fix = {"latitude": 52.001, "altitude": 7.0, "position_covariance": [4.0, 0, 0, 0, 9] + [0] * 4}
    path = write_bag(
        tmp_path,
        [
            (1, "/rover7/odom", "nav_msgs/msg/Odometry", {"twist": {"twist": twist}}),
            (2, "/fix", "sensor_msgs/msg/NavSatFix", fix),
            (3, "/fix", "sensor_msgs/msg/NavSatFix", fix | {"status": {"status": -1}}),
        ],
    )
    records = aid_records(path, ["/rover{node}/odom", "base=/fix"])
    odometry, position = read_rows(Options(origin=(52, 0, 5)), [records])
    assert odometry == Odometry("7", START + 1, 0.5, -0.125, 0.25)
    assert (position.node, position.sigma) == ("base", 3)
    assert position.position == pytest.approx((0, 111.27, 2), abs=0.01)
    with pytest.raises(InputError, match="name the node of /fix, as in alpha=/fix"):
        list(read_rows(Options(), [aid_records(path, ["/fix"])]))


def test_a_run_is_solved_and_scored_from_one_bag(tmp_path):
    """Two robots drive circles past a third, and their odometry gives their headings."""
    messages, random = [], np.random.default_rng(0)
    for time in np.arange(0, 14, 0.2):
        places = {}
        for name, centre, turn in (("a", 0, 0.4), ("b", 4 + 1j, -0.5), ("c", 1 + 5j, 0.0)):
            places[name] = place = centre - 1j * np.sign(turn) * np.exp(1j * turn * time)
            half = turn * time / 2
            pose = {
                "position": {"x": place.real, "y": place.imag},
                "orientation": {"z": math.sin(half), "w": math.cos(half)},
            }
            twist = {"linear": {"x": abs(turn)}, "angular": {"z": turn}}
            values = {"pose": {"pose": pose}, "twist": {"twist": twist}}
            messages.append((time, f"/{name}/odom", "nav_msgs/msg/Odometry", values))
        for a, b in ("ab", "ac", "bc"):
            metres = abs(places[a] - places[b]) + random.normal(0, 0.02)
            messages.append((time, f"/{a}/range/{b}", RANGE, {"range": metres}))
    path = write_bag(tmp_path, messages)
    truth = read_truth(path, topics=["/{a}/odom"])
    assert np.hypot(*truth.velocities[truth.node == 1].T) == pytest.approx(0.5, abs=0.002)
    (update,) = swarmfix.solve(
        path, topics=["/{a}/range/{b}", "/{node}/odom"], dim=2, relative_to="a", at=START + 12
    )
    assert update.frame.kind == "body"
    arguments = ["score", "-", str(path), "--topics", "/{node}/odom", "--json"]
    score = json.loads(CliRunner().invoke(main, arguments, json.dumps(update.to_dict())).stdout)
    assert score["tied"] == 1
    assert score["position_rms"] < 0.25


def test_the_robots_bag_has_the_ranges_and_truth_of_its_tables(recordings):
    folder = recordings / "robots"
    bag = read_log(folder / "bag", Options(), topics=[UWB])
    table = read_log(folder / "ranges.csv", Options())
    assert len(bag.range) == pytest.approx(len(table.range), rel=0.01)
    for a, b in ((0, 1), (3, 7), (5, 6)):
        ours = (np.minimum(bag.node_a, bag.node_b) == a) & (np.maximum(bag.node_a, bag.node_b) == b)
        theirs = (table.node_a == a) & (table.node_b == b)
        nearest = np.abs(bag.time[ours] - table.time[theirs, None]).argmin(axis=1)
        assert bag.range[ours][nearest].tolist() == table.range[theirs].tolist()
        np.testing.assert_allclose(bag.time[ours][nearest], table.time[theirs], atol=0.005)
