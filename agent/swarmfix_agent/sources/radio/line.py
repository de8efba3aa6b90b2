"""Our own format, for any radio that a few lines of code can read.

    range PEER METRES [sigma=M]     a ready range
    tx    PEER NUMBER STAMP         this end's stamp of a message that it sent
    rx    PEER NUMBER STAMP         this end's stamp of a message that it heard
    sent  PEER TX RX                both stamps of a message that it sent
    heard PEER TX RX                both stamps of a message that it heard
    aid   NAME=VALUE ...            a row of an aid file, for this node

Any line can end in `age=S`. docs/radios.md is the specification.
"""

from collections.abc import Mapping
from urllib.parse import quote, unquote

from swarmfix_agent.sources.base import AidLine, MessageReading, RangeReading, Reading, StampReading
from swarmfix_agent.sources.radio.parser import TextParser, counter, number
from swarmfix_core.aids.rows import VALUE_COLUMNS
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.time import parse_stamp

_OLDEST = 1e6
_VALUES = {"range": 1, "tx": 2, "rx": 2, "sent": 2, "heard": 2}
_AID_NAMES = (*VALUE_COLUMNS, "sigma", "age", "time")


def peer_word(name: str) -> str:
    """A node's name as one word of a line."""
    return quote(name, safe="")


def aid_words(values: Mapping[str, float]) -> str:
    """These values as the words after `aid`."""
    return " ".join(f"{name}={value}" for name, value in values.items())


def aid_values(text: str) -> dict[str, float]:
    """The values in the words after `aid`. Raises InputError."""
    values = {}
    for word in text.split():
        name, equals, value = word.partition("=")
        if not equals or name not in _AID_NAMES:
            raise InputError(f"write NAME=VALUE, with the names {', '.join(_AID_NAMES)}")
        if name in values:
            raise InputError(f"it has {name} twice")
        try:
            values[name] = number(value)
        except ValueError:
            raise InputError(f"{name} is no number in range; leave out what is unknown") from None
    if values.keys().isdisjoint(VALUE_COLUMNS):
        raise InputError("it has no reading, such as z=1.5")
    return values


class LineParser(TextParser):
    """Reads the line format."""

    def parse(self, line: str) -> list[Reading]:
        if line.startswith("#"):
            return []
        if line.split(maxsplit=1)[0] == "aid":
            return [AidLine(line.removeprefix("aid").strip())]
        kind, word, *words = line.split()
        if kind not in _VALUES or len(words) < _VALUES[kind]:
            raise ValueError(line)
        peer = unquote(word, errors="strict")
        extras = dict(extra.split("=") for extra in words[_VALUES[kind] :])
        age = number(extras.pop("age", "0"), 0.0, _OLDEST)
        reading: Reading
        if kind == "range":
            sigma = number(extras.pop("sigma"), 1e-9, 1e6) if "sigma" in extras else None
            reading = RangeReading(peer, number(words[0]), sigma, age)
        elif kind in ("tx", "rx"):
            stamp = self._stamp(words[1])
            reading = StampReading(peer, kind == "tx", counter(words[0], 63), stamp, age)
        else:
            tx, rx = self._stamp(words[0]), self._stamp(words[1])
            own, theirs = (tx, rx) if kind == "sent" else (rx, tx)
            reading = MessageReading(peer, kind == "sent", own, theirs, age)
        if extras:
            raise ValueError(line)
        return [reading]

    def _stamp(self, text: str) -> int:
        if self.options.tick is not None:
            return counter(text, self.options.wrap_bits or 64)
        number(text)
        return parse_stamp(text)
