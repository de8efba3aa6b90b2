"""Dates the messages of an exchange log that has no `time` column.

The axis is the clock of the first node by name. Each other clock is tied to it through the
messages that it exchanged with clocks already tied: its lead over the axis is the mean of the
leads seen in the two directions, in which the flight time cancels.
"""

import logging
from collections.abc import Callable

import numpy as np

from swarmfix.logs.tables import ExchangeLog, RangeLog
from swarmfix_agent.clocks.counters import unwrap
from swarmfix_agent.clocks.twoway import LONGEST_PATH
from swarmfix_core.base.arrays import Bools, Floats, Ints, row_median, run_starts
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.time import PICOSECONDS, Stamp
from swarmfix_core.settings.options import Options

_SMOOTHING = 15
_STEP = 1e-3
"""Seconds by which a lead has to jump for the clock to count as stepped."""

_log = logging.getLogger("swarmfix")


def time_axis(log: RangeLog | ExchangeLog, options: Options) -> tuple[Stamp, Floats]:
    """An origin, and each row's seconds since then: by the `time` column, or else the stamps."""
    if isinstance(log, ExchangeLog) and log.time is None:
        return log.clock_origins[_axis_node(log)], _sending_times(log, options)
    return log.origin, np.asarray(log.time)


def _axis_node(log: ExchangeLog) -> int:
    """The first by the plain order of characters, so that stored times keep their meaning."""
    return log.nodes.index(min(log.nodes))


def _sending_times(log: ExchangeLog, options: Options) -> Floats:
    """Seconds since the first node's clock origin; NaN where nothing ties a message to it."""
    # Row 2k is message k at its sender, and row 2k + 1 at its receiver.
    node = np.column_stack([log.sender, log.receiver]).ravel()
    by_node = np.argsort(node.astype(np.min_scalar_type(len(log.nodes))), kind="stable")
    clock = _clock_seconds(log, node, by_node, options)
    if options.clocks == "synced" and options.wrap_bits is None:
        return clock[::2].copy()
    rows = np.split(by_node, np.cumsum(np.bincount(node, minlength=len(log.nodes)))[:-1])
    first = _axis_node(log)
    dates, steady = _tied_to(first, node, rows, clock)
    peers = np.unique(node[rows[first] ^ 1])
    if len(peers) > 1 and not steady[peers].any():  # when all others jump, it is the one that did
        _log.warning("the clock of %r steps; times go on as if it had not", log.nodes[first])
        dates, steady = _tied_to(int(peers[0]), node, rows, clock)
        own = rows[first] ^ 1
        instants, leads = _smoothed(dates[own], clock[own ^ 1] - dates[own])
        dates += leads[0] + _skew(instants, leads) * (dates - instants[0])
    if lost := [log.nodes[index] for index in np.unique(node[np.isnan(dates)])]:
        _log.warning(
            "no messages tie the clocks of %d nodes, such as %r, to that of %r; add a time column",
            len(lost), lost[0], log.nodes[first],
        )  # fmt: skip
    # A clock that stepped back reads the same twice, so there the receiver knows better.
    sent, heard = dates[::2], dates[1::2]
    astray = ~steady[log.sender] & ((heard < sent) | (heard > sent + LONGEST_PATH / options.speed))
    return np.where(astray, heard, sent)


def _tied_to(root: int, node: Ints, rows: list[Ints], clock: Floats) -> tuple[Floats, Bools]:
    """Every stamp on one node's clock, and which clocks never step against it."""
    dates, steady = np.full(len(node), np.nan), np.ones(len(rows), dtype=bool)
    support, tied = np.zeros(len(rows)), np.zeros(len(rows), dtype=bool)
    dates[rows[root]], current = clock[rows[root]], root
    while True:
        tied[current] = True
        peers = np.bincount(node[rows[current] ^ 1], minlength=len(tied))
        support += peers * (1.0 if steady[current] else 1e-9)
        if not (support * ~tied).any():
            return dates, steady
        current = int((support * ~tied).argmax())
        own = rows[current]
        usable = tied[node[own ^ 1]]
        if (usable & steady[node[own ^ 1]]).any():
            usable &= steady[node[own ^ 1]]
        lead, steady[current] = _lead(own[usable], node, clock, dates)
        dates[own] = clock[own] - lead(clock[own])


def _clock_seconds(log: ExchangeLog, node: Ints, by_node: Ints, options: Options) -> Floats:
    stamps = np.column_stack([log.tx, log.rx]).ravel()
    if options.wrap_bits is not None:
        starts = run_starts(node[by_node])
        stamps[by_node] = unwrap(stamps[by_node], options.wrap_bits, starts)
        steps = np.diff(stamps[by_node])[~starts[1:]]
        if np.mean(steps < -(2.0 ** (options.wrap_bits - 3))) > 0.02:
            raise InputError(
                "the counters wrap between rows, so the log needs a time column (a rough host "
                "clock will do), or rows in time order less than half a wrap apart"
            )
    seconds: Floats = stamps * np.float64(options.tick or 1 / PICOSECONDS)
    return seconds


def _lead(
    rows: Ints, node: Ints, clock: Floats, dates: Floats
) -> tuple[Callable[[Floats], Floats], bool]:
    """One clock's lead over the axis as a function of its reading, and whether it never steps."""
    rows = rows[np.lexsort((clock[rows], node[rows ^ 1]))]
    links = np.split(rows, np.flatnonzero(run_starts(node[rows ^ 1]))[1:])
    points = [point for link in links if (point := _two_way(link, clock, dates)) is not None]
    one_way = [np.array([clock[rows], clock[rows] - dates[rows ^ 1]])]
    readings, leads = _smoothed(*np.concatenate(points or one_way, axis=1))
    skew = _skew(readings, leads)
    wander = leads - skew * readings

    def lead(reading: Floats) -> Floats:
        return np.asarray(np.interp(reading, readings, wander) + skew * reading)

    jumps = np.abs(np.diff(wander))
    return lead, not len(jumps) or bool(jumps.max() < _STEP + 20 * np.median(jumps))


def _two_way(link: Ints, clock: Floats, dates: Floats) -> Floats | None:
    """(2, n) readings and leads on one link, free of flight time; None if it is one-way."""
    sent, heard = link[link % 2 == 0], link[link % 2 == 1]
    if not len(sent) or not len(heard):
        return None
    back = np.interp(clock[sent], clock[heard], clock[heard] - dates[heard ^ 1])
    return np.array([clock[sent], (clock[sent] - dates[sent ^ 1] + back) / 2])


def _skew(readings: Floats, leads: Floats) -> float:
    slopes = np.diff(leads) / np.maximum(np.diff(readings), 1e-9)
    return float(np.clip(np.median(slopes), -1e-3, 1e-3)) if len(slopes) else 0.0


def _smoothed(readings: Floats, leads: Floats) -> tuple[Floats, Floats]:
    """The medians of short runs of the points, which no wild stamp can move."""
    order, size = np.argsort(readings), min(_SMOOTHING, len(readings))
    runs = order[: len(order) // size * size].reshape(-1, size)
    whole = np.ones(runs.shape, dtype=bool)
    return row_median(readings[runs], whole), row_median(leads[runs], whole)
