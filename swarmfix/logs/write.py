"""Writing logs and truth files, so that they read back exactly."""

import gzip
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TextIO

import numpy as np

from swarmfix.logs.names import name_to_cell
from swarmfix.logs.tables import ExchangeLog, Truth
from swarmfix_core.aids.rows import VALUE_COLUMNS
from swarmfix_core.base.arrays import Ints
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.textfile import file_label
from swarmfix_core.base.time import PICOSECONDS, format_stamp
from swarmfix_core.wire.update import Update

_BATCH = 50_000


def create_table(path: str | Path) -> TextIO:
    """Open a file to write a table into; gzipped if its name ends in .gz."""
    try:
        if str(path).endswith(".gz"):
            return gzip.open(path, "wt", compresslevel=3, encoding="utf-8", newline="")
        return Path(path).open("w", encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(f"cannot write {file_label(path)}: {error.strerror}") from None


def truth_header(dim: int, *others: str) -> str:
    """The first line of a truth file, with any other columns at its end."""
    axes = "xyz"[:dim]
    return ",".join(["time", "node", *axes, *(f"v{axis}" for axis in axes), *others]) + "\n"


def truth_line(time: float, node: str, state: Iterable[float | str]) -> str:
    """One row of a truth file; `state` is the position, the velocity and any other cells."""
    return f"{float(time)!r},{name_to_cell(node)},{','.join(map(str, state))}\n"


def write_truth(path: str | Path, truth: Truth) -> None:
    """Write a truth file."""
    states = np.hstack([truth.positions, truth.velocities])
    others = []
    if truth.headings is not None:
        headings = np.where(np.isnan(truth.headings), "", truth.headings.astype(object))
        states, others = np.column_stack([states, headings]), ["heading"]
    with create_table(path) as file:
        file.write(truth_header(truth.positions.shape[1], *others))
        for rows in _batches(len(states)):
            nodes = [truth.nodes[node] for node in truth.node[rows].tolist()]
            file.writelines(map(truth_line, truth.time[rows], nodes, states[rows].tolist()))


def write_aids(path: str | Path, rows: Sequence[tuple[str, Mapping[str, float]]]) -> None:
    """Write an aid file, from each row's node and its values by column, the time among them."""
    used = {name for _, values in rows for name in values}
    names = [name for name in ("time", *VALUE_COLUMNS, "sigma") if name in used]
    with create_table(path) as file:
        file.write(",".join(["node", *names]) + "\n")
        for node, values in rows:
            cells = (str(values.get(name, "")) for name in names)
            file.write(",".join([name_to_cell(node), *cells]) + "\n")


def write_anchors(path: str | Path, update: Update) -> None:
    """Write the located nodes as an aid file. Each sigma is that of its node's worst direction."""
    rows = []
    for node, state in update.nodes.items():
        sigma = max(float(np.linalg.eigvalsh(state.position_cov)[-1]) ** 0.5, 1e-4)
        values = dict(zip("xyz", state.position, strict=False), sigma=sigma)
        rows.append((node, {name: round(metres, 4) + 0.0 for name, metres in values.items()}))
    write_aids(path, rows)


def write_exchange_log(path: str | Path, log: ExchangeLog, *, ticks: bool = False) -> None:
    """Write an exchange log, with stamps in decimal seconds or, with `ticks`, as they are."""
    names = [name_to_cell(node) for node in log.nodes]
    with create_table(path) as file:
        for rows in _batches(max(len(log.tx), 1)):
            columns: dict[str, Iterable[str]] = {}
            if log.time is not None:
                times = log.time[rows].tolist()
                stamps = (log.origin + round(time * PICOSECONDS) for time in times)
                columns["time"] = map(format_stamp, stamps)
            sender, receiver = log.sender[rows].tolist(), log.receiver[rows].tolist()
            columns["sender"] = map(names.__getitem__, sender)
            columns["receiver"] = map(names.__getitem__, receiver)
            columns["tx_time"] = _stamp_cells(log, log.tx[rows], sender, ticks)
            columns["rx_time"] = _stamp_cells(log, log.rx[rows], receiver, ticks)
            if log.sigma is not None:
                columns["sigma"] = map(repr, log.sigma[rows].tolist())
            if rows.start == 0:
                file.write(",".join(columns) + "\n")
            file.writelines(",".join(row) + "\n" for row in zip(*columns.values(), strict=True))


def _batches(count: int) -> Iterator[slice]:
    return (slice(start, start + _BATCH) for start in range(0, count, _BATCH))


def _stamp_cells(log: ExchangeLog, stamps: Ints, nodes: Sequence[int], ticks: bool) -> list[str]:
    if ticks:
        return [str(count % 2**64) for count in stamps.tolist()]
    pairs = zip(nodes, stamps.tolist(), strict=True)
    return [format_stamp(log.clock_origins[node] + stamp) for node, stamp in pairs]
