"""Reads an orbit file of any kind, which its text tells."""

import re
import unicodedata

import numpy as np

from swarmfix.logs.cells import lenient_text
from swarmfix.logs.columns import Table
from swarmfix.logs.header import HeaderReader, Kind
from swarmfix.logs.orbits import ccsds
from swarmfix.logs.orbits.entries import SIGMA_SECONDS, TABLE_SIGMA, Entry
from swarmfix.logs.orbits.tle import is_tle_line, read_tles
from swarmfix.logs.read import read_columns, seconds_since_origin
from swarmfix_core.aids.orbits import StateRow, States
from swarmfix_core.base.arrays import Floats
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.textfile import decode, file_label, printable, text_blocks
from swarmfix_core.base.time import PICOSECONDS
from swarmfix_core.settings.options import Options

STATE_COLUMNS = ("x", "y", "z", "vx", "vy", "vz")

_TABLE = Kind("a table of orbits", ("time", "node", *STATE_COLUMNS), ("sigma", "velocity_sigma"))
_MOST_BYTES = 200 * 10**6
_COMMENT = re.compile(rb"\s*(#|<?COMMENT|<!--)")
_MEAN_MOTION = re.compile("MEAN[_ ]MOTION", re.IGNORECASE)
_LEAST_SIGMA = 1e-2
"""Metres, and a thousandth of that in m/s. A filter cannot start from no error at all."""


def read_entries(path: str) -> list[Entry]:
    """All the orbits in the file. Raises InputError."""
    if path == "-":
        raise InputError("orbits cannot come from standard input; give a file")
    text = _text(path)
    lines = [line.replace("\xa0", " ").strip() for line in text.split("\n")]
    try:
        entries = _standard(text.strip(), lines)
    except InputError as error:
        raise InputError(f"{file_label(path)}: {printable(str(error))}") from None
    if entries is None:
        entries = _table(path)
    if not entries:
        raise InputError(f"{file_label(path)} has no orbit in it; give TLEs, OMM, OEM or a table")
    return entries


def _text(path: str) -> str:
    """Names are decoded as a log's are, so that the two match. A comment can be in any code."""
    label, raw = file_label(path), b"".join(text_blocks(path, _MOST_BYTES)).strip(b"\x1a")
    try:
        text = raw.decode()
    except UnicodeDecodeError:
        text = "\n".join(
            lenient_text(line) if _COMMENT.match(line) else decode(line, f"{label}, line {number}")
            for number, line in enumerate(raw.split(b"\n"), 1)
        )
    return unicodedata.normalize("NFC", text)


def _standard(text: str, lines: list[str]) -> list[Entry] | None:
    """None if it is in none of the standard forms."""
    header = next((row for row, line in enumerate(lines[:50]) if _MEAN_MOTION.search(line)), -1)
    if text.startswith("<"):
        segments = ccsds.xml_segments(text)
    elif text.startswith(("[", "{")):
        segments = ccsds.json_segments(text)
    elif any(line.startswith(("CCSDS_O", "META_START")) and "," not in line for line in lines[:50]):
        segments = ccsds.kvn_segments(lines)
    elif header >= 0:
        segments = ccsds.csv_segments(lines[header:])
    elif any(is_tle_line(line, 1) and line[7:8] in "UCS" for line in lines[:50]):
        return read_tles(lines)
    else:
        return None if len(text.split("\n")) > 1 else []
    return list(filter(None, map(ccsds.entry_of, segments)))


def _table(path: str) -> list[Entry]:
    table = read_columns(path, HeaderReader([_TABLE]), Options())
    origin = seconds_since_origin(table) // PICOSECONDS
    sigmas = _sigmas(table, "sigma", TABLE_SIGMA, _LEAST_SIGMA)
    speeds = _sigmas(table, "velocity_sigma", sigmas / SIGMA_SECONDS, _LEAST_SIGMA / SIGMA_SECONDS)
    states = np.column_stack([table.columns[name] for name in STATE_COLUMNS])
    columns = table.columns["node"], table.columns["time"] + origin, states, sigmas, speeds
    rows: dict[str, list[StateRow]] = {}
    for node, time, state, *errors in zip(*(each.tolist() for each in columns), strict=True):
        rows.setdefault(table.names[node], []).append(StateRow(time, tuple(state), *errors))
    return [Entry((name,), States(tuple(sorted(rows[name]))), "equator", None) for name in rows]


def _sigmas(table: Table, name: str, default: Floats | float, least: float) -> Floats:
    given = table.columns.get(name, np.full(len(table.lines), np.nan))
    table.refuse(given < 0, f"{name} is below zero")
    return np.maximum(np.where(np.isnan(given), default, given), least)
