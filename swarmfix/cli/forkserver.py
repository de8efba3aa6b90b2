"""Starts many agents for the price of one: `python -m THIS agent CONFIG FLAGS... -- NODE...`.

An agent spends a quarter of a second of CPU on imports, which for a hundred is longer than the
launch may take. So this fresh process imports once, and forks one `swarmfix agent` a node. That
is safe only because it has no thread and no ZeroMQ context; keep it so.

It prints "INDEX STATUS" as each agent ends, and ends after the last.
"""

import gc
import importlib
import os
import signal
import sys
import traceback
from typing import NoReturn

from swarmfix.cli.main import main

_PRELOADED = (
    "swarmfix.cli.agent", "swarmfix.live.launch", "swarmfix.emulator.stamper",
    "swarmfix.emulator.aidfeed", "swarmfix_agent.loop",
)  # fmt: skip
_NICENESS = 19
"""Fusion is one process among many, and everything waits for it: it gets the CPU first."""


def serve(command: list[str], nodes: list[str]) -> None:
    """Run `swarmfix COMMAND --node=NODE` for each node."""
    for module in _PRELOADED:
        importlib.import_module(module)
    gc.freeze()  # Or each agent's collector would copy the pages that they share.
    indices = {}
    for index, node in enumerate(nodes):
        if not (child := os.fork()):
            _become_agent([*command, f"--node={node}"])
        indices[child] = index
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # The agents get it too; outlast them.
    while indices:
        child, status = os.wait()
        print(indices.pop(child), os.waitstatus_to_exitcode(status), flush=True)


def _become_agent(arguments: list[str]) -> NoReturn:
    status = 1
    try:
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
        os.nice(_NICENESS)
        sys.argv = ["swarmfix", *arguments]
        main()
    except SystemExit as request:
        status = request.code if isinstance(request.code, int) else 1
    except Exception:
        traceback.print_exc()
    finally:
        # The command has closed its files. Taking the interpreter apart would copy every page.
        os._exit(status)


if __name__ == "__main__":
    _split = sys.argv.index("--")
    serve(sys.argv[1:_split], sys.argv[_split + 1 :])
