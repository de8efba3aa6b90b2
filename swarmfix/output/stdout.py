"""Writing results to standard output: flushed, and in whatever encoding it has."""

import json
import sys

import msgspec


def encodable(text: str, encoding: str) -> str:
    """The text, with escapes for the characters that the encoding lacks."""
    return text.encode(encoding, "backslashreplace").decode(encoding)


def write_text(text: str) -> None:
    """Write text that holds its own line ends."""
    sys.stdout.write(encodable(text, sys.stdout.encoding or "utf-8"))
    sys.stdout.flush()


def write_json(result: object) -> None:
    """Write one line of JSON, in ASCII."""
    line = msgspec.json.encode(result).decode()
    if not line.isascii() or "\x7f" in line:
        # Escaped, it is the same JSON in every locale, and nothing in it acts on a terminal.
        line = json.dumps(json.loads(line), separators=(",", ":"))
    write_text(line + "\n")
