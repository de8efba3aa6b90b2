import asyncio
import http.client
import json
import socket
from urllib.parse import urlsplit

import aiohttp
import click
import pytest
from click.testing import CliRunner

from swarmfix.cli.webflag import web_flags
from swarmfix.web import address, server
from swarmfix.web.feed import HISTORY, Feed
from swarmfix_core.base.errors import InputError, RunError
from tests.web.updates import drifting


def get(view, path="/", **headers):
    connection = http.client.HTTPConnection(urlsplit(view.url).netloc, timeout=20)
    try:
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read().decode()
    finally:
        connection.close()


def test_it_serves_its_page_and_no_other_file(view):
    assert "<canvas" in get(view)[1]
    assert get(view, "/main.js")[0] == 200
    assert {get(view, path)[0] for path in ("/../app.py", "/..%2fapp.py", "/app.py")} == {404}


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "localhost:9000"}, 200),
        ({"Host": "[::1]:9000", "Origin": "http://[::1]:9000"}, 200),
        ({"Host": "other.example"}, 403),
        ({"Host": "127.0.0.1.other.example"}, 403),
        ({"Host": "[bad"}, 403),
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
    ],
)
def test_other_sites_pages_are_refused(view, headers, status):
    assert get(view, **headers)[0] == status
    assert (get(view, "/stream", **headers)[0] == 403) == (status == 403)


def test_a_malformed_request_is_refused_without_a_traceback(view, caplog):
    with socket.create_connection(("127.0.0.1", urlsplit(view.url).port)) as client:
        client.sendall(b"GET / HTTP/9 nonsense\r\n\r\n")
        assert b" 400 " in client.recv(100)
    assert caplog.records == []


def test_only_the_default_port_gives_way_when_it_is_taken(view, monkeypatch):
    taken = urlsplit(view.url).port
    monkeypatch.setattr(address, "DEFAULT_PORT", taken)
    with server.serve_view() as second:
        assert urlsplit(second.url).hostname == "127.0.0.1"
        assert urlsplit(second.url).port != taken
        assert get(second)[0] == 200
    with pytest.raises(RunError, match=r"in use.*--web-address"), server.serve_view(f":{taken}"):
        pass


@pytest.mark.parametrize("text", ["", "localhost", "a:b", "a:70000", "http://a:80", "a b:80"])
def test_a_bad_address_is_explained(text):
    with pytest.raises(InputError, match="HOST:PORT"):
        address.parse_address(text)


def test_addresses():
    assert address.parse_address("[::1]:80") == ("::1", 80)
    assert address.parse_address("8000") == address.parse_address(":8000") == ("127.0.0.1", 8000)


def test_an_address_turns_the_view_on():
    command = click.command()(
        web_flags(lambda web, web_address: click.echo(f"{web} {web_address}"))
    )
    assert CliRunner().invoke(command, []).output == "False None\n"
    assert CliRunner().invoke(command, ["--web-address", ":1"]).output == "True :1\n"


def test_the_feed_gives_a_reader_only_what_it_has_not_seen():
    feed = Feed()
    for time in range(5):
        update, truth, _ = drifting(time)
        feed.add(2.0 * time, update, truth, {"n1": (3, 1), "n2": (4, 1), "n3": (float("nan"), 1)})
    seen, text = feed.since(3, 8.5)
    message = json.loads(text)
    assert (message["age"], message["interval"]) == (0.5, 2.0)
    assert [record["time"] for record in message["history"]] == [3, 4]
    assert message["history"][0]["actual"] == pytest.approx([12.5**0.5, 1])
    assert message["newest"]["update"] == update.to_dict()
    assert json.loads(feed.since(seen, 9.0)[1])["newest"] is None


def test_a_stalled_page_holds_nobody_up_and_then_skips_to_the_newest(view):
    async def watch():
        async with aiohttp.ClientSession() as session:
            stalled, quick = [await session.ws_connect(view.url + "stream") for _ in range(2)]
            for time in range(300):
                view.show(*drifting(time))
            times = []
            while times[-1:] != [299]:
                times += [record["time"] for record in (await quick.receive_json())["history"]]
                await quick.send_str("next")
            await stalled.receive_json()
            await stalled.send_str("next")
            return await stalled.receive_json()

    message = asyncio.run(watch())
    assert message["newest"]["update"]["seq"] == 299
    assert len(message["history"]) == HISTORY
