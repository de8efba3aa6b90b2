"""Each kind of link carries bytes both ways, and outlasts its other end."""

import os
import select
import socket
import time
from contextlib import closing

import pytest

from swarmfix.vehicles.link import Link
from swarmfix_core.base.errors import InputError
from tests.live.processes import PATIENCE, eventually


def exchange(link, data=b"fix"):
    return link.exchange(data, time.monotonic())


def udp_port():
    port = socket.socket(type=socket.SOCK_DGRAM)
    port.bind(("127.0.0.1", 0))
    port.settimeout(PATIENCE)
    return port


def test_udpout_speaks_first_and_hears_the_answer():
    with udp_port() as far, closing(Link(f"udpout:localhost:{far.getsockname()[1]}")) as link:
        exchange(link)
        data, sender = far.recvfrom(100)
        far.sendto(b"pressure", sender)
        assert (data, eventually(lambda: exchange(link)), link.problem) == (
            b"fix",
            b"pressure",
            None,
        )


def test_udpin_waits_for_its_port_and_then_answers_whoever_calls():
    with udp_port() as far, udp_port() as holder:
        address = holder.getsockname()
        with closing(Link(f"udpin:127.0.0.1:{address[1]}")) as link:
            exchange(link)
            assert "already in use" in link.problem
            holder.close()
            eventually(lambda: exchange(link) or "nobody to send to" in link.problem)
            far.sendto(b"beat", address)
            assert (eventually(lambda: exchange(link)), far.recv(100)) == (b"beat", b"fix")


def test_tcp_is_dialled_again_and_queues_no_stale_fixes():
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        closing(Link(f"tcp:127.0.0.1:{server.getsockname()[1]}")) as link,
    ):
        server.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        for _ in range(2):
            eventually(lambda: exchange(link) or select.select([server], [], [], 0)[0])
            with server.accept()[0] as far:
                far.sendall(b"beat")
                assert eventually(lambda: exchange(link)) == b"beat"
                taken = sum(exchange(link, bytes(245)) or not link.problem for _ in range(1000))
                assert (taken < 100, "is not taking" in link.problem) == (True, True)


def test_a_serial_port_can_be_plugged_in_late_and_again(tmp_path):
    path = tmp_path / "usb-0:1.0"
    with closing(Link(f"{path},921600")) as link:
        for _ in range(2):
            eventually(lambda: exchange(link) or "No such file" in (link.problem or ""))
            far, near = os.openpty()
            path.symlink_to(os.ttyname(near))
            eventually(lambda: exchange(link, b"\xfd\n\r") or link.problem is None)
            assert os.read(far, 3) == b"\xfd\n\r"
            os.write(far, b"\xfd\r")
            assert eventually(lambda: exchange(link)) == b"\xfd\r"
            path.unlink()
            os.close(near)
            os.close(far)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("127.0.0.1:14550", "give udpout:HOST:PORT"),
        ("", "give udpout:HOST:PORT"),
        ("serial:///dev/ttyUSB0", "give udpout:HOST:PORT"),
        ("./port,fast", "PATH\\[,BAUD\\]"),
        ("udpout:127.0.0.1", "is not an address"),
        ("udpout:127.0.0.1:99999", "from 1 to 65535"),
        (__file__, "is not a serial port"),
    ],
)
def test_a_link_that_can_never_work_is_refused(name, message):
    with pytest.raises(InputError, match=message):
        Link(name)
