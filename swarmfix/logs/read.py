"""Reading logs and truth files: the same result as from a clean file, or a message with the line.

The path is text (`lines`) → cells (`delimited`, `records` or `arrays`) → numbers (`columns`) → the
checks of each kind of table, which are here.
"""

import itertools
import logging
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from swarmfix.logs import arrays
from swarmfix.logs.bagfile import is_bag
from swarmfix.logs.bags import range_records, truth_records
from swarmfix.logs.columns import NO_TIME, ColumnReader, Table
from swarmfix.logs.delimited import DelimitedText
from swarmfix.logs.garbled import MOST_GARBLED, Garbled, Place
from swarmfix.logs.header import DOPPLER, EXCHANGES, RANGES, TRUTH, HeaderReader
from swarmfix.logs.jsonlines import is_json, json_records
from swarmfix.logs.lines import Block, line_blocks
from swarmfix.logs.origins import count_from_origins
from swarmfix.logs.records import Records, RecordTable
from swarmfix.logs.repeats import echoed_rows, repeated_rows
from swarmfix.logs.rounding import check_resolution
from swarmfix.logs.strays import drop_strays
from swarmfix.logs.tables import FOREVER, ExchangeLog, RangeLog, Truth
from swarmfix.logs.velocities import velocities_of
from swarmfix_core.base.arrays import Floats, Ints
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.textfile import file_label
from swarmfix_core.base.time import PICOSECONDS, Stamp
from swarmfix_core.base.wording import counted, name_key
from swarmfix_core.settings.options import Options

_MOST_NEGATIVE = 2.0
_SPREADSHEET_DAYS = range(36_526, 73_051)

log = logging.getLogger(__name__)


def read_log(
    source: str | Path | Mapping[str, ArrayLike],
    options: Options,
    columns: Mapping[str, str] | None = None,
    progress: Callable[[float], None] | None = None,
    topics: Sequence[str] = (),
) -> RangeLog | ExchangeLog:
    """Read a file ("-" is standard input), a bag or columns of arrays. Raises InputError.

    `columns` maps our column names to the log's own. `progress` is told the share that is done.
    """
    reader = HeaderReader((RANGES, EXCHANGES), columns)
    ranges = range_records(source, topics, progress) if topics or is_bag(source) else source
    return log_of(read_columns(ranges, reader, options, progress), options)


def log_of(table: Table, options: Options) -> RangeLog | ExchangeLog:
    """Check the columns of either kind of log. Raises InputError."""
    _drop_blanks(table)
    if "range" in table.columns:
        return _range_log(table, options)
    return _exchange_log(table, options)


def read_truth(
    path: str | Path, columns: Mapping[str, str] | None = None, topics: Sequence[str] = ()
) -> Truth:
    """Read a truth file, or the poses in a bag. Raises InputError."""
    source = truth_records(path, topics) if topics or is_bag(path) else path
    table = read_columns(source, HeaderReader([TRUTH], columns), Options())
    time = row_times(table)
    table.columns.pop("time", None)
    _drop_blanks(table)
    axes = [axis for axis in "xyz" if axis in table.columns]
    rates = [f"v{axis}" for axis in "xyz" if f"v{axis}" in table.columns]
    if rates and [rate[1] for rate in rates] != axes:
        lacking = "both z and vz" if rates[:2] == ["vx", "vy"] else "both vx and vy"
        raise InputError(f"{table.place.label}: give {lacking}, or neither")
    fixed = np.isnan(time)
    table.columns["time"] = np.where(fixed, FOREVER, time)
    for rate in rates:
        table.columns[rate][fixed] = 0.0
    for name in (*axes, *rates):
        table.drop(np.isnan(table.columns[name]), f"with no {name}")
    table.drop(repeated_rows([table.columns[name] for name in ("time", "node", *axes, *rates)]))
    twice = repeated_rows([table.columns["time"], table.columns["node"]])
    table.refuse(
        twice & (table.columns["time"] == FOREVER),
        "with no time a node is a fixed point, but this one already has another place; if a "
        "column holds the times, name it time, or give --columns time=NAME",
    )
    if twice.mean() > MOST_GARBLED:
        table.refuse(twice, "this node has another state at this time; were the times rounded?")
    table.drop(twice, "of a node that has another state at that time")
    return _truth(table, axes, rates)


def _truth(table: Table, axes: Sequence[str], rates: Sequence[str]) -> Truth:
    columns = table.columns
    if not rates:
        positions = np.column_stack([columns[axis] for axis in axes])
        rates = [f"v{axis}" for axis in axes]
        derived = velocities_of(columns["time"], columns["node"].astype(np.int64), positions)
        columns |= dict(zip(rates, derived.T, strict=True))
        table.drop(np.isnan(columns["vx"]), "with no row near enough to give a velocity")
    fixed = np.flatnonzero(columns["time"] == FOREVER)
    for name, values in columns.items():
        columns[name] = np.append(values, -values[fixed] if name == "time" else values[fixed])
    nodes, (node,) = _sorted_nodes(table, "node")
    positions, velocities = (
        np.column_stack([columns[n] for n in names]) for names in (axes, rates)
    )
    tied = columns["tied"] == 1 if "tied" in columns else None
    return Truth(nodes, columns["time"], node, positions, velocities, columns.get("heading"), tied)


def read_columns(
    source: object,
    reader: HeaderReader,
    options: Options,
    progress: Callable[[float], None] | None = None,
) -> Table:
    """The columns of a file, records or arrays, with every row that has its required cells."""
    if isinstance(source, str | os.PathLike):
        path = os.fspath(source)
        garbled = Garbled(Place(file_label(path)))
        return read_text(line_blocks(path, progress, garbled), garbled, reader, options)
    if isinstance(source, Records):
        return _table(RecordTable(source, reader), source.garbled, options)
    return _table(arrays.ArrayTable(source, reader), Garbled(Place(arrays.LABEL, "row")), options)


def read_text(
    blocks: Iterator[Block], garbled: Garbled, reader: HeaderReader, options: Options
) -> Table:
    """The columns of delimited text or of JSON lines."""
    first = next(blocks)
    blocks = itertools.chain([first], blocks)
    if is_json(first.text, garbled.place.label):
        return read_columns(Records(json_records(blocks, garbled), garbled), reader, options)
    text = DelimitedText(blocks, reader, garbled)
    return _table(text, garbled, options, text.delimiter)


def _table(
    cells: DelimitedText | RecordTable | arrays.ArrayTable,
    garbled: Garbled,
    options: Options,
    delimiter: str = "",
) -> Table:
    table = ColumnReader(cells.header, garbled, options, delimiter).read(cells.rows())
    drop_strays(table)
    garbled.warn()
    return table


def _drop_blanks(table: Table) -> None:
    for name, values in list(table.columns.items()):
        blank = values[:, 1] == NO_TIME if name == "time" else np.isnan(values)
        if blank.all():
            del table.columns[name]
        elif name == "time":
            table.drop(blank, "with no time")


def _range_log(table: Table, options: Options) -> RangeLog:
    columns = table.columns
    table.drop(columns["node_a"] == columns["node_b"], "from a node to itself")
    if table.header.pairs:
        _drop_fillers(table)
    _fill_sigma(table, "sigma", "range", options.sigma)
    for name in ("range_rate", "range_accel"):
        _fill_sigma(table, f"{name}_sigma", name)
    noise = columns.get("sigma", options.sigma or 0.0)
    table.drop(columns["range"] < -_MOST_NEGATIVE - 5 * noise, "with a range far below zero")
    origin = seconds_since_origin(table)
    ends = columns["node_a"], columns["node_b"]
    measured = [columns[name] for name in ("range", "range_rate", "range_accel") if name in columns]
    table.drop(repeated_rows([columns["time"], np.minimum(*ends), np.maximum(*ends), *measured]))
    table.drop(echoed_rows(columns["time"], columns["node_a"], columns["node_b"], columns["range"]))
    nodes, (node_a, node_b) = _sorted_nodes(table, "node_a", "node_b")
    optional = {name: columns.get(name) for name in ("sigma", *DOPPLER)}
    return RangeLog(
        nodes, origin, columns["time"], node_a, node_b, columns["range"],
        **optional, unitless=_unitless(table),
    )  # fmt: skip


def _drop_fillers(table: Table) -> None:
    """A wide table may hold 0 or -1 where a pair was not measured. A dead link keeps them."""
    columns = table.columns
    scale = float(table.header.columns["range"].scale)
    fillers = (columns["range"] == 0) | np.isclose(columns["range"], -scale)
    pairs = columns["node_a"].astype(np.int32) * len(table.names) + columns["node_b"]
    if (fillers := fillers & np.isin(pairs, np.unique(pairs[~fillers]))).any():
        log.warning(
            "%s: %s taken as not measured, being 0 or -1",
            table.where(fillers), counted(int(fillers.sum()), "cell"),
        )  # fmt: skip
        table.drop(fillers)


def _unitless(table: Table) -> dict[str, str]:
    columns = (table.header.columns.get(name) for name in ("time", "range"))
    return {column.name: column.heading for column in columns if column and not column.unit}


def _exchange_log(table: Table, options: Options) -> ExchangeLog:
    columns = table.columns
    _fill_sigma(table, "sigma", "tx_time", options.sigma)
    check_resolution(table, options)
    origin = seconds_since_origin(table) if "time" in columns else Stamp(0)
    origins = [0] * len(table.names) if options.tick else count_from_origins(table, options)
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
        unitless=_unitless(table),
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
    origin = int(whole.min())
    table.columns["time"] = (whole - origin) + picos / PICOSECONDS
    if origin in _SPREADSHEET_DAYS and 0 < np.ptp(table.columns["time"]) < 1:
        log.warning(
            "%s: time is read as seconds, but %d looks like a spreadsheet's count of days; if so, "
            "name the column time_days", table.place(table.lines[0]), origin,
        )  # fmt: skip
    return Stamp(origin * PICOSECONDS)


def row_times(table: Table) -> Floats:
    """Each row's time, or NaN for a constant. A row that has merely lost its time is taken out."""
    if "time" not in table.columns:
        return np.full(len(table.lines), np.nan)
    node, blank = table.columns["node"], table.columns["time"][:, 1] == NO_TIME
    table.drop(blank & np.isin(node, node[~blank]), "with no time")
    blank = table.columns["time"][:, 1] == NO_TIME
    table.columns["time"][blank] = table.columns["time"][blank.argmin()]
    origin = seconds_since_origin(table) // PICOSECONDS
    return np.where(blank, np.nan, table.columns["time"] + origin)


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
