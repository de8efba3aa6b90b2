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
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import BinaryIO, Self

FUSION = "fusion"

_FLAGS = ("--lifeline=0", "--quiet")
_MOST_SPAWNED = 20
"""More agents than this come from the fork server."""
_PATIENCE = 5.0
"""Seconds that children get to finish their recordings before they are killed."""

_JANITOR = "import os, shutil, sys; os.read(0, 1); shutil.rmtree(sys.argv[1], ignore_errors=True)"


class Children:
    """A temporary folder, and `swarmfix` commands that run until this context ends."""

    def __init__(self) -> None:
        self._running: dict[str, subprocess.Popen[bytes]] = {}
        self._nodes: Sequence[str] = ()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            temporary = tempfile.TemporaryDirectory(prefix="swarmfix-", ignore_cleanup_errors=True)
            self.folder = Path(stack.enter_context(temporary))
            self._log = stack.enter_context((self.folder / "log").open("ab"))
            self._log_reader = stack.enter_context((self.folder / "log").open("rb"))
            self._exits = stack.enter_context((self.folder / "exits").open("w+b"))
            self._lifeline, self._held_end = os.pipe()
            stack.callback(os.close, self._lifeline)
            stack.callback(self._stop)
            self._spawn("the janitor", "-I", "-S", "-c", _JANITOR, str(self.folder))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def start_fusion(self, config: Path) -> None:
        """Run `swarmfix fusion`."""
        self._spawn(FUSION, "-m", "swarmfix", "fusion", str(config), *_FLAGS)

    def start_agents(self, config: Path, nodes: Sequence[str]) -> None:
        """Run `swarmfix agent` for each node."""
        command, self._nodes = ("agent", str(config), *_FLAGS), nodes
        if _forks(len(nodes)):
            module = "swarmfix.cli.forkserver"
            with (self.folder / "exits").open("ab") as exits:
                self._spawn("the fork server", "-m", module, *command, "--", *nodes, output=exits)
        else:
            for node in nodes:
                self._spawn(f"agent {node}", "-m", "swarmfix", *command, f"--node={node}")

    def ended(self) -> dict[str, int]:
        """The exit status of each process that has ended since the last call."""
        statuses = {label: child.poll() for label, child in self._running.items()}
        ended = {label: status for label, status in statuses.items() if status is not None}
        for label in ended:
            del self._running[label]
        for index, status in map(bytes.split, self._exits.readlines()):
            ended[f"agent {self._nodes[int(index)]}"] = int(status)
        return ended

    def output(self) -> list[str]:
        """The lines that children have written since the last call."""
        return self._log_reader.read().decode(errors="replace").splitlines()

    def _spawn(self, label: str, *arguments: str, output: BinaryIO | None = None) -> None:
        # -P keeps the user's working folder from shadowing a package. In a process group of its
        # own, a child does not see the terminal's Ctrl-C.
        self._running[label] = subprocess.Popen(
            [sys.executable, "-P", *arguments],
            stdin=self._lifeline,
            stdout=output or self._log,
            stderr=self._log,
            process_group=0,
        )

    def _stop(self) -> None:
        os.close(self._held_end)
        for child in self._running.values():
            _signal_group(child, signal.SIGTERM)  # It may be too young to watch the lifeline.
        deadline = time.monotonic() + _PATIENCE
        for child in self._running.values():
            try:
                child.wait(max(deadline - time.monotonic(), 0.0))
            except subprocess.TimeoutExpired:
                _signal_group(child, signal.SIGKILL)
                child.wait()


def start_time(agents: int) -> float:
    """About how many seconds this many agents take to start."""
    return 1.5 if _forks(agents) else 0.3 + 0.1 * agents


def _forks(agents: int) -> bool:
    # Other systems' libraries are not safe to use after a fork.
    return agents > _MOST_SPAWNED and sys.platform == "linux"


def _signal_group(child: subprocess.Popen[bytes], number: int) -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(child.pid, number)


def describe_exit(status: int) -> str:
    """How a process ended, from the status that `subprocess` gives."""
    if status < 0:
        return f"was ended by signal {-status} ({signal.strsignal(-status)})"
    return f"exited with status {status}" if status else "was stopped"
