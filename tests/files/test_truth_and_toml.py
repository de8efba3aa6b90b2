import click
import numpy as np
import pytest
from click.testing import CliRunner

from swarmfix.cli.columns import columns_flag
from swarmfix.cli.main import swarmfix
from swarmfix.logs.read import read_truth
from swarmfix.logs.tables import Truth
from swarmfix.logs.write import write_truth
from swarmfix.scoring.truth import TruthTracks
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.textfile import read_toml

TOML = '# scénario\nnoise = 0.1\n[nodes."Zoë #1"]\nposition = [1.5, -2]\n'


@pytest.mark.parametrize("dim", [2, 3])
def test_truth_reads_back_exactly(tmp_path, dim):
    states = np.random.default_rng(0).normal(size=(2, 4, dim)) * 1e3
    time = 1.7e9 + np.array([0.1, 0.1, 0.2, 0.2])
    write_truth(tmp_path / "t.csv", Truth(("a", "b"), time, np.array([0, 1, 1, 0]), *states))
    truth = read_truth(tmp_path / "t.csv")
    assert (truth.nodes, truth.node.tolist()) == (("a", "b"), [0, 1, 1, 0])
    assert truth.time.tolist() == time.tolist()
    np.testing.assert_array_equal([truth.positions, truth.velocities], states)


def test_truth_with_units_and_an_empty_third_axis(saved):
    truth = read_truth(
        saved("Time;Node;X (km);Y (km);z_km;vx [cm/s];vy_mps;vz_mps\n1;a;1,5;2;;3;4;\n")
    )
    assert truth.positions.tolist() == [[1500, 2000]]
    assert truth.velocities.tolist() == [[0.03, 4]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,node,x,y,z,vx,vy\n0,a,1,2,3,4,5\n", "both z and vz"),
        ("time,node,x,y,vx,vy\n0,a,1,2,3,4\n0,a,1,2,3,5\n", "line 3: .* another state"),
        ("time,node,x_mm,y_mm,vx,vy\n0,a,1,2,3,4\n", "'vx' has none, which is ambiguous"),
        ("time,node,x,y,vx\n0,a,1,2,3\n", "both vx and vy"),
        ("stamp,node,x,y\n0,a,1,2\n1,a,2,2\n", "line 3: .* give --columns time="),
        ("t,body,px,py\n", "give --columns time=t,node=body,x=px,y=py"),
        ("time,node_a,node_b,range\n", "this is a range log"),
    ],
)
def test_bad_truth_is_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_truth(saved(text))


@pytest.mark.parametrize(
    "content",
    [
        *(TOML.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "cp1252")),
        TOML.replace("\n", "\r\n"),
        TOML.replace(" = ", "\xa0=\xa0"),
        "# шум\n".encode("cp1251") + TOML.encode(),
    ],
)
def test_toml_as_people_save_it(saved, content):
    assert read_toml(saved(content)) == {"noise": 0.1, "nodes": {"Zoë #1": {"position": [1.5, -2]}}}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sigma = 0,1", "line 5: .*decimal point"),
        ("motion = \u201cfree\u201d", "line 5: .*straight quotes"),
        ("motion = free", "line 5: .*put text in quotes"),
        ("position = 1", "line 5: .*overwrite"),
        ("velocity = [1,", "line 5: not valid TOML"),
        ("deep = " + "[" * 5000, "nested too deeply"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_toml_names_the_line(saved, line, message):
    with pytest.raises(InputError, match=message):
        read_toml(saved(TOML + line))


def test_the_columns_flag():
    command = click.command()(columns_flag(lambda columns: click.echo(columns)))
    given = ["--columns", "time=t, range=Dist, raw", "--columns", "node_a=from"]
    printed = CliRunner().invoke(command, given).output
    assert printed == "{'time': 't', 'range': 'Dist, raw', 'node_a': 'from'}\n"
    assert CliRunner().invoke(command, ["--columns", "time"]).exit_code == 2


@pytest.mark.parametrize(("rate", "noise", "limit"), [(100, 3e-4, 0.01), (2, 0, 0.02)])
def test_truth_of_positions_alone_gets_their_velocities(saved, rate, noise, limit):
    random = np.random.default_rng(0)
    times = np.arange(0, 30, 1 / rate) + random.uniform(0, 0.002, 30 * rate)
    times = times[(times < 10) | (times > 15)]
    places = np.column_stack([np.cos(times / 2), np.sin(times / 2)]) * 2
    places += random.normal(0, noise, places.shape)
    lines = [f"{time},a,{x},{y}\n" for time, (x, y) in zip(times, places, strict=True)]
    truth = read_truth(saved("".join(["time,node,x,y\n", *random.permutation(lines)])))
    true = np.column_stack([-np.sin(truth.time / 2), np.cos(truth.time / 2)])
    assert len(truth.time) == len(times)
    assert np.abs(truth.velocities - true).max() < limit


@pytest.mark.parametrize(
    "text",
    ["node,x,y\npost,3,4\nz,0,0\n", "time,node,x,y,vx,vy\n,post,3,4,,\n5,z,0,0,1,1\n6,z,1,1,1,1\n"],
)
def test_a_fixed_point_is_true_at_any_time(saved, text):
    positions, velocities = TruthTracks(read_truth(saved(text))).at(np.array([-3, 5.5, 1.7e9]))
    assert positions[:, 0].tolist() == [[3, 4]] * 3
    assert not velocities[:, 0].any()


def test_score_asks_for_json_in_place_of_the_table(saved):
    table = "no_fix  time 3.000 s  0/2 nodes\nstarting up\n"
    done = CliRunner().invoke(swarmfix, ["score", "-", str(saved("node,x,y\na,0,0\n"))], table)
    assert (done.exit_code, "add --json" in done.stderr) == (2, True)
