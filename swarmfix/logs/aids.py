"""Reading aid files: what is known of the nodes besides their ranges."""

import math
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter

import numpy as np

from swarmfix.logs.columns import Table
from swarmfix.logs.header import Column, Header, HeaderReader, Kind
from swarmfix.logs.read import read_columns, row_times
from swarmfix.logs.repeats import repeated_rows
from swarmfix_core.aids.constants import merged_constants
from swarmfix_core.aids.odometry import Odometer, Odometry
from swarmfix_core.aids.readings import Aid, Constant, Still, Stride, Timed
from swarmfix_core.aids.rows import ODOMETRY_COLUMNS, PLACE_COLUMNS, VALUE_COLUMNS, row_aids
from swarmfix_core.base.arrays import Bools
from swarmfix_core.base.errors import InputError
from swarmfix_core.settings.options import Options

SAME_TIME = 1e-6
"""Seconds within which a reading counts as made at an update. A float of Unix time is coarse."""

_AIDS = Kind("an aid file", ("node",), ("time", *VALUE_COLUMNS, "sigma"))
_SHORT_NAME = re.compile(r"^(lat|lon|long|lng|alt)(?![a-z])", re.IGNORECASE)
_LONG_NAMES = {"la": "latitude", "al": "altitude"}
_PAIRS = (("x", "y"), ("vx", "vy"), ("latitude", "longitude"), ("forward_speed", "turn_rate"))


def read_aids(options: Options, tables: Iterable[object] = ()) -> list[Aid]:
    """The aids of `options.aid`, `options.still` and any `tables` of arrays. Raises InputError.

    The constants come first, and then the readings in order of time, which is on the log's axis.
    No stride spans a multiple of `options.every`, so none holds a row from after an update.
    """
    constants: list[Constant] = [Still(node) for node in options.still]
    readings: list[Timed] = []
    odometry: list[Odometry] = []
    for aid in read_rows(options, tables):
        if isinstance(aid, Odometry):
            odometry.append(aid)
        elif isinstance(aid, Constant):
            constants.append(aid)
        else:
            readings.append(aid)
    readings = [*dict.fromkeys(readings), *_strides(odometry, options.every)]
    return [*merged_constants(constants), *sorted(readings, key=attrgetter("time", "node"))]


def read_rows(options: Options, tables: Iterable[object] = ()) -> Iterator[Aid | Odometry]:
    """What the rows of `options.aid` and any `tables` say, with nothing merged."""
    for source in (*dict.fromkeys(options.aid), *tables):
        yield from _table_aids(read_columns(source, _AidHeaderReader(), options), options)


def split_tables(given: object) -> tuple[list[object], list[object]]:
    """The paths, and the tables of arrays, in what a caller gives as `aid`."""
    sources = given if isinstance(given, list | tuple) else [] if given is None else [given]
    paths = [each for each in sources if isinstance(each, str | os.PathLike)]
    return [*paths], [each for each in sources if not isinstance(each, str | os.PathLike)]


class _AidHeaderReader(HeaderReader):
    """An aid file needs `node`, and any of several sets of columns."""

    def __init__(self) -> None:
        super().__init__([_AIDS], quantities={"sigma": "length or speed"})

    def score(self, headings: Sequence[str]) -> float:
        found = self._candidates(headings)
        return (("node" in found) + any(name in found for name in VALUE_COLUMNS)) / 2

    def read(self, headings: Sequence[str], where: str, units: Sequence[str] = ()) -> Header:
        header = super().read(headings, where, units)
        names = header.columns.keys()
        if names.isdisjoint(VALUE_COLUMNS):
            raise InputError(
                f"{where}: an aid file needs x,y or latitude,longitude or z or vx,vy or "
                "forward_speed,turn_rate beside node; name the columns"
            )
        for pair in _PAIRS:
            if len(missing := set(pair) - names) == 1:
                raise InputError(
                    f"{where}: the column {missing.pop()} is missing; give both of {','.join(pair)}"
                )
        if "time" not in names and (timed := (names & VALUE_COLUMNS) - set(PLACE_COLUMNS)):
            raise InputError(f"{where}: {min(timed)} needs the column time")
        return header

    def _candidates(self, headings: Sequence[str]) -> dict[str, list[Column]]:
        return super()._candidates([_SHORT_NAME.sub(_long_name, each) for each in headings])


def _long_name(short: re.Match[str]) -> str:
    return _LONG_NAMES.get(short[0][:2].lower(), "longitude")


def _table_aids(table: Table, options: Options) -> list[Aid | Odometry]:
    _drop_incomplete(table)
    times = row_times(table)
    names = [name for name in (*VALUE_COLUMNS, "sigma") if name in table.columns]
    columns = [times, table.columns["node"], *(table.columns[name] for name in names)]
    fresh = ~repeated_rows([np.nan_to_num(column, nan=math.inf) for column in columns])
    aids: list[Aid | Odometry] = []
    for line, time, node, *cells in zip(
        *(column[fresh].tolist() for column in (table.lines, *columns)), strict=True
    ):
        values = {name: v for name, v in zip(names, cells, strict=True) if not math.isnan(v)}
        try:
            aids += row_aids(
                table.names[node], None if math.isnan(time) else time, values, options.origin
            )
        except InputError as error:
            raise InputError(f"{table.place(line)}: {error}") from None
    return aids


def _drop_incomplete(table: Table) -> None:
    """Take out the rows that say nothing, or only half of what cannot be halved."""

    def known(names: Iterable[str]) -> Bools:
        present = [~np.isnan(table.columns[name]) for name in names if name in table.columns]
        return np.array(present, dtype=bool).reshape(-1, len(table.lines))

    table.drop(known(VALUE_COLUMNS).sum(axis=0) == 0, "with no values")
    table.drop(known(("latitude", "longitude")).sum(axis=0) == 1, "with no latitude or longitude")
    lacking = known(ODOMETRY_COLUMNS).any(axis=0) & (known(ODOMETRY_COLUMNS[:2]).sum(axis=0) < 2)
    table.drop(lacking, "with no forward_speed or turn_rate")


def _strides(rows: list[Odometry], every: float) -> Iterator[Stride]:
    odometers: dict[str, tuple[Odometer, int]] = {}
    for row in sorted(rows, key=attrgetter("time")):
        update = math.ceil((row.time - SAME_TIME) / every)
        odometer, before = odometers.get(row.node) or (Odometer(), update)
        odometers[row.node] = odometer, update
        if update != before:
            yield from odometer.flush()
        yield from odometer.add(row)
    for odometer, _ in odometers.values():
        yield from odometer.flush()
