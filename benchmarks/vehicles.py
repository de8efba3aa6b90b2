"""What each autopilot gets from `swarmfix mavlink`, with an emulated swarm at 30 and 10 Hz.

Run it on an idle machine: python -m benchmarks.vehicles
"""

import select
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from benchmarks.autopilots import LISTENERS, Listener
from benchmarks.common import print_table
from swarmfix.emulator.scenario import load_scenario
from swarmfix_core.base.arrays import Floats
from swarmfix_core.settings.config import Config
from swarmfix_core.settings.configfile import load_config

COMMAND = [sys.executable, "-m", "swarmfix"]
NODE = "n1"

_ANNOUNCEMENT = "The configuration is "
_SAMPLES = 900
_LONGEST_RUN = 90.0


@contextmanager
def running(*command: object, **options: Any) -> Iterator["subprocess.Popen[str]"]:
    """A process that is asked to stop at the end."""
    with subprocess.Popen(list(map(str, command)), text=True, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def emulating(start: Callable[..., Any] = running, every: float = 0.033) -> Iterator[Config]:
    """The `anchored` swarm, in processes that `start` runs."""
    words = "emulate", "anchored", f"--every={every}", f"--duration={_LONGEST_RUN}", "--json"
    with start(*COMMAND, *words, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as run:
        line = next(line for line in run.stderr if line.startswith(_ANNOUNCEMENT))
        yield load_config(line.removeprefix(_ANNOUNCEMENT).rstrip("\n"))


def true_states(config: Config, node: str, unix_times: list[float]) -> Floats:
    """(T, 2, 3): an emulated node's position and velocity, in site axes."""
    scenario = load_scenario(config.path.parent / "scenario.json")
    index = scenario.names.index(node)
    states = np.array([scenario.states(config.swarm_time(each)) for each in unix_times])
    return states[:, :, index]


def fly(samples: int, *flags: str, every: float = 0.033) -> dict[str, tuple[Listener, Floats]]:
    """Each autopilot once it has so many samples, with their (T, 2, 3) errors at their stamps."""
    with ExitStack() as stack:
        config = stack.enter_context(emulating(every=every))
        listeners = {name: kind() for name, kind in LISTENERS.items()}
        ports = {}
        for name, listener in listeners.items():
            port = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            port.bind(("127.0.0.1", 0))
            ports[port] = listener
            link = f"--to=udpout:127.0.0.1:{port.getsockname()[1]}"
            words = "mavlink", config.path, f"--node={NODE}", f"--autopilot={name}", link
            stack.enter_context(running(*COMMAND, *words, *flags))
        deadline = time.monotonic() + _LONGEST_RUN
        while min(len(each.samples) for each in listeners.values()) < samples:
            if time.monotonic() > deadline:
                raise TimeoutError("too few fixes came")
            for port in select.select(list(ports), [], [], 1.0)[0]:
                ports[port].hear(port.recv(2**16), time.time())
        return {name: (each, _errors(config, each)) for name, each in listeners.items()}


def _errors(config: Config, listener: Listener) -> Floats:
    east_north_up = true_states(config, NODE, [each.stamp for each in listener.samples])
    heard = np.array([(each.position, each.velocity) for each in listener.samples])
    errors: Floats = heard - east_north_up[..., [1, 0, 2]] * (1, 1, -1)
    return errors


def _row(every: float, name: str, listener: Listener, errors: Floats) -> list[object]:
    squares = (errors**2).sum(axis=2).mean(axis=0)
    stated = np.mean([each.variances.sum() for each in listener.samples])
    rate, longest = float(1 / listener.gaps.mean()), round(1000 * listener.gaps.max())
    figures = np.sqrt([*squares, squares[0] / stated]).tolist()
    return [every, name, len(listener.refused), rate, longest, *figures]


def main() -> None:
    """Print a Markdown table."""
    print_table(
        f"{_SAMPLES} fixes of one drone, as each autopilot hears them",
        [
            "`--every`",
            "Autopilot",
            "Refused",
            "Fixes a second",
            "Longest gap, ms",
            "m",
            "m/s",
            "Actual / stated",
        ],
        (
            _row(every, name, *result)
            for every in (0.033, 0.1)
            for name, result in fly(_SAMPLES, every=every).items()
        ),
    )


if __name__ == "__main__":
    main()
