"""Reading logs and truth files: the same result as from a clean file, or a message with the line.

The path is text (`lines`) → cells (`delimited`, or `arrays`) → numbers (`columns`) → the checks
of each kind of table, which are here.
"""

import logging
import os
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from swarmfix.logs import arrays
from swarmfix.logs.columns import NO_TIME, ColumnReader, Place, Table
from swarmfix.logs.delimited import DelimitedText
from swarmfix.logs.header import DOPPLER, EXCHANGES, RANGES, TRUTH, HeaderReader
from swarmfix.logs.lines import line_blocks
from swarmfix.logs.repeats import repeated_rows
from swarmfix.logs.rounding import check_resolution
from swarmfix.logs.tables import ExchangeLog, RangeLog, Truth
from swarmfix_core.base.arrays import Floats, Ints
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.textfile import file_label
from swarmfix_core.base.time import PICOSECONDS, Stamp
from swarmfix_core.base.wording import name_key
from swarmfix_core.settings.options import Options

MOST_CLOCK_DAYS = 100
"""How long a clock's stamps can span, so that their picoseconds fit 64 bits."""

_LATEST_TIME = 10**11
_MOST_NEGATIVE = 2.0
_SPREADSHEET_DAYS = range(36_526, 73_051)

log = logging.getLogger(__name__)


def read_log(
    source: str | Path | Mapping[str, ArrayLike],
    options: Options,
    columns: Mapping[str, str] | None = None,
    progress: Callable[[float], None] | None = None,
) -> RangeLog | ExchangeLog:
    """Read a file ("-" is standard input) or columns of arrays. Raises InputError.

    `columns` maps our column names to the log's own. `progress` is told the share that is done.
    """
    reader = HeaderReader((RANGES, EXCHANGES), columns)
    return log_of(read_columns(source, reader, options, progress), options)


def log_of(table: Table, options: Options) -> RangeLog | ExchangeLog:
    """Check the columns of either kind of log. Raises InputError."""
    _drop_blanks(table)
    if "range" in table.columns:
        return _range_log(table, options)
    return _exchange_log(table, options)


def read_truth(path: str | Path) -> Truth:
    """Read a truth file. Raises InputError."""
    table = read_columns(path, HeaderReader([TRUTH]), Options())
    _drop_blanks(table)
    if ("z" in table.columns) != ("vz" in table.columns):
        raise InputError(f"{table.place.label}: give both z and vz, or neither")
    axes = "xyz" if "z" in table.columns else "xy"
    states = [*axes, *(f"v{axis}" for axis in axes)]
    blanks = [np.isnan(table.columns[name]) for name in states]
    table.drop(np.logical_or.reduce(blanks), "with no z or vz")
    origin = seconds_since_origin(table)
    table.drop(repeated_rows([table.columns[name] for name in ("time", "node", *states)]))
    table.refuse(
        repeated_rows([table.columns["time"], table.columns["node"]]),
        "this node already has another state at this time; were the times rounded?",
    )
    nodes, (node,) = _sorted_nodes(table, "node")
    values = np.stack([table.columns[name] for name in states], axis=1)
    time = table.columns["time"] + origin // PICOSECONDS
    positions, velocities = np.hsplit(values, 2)
    tied = table.columns["tied"] == 1 if "tied" in table.columns else None
    return Truth(nodes, time, node, positions, velocities, table.columns.get("heading"), tied)


def read_columns(
    source: object,
    reader: HeaderReader,
    options: Options,
    progress: Callable[[float], None] | None = None,
) -> Table:
    """The columns of a file or of arrays, with every row that has its required cells."""
    if isinstance(source, str | os.PathLike):
        path = os.fspath(source)
        place, blocks = Place(file_label(path)), line_blocks(path, progress)
        text = DelimitedText(blocks, reader, place.label)
        return ColumnReader(text.header, place, options, text.delimiter).read(text.rows())
    given = arrays.ArrayTable(source, reader)
    return ColumnReader(given.header, Place(arrays.LABEL, "row"), options).read(given.rows())


def _drop_blanks(table: Table) -> None:
    for name, values in list(table.columns.items()):
        blank = values[:, 1] == NO_TIME if name == "time" else np.isnan(values)
        if blank.all():
            del table.columns[name]
        elif name == "time":
            table.drop(blank, "with no time")


def _range_log(table: Table, options: Options) -> RangeLog:
    columns = table.columns
    own = columns["node_a"] == columns["node_b"]
    table.refuse(own & (columns["range"] != 0), "node_a and node_b are the same node")
    table.drop(own, "from a node to itself")
    _fill_sigma(table, "sigma", "range", options.sigma)
    for name in ("range_rate", "range_accel"):
        _fill_sigma(table, f"{name}_sigma", name)
    noise = columns.get("sigma", options.sigma or 0.0)
    table.drop(columns["range"] < -_MOST_NEGATIVE - 5 * noise, "with a range far below zero")
    origin = seconds_since_origin(table)
    ends = columns["node_a"], columns["node_b"]
    measured = [columns[name] for name in ("range", "range_rate", "range_accel") if name in columns]
    table.drop(repeated_rows([columns["time"], np.minimum(*ends), np.maximum(*ends), *measured]))
    nodes, (node_a, node_b) = _sorted_nodes(table, "node_a", "node_b")
    optional = {name: columns.get(name) for name in ("sigma", *DOPPLER)}
    return RangeLog(nodes, origin, columns["time"], node_a, node_b, columns["range"], **optional)


def _exchange_log(table: Table, options: Options) -> ExchangeLog:
    columns = table.columns
    table.refuse(columns["sender"] == columns["receiver"], "sender and receiver are the same node")
    _fill_sigma(table, "sigma", "tx_time", options.sigma)
    check_resolution(table, options)
    origin = seconds_since_origin(table) if "time" in columns else Stamp(0)
    origins = [0] * len(table.names) if options.tick else _count_from_origins(table, options)
    # Both ends may have logged a message, each at its own time. Only counters that wrap can
    # give two messages the same stamps.
    keys = ["sender", "receiver", "tx_time", "rx_time", *(["time"] if options.wrap_bits else [])]
    table.drop(repeated_rows([columns[name] for name in keys if name in columns]))
    nodes, (sender, receiver) = _sorted_nodes(table, "sender", "receiver")
    origin_of = dict(zip(table.names, origins, strict=True))
    return ExchangeLog(
        nodes=nodes,
        sender=sender,
        receiver=receiver,
        tx=columns["tx_time"],
        rx=columns["rx_time"],
        clock_origins=tuple(Stamp(origin_of[node] * PICOSECONDS) for node in nodes),
        origin=origin,
        time=columns.get("time"),
        sigma=columns.get("sigma"),
    )


def _sorted_nodes(table: Table, *names: str) -> tuple[tuple[str, ...], list[Ints]]:
    """The nodes that these columns still hold, sorted, and the columns as indices into them."""
    used = np.zeros(len(table.names), dtype=bool)
    for name in names:
        used[table.columns[name]] = True
    order = sorted(np.flatnonzero(used).tolist(), key=lambda index: name_key(table.names[index]))
    rank = np.zeros(len(used), dtype=np.int64)
    rank[order] = np.arange(len(order))
    return tuple(table.names[i] for i in order), [rank[table.columns[name]] for name in names]


def seconds_since_origin(table: Table) -> Stamp:
    """Turn the time column into floats that count from the whole second that is returned."""
    whole, picos = table.columns["time"].T
    table.refuse(
        np.abs(whole) >= _LATEST_TIME,
        "time is too large for seconds; put its unit in the header, such as time_ms or time_ns "
        "(or give --columns time_ms=time)",
    )
    origin = int(whole.min())
    table.columns["time"] = (whole - origin) + picos / PICOSECONDS
    if origin in _SPREADSHEET_DAYS and 0 < np.ptp(table.columns["time"]) < 1:
        log.warning(
            "%s: time is read as seconds, but %d looks like a spreadsheet's count of days; if so, "
            "name the column time_days", table.place(table.lines[0]), origin,
        )  # fmt: skip
    return Stamp(origin * PICOSECONDS)


def _count_from_origins(table: Table, options: Options) -> list[int]:
    """Turn stamps into picoseconds since each clock's first whole second, and return those."""
    ends = {"tx_time": table.columns["sender"], "rx_time": table.columns["receiver"]}
    origins = np.full(len(table.names), np.iinfo(np.int64).max)
    for name, node in ends.items():
        np.minimum.at(origins, node, table.columns[name][:, 0])
    if options.clocks == "synced":
        origins[:] = origins.min()
    for name, node in ends.items():
        late = table.columns[name][:, 0] - origins[node] > MOST_CLOCK_DAYS * 86400
        if late.any():
            _refuse_span(table, ends, None if options.clocks == "synced" else node[late.argmax()])
    for name, node in ends.items():
        whole, picos = table.columns[name].T
        table.columns[name] = (whole - origins[node]) * PICOSECONDS + picos
    seconds: list[int] = origins.tolist()
    return seconds


def _refuse_span(table: Table, ends: Mapping[str, Ints], node: int | None) -> None:
    """Point at the stamp that lies furthest from the rest of its clock's, or of all."""
    whole = np.stack([table.columns[name][:, 0] for name in ends])
    own = np.stack([(column == node) | (node is None) for column in ends.values()])
    distance = np.where(own, np.abs(whole - np.median(whole[own])), 0).max(axis=0)
    clock = "the synced clocks" if node is None else repr(table.names[node])
    table.refuse(
        distance == distance.max(),
        f"the stamps of {clock} span more than the limit of {MOST_CLOCK_DAYS} days; mend this "
        "line, split the log where a clock was set or, if the stamps are not seconds, give their "
        "unit in the header or with --tick",
    )


def _fill_sigma(table: Table, name: str, measured: str, stated: float | None = None) -> None:
    """Check a column of standard deviations, and give its empty cells a cautious value."""
    if measured not in table.columns:
        table.columns.pop(name, None)
    if name not in table.columns:
        return
    sigma: Floats = table.columns[name]
    needed = ~np.isnan(table.columns[measured]) if measured in DOPPLER else True
    table.refuse((sigma <= 0) & needed, f"{name} must be above zero; leave it empty if unknown")
    blank = np.isnan(sigma) & needed
    if blank.any():
        value = stated or float(np.nanmax(sigma))
        log.warning(
            "%s: %s is empty in %d of %d rows, which are given %g",
            table.where(blank), name, blank.sum(), len(blank), value,
        )  # fmt: skip
        sigma[blank] = value
