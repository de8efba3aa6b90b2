"""How soon `swarmfix emulate` gives a full fix, how steadily it goes on, and how right it is.

Run it on an idle machine: python -m benchmarks.launch [CASE ...]
"""

import json
import subprocess
import sys
import tempfile
import time
from itertools import pairwise
from pathlib import Path

from swarmfix.scoring.files import score_files

CASES = {
    "eight": "--nodes 8 --duration 30",
    "leo": "leo --duration 1200",
    "lunar": "lunar --duration 3000",
    "hundred": "--nodes 100 --duration 30",
    "sound": "underwater --duration 40",
    "host": "underwater --stamps host --duration 40",
    "calibrated": "underwater --stamps host --calibrate --duration 40",
}


def measure(arguments: str, folder: Path) -> str:
    """One row of the table. Errors are those of the second half of the run."""
    truth, updates = folder / "truth.csv", folder / "updates.jsonl"
    command = [sys.executable, "-m", "swarmfix", "emulate", *arguments.split()]
    launched = time.monotonic()
    with subprocess.Popen([*command, "--json", f"--truth={truth}"], stdout=subprocess.PIPE) as run:
        lines = [(time.monotonic() - launched, line) for line in run.stdout or ()]
    parsed = [(seconds, json.loads(line)) for seconds, line in lines]
    full = [seconds for seconds, update in parsed if update["nodes"] and not update["unlocated"]]
    if len(full) < 2:
        return f"| `{arguments}` | no full fix | | | | |"
    hill = [seconds for seconds, update in parsed if update["frame"]["kind"] == "hill"]
    first = f"{full[0]:.1f}" + (f" (Hill axes {hill[0]:.1f})" if hill else "")
    gap = max(after - before for before, after in pairwise(full))
    updates.write_bytes(b"".join(line for _, line in lines[len(lines) // 2 :]))
    summary = score_files(str(updates), str(truth))
    return (
        f"| `{arguments}` | {first} | {gap:.1f} | {summary.position_rms:.2g} | "
        f"{summary.velocity_rms:.2g} | {summary.status['ok']} of {summary.updates} |"
    )


def main() -> None:
    """Print a Markdown table."""
    print("| `emulate` | First full fix, s | Longest gap, s | Position, m | Velocity, m/s | `ok` |")
    print("|---|---|---|---|---|---|")
    for case in sys.argv[1:] or CASES:
        with tempfile.TemporaryDirectory() as folder:
            print(measure(CASES[case], Path(folder)), flush=True)


if __name__ == "__main__":
    main()
