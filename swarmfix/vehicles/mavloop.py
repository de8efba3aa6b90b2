"""The process of `swarmfix mavlink`: the sockets and timers around the bridge."""

import time
from contextlib import ExitStack, closing

from swarmfix.vehicles.autopilots import AUTOPILOTS
from swarmfix.vehicles.barometer import Barometer
from swarmfix.vehicles.fixes import FixGate
from swarmfix.vehicles.link import Link
from swarmfix.vehicles.mavbridge import MavlinkBridge
from swarmfix.vehicles.notices import Notices
from swarmfix.vehicles.swarm import AidWriter, Updates, swarm_config
from swarmfix_core.runtime.process import Lifetime, notify


def run_mavlink(
    target: str,
    node: str,
    autopilot: str,
    to: str,
    *,
    max_age: float,
    y_bearing: float,
    ground: float | None,
    free_clock: bool,
) -> None:
    """Run until SIGINT or SIGTERM. With a `ground` height, the barometer is passed on."""
    config = swarm_config(target, [node])
    with ExitStack() as stack:
        lifetime = stack.enter_context(Lifetime())
        updates = stack.enter_context(closing(Updates(target, config, free_clock=free_clock)))
        link = stack.enter_context(closing(Link(to)))
        aids = barometer = None
        if ground is not None:
            aids = stack.enter_context(closing(AidWriter(config, node, "--barometer")))
            barometer = Barometer(ground)
        gate, notices, troubled = FixGate(node, max_age), Notices(), False
        bridge = MavlinkBridge(
            gate, AUTOPILOTS[autopilot], y_bearing=y_bearing, barometer=barometer, baud=link.baud
        )
        notify("READY=1")
        while lifetime.running:
            now = time.monotonic()
            if received := updates.receive(bridge.due(now) - now):
                gate.take(*received, updates.heard)
            now = time.monotonic()
            heard = link.exchange(bridge.speak(now, time.time(), updates.silence(max_age)), now)
            if troubled := troubled or link.problem is not None:
                notices.say(link.problem or f"{to} works", now)
            for values in bridge.hear(heard, now):
                if aids is not None:
                    aids.write(values)
