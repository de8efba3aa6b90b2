"""Printing the rows of `swarmfix links`."""

import json
from collections.abc import Mapping, Sequence

from swarmfix.output.columns import aligned, size_text
from swarmfix.output.stdout import write_text
from swarmfix_core.base.textfile import printable

_COLUMNS = {
    "time": ("time s", "{:.3f}"),
    "node_a": ("a", "{}"),
    "node_b": ("b", "{}"),
    "count": ("count", "{}"),
    "range": ("range m", "{:.3f}"),
    "range_sigma": ("+/-", "{:.3f}"),
    "range_rate": ("rate m/s", "{:.4f}"),
    "range_rate_sigma": ("+/-", "{:.4f}"),
    "range_accel": ("accel m/s2", "{:.4f}"),
    "range_accel_sigma": ("+/-", "{:.4f}"),
    "clock_offset": ("offset s", "{:.6f}"),
    "clock_skew": ("skew", "{:.2e}"),
}


def print_links(rows: Sequence[Mapping[str, object]], as_json: bool) -> None:
    """One JSON object a row, or a table of the columns that any row has."""
    if as_json:
        write_text("".join(json.dumps(row) + "\n" for row in rows))
        return
    columns = []
    for name, (heading, form) in _COLUMNS.items():
        cells = [_cell(name, form, row[name]) if name in row else "" for row in rows]
        if any(cells):
            columns.append([heading, *cells])
    write_text("".join(f"{line}\n" for line in aligned(columns)) + "\n")


def _cell(name: str, form: str, value: object) -> str:
    text = printable(form.format(value))
    if name.endswith("_sigma") and isinstance(value, float):
        return size_text(value, len(text.partition(".")[2]))
    return text
