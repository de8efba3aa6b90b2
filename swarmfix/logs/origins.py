"""Stamps in seconds, counted from an origin on each clock so that they fit 64 bits."""

from collections.abc import Mapping

import numpy as np

from swarmfix.logs.columns import Table
from swarmfix.logs.strays import MOST_CLOCK_DAYS
from swarmfix_core.base.arrays import Ints
from swarmfix_core.base.time import PICOSECONDS
from swarmfix_core.settings.options import Options


def count_from_origins(table: Table, options: Options) -> list[int]:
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
