"""The systemd units, with this installation's paths in place of a host's."""

import shlex
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from swarmfix.live.ports import LOOPBACK, free_addresses
from tests.live.processes import PATIENCE, swarmfix

DEPLOY = Path(__file__).parents[2] / "deploy"
UNITS = {
    "swarmfix-fusion.service": "swarmfix-fusion.service",
    "swarmfix-standby@1.service": "swarmfix-standby@.service",
    "swarmfix-agent@rover-1.service": "swarmfix-agent@.service",
}


@pytest.fixture(params=UNITS)
def unit(request, tmp_path):
    text = (DEPLOY / UNITS[request.param]).read_text()
    text = text.replace("/opt/swarmfix/bin/swarmfix", f'"{sys.executable}" -m swarmfix')
    (tmp_path / request.param).write_text(text.replace("/etc/swarmfix", str(tmp_path / "bundle")))
    return tmp_path / request.param


def setting(unit, name):
    lines = unit.read_text().splitlines()
    return next(line.partition("=")[2] for line in lines if line.startswith(f"{name}="))


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze")
def test_systemd_accepts_it_and_rates_its_exposure_under_2(unit):
    verified = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert (verified.returncode, "swarmfix" in verified.stderr) == (0, False), verified.stderr
    rate = ["systemd-analyze", "security", "--offline=true", "--threshold=20", unit]
    rated = subprocess.run(rate, capture_output=True, text=True)
    assert rated.returncode == 0, rated.stdout + rated.stderr


@pytest.mark.live
def test_its_command_gets_ready_and_is_not_restarted_without_a_bundle(unit, tmp_path):
    command = shlex.split(
        setting(unit, "ExecStart").replace("${NODE}", "rover-1").replace("%i", "1")
    )
    failed = subprocess.run(command, capture_output=True, timeout=PATIENCE)
    assert failed.returncode == int(setting(unit, "RestartPreventExitStatus"))

    standby = f"--standby={next(free_addresses(LOOPBACK, ()))}"
    swarmfix("init", tmp_path / "bundle", "--node=rover-1", "--node=rover-2", standby, check=True)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("")
        systemd.settimeout(PATIENCE)
        address = "@" + systemd.getsockname()[1:].decode()
        with subprocess.Popen(command, env={"NOTIFY_SOCKET": address}) as process:
            try:
                assert systemd.recv(99) == b"READY=1"
                systemd.settimeout(int(setting(unit, "WatchdogSec")))
                assert [systemd.recv(99) for _ in range(3)] == [b"WATCHDOG=1"] * 3
            finally:
                process.terminate()
    assert process.returncode == 0
