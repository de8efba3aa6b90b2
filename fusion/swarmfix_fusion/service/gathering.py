"""Brings the agents' windows, slices and aids from their own clocks to fusion's axis."""

from dataclasses import dataclass

import numpy as np

from swarmfix_core.aids.readings import Timed
from swarmfix_core.base.arrays import Floats, Ints
from swarmfix_core.settings.config import Config
from swarmfix_core.wire import linktable
from swarmfix_fusion.service.clocks import tied_offsets
from swarmfix_fusion.service.member import SILENT_AFTER, Member


@dataclass(frozen=True)
class Windows:
    """The living agents' latest windows, as a step holds them, with times counting from `time`."""

    time: float
    ends: bytes
    table: bytes
    offsets: Floats
    """(N,) each agent's clock minus the axis at `time`; NaN where unknown."""


def gather_windows(members: list[Member], config: Config, time: float, now: float) -> Windows:
    """The windows that are current, and the clocks' offsets as their links tie them."""
    low, high = np.array(
        [each.clock.bounds(time) if each.alive(now) else (np.nan, np.nan) for each in members]
    ).T
    reports = [
        (place, member, member.reported)
        for place, member in enumerate(members)
        if member.reported is not None and member.alive(now)
    ]
    if not reports:
        return Windows(time, b"", b"", (low + high) / 2)
    table = linktable.stack_tables([reported.table for *_, reported in reports])
    sizes = [len(reported.table) for *_, reported in reports]
    node_a = np.repeat([place for place, *_ in reports], sizes)
    node_b = np.concatenate([member.peer_indices() for _, member, _ in reports])
    fitted_at = np.repeat([reported.clock for *_, reported in reports], sizes)
    kept = (node_b >= 0) & linktable.fitted(table)
    table, node_a, node_b, fitted_at = table[kept], node_a[kept], node_b[kept], fitted_at[kept]

    apart = _apart(table, time - fitted_at + (low + high)[node_a] / 2, config)
    offsets = tied_offsets(low, high, node_a, node_b, apart)
    linktable.shift_times(table, fitted_at - offsets[node_a] - time)
    current = np.abs(table[:, linktable.LAST]) <= config.options.span
    current &= table[:, linktable.LAST] > _departures(members, now)[node_b] * config.speedup
    return Windows(time, *_packed(node_a[current], node_b[current], table[current]), offsets)


def gather_slices(
    members: list[Member], windows: Windows, config: Config, time: float
) -> tuple[bytes, bytes]:
    """Empty the members' inboxes: the slices' ends, and their table with times from `time`.

    A slice is dated once and for all. So those of a new agent wait for a better round trip, or for
    its links to tie its clock to the others'.
    """
    tables, owners, peers, shifts = [], [], [], []
    for place, member in enumerate(members):
        if member.clock.is_settling(time, config.options.span / 2):
            continue
        for arrival in member.inbox.empty():
            offset, rate = arrival.offset, 1.0
            if offset is None:
                rate += member.clock.skew
                offset = _offset(place, member, windows, time)
            tables.append(arrival.table)
            owners += [place] * len(arrival.peers)
            peers += member.places(arrival.peers)
            shifts += [(arrival.clock - offset - time) / rate] * len(arrival.peers)
    if not tables:
        return b"", b""
    table, node_a, node_b = linktable.stack_tables(tables), np.array(owners), np.array(peers)
    linktable.shift_times(table, np.array(shifts))
    kept = (node_b >= 0) & linktable.sound_rows(table)
    kept &= table[:, linktable.LAST] <= config.options.span
    return _packed(node_a[kept], node_b[kept], table[kept])


def gather_aids(
    members: list[Member], windows: Windows, config: Config, time: float
) -> list[Timed]:
    """The new readings in order of time, which counts from `time`. They wait as slices do."""
    span, readings = config.options.span, []
    for place, member in enumerate(members):
        if member.aids.waiting and not member.clock.is_settling(time, span / 2):
            readings += member.aids.take(time, _offset(place, member, windows, time), span)
    return sorted(readings, key=lambda reading: reading.time)


def _offset(place: int, member: Member, windows: Windows, time: float) -> float:
    """Its clock minus the axis, as its links tie it or else by its round trips."""
    offset = float(windows.offsets[place] + member.clock.skew * (time - windows.time))
    return member.offset(time) if np.isnan(offset) else offset


def _packed(node_a: Ints, node_b: Ints, table: Floats) -> tuple[bytes, bytes]:
    return np.stack([node_a, node_b], axis=1).astype("<i4").tobytes(), linktable.table_bytes(table)


def _departures(members: list[Member], now: float) -> Floats:
    """For each silent agent, the real time from now up to which its links' samples are old news.

    A node that is cut off from fusion alone goes on being measured, and stays located. One
    that has left must go at once, or its last links could win it a place over a living node.
    """
    silences = np.array([now - member.answered for member in members])
    return np.where(silences < SILENT_AFTER, -np.inf, SILENT_AFTER / 2 - silences)


def _apart(table: Floats, age: Floats, config: Config) -> Floats:
    """How far each link shows its agents' clocks to be apart, `age` after its fit."""
    if config.source == "radio":  # Those are the radios' clocks, which date nothing.
        return np.full(len(table), np.nan)
    if config.options.clocks == "synced":
        return np.zeros(len(table))
    return table[:, linktable.OFFSET] + table[:, linktable.SKEW] * age
