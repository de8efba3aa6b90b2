"""Runs the live view in a thread of its own, beside whatever produces the updates."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass

from swarmfix.web.address import is_loopback, listen, own_names, url_of
from swarmfix.web.feed import Errors, Feed, Positions
from swarmfix_core.wire.update import Update

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class View:
    """A view that is being served at `url`."""

    url: str
    _feed: Feed
    _wake: Callable[[], object]

    def show(
        self, update: Update, truth: Positions | None = None, errors: Errors | None = None
    ) -> None:
        """Hand the pages an update, from any thread. It never waits for a browser.

        `truth` gives nodes' true positions in the update's axes, and `errors` their position and
        velocity errors.
        """
        self._feed.add(time.monotonic(), update, truth, errors)
        self._wake()


@contextmanager
def serve_view(address: str | None = None) -> Iterator[View]:
    """Serve the page at "HOST:PORT", or by default on loopback."""
    from swarmfix.web.app import Site

    # aiohttp logs a traceback for each malformed request, which would tear the live table.
    logging.getLogger("aiohttp.server").addFilter(_is_own_fault)
    with listen(address) as listener, closing(asyncio.new_event_loop()) as loop:
        if not is_loopback(listener):
            log.warning("the view has no password: anyone who can reach %s sees the swarm", address)
        feed = Feed()
        site = Site(feed, own_names(address))
        view = View(url_of(listener), feed, lambda: loop.call_soon_threadsafe(site.wake))
        thread = threading.Thread(
            target=loop.run_until_complete, args=(site.run(listener),), name="view", daemon=True
        )
        thread.start()
        try:
            yield view
        finally:
            loop.call_soon_threadsafe(site.stop)
            thread.join()


def _is_own_fault(record: logging.LogRecord) -> bool:
    from aiohttp.http import HttpProcessingError

    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))
