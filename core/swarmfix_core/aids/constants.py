"""Brings together what several sources say of the nodes that stand still or keep their height."""

import math
from collections.abc import Iterable

from swarmfix_core.aids.readings import Constant, Level, Still, Vector
from swarmfix_core.base.errors import InputError

_CONTRADICTION = 5.0
"""Standard deviations of the difference between two statements of one coordinate."""


def merged_constants(aids: Iterable[Constant]) -> list[Constant]:
    """At most one `Still` and one `Level` for each node. Raises InputError if two disagree.

    Where they agree, the more exact one counts.
    """
    stills: dict[str, Still] = {}
    levels: dict[str, Level] = {}
    for aid in sorted(aids, key=lambda aid: aid.sigma):
        for earlier in (stills.get(aid.node), levels.get(aid.node)):
            if earlier is not None:
                _check_agreement(earlier, aid)
        if isinstance(aid, Level):
            levels.setdefault(aid.node, aid)
            continue
        known = stills.setdefault(aid.node, aid).position
        x, y, z = (
            new if old is None else old for old, new in zip(known, aid.position, strict=True)
        )
        if (x, y, z) != known:
            stills[aid.node] = Still(aid.node, (x, y, z), aid.sigma)
    return [*(stills[node] for node in sorted(stills)), *(levels[node] for node in sorted(levels))]


def _coordinates(aid: Constant) -> Vector:
    return aid.position if isinstance(aid, Still) else (None, None, aid.z)


def _check_agreement(first: Constant, second: Constant) -> None:
    limit = _CONTRADICTION * math.hypot(first.sigma, second.sigma)
    for axis, one, other in zip("xyz", _coordinates(first), _coordinates(second), strict=True):
        if one is not None and other is not None and abs(one - other) > limit:
            raise InputError(
                f"the aids put {first.node!r} at both {axis} = {one:g} and {axis} = {other:g}; "
                "remove one or, if the node moves, give each a time"
            )
