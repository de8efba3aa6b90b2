"""A radio on a pseudo-terminal, a pipe and a socket, each of which comes and goes."""

import os
import select
import socket
import sys
import termios
from contextlib import closing

import pytest

from swarmfix_agent.sources.base import RangeReading
from swarmfix_agent.sources.radio import open_node_radio, open_radio, receiver
from swarmfix_agent.sources.radio.ports import connect
from swarmfix_core.base.errors import InputError
from swarmfix_core.settings.configfile import make_config
from tests.live.processes import eventually
from tests.live.wireless import config_table


@pytest.fixture(autouse=True)
def _no_waiting_to_reopen(monkeypatch):
    monkeypatch.setattr(receiver, "RETRY_SECONDS", 0.0)


def take(radio):
    """Wait for input as an agent does, and read it."""
    assert select.select([radio], [], [], 20)[0]
    return radio.read()


def plug_in(path):
    """A pseudo-terminal at `path`, as udev would link it; gives the device's end."""
    device, port = os.openpty()
    path.symlink_to(os.ttyname(port))
    os.close(port)
    return os.fdopen(device, "wb", buffering=0)


def test_a_serial_port_is_reported_when_unplugged_and_reopened(tmp_path):
    path = tmp_path / "ttyUSB0"
    with closing(open_radio(str(path))) as radio:
        assert (radio.read(), radio.fileno()) == ([], None)
        assert "plugged in?" in radio.problem
        for plugging in (1, 2):
            with plug_in(path) as device:
                assert (radio.read(), radio.problem) == ([], None)
                device.write(b"5\r\nrange b 3.25\r\nrange b 1")
                assert take(radio) == [RangeReading("b", 3.25)]
                assert radio.garbled == plugging
            path.unlink()
            assert (take(radio), radio.fileno()) == ([], None)
            assert str(path) in radio.problem


def test_the_wrong_format_and_a_port_in_use_are_diagnosed(tmp_path):
    path = tmp_path / "tty"
    with plug_in(path) as device, closing(open_radio(str(path), format="decar")) as radio:
        device.write(b"range b 1\n" * 20)
        assert take(radio) == []
        assert "check format" in radio.problem
        with closing(open_radio(str(path))) as second:
            assert "locked" in second.problem


def test_addresses_become_names(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with closing(open_radio(f"{tmp_path}/pipe", addresses={"b": 10, "c": "0xDC4C"})) as radio:
        (tmp_path / "pipe").write_text("range 0x000a 1\nrange 0xdc4c 2\nrange 11 3\n")
        assert [reading.peer for reading in take(radio)] == ["b", "c", "11"]


def test_a_pipe_outlasts_its_writers_and_does_not_spin(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    with closing(open_radio(str(path))) as radio:
        for metres in (1, 2):
            path.write_text(f"range b {metres}\n")
            assert take(radio) == [RangeReading("b", metres)]
            assert not select.select([radio], [], [], 0)[0]


@pytest.mark.parametrize("folder", ["radios", "long" * 40])
def test_a_listening_radio_keeps_its_writers_apart(tmp_path, folder):
    path = tmp_path / folder / "a.sock"
    with closing(open_radio(f"unix:{path}")) as radio:
        assert path.stat().st_mode & 0o777 == 0o600
        assert "nothing is connected" in radio.problem
        with connect(path) as first, connect(path) as second:
            assert take(radio) + take(radio) == []
            first.send(b"range b 1")
            second.send(b"range c 2\n")
            assert take(radio) == [RangeReading("c", 2)]
            first.send(b".5\n")
            assert take(radio) == [RangeReading("b", 1.5)]
            with closing(open_radio(f"unix:{path}")) as rival:
                assert "already running" in rival.problem
        assert path.exists()
    assert not path.exists()


def test_connecting_to_a_socket_and_taking_over_a_dead_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with socket.socket(socket.AF_UNIX) as server:
        server.bind("driver")
        server.listen()
        with closing(open_radio("driver")) as radio, server.accept()[0] as connection:
            connection.send(b"range b 4\n")
            assert take(radio) == [RangeReading("b", 4)]
    with closing(open_radio("unix:driver")) as radio:
        assert "nothing is connected" in radio.problem


def test_what_can_never_work_is_refused_at_once(tmp_path, monkeypatch):
    (log := tmp_path / "log.csv").write_text("keep me")
    monkeypatch.setitem(sys.modules, "serial", None)
    for device, more, message in [
        ("x", {"format": "morse"}, "there are line, decar"),
        ("x", {"addresses": {"a": 1, "b": "0x01"}}, "same radio_address"),
        (str(log), {}, "swarmfix replay"),
        (f"unix:{log}", {}, "not a serial port"),
        ("/dev/serial/by-id/no-such-radio", {}, "needs pyserial"),
    ]:
        with pytest.raises(InputError, match=message):
            open_radio(device, **more)
    assert log.read_text() == "keep me"


def test_a_linktrack_at_115200_baud_needs_no_setting(tmp_path):
    """That was every format's rate in the first release."""
    with (
        plug_in(tmp_path / "tty") as device,
        closing(open_radio(f"{tmp_path}/tty", format="linktrack")) as radio,
    ):
        assert termios.tcgetattr(device)[4] == termios.B921600
        for _ in range(12):
            if termios.tcgetattr(device)[4] == termios.B921600:
                device.write(bytes(1024))
                take(radio)
        assert termios.tcgetattr(device)[4] == termios.B115200


def test_commands_go_to_a_socket_but_not_into_a_pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with closing(open_radio(f"{tmp_path}/pipe", format="nm3", addresses={"b": 7})) as radio:
        assert (radio.read(), radio.poll("b")) == ([], False)
        assert not select.select([radio], [], [], 0)[0]
    with (
        closing(open_radio(f"unix:{tmp_path}/s", format="nm3", addresses={"b": 300})) as radio,
        connect(tmp_path / "s") as modem,
    ):
        take(radio)
        assert modem.recv(99) == b"$?"
        with pytest.raises(
            InputError, match="needs a radio_address that is a number from 0 to 255"
        ):
            eventually(lambda: radio.poll("b"))


def test_a_radio_that_is_on_the_wrong_node_and_addresses_that_change(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    table = config_table(2, source="radio")
    table["nodes"]["n1"] |= {"device": "pipe", "format": "nm3", "radio_address": 1}
    with closing(open_node_radio(make_config(table, tmp_path / "swarm.toml"), "n1")) as radio:
        for address, peer, clash in ((7, "n2", False), (1, "n2", True)):
            table["nodes"]["n2"]["radio_address"] = address
            radio.set_members(make_config(table, tmp_path / "swarm.toml"))
            path.write_text("#A001V21941\n#R007T00100\n")
            assert (take(radio)[0].peer, "same radio_address" in str(radio.problem)) == (
                peer,
                clash,
            )
        path.write_text("#A002V21941\n")
        take(radio)
        assert "has the address 002, but this node's radio_address is 1" in radio.problem
