"""`swarmfix radio`, on captured output and on simulated devices."""

import json
import random
import re
import signal
import subprocess
from pathlib import Path

import pytest

from tests.live.processes import COMMAND, swarmfix
from tests.radios import devices, recipes
from tests.radios.bench import Bench
from tests.radios.test_formats import SAMPLES, parsed
from tests.radios.test_replay import run


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("format", sorted(SAMPLES.keys() - {"line"}))
def test_a_capture_is_recognised_and_printed(format):
    Path("capture").write_bytes(SAMPLES[format] * 3)
    done = run("radio", "capture", "--json")
    ranges = [(each["peer"], each["range"]) for each in map(json.loads, done.stdout.splitlines())]
    assert ranges == [(each.peer, each.range) for each in parsed(format, SAMPLES[format] * 3)[0]]
    assert (done.exit_code, f"format {format}\n" in done.stderr) == (0, True)


def test_standard_input_can_be_a_file_and_names_stay_text():
    Path("capture").write_text("range %1B[2J 1.5 sigma=0.1\ntx b 1 2\naid z=1\n?\nrange b 2")
    with Path("capture").open() as file:
        done = swarmfix("radio", "-", "--format=line", stdin=file)
    assert [line.split()[2:4] for line in done.stdout.splitlines()] == [
        ["\\x1b[2J", "1.500"], ["b", "tx"], ["aid", "z=1"], ["b", "2.000"]
    ]  # fmt: skip
    assert (done.returncode, done.stderr.splitlines()[-1]) == (0, "4 readings, and 1 garbled")


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("missing", 1, "is it plugged in?"),
        ("text", 1, "> Distance 7: 4.12"),
        ("noise", 1, "nothing in a known format"),
        ("text --format nm3", 1, "no readings"),
        ("text --format morse", 2, "there are line, decar"),
        ("text --pattern (", 2, "not a regular expression"),
        ("text --unit cm", 2, "need --pattern"),
        ("text --format decar --peer 1", 2, "on a serial port or socket"),
        (". --duration 1", 2, "not a serial port"),
    ],
)
def test_what_cannot_be_read_is_explained(words, status, message):
    Path("text").write_text("Distance 7: 4.12\n")
    Path("noise").write_bytes(random.Random(1).randbytes(3000))
    done = run("radio", *words.split())
    assert (done.exit_code, done.stdout, message in done.stderr) == (status, "", True)


class SlowLinkTrack(devices.LinkTrack):
    BAUD = 9600


@pytest.mark.live
@pytest.mark.parametrize(
    ("kind", "words", "told"),
    [
        (devices.Dwm1001, recipes.words("Trying a radio", "radio"), "dwm1001 at 115200"),
        (SlowLinkTrack, ["radio", "radio.tty"], "linktrack at 9600"),
        (devices.Decar, ["radio", "radio.tty", "--peer=2"], "decar at 19200"),
        (devices.TextRadio, recipes.words("Any radio that prints text", "radio"), "at 57600"),
    ],
    ids=["dwm1001", "linktrack", "decar", "pattern"],
)
def test_a_device_is_found_out_and_driven(kind, words, told):
    air = devices.Air(lambda *_: 7.5, noise=0)
    devices.Device(air, 2)
    with Bench(air) as bench:
        bench.plug_in(Path("radio.tty"), kind, 1)
        command = [*COMMAND, *words, "--duration=60"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with subprocess.Popen(command, text=True, **pipes) as process:
            line = process.stdout.readline()
            process.send_signal(signal.SIGINT)
            said = process.communicate()[1]
    assert re.fullmatch(r" +[\d.]+ s  (2|0x0002) +7\.500 m\n", line), said
    assert (process.returncode, f"{told} baud" in said) == (0, True)
