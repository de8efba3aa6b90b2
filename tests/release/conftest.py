"""The last release's own code, taken from git and run in other processes."""

import io
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tests.live.processes import PATIENCE

COMMIT = "4db79d2"
ROOT = Path(__file__).resolve().parents[2]
PACKAGES = ("swarmfix", "swarmfix_agent", "swarmfix_core", "swarmfix_fusion")


class Release:
    def __init__(self, folder):
        self.folder = folder
        paths = [str(folder / part) for part in ("", "agent", "core", "fusion")]
        # Safe paths keep the working folder, which has today's code, from coming first.
        self.env = os.environ | {"PYTHONPATH": os.pathsep.join(paths), "PYTHONSAFEPATH": "1"}

    def python(self, *arguments):
        """What Python prints, with the release's packages."""
        command = [sys.executable, *map(str, arguments)]
        done = subprocess.run(
            command, env=self.env, capture_output=True, text=True, timeout=PATIENCE
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    def swarmfix(self, *arguments):
        return self.python("-m", "swarmfix", *arguments)


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    command = ["git", "-C", ROOT, "archive", "--format=zip", COMMIT]
    try:
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        reason = f"git cannot give the release's commit, {COMMIT}; fetch the whole history"
        if os.environ.get("CI") == "true":
            pytest.fail(reason)
        pytest.skip(reason)
    found = Release(tmp_path_factory.mktemp("release"))
    with zipfile.ZipFile(io.BytesIO(archive)) as files:
        files.extractall(found.folder)
    places = found.python("-c", f"for name in {PACKAGES}: print(__import__(name).__file__)")
    assert all(Path(place).is_relative_to(found.folder) for place in places.splitlines())
    return found
