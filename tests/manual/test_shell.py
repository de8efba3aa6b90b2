"""How the command behaves in a shell: its streams, its messages and its exit status."""

import json
import os
import signal
import socket
import subprocess
import sys

import pytest

COMMAND = [sys.executable, "-m", "swarmfix"]


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ranges = "".join(f"{step / 10},a,b,{50 + step / 5}\n" for step in range(60))
    (tmp_path / "log.csv").write_text(f"time,node_a,node_b,range\n{ranges}6,a,b,NaN\n")
    states = "".join(f"{time},火,0,0,0,0\n{time},b,5,0,0,0\n" for time in range(3))
    (tmp_path / "truth.csv").write_text(f"time,node,x,y,vx,vy\n{states}", encoding="utf-8")
    (tmp_path / "folder").mkdir()


def run(line, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
    return subprocess.run([*COMMAND, *line.split()], text=True, check=False, **options)


def test_a_warning_names_the_program_and_stays_off_standard_output():
    done = run("links log.csv --json")
    assert done.stderr.startswith("swarmfix: log.csv, line 62: left out")
    assert json.loads(done.stdout)["range"] == pytest.approx(56)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("init log.csv/swarm --nodes 4", "cannot use log.csv/swarm: Not a directory"),
        ("solve folder", "folder is a directory with no recording"),
    ],
)
def test_a_bad_path_is_bad_input(line, message):
    done = run(line)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith(f"swarmfix: {message}")


@pytest.mark.parametrize("flag", ["", "--json"])
def test_a_score_can_be_printed_in_any_locale(flag):
    done = run(f"score truth.csv truth.csv {flag}", env={**os.environ, "PYTHONIOENCODING": "ascii"})
    assert (done.returncode, "\\u706b" in done.stdout) == (0, True)


def test_a_closed_pipe_is_no_failure():
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as pipe:
        done = run("score truth.csv truth.csv", stdout=pipe)
    assert (done.returncode, done.stderr) == (0, "")


def test_files_are_written_with_standard_output_closed(tmp_path):
    done = run("solve log.csv --dim 2 --csv out.csv", stdout=None, preexec_fn=lambda: os.close(1))
    assert done.returncode == 0
    assert len((tmp_path / "out.csv").read_text().splitlines()) == 3


@pytest.mark.live
@pytest.mark.parametrize(
    ("flags", "number", "status"),
    [([], signal.SIGINT, 0), ([], signal.SIGTERM, 0), (["--count=1"], signal.SIGINT, 130)],
)
def test_stopping_watch_is_a_failure_only_if_it_was_counting(flags, number, status):
    with socket.create_server(("127.0.0.1", 0)) as server:
        endpoint = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        server.settimeout(30)
        with subprocess.Popen([*COMMAND, "watch", endpoint, *flags]) as watch:
            try:
                server.accept()[0].close()
            finally:
                watch.send_signal(number)
    assert watch.returncode == status
