"""Prometheus metrics, made from the status at each scrape."""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, get_args

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from swarmfix_core.runtime.sockets import cannot_listen
from swarmfix_core.settings.address import ANYWHERE, parse_address
from swarmfix_core.wire.status import LinkState, SwarmStatus
from swarmfix_core.wire.update import Status

_AGENT_GAUGES = {
    "age": ("age_seconds", "Time since the agent answered."),
    "located": ("located", "Whether the latest update locates the node."),
    "clock_offset": ("clock_offset_seconds", "The agent's clock minus fusion's."),
    "clock_skew": ("clock_skew_ratio", "The rate of the agent's clock over fusion's, minus one."),
    "round_trip": ("round_trip_seconds", "The latest round trip from fusion."),
}
_AGENT_COUNTERS = {
    "restarts": "Restarts of the agent that fusion has seen.",
    "clock_steps": "Steps of the agent's clock that fusion has seen.",
}
_LINK_GAUGES = {
    "age": ("age_seconds", "Time since the link's last measurement."),
    "rate": ("rate_hertz", "Measurements a second."),
    "loss": ("loss_ratio", "The share of exchanges that got no answer."),
    "noise": ("noise_meters", "Standard deviation of one measurement."),
}
_MOST_LINKS = 1000
"""Beyond this only the links' counts are given, to spare both fusion and Prometheus."""


@dataclass
class Tally:
    """The updates so far."""

    updates: dict[str, int] = field(default_factory=lambda: dict.fromkeys(get_args(Status), 0))
    seconds: float = 0.0


class SwarmMetrics(Collector):
    """Turns the status into metrics at each scrape."""

    def __init__(self, status: Callable[[], SwarmStatus], tally: Tally) -> None:
        self._status, self._tally = status, tally

    def collect(self) -> Iterator[Metric]:
        """All the metrics."""
        yield _family(
            CounterMetricFamily, "updates", "Updates published.", ["status"],
            {(status,): count for status, count in self._tally.updates.items()},
        )  # fmt: skip
        yield CounterMetricFamily(
            "swarmfix_update_seconds", "Time spent making updates.", self._tally.seconds
        )
        status = self._status()
        yield from _swarm_metrics(status)
        yield from _fusion_metrics(status)
        yield from _agent_metrics(status)
        yield from _link_metrics(status)


@contextlib.contextmanager
def serve_metrics(where: str, metrics: SwarmMetrics, setting: str) -> Iterator[None]:
    """Serve the metrics over HTTP at HOST:PORT while the context lasts."""
    address = parse_address(where, listening=True)
    registry = CollectorRegistry()
    registry.register(metrics)
    ProcessCollector(registry=registry)
    host = "0.0.0.0" if address.host == ANYWHERE else address.host
    try:
        server, _ = start_http_server(address.port, host, registry)
    except OSError as error:
        raise cannot_listen(address, setting, error.errno) from None
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()


def _family(
    kind: type[GaugeMetricFamily] | type[CounterMetricFamily],
    name: str,
    text: str,
    labels: list[str],
    values: Mapping[Any, float | None],
) -> Metric:
    family = kind(f"swarmfix_{name}", text, labels=labels)
    for key, value in values.items():
        if value is not None:
            family.add_metric(key, float(value))
    return family


def _swarm_metrics(status: SwarmStatus) -> Iterator[Metric]:
    current = {(each,): each == status.status for each in get_args(Status)}
    yield _family(GaugeMetricFamily, "status", "The latest update's status.", ["status"], current)
    located = sum(agent.located for agent in status.agents.values())
    yield GaugeMetricFamily("swarmfix_nodes", "Nodes in the configuration.", len(status.agents))
    yield GaugeMetricFamily("swarmfix_nodes_located", "Nodes in the latest update.", located)
    yield GaugeMetricFamily("swarmfix_problems", "Problems in the status.", len(status.problems))
    text = "Seconds by which the updates are behind, because the links are slow."
    yield GaugeMetricFamily("swarmfix_delay_seconds", text, status.delay)
    dropped = {(reason,): count for reason, count in status.dropped.items()}
    text = "Messages that fusion dropped."
    yield _family(CounterMetricFamily, "dropped_messages", text, ["reason"], dropped)


def _fusion_metrics(status: SwarmStatus) -> Iterator[Metric]:
    own = next((each.frame for each in status.fusion if each.state == "answering"), None)
    up, ready = {}, {}
    for each in status.fusion:
        key = (str(each.standby),)
        up[key] = each.state in ("answering", "alive")
        ready[key] = up[key] and each.has_fix and each.frame == own
    text = "Whether the fusion node is heard here. The first is standby 0."
    yield _family(GaugeMetricFamily, "fusion_up", text, ["standby"], up)
    text = "Whether the fusion node has a fix in this one's frame."
    yield _family(GaugeMetricFamily, "fusion_ready", text, ["standby"], ready)


def _agent_metrics(status: SwarmStatus) -> Iterator[Metric]:
    agents = status.agents.items()
    up = {(name,): agent.state == "alive" for name, agent in agents}
    yield _family(GaugeMetricFamily, "agent_up", "Whether the agent answers.", ["node"], up)
    for attribute, (metric, text) in _AGENT_GAUGES.items():
        values = {(name,): getattr(agent, attribute) for name, agent in agents}
        yield _family(GaugeMetricFamily, f"agent_{metric}", text, ["node"], values)
    for attribute, text in _AGENT_COUNTERS.items():
        values = {(name,): getattr(agent, attribute) for name, agent in agents}
        yield _family(CounterMetricFamily, f"agent_{attribute}", text, ["node"], values)
    dropped = {(name, why): count for name, agent in agents for why, count in agent.dropped.items()}
    text = "Messages and readings that the agent dropped."
    yield _family(CounterMetricFamily, "agent_dropped_messages", text, ["node", "reason"], dropped)


def _link_metrics(status: SwarmStatus) -> Iterator[Metric]:
    counts = Counter(link.state for link in status.links)
    states = {(state,): counts[state] for state in get_args(LinkState)}
    yield _family(GaugeMetricFamily, "links", "Links in each state.", ["state"], states)
    links = status.links if len(status.links) <= _MOST_LINKS else []
    for attribute, (metric, text) in _LINK_GAUGES.items():
        values = {(link.node_a, link.node_b): getattr(link, attribute) for link in links}
        yield _family(GaugeMetricFamily, f"link_{metric}", text, ["node_a", "node_b"], values)
