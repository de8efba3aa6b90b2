"""The CCSDS messages of mean elements (OMM) and of ephemerides (OEM), in each of their forms.

Every form comes to the same thing: for each satellite, keywords with values and rows of states.
"""

import csv
import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, cast, get_args
from xml.etree import ElementTree

from swarmfix.logs.orbits.entries import SIGMA_SECONDS, TABLE_SIGMA, Entry, unix_time
from swarmfix_core.aids.orbits import Elements, OrbitFrame, StateRow, States
from swarmfix_core.base.errors import InputError

_STATE = ("EPOCH", "X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
_FRAMES = tuple(frame for frame in get_args(OrbitFrame) if frame != "equator")
_SYNONYMS = {"J2000": "EME2000", "GCRS": "GCRF", "ICRS": "ICRF", "ICRF2": "ICRF", "ICRF3": "ICRF"}
_UNITS = re.compile(r"\s*\[[^]]*\]$")


class Segment(NamedTuple):
    """Of one satellite."""

    keys: dict[str, str]
    states: list[Sequence[str]]


def kvn_segments(lines: Sequence[str]) -> Iterator[Segment]:
    """Of KEY = VALUE lines, and an ephemeris's rows between them."""
    segment, covariance = Segment({}, []), False
    for line in lines:
        key, equals, value = (part.strip() for part in line.partition("="))
        covariance = key != "COVARIANCE_STOP" and (covariance or key == "COVARIANCE_START")
        if key == "META_START" or key.startswith("CCSDS_"):
            yield segment
            segment = Segment({}, [])
        elif covariance or key.startswith("COMMENT"):
            continue
        elif equals:
            segment.keys[key] = value if key.startswith("OBJECT") else _UNITS.sub("", value)
        elif line[:1].isdigit():
            segment.states.append(line.split())
    yield segment


def xml_segments(text: str) -> Iterator[Segment]:
    """Of one message, or of several in an NDM."""
    if "<!DOCTYPE" in text:
        raise InputError("it is a web page or has a DOCTYPE, which no OMM or OEM has")
    try:
        root = ElementTree.fromstring(re.sub(r"^<\?xml[^>]*>", "", text))
    except ElementTree.ParseError as error:
        raise InputError(f"it is not valid XML ({error})") from None
    for segment in root.iterfind(".//{*}segment"):
        vectors = map(_leaves, segment.iterfind(".//{*}stateVector"))
        states: list[Sequence[str]] = [[each.get(key, "") for key in _STATE] for each in vectors]
        parts = ("metadata", "meanElements", "tleParameters")
        found = (element for part in parts for element in segment.iterfind(f".//{{*}}{part}"))
        yield Segment({key: text for each in found for key, text in _leaves(each).items()}, states)


def json_segments(text: str) -> Iterator[Segment]:
    """Of a list of objects, as CelesTrak and Space-Track serve it."""
    try:
        found = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON ({error})") from None
    for each in found if isinstance(found, list) else [found]:
        if isinstance(each, dict):
            yield Segment(
                {key: str(value).strip() for key, value in each.items() if value is not None}, []
            )


def csv_segments(lines: Sequence[str]) -> Iterator[Segment]:
    """Of a header with OMM's keywords, and a row for each satellite."""
    delimiter = max(",;\t", key=lines[0].count)
    try:
        header, *rows = csv.reader(lines, delimiter=delimiter)
    except csv.Error as error:
        raise InputError(f"it is not valid CSV ({error})") from None
    for row in filter(any, rows):
        cells = zip(header, row, strict=False)
        yield Segment({"_".join(key.upper().split()): cell.strip() for key, cell in cells}, [])


def entry_of(segment: Segment) -> Entry | None:
    """None for a segment with no orbit, such as a header. Raises InputError."""
    keys = {key: value for key, value in segment.keys.items() if value}
    # A data frame writes a catalogue number as 25544.0 if any row lacks one.
    number = keys.get("NORAD_CAT_ID", "").removesuffix(".0")
    labels = keys.get("OBJECT_NAME", ""), number, keys.get("OBJECT_ID", "")
    try:
        if segment.states:
            return _ephemeris(labels, keys, segment.states)
        return _mean_elements(labels, keys) if "ECCENTRICITY" in keys or "EPOCH" in keys else None
    except InputError as error:
        raise InputError(f"{next(filter(None, labels), 'a satellite')}: {error}") from None


def _leaves(element: ElementTree.Element) -> dict[str, str]:
    return {child.tag.rpartition("}")[2]: (child.text or "").strip() for child in element}


def _mean_elements(labels: tuple[str, ...], keys: Mapping[str, str]) -> Entry:
    """CelesTrak's CSV and JSON leave out the keywords that are always the same."""
    usual = {"MEAN_ELEMENT_THEORY": "SGP4", "REF_FRAME": "TEME", "CENTER_NAME": "EARTH"}
    for key, expected in usual.items():
        if keys.get(key, expected).upper() not in (expected, "SGP/SGP4"):
            raise InputError(f"its {key} is {keys[key]!r}, not {expected}; give an OEM instead")
    if keys.get("EPHEMERIS_TYPE") == "4":
        raise InputError("its elements are SGP4-XP's, not SGP4's; give an OEM instead")

    def number(key: str) -> float:
        return _number(_required(keys, key), key)

    if not (0 <= number("ECCENTRICITY") < 1 and number("MEAN_MOTION") > 0):
        raise InputError("its ECCENTRICITY and MEAN_MOTION are those of no orbit")
    elements = Elements(
        unix_time(_required(keys, "EPOCH"), keys.get("TIME_SYSTEM", "UTC").upper()),
        number("BSTAR") if "BSTAR" in keys else 0.0,
        number("ECCENTRICITY"),
        math.radians(number("ARG_OF_PERICENTER")),
        math.radians(number("INCLINATION")),
        math.radians(number("MEAN_ANOMALY")),
        number("MEAN_MOTION") * math.tau / 1440,
        math.radians(number("RA_OF_ASC_NODE")),
    )
    return Entry(labels, elements, "TEME", "earth")


def _ephemeris(
    labels: tuple[str, ...], keys: Mapping[str, str], states: Sequence[Sequence[str]]
) -> Entry:
    frame, centre, system = (
        _required(keys, key).upper() for key in ("REF_FRAME", "CENTER_NAME", "TIME_SYSTEM")
    )
    if (frame := _SYNONYMS.get(frame, frame)) not in _FRAMES:
        raise InputError(
            f"its REF_FRAME is {frame!r}; write it in inertial axes: {', '.join(_FRAMES)}"
        )
    if frame in ("MOD", "TOD", "TEME") and "REF_FRAME_EPOCH" in keys:
        apart = unix_time(keys["REF_FRAME_EPOCH"], system) - unix_time(states[0][0], system)
        if abs(apart) > 30 * 86_400:
            raise InputError(f"its {frame} axes are those of another date; write it in EME2000")
    rows = []
    for date, *cells in states:
        if len(cells) not in (6, 9):
            raise InputError(f"the state at {date[:40]} has {len(cells)} numbers, and needs 6")
        x, y, z, vx, vy, vz = (1e3 * _number(cell, f"the state at {date}") for cell in cells[:6])
        state = x, y, z, vx, vy, vz
        rows.append(
            StateRow(unix_time(date, system), state, TABLE_SIGMA, TABLE_SIGMA / SIGMA_SECONDS)
        )
    centre = centre.lower().replace("mars barycenter", "mars")
    return Entry(labels, States(tuple(sorted(rows))), cast(OrbitFrame, frame), centre)


def _required(keys: Mapping[str, str], key: str) -> str:
    if key not in keys:
        raise InputError(f"it has no {key}")
    return keys[key]


def _number(text: str, what: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise InputError(f"{what} has {text[:40]!r}; give a number with a decimal point")
