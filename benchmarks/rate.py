"""The rate that `swarmfix emulate` holds, and the delay from a range to the update that has it.

The delay ends when a subscriber in another process has decoded that update. The run's recording
tells which ranges each update had. Run it on an idle machine: python -m benchmarks.rate [CASE ...]
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import print_table
from swarmfix.live.subscriber import Subscription, decode_update
from swarmfix_core.base.arrays import Floats
from swarmfix_core.runtime.recording import Published, Step, read_records
from swarmfix_core.settings.configfile import load_config
from swarmfix_fusion.service.steps import step_slices

CASES = {
    "fifty": "drones --nodes 10 --every 0.02",
    "ten": "drones --nodes 10 --every 0.1",
    "one": "drones --nodes 10",
}
_DURATION = 25.0
_SETTLING = 5.0
"""Seconds at the start that are not counted, in which the swarm is found."""
_ANNOUNCEMENT = "The configuration is "


def measure(arguments: str) -> list[object]:
    """One row of the table."""
    with tempfile.TemporaryDirectory() as folder:
        arrivals = _arrivals(arguments, Path(folder))
        delays = np.concatenate([np.zeros(0), *_delays(Path(folder), arrivals)]) * 1000
    times = np.sort(list(arrivals.values()))
    if len(times) < 2 or not len(delays):
        return [f"`{arguments}`", "no fix", "", "", ""]
    rate = (len(times) - 1) / float(times[-1] - times[0])
    milliseconds = 1000 * np.diff(times).max(), *np.percentile(delays, [50, 95])
    return [f"`{arguments}`", rate, *map(round, milliseconds)]


def _arrivals(arguments: str, folder: Path) -> dict[int, float]:
    """Run the swarm: for the `seq` of each update with a fix, when it came, in scenario time."""
    command = [str(Path(sys.executable).with_name("swarmfix")), "emulate", *arguments.split()]
    command += [f"--duration={_DURATION}", f"--record={folder}"]
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as run:
        line = next(line for line in run.stderr or () if line.startswith(_ANNOUNCEMENT))
        config, arrivals = load_config(line.removeprefix(_ANNOUNCEMENT).rstrip("\n")), {}
        with Subscription(config) as updates:
            while run.poll() is None and config.swarm_time(time.time()) < _DURATION:
                update = updates.receive(0.5)
                if update is not None and update.nodes and update.time >= _SETTLING:
                    arrivals[update.seq] = config.swarm_time(time.time())
        run.communicate()
    return arrivals


def _delays(folder: Path, arrivals: dict[int, float]) -> Iterator[Floats]:
    """Seconds for each exchange. Those of one slice are taken as evenly spread."""
    step = None
    for path in sorted(folder.glob("fusion-*")):
        for record in read_records(path):
            if isinstance(record, Step):
                step = record
            elif isinstance(record, Published) and step and (slices := step_slices(step)):
                update = decode_update(record.update)
                if update is not None and update.seq in arrivals:
                    lag = arrivals[update.seq] - update.time
                    for first, last, count in zip(
                        slices.first, slices.last, slices.count, strict=True
                    ):
                        yield lag - np.linspace(first, last, count // 2)


def main() -> None:
    """Print a Markdown table."""
    print_table(
        "Fixes that reach a subscriber, and the delay from a range to the update that has it",
        ["`emulate`", "Fixes a second", "Longest gap, ms", "Median delay, ms", "95%, ms"],
        (measure(CASES[case]) for case in sys.argv[1:] or CASES),
    )


if __name__ == "__main__":
    main()
