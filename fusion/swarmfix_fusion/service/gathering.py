"""Brings the agents' windows, slices and aids from their own clocks to fusion's axis."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from swarmfix_core.aids.readings import Timed
from swarmfix_core.base.arrays import Bools, Floats, Ints, median
from swarmfix_core.settings.config import Config
from swarmfix_core.wire import linktable
from swarmfix_fusion.geometry.graph import Graph
from swarmfix_fusion.service.clocks import tied_offsets
from swarmfix_fusion.service.member import Member

_SLEW, _LARGEST_SLEWED = 2e-4, 0.02
"""The fastest that the swarm's common offset changes, and the seconds from which it steps."""
_TRIPS_TO_SETTLE = 2


@dataclass(frozen=True)
class Windows:
    """The living agents' latest windows, as a step holds them, with times counting from `time`."""

    time: float
    ends: bytes
    table: bytes
    offsets: Floats
    """(N,) each agent's clock minus the axis at `time`; NaN where unknown."""
    tied: Bools
    """(N,) whose links tie their clocks to those of most of the living agents."""


def gather_windows(
    members: list[Member], config: Config, time: float, now: float, last: Windows | None
) -> Windows:
    """The windows that are current, and the clocks' offsets as their links tie them."""
    low, high = np.array(
        [each.clock.bounds(time) if each.alive(now) else (np.nan, np.nan) for each in members]
    ).T
    reports = [
        (place, member, member.solvable)
        for place, member in enumerate(members)
        if member.solvable is not None and member.alive(now)
    ]
    if not reports:
        return Windows(time, b"", b"", (low + high) / 2, np.zeros(len(members), bool))
    table = linktable.stack_tables([reported.table for *_, reported in reports])
    sizes = [len(reported.table) for *_, reported in reports]
    node_a = np.repeat([place for place, *_ in reports], sizes)
    node_b = np.array(
        [at for _, member, its in reports for at in member.places(its.peers)], np.int64
    )
    fitted_at = np.repeat([reported.clock for *_, reported in reports], sizes)
    kept = (node_b >= 0) & linktable.fitted(table)
    table, node_a, node_b, fitted_at = table[kept], node_a[kept], node_b[kept], fitted_at[kept]

    apart = _apart(table, time - fitted_at + (low + high)[node_a] / 2, config)
    offsets = tied_offsets(low, high, node_a, node_b, apart)
    ties = Graph(len(members), node_a, node_b).select(np.isfinite(apart))
    groups = connected_components(ties.adjacency(), directed=False)[1]
    tied = 2 * np.bincount(groups)[groups] > max(np.isfinite(low).sum(), 2)
    if last is not None:
        offsets[tied] -= _unslewed((offsets - last.offsets)[tied & last.tied], time - last.time)
    linktable.shift_times(table, fitted_at - offsets[node_a] - time)
    current = np.abs(table[:, linktable.LAST]) <= config.options.span
    current &= table[:, linktable.LAST] > _departures(members, now)[node_b] * config.speedup
    return Windows(time, *_packed(node_a[current], node_b[current], table[current]), offsets, tied)


def gather_slices(
    members: list[Member], windows: Windows, config: Config, time: float, behind: float
) -> tuple[bytes, bytes]:
    """Empty the members' inboxes: the slices' ends, and their table with times from `time`.

    Where `time` is so many seconds `behind` the present, later slices stay in the inboxes.
    """
    tables, owners, peers, shifts = [], [], [], []
    for place, member in enumerate(members):
        if _must_wait(place, member, windows, config, time + behind):
            continue
        for arrival in member.inbox.empty():
            offset, rate = arrival.offset, 1.0
            if offset is None:
                rate += member.clock.skew
                offset = clock_offset(place, member, windows, time)
            shift = (arrival.clock - offset - time) / rate
            if behind:
                middles = arrival.table[:, [linktable.FIRST, linktable.LAST]].mean(axis=1) + shift
                early = (middles > 0) & (middles < behind + config.options.span)
                member.inbox.add(arrival.select(early))
                arrival = arrival.select(middles <= 0)
            tables.append(arrival.table)
            owners += [place] * len(arrival.peers)
            peers += member.places(arrival.peers)
            shifts += [shift] * len(arrival.peers)
    if not owners:
        return b"", b""
    table, node_a, node_b = linktable.stack_tables(tables), np.array(owners), np.array(peers)
    linktable.shift_times(table, np.array(shifts))
    kept = (node_b >= 0) & linktable.sound_rows(table)
    kept &= table[:, linktable.LAST] <= config.options.span
    return _packed(node_a[kept], node_b[kept], table[kept])


def gather_aids(
    members: list[Member], windows: Windows, config: Config, time: float, behind: float
) -> list[Timed]:
    """The new readings in order of time, which counts from `time`. They wait as slices do."""
    ahead, readings = config.options.span + behind, []
    for place, member in enumerate(members):
        if member.aids.waiting and not _must_wait(place, member, windows, config, time + behind):
            readings += member.aids.take(time, clock_offset(place, member, windows, time), ahead)
    return sorted(readings, key=lambda reading: reading.time)


def _unslewed(changes: Floats, seconds: float) -> float:
    """The part of the offsets' common change over so long that is to be held back for now.

    Better round trips move the offset that all share. To the tracker, a step in it is a jolt of
    every node along its path, so it is slewed, unless it is so large that it has to be a step.
    """
    change = median(changes[np.isfinite(changes)]) if np.isfinite(changes).any() else 0.0
    excess = change - min(max(change, -_SLEW * seconds), _SLEW * seconds)
    return excess if abs(excess) < _LARGEST_SLEWED else 0.0


def _must_wait(place: int, member: Member, windows: Windows, config: Config, time: float) -> bool:
    """Whether a new agent's clock is too roughly known to date its slices, which is done only once.

    They wait for a better round trip, or for its first windows to tie its clock to the others'.
    Radios' clocks tie nothing, so there the wait is shorter.
    """
    patience = config.options.span * (0.5 if config.source == "radio" else 1.5)
    patience += _TRIPS_TO_SETTLE * member.lateness.trip * config.speedup
    return member.clock.is_settling(time, patience) and not windows.tied[place]


def clock_offset(place: int, member: Member, windows: Windows, time: float) -> float:
    """Its clock minus the axis: as its links tie it, or else within its latest round trips."""
    offset = float(windows.offsets[place] + member.clock.skew * (time - windows.time))
    low, high = (-np.inf, np.inf) if windows.tied[place] else member.clock.bounds(time)
    return member.offset(time) if np.isnan(offset) else min(max(offset, low), high)


def _packed(node_a: Ints, node_b: Ints, table: Floats) -> tuple[bytes, bytes]:
    return np.stack([node_a, node_b], axis=1).astype("<i4").tobytes(), linktable.table_bytes(table)


def _departures(members: list[Member], now: float) -> Floats:
    """For each silent agent, the real time from now up to which its links' samples are old news.

    A node that is cut off from fusion alone goes on being measured, and stays located. One
    that has left must go at once, or its last links could win it a place over a living node.
    """
    silences = np.array([now - member.answered for member in members])
    patience = np.array([member.patience for member in members])
    return np.where(silences < patience, -np.inf, patience / 2 - silences)


def _apart(table: Floats, age: Floats, config: Config) -> Floats:
    """How far each link shows its agents' clocks to be apart, `age` after its fit."""
    if config.source == "radio":  # Those are the radios' clocks, which date nothing.
        return np.full(len(table), np.nan)
    if config.options.clocks == "synced":
        return np.zeros(len(table))
    return table[:, linktable.OFFSET] + table[:, linktable.SKEW] * age
