"""Runs a guide's commands as a reader would, in the order of the page.

Each `sh` block is one run of bash, which stops at the first failure. A comment on the line above a
block changes what is done with it:

    <!-- not run: it needs a radio -->      The block is left out.
    <!-- file: anchors.csv -->              The block, in any language, is saved under this name.
    <!-- status: 2 -->                      The block is meant to end with this exit status.
    <!-- printed -->                        The `sh` block before it must have printed these lines.

Printed lines are compared with all their numbers and spacing masked, and `...` stands for any text.
"""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]

_BLOCK = re.compile(
    r"^(?:<!-- (not run|file|status|printed):? ?([^\n]*?) ?-->\n+)?```(\w*)\n(.*?)^```$",
    re.MULTILINE | re.DOTALL,
)


@dataclass(frozen=True)
class Run:
    commands: str
    stdout: str
    stderr: str


class Runs(list):
    def of(self, words):
        """The one run whose commands have these words in them."""
        (run,) = [run for run in self if words in run.commands]
        return run


def run_guide(name, folder, patience=110):
    """Follow docs/NAME in an empty folder, where examples/ is as in a clone."""
    (folder / "examples").symlink_to(ROOT / "examples")
    runs = Runs()
    page = (ROOT / "docs" / name).read_text(encoding="utf-8")
    for mark, value, language, text in _BLOCK.findall(page):
        if mark == "file":
            (folder / value).write_text(text, encoding="utf-8")
        elif mark == "printed":
            _check_printed(text, runs[-1])
        elif language == "sh" and mark != "not run":
            runs.append(_run(text, folder, int(value or 0), patience))
    assert runs, f"{name} has no commands"
    return runs


def _run(commands, folder, status, patience):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    with subprocess.Popen(
        ["bash", "-e", "-o", "pipefail", "-c", commands],
        cwd=folder,
        env={**os.environ, "PATH": path},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as shell:
        try:
            stdout, stderr = shell.communicate(timeout=patience)
        finally:
            with suppress(ProcessLookupError):  # Whatever the block left in the background.
                os.killpg(shell.pid, signal.SIGKILL)
    assert shell.returncode == status, f"{commands}ended with {shell.returncode}:\n{stderr}"
    return Run(commands, stdout, stderr)


def _check_printed(shown, run):
    printed = [_masked(line) for line in (run.stdout + run.stderr).splitlines()]
    for line in filter(str.strip, shown.splitlines()):
        pattern = ".*".join(re.escape(part.strip()) for part in _masked(line).split("..."))
        assert any(re.fullmatch(pattern, each) for each in printed), (
            f"{run.commands}did not print {line!r}, but:\n{run.stdout[-3000:]}{run.stderr}"
        )


def _masked(line):
    return " ".join(re.sub(r"-?\d+([.,]\d+)*(e[-+]\d+)?", "0", line).split())
