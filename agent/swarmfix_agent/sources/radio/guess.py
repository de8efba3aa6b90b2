"""Finding out which format a radio speaks, and at which baud rate."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from swarmfix_agent.sources.radio.parser import Format, is_text
from swarmfix_core.settings.options import Options

_BAUDS = (115_200, 921_600, 9600, 19_200, 38_400, 57_600, 230_400, 250_000, 460_800, 1_000_000)
"""The likeliest first."""
_TEXT_SHARE = 0.8


class Probe(NamedTuple):
    """What makes a silent radio of one format speak, without changing its settings."""

    name: str
    baud: int
    command: bytes


def recognise(data: bytes, formats: Mapping[str, Format]) -> str | None:
    """The format that reads the most ranges in these bytes or, failing that, knows most of them."""
    scores = {}
    for name, format in formats.items():
        parser = format(Options())
        readings = parser.feed(data)
        parser.feed(b"\n")  # A prompt has no line end.
        if readings or parser.familiar > parser.garbled:
            scores[name] = len(readings), parser.familiar
    return max(scores, key=scores.__getitem__, default=None)


def is_noise(data: bytes) -> bool:
    """Whether much of it is not text, as at the wrong baud rate."""
    text = data.decode(errors="replace")
    return sum(map(is_text, text)) < _TEXT_SHARE * len(text)


def bauds(formats: Mapping[str, Format]) -> list[int]:
    """The rates to try, with the formats' usual ones first."""
    usual = {format.baud for format in formats.values()}
    return sorted(_BAUDS, key=lambda baud: baud not in usual)


def probes(formats: Mapping[str, Format]) -> Iterator[Probe]:
    """In the order of the formats. DECAR has the first, as its firmware keeps stray bytes."""
    for name, format in formats.items():
        if command := format.identify or "".join(format.start[:1]):
            yield Probe(name, format.baud, command.encode())
