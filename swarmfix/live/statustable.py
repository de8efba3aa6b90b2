"""The swarm's status as text for a person."""

from collections.abc import Iterator, Mapping, Sequence

from swarmfix.output.columns import aligned
from swarmfix_core.base.textfile import printable
from swarmfix_core.wire.messages import fusion_label
from swarmfix_core.wire.status import AgentStatus, FusionStatus, LinkStatus, SwarmStatus

_MOST_LINKS = 66
"""Of more links than twelve nodes have, only the troubled ones are shown unless all are asked."""
_FUSION_HEADS = ("fusion node", "address", "state", "fix", "age s", "frame")
_AGENT_HEADS = ("agent", "state", "located", "age s", "offset s", "skew ppm", "trip ms", "restarts")
_LINK_HEADS = ("link", "state", "age s", "rate /s", "loss %", "noise m", "offset s", "skew ppm")


def status_lines(status: SwarmStatus, *, all_links: bool = False) -> Iterator[str]:
    """The verdict, a table of agents, a table of links, and what is wrong."""
    agents, links = status.agents.values(), status.links
    located = sum(agent.located for agent in agents)
    yield (
        f"{status.status}: {located} of {len(agents)} nodes located, "
        f"{sum(agent.state == 'alive' for agent in agents)} agents and "
        f"{sum(link.state == 'alive' for link in links)} of {len(links)} links alive"
    )
    if status.reason:
        yield printable(status.reason)
    if status.delay:
        yield f"The links are slow, so each update is of the swarm {status.delay:.1f} s earlier."
    if status.fusion:
        yield from _table(_FUSION_HEADS, [_fusion_row(each) for each in status.fusion], 4)
    yield from _table(_AGENT_HEADS, [_agent_row(*each) for each in status.agents.items()], 3)
    shown = links
    if len(links) > _MOST_LINKS and not all_links:
        shown = [link for link in links if link.state != "alive" or link.fault][:_MOST_LINKS]
    yield from _table(_LINK_HEADS, [_link_row(link) for link in shown], 2)
    if len(shown) < len(links):
        yield f"{len(links) - len(shown)} links are not shown; --all shows them"
    if status.aids:
        yield from ("", "Aids:", *(_aids(*each) for each in status.aids.items()))
    drops = {"fusion": status.dropped} | {
        name: each.dropped for name, each in status.agents.items()
    }
    if lines := [_dropped(name, counts) for name, counts in drops.items() if counts]:
        yield from ("", "Dropped messages:", *lines)
    yield from ("", "Problems:" if status.problems else "No problems.")
    yield from (f"  {printable(problem)}" for problem in status.problems)


def _fusion_row(node: FusionStatus) -> list[str]:
    heard = node.state in ("answering", "alive")
    return [
        fusion_label(node.standby), printable(node.address), node.state,
        "-" if not heard else "yes" if node.has_fix else "no", _number(node.age, 1),
        "-" if node.frame is None else str(node.frame),
    ]  # fmt: skip


def _agent_row(name: str, agent: AgentStatus) -> list[str]:
    return [
        printable(name), agent.state, "yes" if agent.located else "no", _number(agent.age, 1),
        _number(agent.clock_offset, 4), _number(agent.clock_skew, 1, 1e6),
        _number(agent.round_trip, 1, 1e3), str(agent.restarts),
    ]  # fmt: skip


def _link_row(link: LinkStatus) -> list[str]:
    state = printable(f"{link.state}, {link.fault}") if link.fault else link.state
    return [
        printable(f"{link.node_a} - {link.node_b}"), state, _number(link.age, 1),
        _number(link.rate, 1), _number(link.loss, 0, 100), _number(link.noise, 3),
        _number(link.clock_offset, 6), _number(link.clock_skew, 2, 1e6),
    ]  # fmt: skip


def _number(value: float | None, decimals: int, scale: float = 1.0) -> str:
    return "-" if value is None else f"{value * scale:z.{decimals}f}"


def _aids(name: str, ages: Mapping[str, float | None]) -> str:
    kinds = (kind if age is None else f"{kind} {age:.1f} s ago" for kind, age in ages.items())
    return printable(f"  {name}: {', '.join(kinds)}")


def _dropped(name: str, counts: Mapping[str, int]) -> str:
    return printable(f"  {name}: " + ", ".join(f"{count} {why}" for why, count in counts.items()))


def _table(heads: Sequence[str], rows: list[list[str]], text_columns: int) -> Iterator[str]:
    """Columns of text to the left and of numbers to the right, after an empty line."""
    yield ""
    if rows:
        yield from aligned(zip(heads, *rows, strict=True), left=text_columns)
