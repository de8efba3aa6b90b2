"""Headings and topics that hold the names of nodes, such as `dist_{a}_{b}`."""

import re
from collections.abc import Sequence

from swarmfix_core.base.errors import InputError

_FIELD = re.compile(r"\{(a|b|node)\}")
_TOKEN = re.compile(r"\d+|[^\W\d_]+|.", re.DOTALL)
_MOST_MATCHED = 300
"""Characters. Matching takes the square of the length, and no real heading or topic is so long."""


def fields_of(pattern: str) -> list[str]:
    """Which of `a`, `b` and `node` stand in it."""
    return _FIELD.findall(pattern)


def names_in(text: str, pattern: str) -> dict[str, str] | None:
    """What each field of the pattern stands for in the text; None if it does not match."""
    fields = fields_of(pattern)
    if len(set(fields)) < len(fields):
        raise InputError(f"{pattern!r} has the same field twice; write each once")
    literals = map(re.escape, _FIELD.split(pattern)[::2])
    found = len(text) <= _MOST_MATCHED and re.fullmatch("([^/]+?)".join(literals), text)
    return dict(zip(fields, found.groups(), strict=True)) if found else None


def pattern_of(texts: Sequence[str], fields: Sequence[str]) -> str | None:
    """The pattern of texts that differ in no more words or numbers than there are `fields`."""
    tokens = [_TOKEN.findall(text) for text in texts]
    if len(set(map(len, tokens))) > 1:
        return None
    free, parts = list(fields), []
    for choices in zip(*tokens, strict=True):
        if len(set(choices)) == 1:
            parts.append(choices[0])
        elif not free:
            return None
        else:
            both = len(free) > 1 and len(texts) > 2 and all(map(_is_two_nodes, choices))
            parts += [f"{{{free.pop(0)}}}" for _ in range(1 + both)]
    return "".join(parts)


def _is_two_nodes(token: str) -> bool:
    """As the 12 of `d12` is."""
    return len(token) == 2 and token.isdigit() and token[0] < token[1]
