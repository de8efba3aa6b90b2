"""Checks aids against the log that they go with, and hands them out step by step."""

import logging
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence

from msgspec.structs import replace

from swarmfix.logs.aids import SAME_TIME
from swarmfix.logs.timeline import Timeline
from swarmfix_core.aids.readings import Aid, Constant, Level, Position, Still, Stride, Timed
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.wording import in_order, some
from swarmfix_core.settings.options import Options
from swarmfix_fusion.engine import MOST_TRACKED

log = logging.getLogger(__name__)


class AidFeed:
    """Aids whose times are on the log's axis, as `Engine.step` takes them."""

    def __init__(self, aids: Sequence[Aid]) -> None:
        self._constants = [aid for aid in aids if isinstance(aid, Constant)]
        self._readings = sorted(_timed(aids), key=lambda aid: aid.time)
        self._times, self._used = [aid.time for aid in self._readings], 0

    def step(self, time: float) -> list[Aid]:
        """The constants, and the readings since the last step, whose times count from this one."""
        start, self._used = self._used, bisect_right(self._times, time + SAME_TIME, self._used)
        new = self._readings[start : self._used]
        return [*self._constants, *(replace(aid, time=min(aid.time - time, 0.0)) for aid in new)]


def check_method(options: Options) -> None:
    """Raise InputError if these options cannot use aids."""
    if options.method != "best":
        raise InputError(f"method {options.method!r} uses only ranges; leave it out, or the aids")
    if options.motion == "orbit" or options.orbits:
        raise InputError("aids are in a site's axes, which motion 'orbit' has not; leave one out")


def matched(aids: Sequence[Aid], line: Timeline) -> list[Aid]:
    """The aids that bear on this log. Raises InputError if they cannot go with it."""
    if line.samples.range_rate is not None or line.samples.range_accel is not None:
        raise InputError(
            "aids cannot be used with Doppler; remove the log's range_rate and range_accel, "
            "or the aids"
        )
    if len(line.nodes) > MOST_TRACKED:
        raise InputError(
            f"aids can be used with up to {MOST_TRACKED} nodes, and the log has {len(line.nodes)}"
        )
    kept = _within(_of_nodes(aids, line.nodes), line)
    places = [aid.position for aid in kept if isinstance(aid, Still | Position)]
    heights = any(isinstance(aid, Level) for aid in kept) or any(p[2] is not None for p in places)
    if line.options.dim == 3 and any(place[0] is not None for place in places) and not heights:
        log.warning("no aid gives a z; add heights or, if the nodes are in a plane, give --dim 2")
    return kept


def _of_nodes(aids: Sequence[Aid], nodes: Sequence[str]) -> list[Aid]:
    """A site's anchor may be out of reach, but any other stray name is surely a slip."""
    strays = {aid.node for aid in aids} - set(nodes)
    anchors = {aid.node for aid in aids if isinstance(aid, Still) and aid.position[0] is not None}
    surplus = set() if anchors <= strays else anchors & strays
    if wrong := [repr(name) for name in in_order(strays - surplus)]:
        raise InputError(
            f"there are aids for {some(wrong)}, but the log's nodes are {some(nodes)}; "
            "correct the names, or remove those aids"
        )
    if surplus:
        log.warning("left out the anchors that the log does not have: %s", some(in_order(surplus)))
    return [aid for aid in aids if aid.node not in surplus]


def _within(aids: Sequence[Aid], line: Timeline) -> list[Aid]:
    """Without the readings that are more than a window before the log, or after it."""
    first, last = line.origin + line.times[0], line.origin + line.times[-1]
    kept: list[Aid] = [aid for aid in aids if isinstance(aid, Constant)]
    kinds: dict[str, list[Timed]] = defaultdict(list)
    for aid in _timed(aids):
        kinds[_kind(aid)].append(aid)
    for kind, readings in kinds.items():
        inside = [
            aid for aid in readings if first - line.options.span <= aid.time <= last + SAME_TIME
        ]
        if not inside:
            times = [aid.time for aid in readings]
            raise InputError(
                f"the aids give {kind} from {min(times):.3f} to {max(times):.3f} s, but the log "
                f"runs from {first:.3f} to {last:.3f} s; they must share a time axis, and a unit "
                "other than seconds belongs in each file's header, such as time_ms"
            )
        if missed := {aid.node for aid in readings} - {aid.node for aid in inside}:
            log.warning("the aids give no %s of %s during the log", kind, some(in_order(missed)))
        kept += inside
    return kept


def _timed(aids: Sequence[Aid]) -> list[Timed]:
    return [aid for aid in aids if not isinstance(aid, Constant)]


def _kind(aid: Timed) -> str:
    if isinstance(aid, Position):
        return "heights" if aid.position[:2] == (None, None) else "positions"
    return "odometry" if isinstance(aid, Stride) else "velocities"
