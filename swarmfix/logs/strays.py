"""Rows that can be read but cannot be right, as when half a line still has all its cells."""

import numpy as np

from swarmfix.logs.columns import NO_TIME, Table
from swarmfix_core.base.arrays import Bools, Ints, run_starts

MOST_CLOCK_DAYS = 100
"""How long a clock's stamps can span, so that their picoseconds fit 64 bits."""

_LATEST_TIME = 10**11
_TIME_UNITS = ((10**17, "ns"), (10**14, "us"), (0, "ms"))
_LEAST_GAP = 60
_MOST_STRAYS = 0.02
_RARE = 2
_COMMON = 200
_TOTALS = ("total", "sum", "mean", "average")
_ENDS = (("node_a", "node_b"), ("sender", "receiver"))


def drop_strays(table: Table) -> None:
    """Count such rows as garbled."""
    if "time" in table.columns:
        _drop_huge_times(table)
    elif "node" in table.columns:
        _drop_total(table)
    for ends in _ENDS:
        if ends[0] in table.columns:
            _drop_own(table, *ends)
            if "sigma" in table.columns:
                problem = "sigma must be above zero; leave it empty if unknown"
                apart = table.columns[ends[0]] != table.columns[ends[1]]
                table.garble((table.columns["sigma"] <= 0) & apart, problem)
            _drop_torn_names(table, ends)
            if "time" in table.columns:
                table.garble(
                    _is_lone_time(table), "its time is far from those of all the other rows"
                )
    for name in ("tx_time", "rx_time"):
        if name in table.columns and table.columns[name].ndim > 1:
            _drop_torn_stamps(table, name)


def _drop_huge_times(table: Table) -> None:
    whole = table.columns["time"][:, 0]
    if (huge := np.abs(whole) >= _LATEST_TIME).any():
        unit = next(unit for least, unit in _TIME_UNITS if abs(whole[huge.argmax()]) >= least)
        heading = table.header.columns["time"].heading
        flag = f", or give --columns time_{unit}={heading}"
        table.garble(
            huge,
            f"time is too large for seconds; put its unit in the header, as in time_{unit}"
            + flag * table.header.kind.mappable,
        )


def _drop_total(table: Table) -> None:
    """Under a table of places, a spreadsheet's sum would pass for one more node."""
    last = table.names[table.columns["node"][-1]]
    if len(table.lines) > 2 and last.casefold() in _TOTALS:
        table.drop(table.lines == table.lines[-1], f"as {last!r} is taken to sum up the others")


def _drop_own(table: Table, one: str, other: str) -> None:
    own = table.columns[one] == table.columns[other]
    if "range" in table.columns:  # A matrix that was written out as rows has its diagonal.
        own &= table.columns["range"] != 0
    table.garble(own, f"{one} and {other} are the same node")


def _drop_torn_names(table: Table, ends: tuple[str, str]) -> None:
    """A rare name that is a piece of a common one, or has one in it, or has control characters."""
    names = table.names
    counts = np.sum([np.bincount(table.columns[end], minlength=len(names)) for end in ends], axis=0)
    common = [names[index] for index in np.flatnonzero(counts >= _COMMON)]
    joined, torn = "\n".join(common), np.zeros(len(names), dtype=bool)
    for index in np.flatnonzero((counts > 0) & (counts <= _RARE)) if common else ():
        name = names[index]
        torn[index] = name in joined or not name.isprintable() or any(c in name for c in common)
    rows = torn[table.columns[ends[0]]] | torn[table.columns[ends[1]]]
    if rows.any() and rows.mean() <= _MOST_STRAYS:
        first = [table.columns[end][rows.argmax()] for end in ends]
        name = next(names[index] for index in first if torn[index])
        table.garble(rows, f"{name!r} looks like a damaged name")


def _is_lone_time(table: Table) -> Bools:
    """Far outside the span of nearly all rows, and as far from the rows above and below."""
    starts = run_starts(table.lines)
    whole, picos = table.columns["time"].T
    starts &= picos != NO_TIME
    times: Ints = whole[starts]
    lone = np.zeros(len(times), dtype=bool)
    if len(times) * _MOST_STRAYS >= 1:
        low, high = np.quantile(times[:: len(times) // 10_000 + 1], [0.05, 0.95])
        gap = max(high - low, _LEAST_GAP)
        lone = (times < low - gap) | (times > high + gap)
    if lone.any():
        far = np.concatenate([[True], np.abs(np.diff(times)) > gap, [True]])
        lone &= far[:-1] & far[1:]
    return np.isin(table.lines, table.lines[starts][lone] if lone.mean() <= _MOST_STRAYS else [])


def _drop_torn_stamps(table: Table, name: str) -> None:
    """A few stamps that have lost digits, and so lie years from the others of their clock."""
    node = table.columns["sender" if name == "tx_time" else "receiver"]
    whole, usual = table.columns[name][:, 0], np.zeros(len(table.names), dtype=np.int64)
    step = len(node) // 100_000 + 1
    order = np.lexsort((whole[::step], node[::step]))
    nodes, starts, counts = np.unique(node[::step][order], return_index=True, return_counts=True)
    usual[nodes] = whole[::step][order[starts + counts // 2]]
    torn = np.abs(whole - usual[node]) > MOST_CLOCK_DAYS * 86400
    torn &= np.isin(node, nodes)
    if torn.mean() <= _MOST_STRAYS:
        table.garble(torn, f"{name} is more than {MOST_CLOCK_DAYS} days from its clock's others")
