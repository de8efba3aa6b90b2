"""What the commands cost as a user runs them: `--help`, `solve` on long logs, and an agent."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import psutil

import swarmfix
from benchmarks.common import print_table, timed
from swarmfix.scoring.files import score_files
from swarmfix_core.wire.messages import Ping, Pong, encode, split_stamp

SWARMFIX = [sys.executable, "-m", "swarmfix"]
ROWS_A_SECOND = 900
AGENT_SECONDS = 20


def run(*arguments: object) -> None:
    """Run a command quietly."""
    subprocess.run([*SWARMFIX, *map(str, arguments)], check=True, capture_output=True)


def solve_rows(folder: Path) -> Iterator[list[object]]:
    """Logs of the `swarm` scenario with no time column, solved to JSON in a file."""
    log, truth, updates = folder / "log.csv", folder / "truth.csv", folder / "updates.jsonl"
    first = None
    for rows in (10**6, 10**7):
        run("simulate", "swarm", "--duration", rows / ROWS_A_SECOND, "--log", log, "--truth", truth)
        start = time.perf_counter()
        with updates.open("wb") as output:
            command = [*SWARMFIX, "solve", str(log), "--json"]
            with subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL) as process:
                usage = os.wait4(process.pid, 0)[2]
        seconds = time.perf_counter() - start
        first = first or seconds
        score = score_files(str(updates), str(truth))
        costs = [seconds, seconds / first, usage.ru_maxrss // 1024]
        yield [f"{rows:,}", score.updates, *costs, score.position_rms, score.velocity_rms]
        log.unlink()
        truth.unlink()


def agent_rows(folder: Path) -> Iterator[list[object]]:
    """Eleven agents, so that each has ten peers, at 10 exchanges a second."""
    run("init", folder / "swarm", "--nodes", 11, "--scenario", "swarm")
    config = str(folder / "swarm" / "swarm.toml")
    commands = [["fusion", config], *(["agent", config, f"--node=n{n}"] for n in range(1, 12))]
    with ExitStack() as stack:
        processes = []
        for command in commands:
            processes.append(stack.enter_context(psutil.Popen([*SWARMFIX, *command, "--quiet"])))
            stack.callback(processes[-1].terminate)
        next(update for update in swarmfix.subscribe(config, timeout=30) if len(update.nodes) == 11)
        for process in processes:
            process.cpu_percent()
        time.sleep(AGENT_SECONDS)
        costs = [(p.cpu_percent(), p.memory_info().rss / 2**20) for p in processes]
    yield ["Fusion", *costs[0]]
    yield ["The busiest agent", max(c[0] for c in costs[1:]), max(c[1] for c in costs[1:])]


def exchange_bytes() -> int:
    """A ping and its pong between two nodes of short names, before framing and encryption."""
    stamp = split_stamp(time.time_ns() * 1000 + 999)
    return len(encode(Ping("n10", 2**40, b""))) + len(encode(Pong("n11", 2**40, stamp, stamp, b"")))


def main() -> None:
    """Print the tables."""
    seconds = timed(lambda: run("--help"), 5)[0]
    print_table("Start", ["Command", "s"], [["`swarmfix --help`", seconds]])
    print_table("Traffic", ["Payload", "Bytes"], [["One exchange", exchange_bytes()]])
    with tempfile.TemporaryDirectory() as folder:
        print_table(
            "A live swarm of 11", ["Process", "% of a core", "MB"], agent_rows(Path(folder))
        )
        headings = ["Rows", "Updates", "s", "Times the first", "MB", "m", "m/s"]
        print_table("`solve`", headings, solve_rows(Path(folder)))


if __name__ == "__main__":
    main()
