"""Scenarios for tests, and two emulated radios on a wall clock that the test sets."""

import textwrap

import numpy as np

from swarmfix.emulator.scenario import load_scenario
from swarmfix.emulator.simulate import EPOCH
from swarmfix.emulator.stamper import EmulatedStamper
from swarmfix_core.wire.update import Frame, NodeState, Update

PERFECT = "noise = 0\nclock_offset = 0\nclock_skew = 0\nclock_wander = 0\n"

PAIR = """
[nodes.a]
position = [0, 0, 0]
[nodes.b]
position = [300, 400, 0]
"""


def scene(folder, text, **arguments):
    path = folder / "scene.toml"
    path.write_text(textwrap.dedent(text), encoding="utf-8")
    return load_scenario(path, **arguments)


class Bench:
    """All the radios of a scenario."""

    def __init__(self, scenario, speedup=1.0):
        self.nanoseconds = 0
        self.radios = {
            name: EmulatedStamper(scenario, name, EPOCH, speedup, self.unix_ns)
            for name in scenario.names
        }

    def unix_ns(self):
        return EPOCH * 10**9 + self.nanoseconds

    def send(self, sender, receiver, answering=None):
        """The two stamps of one message, or None if it is lost."""
        departure = self.radios[sender].depart(receiver, answering)
        arrival = departure and self.radios[receiver].arrive(sender, departure.signal)
        return None if arrival is None else (departure.stamp, arrival)

    def exchange(self, asker, answerer, seconds, lag=0.0):
        """The four stamps of an exchange whose reply is handled `lag` real seconds late."""
        self.nanoseconds = round(seconds * 1e9)
        request = self.send(asker, answerer)
        self.nanoseconds += round(lag * 1e9)
        reply = request and self.send(answerer, asker, request[1])
        return reply and (*request, *reply)


def stamps(log):
    """Every message's transmit and receive stamp, in whole picoseconds."""
    return tuple(
        [log.clock_origins[node] + stamp for node, stamp in zip(*columns, strict=True)]
        for columns in ((log.sender, log.tx.tolist()), (log.receiver, log.rx.tolist()))
    )


def make_update(time, names, positions, velocities, *, kind="inertial", status="ok", sigmas=(1, 1)):
    nodes = {
        name: NodeState(
            position.tolist(),
            velocity.tolist(),
            *((sigma**2 * np.eye(len(position))).tolist() for sigma in sigmas),
        )
        for name, position, velocity in zip(names, positions, velocities, strict=True)
    }
    return Update(
        seq=1, time=float(time), status=status, reason=None, dim=3, motion="linear",
        frame=Frame(1, kind), nodes=nodes, unlocated={},
    )  # fmt: skip
