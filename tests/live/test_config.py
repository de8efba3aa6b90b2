import contextlib
import socket
import threading
import time

import pytest
import tomlkit
from hypothesis import given, settings
from hypothesis import strategies as st

from swarmfix_core.base.errors import InputError
from swarmfix_core.runtime.process import ConfigWatch
from swarmfix_core.settings.address import Address, Resolver, listening_address, parse_address
from swarmfix_core.settings.configfile import load_config, make_config
from swarmfix_core.settings.keys import new_key_pair
from swarmfix_core.wire.trouble import Allowance, Trouble
from tests.live.wireless import config_table

HAND_WRITTEN = """
dim = 2
[fusion]
publish = "localhost:7400"
address = "localhost:7401"
[nodes.a]
address = "127.0.0.1:7410"
[nodes.b]
address = "[::1]:7411"
"""
KEY = new_key_pair().public


def written(tmp_path, text):
    (tmp_path / "swarm.toml").write_text(text)
    return tmp_path / "swarm.toml"


def test_a_loopback_swarm_needs_no_version_slots_or_keys(tmp_path):
    config = load_config(written(tmp_path, HAND_WRITTEN))
    assert (config.options.dim, config.encrypted, config.stream_encrypted) == (2, False, False)
    assert [node.slot for node in config.nodes.values()] == [1, 2]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("dim = 2", "version = 2", "newer file needs a newer swarmfix"),
        ("dim = 2", 'version = "1"', "unquoted"),
        ("dim = 2", "windw = 2", "did you mean window"),
        ("dim = 2", "window = -1", "window is -1"),
        ("dim = 2", "exchange_rate = nan", "exchange_rate"),
        ("dim = 2", "max_peers = 2", "max_peers"),
        ("dim = 2", 'source = "gps"', "give host, emulated or radio"),
        ("dim = 2", 'source = "emulated"', r"needs \[emulation\]"),
        ("dim = 2", "dim = ", "line 2"),
        ("[nodes.b]", "[nodes.b]\nwindow = 3", "move it to the top"),
        ("[nodes.b]", "[nodes.b]\nkey = 'short'", "no key|not a public key"),
        ("[nodes.b]", "[nodes.' b']", "cannot be a name"),
        ("[nodes.b]", "[nodes.b]\nbind = 'rover'", "give an IP address"),
        ('address = "[::1]:7411"', "", r"\[nodes.b\]: Missing required field `address`"),
        ("[::1]:7411", "127.0.0.1:7410", "the same address"),
        ("[::1]:7411", "::1:7411", "write HOST:PORT"),
        ("[::1]:7411", "rover:99999", "1 to 65535"),
        ("[::1]:7411", "0.0.0.0:7411", "cannot be dialled"),
        ('[nodes.b]\naddress = "[::1]:7411"', "", "2 to 10000 nodes"),
    ],
)
def test_a_bad_file_is_told_what_to_change(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message) as caught:
        load_config(written(tmp_path, HAND_WRITTEN.replace(old, new)))
    assert "swarm.toml" in str(caught.value)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("[::1]:7411", "192.0.2.1:7411"),
        ("localhost:7400", "rover:7400"),
        ("[nodes.b]", "[nodes.b]\nbind = '*'"),
        ("[fusion]", "[fusion]\npublish_bind = '0.0.0.0'"),
    ],
)
def test_leaving_loopback_without_keys_takes_an_explicit_setting(tmp_path, old, new):
    text = HAND_WRITTEN.replace(old, new)
    with pytest.raises(InputError, match='encryption = "off"'):
        load_config(written(tmp_path, text))
    assert not load_config(written(tmp_path, 'encryption = "off"' + text)).encrypted


def test_two_names_cannot_share_a_key(tmp_path):
    table = config_table(2, encryption="off")
    table["nodes"]["n1"]["key"] = table["nodes"]["n2"]["key"] = KEY
    with pytest.raises(InputError, match="the same key"):
        make_config(table, tmp_path)


values = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text() | st.sampled_from(["a:1", KEY]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(), inner, max_size=2),
    max_leaves=4,
)
PLACES = [
    "version", "source", "max_peers", "window", "terms", "bias", "emulation", "record", "nodes",
    "subscribers", "fusion", "fusion.metrics", "fusion.publish_bind", "fusion.key", "nodes.n1",
    "nodes.n1.address", "nodes.n1.bind", "nodes.n1.slot", "nodes.n1.key", "path", "options",
]  # fmt: skip


@settings(max_examples=400)
@given(st.sampled_from(PLACES), values)
def test_any_value_anywhere_is_taken_or_refused_clearly(tmp_path_factory, place, value):
    table = inner = config_table(2)
    *outer, last = place.split(".")
    for key in outer:
        inner = inner[key]
    inner[last] = value
    with contextlib.suppress(InputError):
        assert len(make_config(table, tmp_path_factory.getbasetemp()).nodes) >= 2


@given(st.ip_addresses().filter(lambda ip: not ip.is_unspecified), st.integers(1, 65535))
def test_addresses_read_back(host, port):
    address = Address(str(host), port)
    assert parse_address(str(address)) == parse_address(address.endpoint) == address


@pytest.mark.parametrize(
    ("advertised", "bind", "expected"),
    [
        ("rover:1", None, "*:1"),
        ("192.0.2.1:1", None, "192.0.2.1:1"),
        ("192.0.2.1:1", "::", "[::]:1"),
        ("rover:1", "0.0.0.0:2", "0.0.0.0:2"),
    ],
)
def test_where_a_process_listens(advertised, bind, expected):
    assert str(listening_address(parse_address(advertised), bind)) == expected


def test_a_slow_look_up_holds_nobody_up(monkeypatch):
    released = threading.Event()

    def look_up(*_, **__):
        released.wait(30)
        return [(0, 0, 0, "", (host, 0)) for host in ("127.0.0.1", "::1")]

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    resolver, rover = Resolver(), Address("rover", 7)
    assert resolver.resolve(rover) is None
    released.set()
    while resolver.resolve(rover) is None:
        time.sleep(0.001)
    assert {resolver.resolve(rover, attempt).host for attempt in (0, 1)} == {"127.0.0.1", "::1"}


def test_a_running_process_takes_new_members_but_not_new_options(tmp_path):
    path, trouble = written(tmp_path, tomlkit.dumps(config_table(2))), Trouble()
    watch = ConfigWatch(load_config(path), trouble)
    assert not watch.changed(0.0)
    path.write_text(tomlkit.dumps(config_table(3, window=9)))
    assert [watch.changed(now) for now in (0.5, 0.75, 1.0)] == [False, True, False]
    assert (len(watch.config.nodes), watch.config.options.span) == (3, 6)
    assert "restart" in trouble.problems(1.0)[0]


def test_a_flood_spends_only_its_own_allowance():
    allowance = Allowance(rate=10)
    assert sum(allowance.permits("loud", step / 1000) for step in range(10_000)) in (119, 120)
    assert allowance.permits("quiet", 10.0)
