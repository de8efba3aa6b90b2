"""What the two long-running loops share: waiting, stopping, reloading, and telling systemd."""

import contextlib
import logging
import os
import select
import signal
import socket
import threading
from collections.abc import Iterable
from types import TracebackType
from typing import Any, Self

import msgspec

from swarmfix_core.base.errors import InputError
from swarmfix_core.base.textfile import printable
from swarmfix_core.settings.config import Config
from swarmfix_core.settings.configfile import file_revision, load_config
from swarmfix_core.wire.trouble import Trouble, log

_SELECT_LIMIT = 1024


class Lifetime:
    """Runs until SIGINT, SIGTERM, or the end of `lifeline`: a pipe that a launcher holds open."""

    def __init__(self, lifeline: int | None = None) -> None:
        self.running = True
        self._lifeline = lifeline
        self._wake, self._waker = socket.socketpair()
        self._waker.setblocking(False)
        self._restore = contextlib.ExitStack()

    def __enter__(self) -> Self:
        self._restore.enter_context(self._wake)
        self._restore.enter_context(self._waker)
        if threading.current_thread() is threading.main_thread():
            # A handler alone would not end a wait: Python goes back to it.
            self._restore.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(self._waker.fileno()))
            for number in (signal.SIGINT, signal.SIGTERM):
                self._restore.callback(signal.signal, number, signal.signal(number, self._stop))
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._restore.close()

    def wait(self, descriptors: Iterable[int | None], timeout: float) -> list[int]:
        """Those with input, once any has some. Only select() keeps to a fraction of a ms.

        A descriptor that is None, or too high for select(), is left for the caller's timers.
        """
        wake = self._wake.fileno()
        wanted = (wake, self._lifeline, *descriptors)
        watched = [each for each in wanted if each is not None and each < _SELECT_LIMIT]
        ready = select.select(watched, (), (), max(timeout, 0.0))[0]
        if wake in ready:
            self._wake.recv(4096)
        if self._lifeline is not None and self._lifeline in ready:
            self.running &= bool(os.read(self._lifeline, 4096))
        return ready

    def wake(self) -> None:
        """End the current wait. Any thread may call it."""
        with contextlib.suppress(OSError):
            self._waker.send(b"\0")

    def _stop(self, *_: Any) -> None:
        self.running = False


def notify(state: str) -> None:
    """Tell systemd, if it started us, such as READY=1 or WATCHDOG=1 (see sd_notify(3))."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        address = "\0" + address[1:] if address.startswith("@") else address
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as line:
            line.setblocking(False)
            line.sendto(state.encode(), address)


def allow_descriptors(count: int) -> None:
    """Raise the limit on open files to `count`, as far as the system lets us."""
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < count:
            resource.setrlimit(
                resource.RLIMIT_NOFILE, (count if hard < 0 else min(count, hard), hard)
            )


def log_to_stderr(name: str, *, quiet: bool) -> None:
    """Send the log to standard error, each line marked with the time and the process's name."""
    handler = logging.StreamHandler()
    who = {"who": printable(name)}
    form = "%(asctime)s %(who)s: %(message)s"
    handler.setFormatter(logging.Formatter(form, "%Y-%m-%dT%H:%M:%S%z", defaults=who))
    log.addHandler(handler)
    log.propagate = False
    log.setLevel(logging.ERROR if quiet else logging.INFO)


_MEMBERS = ("nodes", "beacons", "subscribers", "standbys", "max_peers")


class ConfigWatch:
    """Follows the swarm's members as swarm.toml changes. Other changes need a restart."""

    def __init__(self, config: Config, trouble: Trouble) -> None:
        self.config = config
        self._trouble = trouble
        self._revision = self._seen = config.revision
        self._problem: str | None = None

    def changed(self, now: float) -> bool:
        """Look at the file; true if `config` now has other members.

        A file is read only once two looks have found it the same, in case it is being copied.
        """
        before, revision = self.config, file_revision(self.config.path)
        settled, self._seen = revision == self._seen, revision
        if settled and revision != self._revision:
            self._revision, self._problem = revision, None
            self._trouble.clear("configuration")
            try:
                self._adopt(load_config(self.config.path))
            except (InputError, OSError) as error:
                self._problem = f"keeps its old configuration: {error}"
        if self._problem is not None:
            self._trouble.note("configuration", self._problem, now)
        return self.config != before

    def _adopt(self, fresh: Config) -> None:
        old = self.config
        members = {name: getattr(fresh, name) for name in _MEMBERS}
        if (fresh.encrypted, fresh.stream_encrypted) != (old.encrypted, old.stream_encrypted):
            raise InputError("encryption has been turned on or off; restart every process")
        self.config = msgspec.structs.replace(old, **members)
        if self.config != old:
            log.info("read the configuration again: %d nodes", len(fresh.nodes))
        if fresh.options == old.options.as_written:
            fresh = msgspec.structs.replace(fresh, options=old.options)
        if msgspec.structs.replace(fresh, record=old.record, revision=old.revision) != self.config:
            self._problem = f"settings in {old.path.name} have changed; restart to use them"
