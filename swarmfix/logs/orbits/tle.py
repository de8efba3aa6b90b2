"""Two-line element sets, with or without a line for the name."""

from collections.abc import Sequence

from swarmfix.logs.orbits.entries import Entry
from swarmfix_core.aids.orbits import Elements
from swarmfix_core.base.errors import InputError
from swarmfix_fusion.orbital.elements import DAY, sgp4_api

_LINE_LENGTH = 69
_UNIX_JULIAN_DATE = 2440587.5


def is_tle_line(line: str, number: int) -> bool:
    """Whether it begins as that line of a set does."""
    return line.startswith(f"{number} ") and len(line) > 40 and "," not in line


def read_tles(lines: Sequence[str]) -> list[Entry]:
    """Of stripped lines. Raises InputError, with the line."""
    entries, name = [], ""
    rows = iter([(row, line) for row, line in enumerate(lines, 1) if line and line[0] != "#"])
    for row, line in rows:
        try:
            if is_tle_line(line, 1) or is_tle_line(line, 2):
                elements = tle_elements(line, next(rows, (0, ""))[1])
                launch = line[9:17].strip()
                designator = (
                    launch and f"{19 if launch[:2] >= '57' else 20}{launch[:2]}-{launch[2:]}"
                )
                entries.append(
                    Entry((name, line[2:7].strip(), designator), elements, "TEME", "earth")
                )
                name = ""
            else:
                name = line.removeprefix("0 ")
        except InputError as error:
            raise InputError(f"line {row}: TLE {error}") from None
    return entries


def tle_elements(first: str, second: str) -> Elements:
    """Their time is Unix time. Raises InputError."""
    api = sgp4_api()
    from sgp4.io import compute_checksum

    for number, line in enumerate((first, second), 1):
        if len(line) != _LINE_LENGTH or not line.startswith(f"{number} ") or not line.isascii():
            raise InputError(
                f"line {number} must start with '{number} ' and have {_LINE_LENGTH} characters; "
                "copy it with all its spaces"
            )
        if line[-1] != str(compute_checksum(line)):
            raise InputError(f"line {number} fails its checksum; copy it again")
    if first[2:7] != second[2:7]:
        raise InputError("lines 1 and 2 are of different satellites")
    try:
        record = api.Satrec.twoline2rv(first, second)
    except ValueError as error:
        raise InputError(str(error).splitlines()[0].rstrip(":")) from None
    if record.error:
        raise InputError(f"elements fail: {api.SGP4_ERRORS[record.error]}")
    if record.ephtype not in (0, 2):
        raise InputError(f"elements of type {record.ephtype} are not SGP4's; give an OEM")
    time = (record.jdsatepoch - _UNIX_JULIAN_DATE + record.jdsatepochF) * DAY
    angles = record.argpo, record.inclo, record.mo, record.no_kozai, record.nodeo
    return Elements(time, record.bstar, record.ecco, *angles)
