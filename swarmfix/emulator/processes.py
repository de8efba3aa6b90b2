"""The processes of an emulation, none of which outlives the launcher.

Every child reads one pipe, the lifeline, whose other end only the launcher holds. However the
launcher ends, the pipe closes: agents and fusion stop, and a janitor removes their folder.
"""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Self

_PATIENCE = 5.0
"""Seconds that children get to finish their recordings before they are killed."""

_JANITOR = "import os, shutil, sys; os.read(0, 1); shutil.rmtree(sys.argv[1], ignore_errors=True)"


class Children:
    """A temporary folder, and `swarmfix` commands that run until this context ends."""

    def __init__(self) -> None:
        self._running: dict[str, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            temporary = tempfile.TemporaryDirectory(prefix="swarmfix-", ignore_cleanup_errors=True)
            self.folder = Path(stack.enter_context(temporary))
            self._log = stack.enter_context((self.folder / "log").open("ab"))
            self._log_reader = stack.enter_context((self.folder / "log").open("rb"))
            self._lifeline, self._held_end = os.pipe()
            stack.callback(os.close, self._lifeline)
            stack.callback(self._stop)
            self._spawn("the janitor", "-I", "-S", "-c", _JANITOR, str(self.folder))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def start(self, label: str, arguments: Sequence[str], *, yielding: bool = False) -> None:
        """Run `swarmfix ARGUMENTS`. A `yielding` process lets the others have the CPU first."""
        # -P keeps the user's working folder from shadowing a package.
        child = self._spawn(label, "-P", "-m", "swarmfix", *arguments, "--lifeline=0", "--quiet")
        if yielding:
            os.setpriority(os.PRIO_PROCESS, child.pid, os.getpriority(os.PRIO_PROCESS, 0) + 10)

    def ended(self) -> dict[str, int]:
        """The exit status of each child that has ended since the last call."""
        statuses = {label: child.poll() for label, child in self._running.items()}
        ended = {label: status for label, status in statuses.items() if status is not None}
        for label in ended:
            del self._running[label]
        return ended

    def output(self) -> list[str]:
        """The lines that children have written since the last call."""
        return self._log_reader.read().decode(errors="replace").splitlines()

    def _spawn(self, label: str, *arguments: str) -> subprocess.Popen[bytes]:
        # In a process group of its own, a child does not see the terminal's Ctrl-C.
        self._running[label] = subprocess.Popen(
            [sys.executable, *arguments],
            stdin=self._lifeline,
            stdout=self._log,
            stderr=self._log,
            process_group=0,
        )
        return self._running[label]

    def _stop(self) -> None:
        os.close(self._held_end)
        for child in self._running.values():
            child.terminate()  # One that is still starting has not looked at the lifeline yet.
        deadline = time.monotonic() + _PATIENCE
        for child in self._running.values():
            try:
                child.wait(max(deadline - time.monotonic(), 0.0))
            except subprocess.TimeoutExpired:
                child.kill()
                child.wait()


def describe_exit(status: int) -> str:
    """How a process ended, from the status that `subprocess` gives."""
    if status < 0:
        return f"was ended by signal {-status} ({signal.strsignal(-status)})"
    return f"exited with status {status}" if status else "was stopped"
