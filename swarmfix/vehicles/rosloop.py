"""The process of `swarmfix ros`: a node of the user's own rclpy."""

# mypy: disable-error-code="import-not-found"

import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from typing import Any

import rclpy
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import String

from swarmfix.vehicles.fixes import check_member, verdict
from swarmfix.vehicles.motion import motion_of
from swarmfix.vehicles.notices import Notices
from swarmfix.vehicles.odometry import fill_odometry, frame_name, odometry_aid, ros_names
from swarmfix.vehicles.swarm import AidWriter, Updates, swarm_config
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.textfile import printable
from swarmfix_core.runtime.process import Lifetime, notify
from swarmfix_core.wire.trouble import log
from swarmfix_core.wire.update import Update

_LATEST_STAMP = 2**31
_QUEUE = 10
_ODOMETRY_QUEUE = 100
_READ_EVERY = 0.02
"""Seconds for which a robot's odometry may lie unread."""
_STATUS_EVERY = 1.0
"""Seconds between two messages on the status topic while no updates come."""


def run_ros(
    target: str,
    nodes: Sequence[str],
    odometry: Mapping[str, str],
    ros_args: Sequence[str],
    *,
    degraded: bool,
    free_clock: bool,
) -> None:
    """Run until SIGINT or SIGTERM. `odometry` has a topic for each node that is to be aided."""
    config = swarm_config(target, [*nodes, *odometry])
    with ExitStack() as stack:
        lifetime = stack.enter_context(Lifetime())
        updates = stack.enter_context(closing(Updates(target, config, free_clock=free_clock)))
        writers = [
            stack.enter_context(closing(AidWriter(config, name, "--odometry"))) for name in odometry
        ]
        try:
            rclpy.init(args=list(ros_args), signal_handler_options=SignalHandlerOptions.NO)
            stack.callback(rclpy.shutdown)
            node, executor = rclpy.create_node("swarmfix"), SingleThreadedExecutor()
            stack.callback(node.destroy_node)
            stack.callback(executor.shutdown)
            executor.add_node(node)
            listeners = [
                _Listener(node, topic, writer)
                for topic, writer in zip(odometry.values(), writers, strict=True)
            ]
        except Exception as error:  # rclpy's errors have no base class of their own.
            raise InputError(f"ROS 2 cannot start the node: {error}") from None
        publisher = _Publisher(node, nodes, degraded=degraded)
        notify("READY=1")
        while lifetime.running:
            if received := updates.receive(_READ_EVERY):
                update, age = received
                publisher.publish(update, time.time() - age)
            elif silence := updates.silence():
                publisher.report(silence)
            while _spin(executor, listeners) and lifetime.running:
                pass


def _spin(executor: Any, listeners: list["_Listener"]) -> bool:
    """Serve one thing that is waiting, and tell whether that was odometry."""
    before = sum(each.heard for each in listeners)
    executor.spin_once(timeout_sec=0.0)
    return sum(each.heard for each in listeners) > before


class _Publisher:
    """A topic for each node, and one for the status."""

    def __init__(self, node: Any, wanted: Sequence[str], *, degraded: bool) -> None:
        self._node, self._wanted = node, wanted
        self._statuses = ("ok", "degraded") if degraded else ("ok",)
        self._names: dict[str, str] = {}
        self._topics: dict[str, Any] = {}
        self._status = node.create_publisher(String, "~/status", _QUEUE)
        self._reported = 0.0
        self._notices = Notices()

    def publish(self, update: Update, unix_time: float) -> None:
        self._advertise([*update.nodes, *update.unlocated])
        self._status.publish(String(data=printable(verdict(update))))
        if update.status not in self._statuses:
            self._notices.say(f"publishing no odometry: {verdict(update)}", time.monotonic())
            return
        if not 0 <= unix_time < _LATEST_STAMP:
            self._notices.say(
                "publishing no odometry: ROS cannot hold the update's time", time.monotonic()
            )
            return
        text = f"publishing odometry in the frame {frame_name(update.frame)}"
        if not update.frame.tied:
            text += ", whose axes are arbitrary and may be mirrored; anchors would make it map"
        self._notices.say(text, time.monotonic())
        for name, topic in self._topics.items():
            if name in update.nodes and (motion := motion_of(update.nodes[name])):
                message = Odometry()
                fill_odometry(message, self._names[name], motion, update.frame, unix_time)
                topic.publish(message)

    def report(self, silence: str) -> None:
        now = time.monotonic()
        self._notices.say(f"publishing no odometry: {silence}", now)
        if now - self._reported >= _STATUS_EVERY:
            self._reported = now
            self._status.publish(String(data=f"no_fix: {silence}"))

    def _advertise(self, members: list[str]) -> None:
        if members and not self._names:
            for name in self._wanted:
                check_member(name, members, "the swarm")
        for name, word in ros_names(members, self._names).items():
            self._names[name] = word
            if name in self._wanted or not self._wanted:
                topic = self._node.create_publisher(Odometry, f"~/{word}/odometry", _QUEUE)
                self._topics[name] = topic
                log.warning("%s is on %s", printable(name), topic.topic_name)


class _Listener:
    """Passes one robot's odometry to its agent. Best effort suits a publisher of either kind."""

    def __init__(self, node: Any, topic: str, writer: AidWriter) -> None:
        self.heard = 0
        self._topic, self._writer, self._notices = topic, writer, Notices()
        quality = QoSProfile(depth=_ODOMETRY_QUEUE, reliability=ReliabilityPolicy.BEST_EFFORT)
        node.create_subscription(Odometry, topic, self._hear, quality)
        self._notices.say(f"waiting for odometry on {topic}", time.monotonic())

    def _hear(self, message: Any) -> None:
        self.heard += 1
        aid = odometry_aid(message, time.time())
        if isinstance(aid, str):
            self._notices.say(f"ignoring {self._topic}: {aid}", time.monotonic())
        else:
            self._notices.say(f"passing on the odometry from {self._topic}", time.monotonic())
            self._writer.write(aid)
