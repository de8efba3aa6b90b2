"""The swarm's status, and the likely causes of what is wrong with it."""

import math
from collections import Counter
from collections.abc import Iterator

from swarmfix_core.aids.readings import kind_of
from swarmfix_core.base.wording import in_order, some
from swarmfix_core.settings.config import Config
from swarmfix_core.settings.options import Options
from swarmfix_core.wire import linktable
from swarmfix_core.wire.messages import LinkFault, fusion_label
from swarmfix_core.wire.status import AgentStatus, LinkStatus, SwarmStatus
from swarmfix_core.wire.update import Update
from swarmfix_fusion.engine import MOST_TRACKED
from swarmfix_fusion.reasons import NOTHING_LEARNT, any_learnt
from swarmfix_fusion.service.collector import Collector
from swarmfix_fusion.service.member import SILENT_AFTER, Member
from swarmfix_fusion.service.star import star_problems

_QUIET_AFTER = 3.0
_HEAVY_LOSS = 0.5
_MOST_NAMED = 8
_BLANK_ROW = linktable.blank_table(1)[0].tolist()
_NO_NOISE = 1e-4
"""Metres of noise below which a link has only repeated one value."""
_FAULTS = {
    "stuck": "the ranges are stuck on {links}; check that the radios are on, and within reach",
    "two values": "the ranges have two values on {links}; check that no two radios share an "
    "address, and that no path is blocked",
    "failure code": "the radios often read {metres:.6g} m on {links}; that is taken for a failure "
    "code, and left out",
    "held": "the radios repeat old ranges on {links}; each is counted once",
}


def swarm_status(
    collector: Collector, config: Config, update: Update | None, now: float, rank: int = 0
) -> SwarmStatus:
    """The status now, given the latest update."""
    time = collector.axis.time(now)
    located = update.nodes if update else {}
    wall_lead = collector.axis.shift + (config.emulation.epoch if config.emulation else 0.0)
    agents = {
        name: _agent(member, name in located, wall_lead, time, now)
        for name, member in collector.members.items()
        if name not in config.beacons
    }
    dropped = {
        frozenset((each.node_a, each.node_b)): each.reason
        for each in (update.dropped_links if update else ())
    }
    faults = {name: _known_faults(member, now) for name, member in collector.members.items()}
    staleness = max(config.options.every, collector.windows_every * config.speedup)
    links = [
        link
        for name, member in collector.members.items()
        for link in _links(name, member, config, dropped, faults[name], time, staleness)
    ]
    problems = [
        *collector.trouble.problems(now),
        *_agent_problems(collector, config, agents, rank, now),
    ]
    aids = _aids(collector, time)
    if not update or update.status != "ok" or update.unlocated:
        problems += star_problems(links, [name for name in aids if "anchor" in aids[name]])
    if aids and not collector.tracked:
        problems.append(
            'the aids are not used: that takes method "best", a motion other than "orbit", and '
            f"at most {MOST_TRACKED} nodes"
        )
    return SwarmStatus(
        time=update.time if update else None,
        status=update.status if update else "no_fix",
        reason=update.reason if update else "fusion has only just started",
        agents=agents,
        links=links,
        dropped=dict(collector.trouble.dropped),
        problems=[
            *problems,
            *_link_problems(_needed(links, collector), agents, config),
            *_radio_problems(links, faults),
            *_stillness_problems(links, update, config),
            *_fix_problems(update, agents, links),
            *_calibration_problems(update, config.options),
        ],
        aids=aids,
        delay=collector.delay.seconds,
    )


def _aids(collector: Collector, time: float) -> dict[str, dict[str, float | None]]:
    aids: dict[str, dict[str, float | None]] = {name: {} for name in collector.members}
    for aid in collector.constants:
        aids[aid.node][kind_of(aid)] = None
    for name, member in collector.members.items():
        aids[name] |= {kind: time - last for kind, last in sorted(member.aids.latest.items())}
    return {name: kinds for name, kinds in aids.items() if kinds}


def _needed(links: list[LinkStatus], collector: Collector) -> list[LinkStatus]:
    """All but the links between two anchors that have never ranged. Most kits' anchors do not."""
    anchors = {aid.node for aid in collector.constants if kind_of(aid) == "anchor"}
    return [k for k in links if k.state != "never heard" or not {k.node_a, k.node_b} <= anchors]


def _agent(member: Member, located: bool, wall_lead: float, time: float, now: float) -> AgentStatus:
    if member.latest is None:
        return AgentStatus("never heard", None, located, None, None, None, 0, 0, {})
    return AgentStatus(
        state="alive" if member.alive(now) else "silent",
        age=now - member.answered,
        located=located,
        clock_offset=member.offset(time) - wall_lead,
        clock_skew=member.clock.skew if member.clock.skew_known else None,
        round_trip=member.round_trip,
        restarts=member.restarts,
        clock_steps=member.clock_steps,
        dropped=member.latest.dropped,
    )


def _links(
    name: str,
    member: Member,
    config: Config,
    dropped: dict[frozenset[str], str],
    faults: dict[str, LinkFault],
    time: float,
    staleness: float,
) -> Iterator[LinkStatus]:
    rows, since = {}, 0.0
    window_grows = config.options.tracked and config.options.window is None
    if member.reported is not None:
        rows = dict(zip(member.reported.peers, member.reported.table.tolist(), strict=True))
        since = max(time + member.clock.bounds(time)[0] - member.reported.clock, 0.0)
    for peer in member.owned:
        row = rows.get(peer, _BLANK_ROW)
        age, loss, has_fit = row[linktable.AGE], row[linktable.LOSS], row[linktable.COUNT] > 0
        patience = _QUIET_AFTER * max(config.speedup, 1 / config.exchange_rate)
        patience += (member.patience - SILENT_AFTER) * config.speedup
        # A polled link can be minutes between turns, and only its agent knows if they succeed.
        answers = config.source == "radio" and 0 <= loss < 1
        quiet = (age > patience and not answers) or since > patience + staleness
        left_out = dropped.get(frozenset((name, peer))) if dropped else None
        yield LinkStatus(
            node_a=name,
            node_b=peer,
            state="never heard" if age < 0
            else "quiet" if quiet
            else "dropped" if left_out is not None
            else "alive" if has_fit or (answers and window_grows)
            else "unfitted",
            age=None if age < 0 else age + since * quiet,
            rate=row[linktable.RATE],
            loss=None if loss < 0 else loss,
            noise=row[linktable.NOISE] if has_fit else None,
            clock_offset=_known(row[linktable.OFFSET]),
            clock_skew=_known(row[linktable.SKEW]),
            fault=None if quiet
            else "stuck" if left_out and left_out.startswith("stuck")
            else faults[peer].kind if peer in faults
            else None,
        )  # fmt: skip


def _known_faults(member: Member, now: float) -> dict[str, LinkFault]:
    return {peer: fault for peer, fault in member.faults(now).items() if fault.kind in _FAULTS}


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value


def _agent_problems(
    collector: Collector, config: Config, agents: dict[str, AgentStatus], rank: int, now: float
) -> Iterator[str]:
    heard = {each for member in collector.members.values() for each in member.frames(now)}
    # That no agent hears another fusion node is said once, and not by each of them.
    known = tuple(
        f"no answer from {fusion_label(n)} " for n in config.fusions.keys() - heard - {rank}
    )
    for name, agent in agents.items():
        latest = collector.members[name].latest
        if latest is None:
            key = ", with the key that is listed for it" if config.encrypted else ""
            host = config.nodes[name].advertised.host
            yield (
                f"{name} has not been heard from; check that its agent runs on {host}{key}, "
                f"and can reach {config.fusions[rank].advertised}"
            )
        elif agent.state == "silent":
            yield f"{name} has been silent for {agent.age:.0f} s: stopped, or cut off"
        else:
            yield from (f"{name}: {text}" for text in latest.problems if not text.startswith(known))


def _link_problems(
    links: list[LinkStatus], agents: dict[str, AgentStatus], config: Config
) -> Iterator[str]:
    """Troubled links whose agents are both alive. The others are explained by their agents."""
    away = {name for name, agent in agents.items() if agent.state != "alive"}
    links = [link for link in links if away.isdisjoint((link.node_a, link.node_b))]
    dead = [link for link in links if link.state in ("quiet", "never heard")]
    ends = Counter(name for link in links for name in (link.node_a, link.node_b))
    dead_ends = Counter(name for link in dead for name in (link.node_a, link.node_b))
    cut_off = {name for name, count in dead_ends.items() if count == ends[name]}
    cause = {
        "radio": "check the radios' reach, and each node's device, format and radio_address",
        "emulated": "the nodes are out of reach, or cannot connect to each other's addresses",
        "host": "check that the nodes can connect to each other's addresses",
    }[config.source]
    if cut_off:
        yield f"no link of {some(in_order(cut_off))} gives measurements; {cause}"
    if others := [link for link in dead if not cut_off & {link.node_a, link.node_b}]:
        yield f"no measurements on {_some_links(others)}; {cause}"
    if unfitted := [link for link in links if link.state == "unfitted" and not link.fault]:
        yield f"too few measurements in a window to fit {_some_links(unfitted)}"
    if lossy := [k for k in links if k.state == "alive" and (k.loss or 0) > _HEAVY_LOSS]:
        yield f"over half of the recent exchanges were lost on {_some_links(lossy)}"


def _radio_problems(
    links: list[LinkStatus], faults: dict[str, dict[str, LinkFault]]
) -> Iterator[str]:
    """Links that give values which are no measurements, unless the update has said so."""
    groups: dict[tuple[str, float], list[LinkStatus]] = {}
    for link in links:
        if link.fault and (link.fault, link.state) != ("stuck", "dropped"):
            code = faults[link.node_a][link.node_b].metres if link.fault == "failure code" else 0.0
            groups.setdefault((link.fault, code), []).append(link)
    for (kind, metres), group in sorted(groups.items())[:_MOST_NAMED]:
        yield _FAULTS[kind].format(links=_some_links(group), metres=metres)


def _stillness_problems(
    links: list[LinkStatus], update: Update | None, config: Config
) -> Iterator[str]:
    """Surveyed and simulated ranges never change either, so this is said only if none fit."""
    if config.source == "radio" and update and update.status == "no_fix":
        noises = [link.noise for link in links if link.noise is not None]
        if noises and max(noises) < _NO_NOISE:
            yield "no link's range ever changes; check that the radios are not stuck"


def _fix_problems(
    update: Update | None, agents: dict[str, AgentStatus], links: list[LinkStatus]
) -> Iterator[str]:
    if update is None:
        return
    unlocated = update.unlocated
    if update.status == "no_fix":  # Its reason speaks for all but those whose radios have failed.
        ends = {name for link in links if link.fault for name in (link.node_a, link.node_b)}
        unlocated = {n: why for n, why in unlocated.items() if n in ends and "no fix" not in why}
    # A dead node's many links must not hide a wrong link between two others.
    dropped = sorted(
        update.dropped_links, key=lambda link: link.node_a in unlocated or link.node_b in unlocated
    )
    for link in dropped[:_MOST_NAMED]:
        yield f"{link.node_a}-{link.node_b} is left out: {link.reason}"
    for name, reason in unlocated.items():
        if name not in agents or agents[name].state == "alive":
            yield f"{name} is not located: {reason}"


def _calibration_problems(update: Update | None, options: Options) -> Iterator[str]:
    if options.calibrate and update and update.nodes and not any_learnt(update.bias, options.bias):
        yield NOTHING_LEARNT


def _some_links(links: list[LinkStatus]) -> str:
    return some([f"{link.node_a}-{link.node_b}" for link in links])
