"""JSON lines: one object a row. Numbers are kept as they are written, so stamps stay exact."""

import json
import re
from collections.abc import Iterator

import msgspec

from swarmfix.logs.garbled import Garbled
from swarmfix.logs.lines import Block
from swarmfix.logs.preamble import COMMENTS
from swarmfix.logs.records import Record
from swarmfix_core.base.errors import InputError

_OBJECT = re.compile(rb'^[ \t]*\{[ \t]*"', re.MULTILINE)
_DOCUMENT = re.compile(rb'\s*(\[\s*[{\[]|\{[ \t]*\n\s*")')
_TOP_LINES = 20
_DECODER = msgspec.json.Decoder(float_hook=str)


def is_json(text: bytes, label: str) -> bool:
    """Whether a file that begins so is JSON lines. Raises InputError for other JSON."""
    if _DOCUMENT.match(text):
        raise InputError(
            f"{label} is one JSON document, not JSON lines; put each row on a line of its own, "
            "as `jq -c '.[]'` does"
        )
    top = [line for line in text.split(b"\n", _TOP_LINES)[:_TOP_LINES] if line.strip()]
    return 2 * sum(bool(_OBJECT.match(line)) for line in top) >= max(len(top), 1)


def json_records(blocks: Iterator[Block], garbled: Garbled) -> Iterator[tuple[int, Record]]:
    """Each line's number and object."""
    good = 0
    for block in blocks:
        for number, line in enumerate(block.text.split(b"\n"), block.line):
            try:
                record = _DECODER.decode(line)
            except (ValueError, RecursionError):
                if not line.strip() or line.decode("latin-1").lstrip().startswith(COMMENTS):
                    continue
                record = _leniently(line)
            if isinstance(record, dict):
                good += 1
                yield number, record
            else:
                garbled.add(number, "this is not one JSON object in UTF-8")
        garbled.stop_if_hopeless(good)


def _leniently(line: bytes) -> object:
    """With NaN, as Python writes it, a last comma, as firmware does, or a byte-order mark."""
    try:
        text = re.sub(r",\s*}$", "}", line.decode().strip("\ufeff \xa0,"))
        return json.loads(text, parse_float=str, parse_constant=str)
    except (ValueError, RecursionError):
        return None
