"""`swarmfix init` and `swarmfix node`. Nothing here dials the addresses that it writes."""

import json
import tomllib

import pytest
from click.testing import CliRunner

from swarmfix.cli.main import swarmfix
from swarmfix_core.base.errors import InputError
from swarmfix_core.settings.configfile import load_config
from swarmfix_core.settings.keys import key_path, read_key

HOSTS = ["--node=a=192.0.2.1:7400", "--node=b=[2001:db8::2]:7400", "--node=c=rover.test:7400"]


def run(*arguments):
    return CliRunner().invoke(swarmfix, list(map(str, arguments)))


def secrets(folder):
    return {tomllib.loads(path.read_text())["public"] for path in folder.rglob("*.key")}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_each_bundle_has_the_whole_file_and_only_its_own_secrets(tmp_path):
    result = run("init", tmp_path, *HOSTS, "--fusion=192.0.2.9:7500", "--radio=/dev/ttyACM0")
    config = load_config(tmp_path)
    assert "tcp://192.0.2.9:7500" in result.stdout
    assert (config.encrypted, config.stream_encrypted, config.source) == (True, True, "radio")
    assert config.fusion.metrics.startswith("127.0.0.1:")
    expected = {
        "hosts/192.0.2.1": config.nodes["a"].key,
        "hosts/2001_db8__2": config.nodes["b"].key,
        "hosts/rover.test": config.nodes["c"].key,
        "hosts/192.0.2.9": config.fusion.key,
        "subscribers/viewer": config.subscribers["viewer"].key,
    }
    for bundle, key in expected.items():
        assert secrets(tmp_path / bundle) == {key}
        assert (tmp_path / bundle / "swarm.toml").read_text() == config.path.read_text()
    assert {path.stat().st_mode & 0o777 for path in tmp_path.rglob("*.key")} == {0o600}


def test_fusion_defaults_to_free_ports_of_the_first_host(tmp_path):
    run("init", tmp_path, *HOSTS)
    fusion = load_config(tmp_path).fusion
    assert (fusion.publish, fusion.address) == ("tcp://192.0.2.1:7401", "192.0.2.1:7402")


def test_a_scenario_gives_its_nodes_and_options_to_every_bundle(tmp_path):
    assert run("init", tmp_path, "--scenario=paper", "--window=4").exit_code == 0
    config = load_config(tmp_path / "hosts/127.0.0.1")
    assert (len(config.nodes), config.options.dim, config.options.span) == (5, 2, 4)
    assert (config.path.parent / config.emulation.scenario).is_file()


def test_names_stay_text(tmp_path):
    names = ["../../up", 'a"b\\c', "火星", "007", "\x1b[31m", "{0}", "é" * 128]
    folder = tmp_path / "swarm"
    result = run("init", folder, "--radio", *(f"--node={name}" for name in names))
    assert (result.exit_code, "\x1b" in result.stdout) == (0, False)
    config = load_config(folder)
    assert list(config.nodes) == names
    assert len({config.device(name) for name in names}) == len(names)
    assert len(list((folder / "keys").iterdir())) == len(names) + 2
    assert list(tmp_path.iterdir()) == [folder]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "give --nodes N"),
        (["--nodes=1"], "give 2 to"),
        (["--nodes=3", "--node=a"], "not both"),
        (["--node=a", "--node=a"], "two nodes are called"),
        (["--node=a=rover", "--node=b"], "HOST:PORT"),
        (["--node=rover:1", "--node=b"], "has no name"),
        (["--node=a=rover.test:1", "--node=b"], "could not reach b"),
        (["--node=a=rover.test:1", "--node=b=rover.test:1"], "the same address"),
        (["--nodes=3", "--window=0"], "window is 0"),
        (["--nodes=3", "--bias=n4=0.2"], "bias for 'n4'"),
        (["--nodes=3", "--scenario=nowhere"], "no scenario"),
        (["--nodes=3", "--radio", "--radio-format=morse"], "not a radio format"),
    ],
)
def test_bad_usage_writes_nothing(tmp_path, arguments, message):
    result = run("init", tmp_path / "swarm", *arguments)
    assert (result.exit_code, list(tmp_path.iterdir())) == (2, [])
    assert message in result.stderr


def test_a_swarm_is_never_overwritten(tmp_path):
    run("init", tmp_path, "--nodes=3")
    before = contents(tmp_path)
    for arguments in (
        ["init", tmp_path, "--nodes=4"],
        ["node", "add", tmp_path, "n1"],
        ["node", "add", tmp_path, f"n4={load_config(tmp_path).nodes['n1'].address}"],
        ["node", "revoke", tmp_path, "n9"],
    ):
        assert (run(*arguments).exit_code, contents(tmp_path)) == (2, before)


def test_adding_and_revoking_keep_the_rest_of_the_file(tmp_path):
    run("init", tmp_path, *HOSTS)
    path = tmp_path / "swarm.toml"
    path.write_text(path.read_text().replace("[nodes.a]", "[nodes.a] # the tall one"))
    before = load_config(path)
    assert run("node", "add", path, "d=192.0.2.4:7400").exit_code == 0
    assert run("node", "revoke", path, "b").exit_code == 0
    after = load_config(path)
    assert {name: node.slot for name, node in after.nodes.items()} == {"a": 1, "c": 3, "d": 4}
    assert (after.nodes["a"], after.subscribers) == (before.nodes["a"], before.subscribers)
    assert secrets(tmp_path / "hosts/192.0.2.4") == {after.nodes["d"].key}
    assert before.nodes["b"].key not in secrets(tmp_path)
    assert {each.read_text() for each in tmp_path.rglob("swarm.toml")} == {path.read_text()}
    assert "# the tall one" in path.read_text()


def test_a_revoked_nodes_bias_is_kept_for_its_return_with_a_warning(tmp_path, caplog):
    run("init", tmp_path, "--nodes=3", "--bias=n3=0.2")
    assert run("node", "revoke", tmp_path, "n3").exit_code == 0
    assert list(load_config(tmp_path).nodes) == ["n1", "n2"]
    assert "bias for 'n3', but no such node" in caplog.text
    run("node", "add", tmp_path, "n3")
    caplog.clear()
    assert (load_config(tmp_path).options.bias, caplog.text) == ({"n3": 0.2}, "")


def test_json_gives_the_endpoint_and_the_nodes(tmp_path):
    result = run("init", tmp_path, *HOSTS[:2], "--fusion=192.0.2.9:7500", "--json")
    assert json.loads(result.stdout) == {
        "config": str(tmp_path / "swarm.toml"),
        "endpoint": "tcp://192.0.2.9:7500",
        "nodes": {"a": "192.0.2.1:7400", "b": "[2001:db8::2]:7400"},
    }


def test_an_added_node_gets_a_radio_of_its_own(tmp_path):
    run("init", tmp_path, "--nodes=2", "--radio")
    assert run("node", "add", tmp_path, "late", "--radio").exit_code == 0
    assert load_config(tmp_path).nodes["late"].device == "unix:radios/late.sock"


def test_a_node_that_the_scenario_does_not_fly_is_not_added(tmp_path):
    run("init", tmp_path, "--nodes=4", "--scenario=swarm")
    before, result = contents(tmp_path), run("node", "add", tmp_path, "late")
    assert (result.exit_code, contents(tmp_path)) == (2, before)
    assert "no emulated radio" in result.stderr


def test_a_key_that_is_missing_wrong_open_or_newer_is_refused(tmp_path):
    run("init", tmp_path, "--nodes=2")
    nodes, path = load_config(tmp_path).nodes, key_path(tmp_path, "node", "n1")
    with pytest.raises(InputError, match="not the key that the configuration lists"):
        read_key(path, nodes["n2"].key)
    path.write_text(path.read_text().replace("version = 1", "version = 2"))
    with pytest.raises(InputError, match="upgrade"):
        read_key(path, nodes["n1"].key)
    path.chmod(0o644)
    with pytest.raises(InputError, match="chmod 600"):
        read_key(path, nodes["n1"].key)
    path.unlink()
    result = run("agent", tmp_path, "--node=n1")
    assert (result.exit_code, "there is no key" in result.stderr) == (2, True)
