"""Text files as people save them: any Unicode encoding, any line ending, gzipped or piped.

Everything is brought to UTF-8 with `\\n` line ends. Bytes of a legacy code page pass through
untouched, since they matter only in the few cells that are read as text: see `decode`.
"""

import codecs
import gzip
import io
import logging
import os
import re
import sys
import tomllib
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any, BinaryIO

from swarmfix_core.base.errors import InputError

MOST_TOML_BYTES = 16 * 10**6
MOST_EXPANSION = 100
"""How many times its size a gzip file may unpack to. Real logs reach about ten."""

_BLOCK = 1 << 20
_SMALL_ENOUGH = 2 * 10**6
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"\xfd7zXZ": "compressed with xz; unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it, or use gzip",
    b"#ROSBAG V": "a ROS 1 bag; give it as a file whose name ends in .bag",
    b"\x89MCAP": "an MCAP file; give a ROS 2 bag as its folder, or as a file that ends in .mcap",
    b"SQLite format 3": "a database; give a ROS 2 bag as its folder, or as a file named *.db3",
    b"BZh9": "compressed with bzip2; unpack it, or use gzip",
}
_BEFORE_COMMENT = re.compile(rb"""(?:[^#"']|"(?:[^"\\]|\\.)*"|'[^']*')*+""")
_TOML_HINTS = {
    "[\u2018\u2019\u201c\u201d]": "use straight quotes",
    r"=\s*-?\d+,\d": "write numbers with a decimal point",
    r'"[^"]*\\': "put text with backslashes in 'single quotes'",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"=\s*[^\W\d]": "put text in quotes",
    r"^[^=\"'#]*[^\x00-\x7f]": "put a name that is not plain ASCII in quotes",
}

log = logging.getLogger(__name__)


def printable(text: str) -> str:
    """The text with control characters spelled out, so that a terminal cannot act on them."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def file_label(path: str | Path) -> str:
    """What to call a file in a message."""
    return "standard input" if str(path) == "-" else printable(str(path))


def decode(raw: bytes, where: str) -> str:
    """UTF-8 text or, with a warning, Windows-1252 where that gives plausible Western words."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        text = raw.decode("cp1252", "replace")
    foreign = [c for c in text if not c.isascii()]
    plausible = all(c.isalpha() or c in "\xa0°\u2013\u2014\u2019" for c in foreign)
    if not plausible or re.search(r"[^\x00-\x7f]{3}|(?<![A-Za-z])[^\x00-\x7f]+(?![A-Za-z])", text):
        raise InputError(
            f"{where}: the text is not UTF-8, and its code page cannot be told; "
            "save the file with the UTF-8 encoding"
        )
    log.warning("%s: not UTF-8; read as Windows-1252, which gives %r", where, text.strip())
    return text


def text_blocks(
    path: str | Path, most_bytes: int, progress: Callable[[float], None] | None = None
) -> Iterator[bytes]:
    """The text of a file ("-" is standard input), in blocks that may end within a line."""
    label = file_label(path)
    try:
        with _open(path) as stream:
            source = _Source(stream)
            if source.size > most_bytes:
                raise _too_large(label, most_bytes)
            for block in _unix_lines(_utf8(_unpacked(source, label, most_bytes), label)):
                yield block
                if progress is not None and source.size:
                    progress(min(source.taken / source.size, 1.0))
    except (gzip.BadGzipFile, zlib.error) as error:
        raise InputError(f"{label} is a damaged gzip file ({error})") from None
    except OSError as error:
        if isinstance(error, BrokenPipeError):
            raise
        raise InputError(f"cannot read {label}: {error.strerror or error}") from None


def read_toml(path: str | Path) -> dict[str, Any]:
    """The contents of a TOML file. Raises InputError with the line."""
    label = file_label(path)
    raw = b"".join(text_blocks(path, MOST_TOML_BYTES)).rstrip(b"\x1a").split(b"\n")
    lines = [
        line.decode() if line.isascii() else _toml_line(line, f"{label}, line {number}")
        for number, line in enumerate(raw, 1)
    ]
    try:
        return tomllib.loads("\n".join(lines))
    except RecursionError:
        raise InputError(f"{label} is nested too deeply to be read") from None
    except ValueError as error:
        cause, _, place = str(error).partition(" (at ")
        found = re.match(r"line (\d+)", place)
        number = int(found[1]) if found else len("\n".join(lines).rstrip().split("\n"))
        line = lines[number - 1].strip()[:200]
        hint = next((f"; {h}" for sign, h in _TOML_HINTS.items() if re.search(sign, line)), "")
        raise InputError(
            f"{label}, line {number}: not valid TOML ({cause}) in `{printable(line)}`{hint}"
        ) from None


def _toml_line(line: bytes, where: str) -> str:
    try:
        text = line.decode()
    except UnicodeDecodeError:
        # A comment may be in any code page.
        code = _BEFORE_COMMENT.match(line)
        end = code.end() if code and line[code.end() :].startswith(b"#") else len(line)
        text = decode(line[:end], where)
    # Text pasted from a web page is spaced with no-break spaces.
    return re.sub(r"""("(?:[^"\\]|\\.)*+"|'[^']*+')|\xa0""", lambda m: m[1] or " ", text)


class _Source(io.RawIOBase):
    """A stream whose first bytes can be looked at, and which counts what is taken from it."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        self.head = stream.read(2)
        self.packed = self.head == b"\x1f\x8b"
        self.taken = 0
        try:
            self.size = os.fstat(stream.fileno()).st_size
        except OSError:
            self.size = 0

    def read(self, size: int = _BLOCK, /) -> bytes:
        if self.packed:
            # Small sips, so that `taken` is close to what has been unpacked.
            size = min(size, io.DEFAULT_BUFFER_SIZE)
        data = self.head[self.taken : self.taken + size]
        data += self._stream.read(size - len(data))
        self.taken += len(data)
        return data


def _open(path: str | Path) -> AbstractContextManager[BinaryIO]:
    if str(path) != "-":
        return Path(path).open("rb")
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("nothing is piped to standard input; give a file's name")
    return nullcontext(sys.stdin.buffer)


def _too_large(label: str, most_bytes: int) -> InputError:
    return InputError(f"{label} is larger than the limit of {most_bytes // 10**6:,} MB")


def _unpacked(source: _Source, label: str, most_bytes: int) -> Iterator[bytes]:
    total = 0
    for block in _gunzip(source, label) if source.packed else iter(source.read, b""):
        total += len(block)
        if total > most_bytes:
            raise _too_large(label, most_bytes)
        if total > max(_SMALL_ENOUGH, MOST_EXPANSION * source.taken):
            raise InputError(
                f"{label} unpacks to more than the limit of {MOST_EXPANSION} times its size; "
                "if it is what you meant, unpack it first"
            )
        yield block


def _gunzip(source: _Source, label: str) -> Iterator[bytes]:
    block = bytearray()
    with gzip.GzipFile(fileobj=source, mode="rb") as packed:
        try:
            while piece := packed.read1(_BLOCK):
                block += piece
                if len(block) >= _BLOCK:
                    yield bytes(block)
                    block.clear()
        except EOFError:
            log.warning("%s: the gzip stream is cut off; reading what there is", label)
    yield bytes(block)


def _wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, by the byte-order mark or by the zero bytes of ASCII characters."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:400:2].count(0), head[1:400:2].count(0)
    if max(even, odd) > len(head[:400]) / 4 > 8 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _utf8(blocks: Iterator[bytes], label: str) -> Iterator[bytes]:
    head = next(blocks, b"")
    for magic, what in _NOT_TEXT.items():
        if head.startswith(magic):
            raise InputError(f"{label} is {what}")
    encoding = _wide_encoding(head)
    if encoding is None:
        yield head
        yield from blocks
        return
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        yield decoder.decode(head).encode()
        for block in blocks:
            yield decoder.decode(block).encode()
    except UnicodeError:
        raise InputError(f"{label} is not valid {encoding.upper()}; save it as UTF-8") from None


def _unix_lines(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Drop the byte-order mark, and end lines with a line feed alone."""
    after_return = False
    for index, block in enumerate(blocks):
        while index == 0 and block.startswith(codecs.BOM_UTF8):
            block = block[len(codecs.BOM_UTF8) :]
        if after_return:
            block = block.removeprefix(b"\n")
        after_return = block.endswith(b"\r")
        if b"\r" in block:
            block = block.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        yield block
