"""Where a radio's bytes come from: a serial port, a pipe or a local socket."""

import errno
import importlib.util
import os
import socket
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from swarmfix_core.base.errors import InputError

LISTEN = "unix:"

_LONGEST_SOCKET_PATH = 100
_NEEDS_PYSERIAL = "a serial port needs pyserial; install it, or swarmfix with its [serial] extra"
_READ_BYTES = 1 << 16
_ADVICE = {
    errno.ENOENT: "is it plugged in?",
    errno.EACCES: "let this user read it, as the dialout group does for serial ports",
    errno.EADDRINUSE: "is this node's agent already running?",
}


class Stream(Protocol):
    """Anything with a descriptor to read."""

    def fileno(self) -> int: ...

    def close(self) -> None: ...


@dataclass(frozen=True)
class Port:
    """A path to open or, with `listens`, to make a socket at. No path is standard input."""

    path: Path | None
    listens: bool = False
    baud: int = 115_200

    def __str__(self) -> str:
        return str(self.path or "standard input")

    def identity(self) -> tuple[int, int] | None:
        """What changes when the path is removed, or comes to mean another file."""
        try:
            status = self.path.stat() if self.path else None
        except OSError:
            return None
        return status and (status.st_dev, status.st_ino)

    def open(self) -> Stream:
        """Open it without blocking. Raises OSError."""
        if self.path is None:
            return os.fdopen(os.dup(0), "rb", buffering=0)
        if self.listens:
            return _listen(self.path)
        mode = self.path.stat().st_mode
        if stat.S_ISSOCK(mode):
            return connect(self.path)
        if stat.S_ISFIFO(mode):
            # Being a writer too, we see no end of file when the real one restarts.
            return os.fdopen(os.open(self.path, os.O_RDWR | os.O_NONBLOCK), "rb", buffering=0)
        return _open_serial(self.path, self.baud)

    def explain(self, error: OSError) -> str:
        """Why it could not be opened, with advice."""
        advice = f"; {_ADVICE[error.errno]}" if error.errno in _ADVICE else ""
        return f"cannot open {self}: {error.strerror or error}{advice}"

    def takes_commands(self, stream: Stream) -> bool:
        """Whether what is written to it reaches a radio. A pipe would only hand it back."""
        mode = os.fstat(stream.fileno()).st_mode
        return self.path is not None and (stat.S_ISCHR(mode) or stat.S_ISSOCK(mode))


def read(stream: Stream) -> bytes | None:
    """What has arrived on a stream that was found readable; None if it has ended."""
    try:
        return os.read(stream.fileno(), _READ_BYTES) or None
    except BlockingIOError:
        return b""
    except OSError:
        return None


def write(stream: Stream, data: bytes) -> None:
    """Write what the stream takes at once. A command that waited would miss its turn."""
    if data:
        with suppress(OSError):
            os.write(stream.fileno(), data)


def find_port(device: str, baud: int) -> Port:
    """The port that a configuration's `device` means. Raises InputError if it can never work."""
    if device == "-":
        return Port(None)
    name = device.removeprefix(LISTEN)
    if not name or "\0" in name or "://" in device:
        raise InputError(
            f"{device!r} is not a radio's device; give the path of a serial port, a named pipe or "
            f'a socket, "{LISTEN}PATH" to listen there, or "-"'
        )
    port = Port(path := Path(name), device.startswith(LISTEN), baud)
    if port.identity() and (path.is_file() or path.is_dir()):
        raise InputError(
            f"{path} is not a serial port, a named pipe or a socket; "
            "`swarmfix replay` plays a log into a swarm"
        )
    if name.startswith("/dev/") and not port.listens and not importlib.util.find_spec("serial"):
        raise InputError(_NEEDS_PYSERIAL)
    return port


def connect(path: Path) -> socket.socket:
    """A non-blocking connection to a local socket. Raises OSError."""
    with _socket_at(path) as (connection, address):
        connection.connect(address)
    return connection


def _listen(path: Path) -> socket.socket:
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.is_socket():
        # One that nobody answers on was left by an agent that was killed.
        try:
            connect(path).close()
        except ConnectionRefusedError:
            path.unlink()
    with _socket_at(path) as (listener, address):
        listener.bind(address)
        path.chmod(0o600)
        listener.listen()
    return listener


@contextmanager
def _socket_at(path: Path) -> Iterator[tuple[socket.socket, str]]:
    """A socket that is closed on failure, and an address for the path that is short enough."""
    made = socket.socket(socket.AF_UNIX)
    made.setblocking(False)
    folder = None
    try:
        if len(bytes(path)) > _LONGEST_SOCKET_PATH and Path("/proc/self/fd").is_dir():
            folder = os.open(path.parent, os.O_RDONLY | os.O_DIRECTORY)
        yield made, str(path) if folder is None else f"/proc/self/fd/{folder}/{path.name}"
    except OSError:
        made.close()
        raise
    finally:
        if folder is not None:
            os.close(folder)


def _open_serial(path: Path, baud: int) -> Stream:
    try:
        import termios

        import serial
    except ImportError:
        raise OSError(_NEEDS_PYSERIAL) from None
    try:
        return serial.Serial(str(path), baud, timeout=0, exclusive=True)
    except serial.SerialException as error:
        cause = error.__context__
        if isinstance(cause, BlockingIOError):
            raise OSError("another program has locked it") from None
        raise cause if isinstance(cause, OSError) else error from None
    except (ValueError, OverflowError, termios.error) as error:
        raise OSError(f"it cannot be set to {baud} baud ({error})") from None
