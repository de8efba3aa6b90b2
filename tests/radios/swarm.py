"""A live swarm that replays a log, driven through the command line."""

import subprocess
import sys
from contextlib import ExitStack

from swarmfix.live.subscriber import Subscription
from swarmfix.logs.read import read_truth

SWARMFIX = [sys.executable, "-m", "swarmfix"]


def replayed(folder, nodes, init_flags, log, truth):
    """The updates that came while the log played, and the truth on their time axis."""
    config, shifted = folder / "swarm" / "swarm.toml", folder / "shifted.csv"
    members = [f"--node={node}" for node in nodes]
    subprocess.run([*SWARMFIX, "init", config.parent, "--radio", *members, *init_flags], check=True)
    with ExitStack() as stack:

        def start(*words):
            process = stack.enter_context(subprocess.Popen([*SWARMFIX, *words]))
            stack.callback(process.terminate)
            return process

        start("fusion", config)
        for node in nodes:
            start("agent", config, "--node", node)
        stream = stack.enter_context(Subscription(config))
        assert stream.receive(60) is not None
        replay = start("replay", log, config, "--shift-truth", truth, shifted)
        updates = []
        while replay.poll() is None:
            if update := stream.receive(0.1):
                updates.append(update)
        assert replay.returncode == 0
    return updates, read_truth(shifted)
