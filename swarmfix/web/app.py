"""The aiohttp application: the page's files, and a WebSocket that streams the feed."""

import asyncio
import contextlib
import socket
import time
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler

from swarmfix.web.address import is_welcome
from swarmfix.web.feed import Feed

_PAGE = Path(__file__).with_name("page")
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
_HEARTBEAT = 1.0
"""Seconds after which a page gets a message even with no update, to show that the server lives."""
_SHORTEST_GAP = 0.04
"""A page gets at most 25 messages a second, however fast the updates come."""
_PATIENCE = 60.0
"""Seconds after which a page that does not answer is cut off. It reconnects when it can."""
MOST_PAGES = 64


class Site:
    """Serves the page. Every method runs in the server's own event loop."""

    def __init__(self, feed: Feed, names: frozenset[str]) -> None:
        self._feed, self._names = feed, names
        self._files = {path.name: path for path in _PAGE.iterdir() if path.suffix in _TYPES}
        self._pages: dict[asyncio.Event, web.Request] = {}
        self._stopped = asyncio.Event()

    async def run(self, listener: socket.socket) -> None:
        """Serve until `stop` is called."""

        @web.middleware
        async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
            if not is_welcome(request.host, request.headers.get("Origin"), self._names):
                raise web.HTTPForbidden(text="Open the view by its IP address, or as localhost.\n")
            return await handler(request)

        app = web.Application(middlewares=[guard])
        app.add_routes([web.get("/stream", self._stream), web.get("/{name:[^/]*}", self._file)])
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5)
        await runner.setup()
        try:
            await web.SockSite(runner, listener).start()
            await self._stopped.wait()
        finally:
            for request in list(self._pages.values()):
                _hang_up(request)
            await runner.cleanup()

    def stop(self) -> None:
        """Make `run` return."""
        self._stopped.set()
        self.wake()

    def wake(self) -> None:
        """Tell every page's sender that the feed has grown."""
        for news in self._pages:
            news.set()

    async def _file(self, request: web.Request) -> web.Response:
        path = self._files.get(request.match_info["name"] or "index.html")
        if path is None:
            raise web.HTTPNotFound
        return web.Response(
            text=path.read_text("utf-8"), content_type=_TYPES[path.suffix], headers=_HEADERS
        )

    async def _stream(self, request: web.Request) -> web.WebSocketResponse:
        if len(self._pages) >= MOST_PAGES:
            raise web.HTTPServiceUnavailable(text=f"{MOST_PAGES} pages are open; close one.\n")
        stream, news = web.WebSocketResponse(compress=False, max_msg_size=1024), asyncio.Event()
        await stream.prepare(request)
        self._pages[news] = request
        try:
            with contextlib.suppress(ConnectionError, TimeoutError):
                await self._send(stream, news)
        finally:
            del self._pages[news]
            _hang_up(request)
        return stream

    async def _send(self, stream: web.WebSocketResponse, news: asyncio.Event) -> None:
        """Send each message only once the page has answered the last.

        A slow page then skips updates, and no queue in between can hand it old ones as new.
        """
        seen = 0
        while not self._stopped.is_set():
            news.clear()
            seen, message = self._feed.since(seen, time.monotonic())
            async with asyncio.timeout(_PATIENCE):
                await stream.send_str(message)
                if (await stream.receive()).type != web.WSMsgType.TEXT:
                    return
            await asyncio.sleep(_SHORTEST_GAP)
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(news.wait(), _HEARTBEAT)


def _hang_up(request: web.Request) -> None:
    """Drop a connection at once; a polite close would wait for a page that may not be reading."""
    if request.transport is not None:
        request.transport.abort()
