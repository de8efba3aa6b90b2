"""What the aids have said: of the nodes that stand still or keep their height, and lately."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from swarmfix_core.aids.readings import Aid, Constant, Level, Position, Still, Stride, Velocity
from swarmfix_core.base.arrays import Bools, Floats, run_starts
from swarmfix_fusion.aided.rows import Kind, Rows, Sources, Strides
from swarmfix_fusion.fix import Fix
from swarmfix_fusion.track.ranges import Ranges

_DASH = 2.0
"""The m/s at which a node may have left the place that was last given for it."""
_ROUGH_HEIGHT = 0.5
"""Metres of sigma beyond which a height would add more error to a range than it takes out."""


class Knowledge:
    """The aids of one roster. It keeps the readings of the last `seconds`."""

    def __init__(self, roster: tuple[str, ...], dim: int, seconds: float) -> None:
        self.roster, self.dim, self.sources = roster, dim, Sources(len(roster))
        self.constants: list[Constant] = []
        self.mobile = np.ones((len(roster), dim), dtype=bool)
        """The axes along which each node can move."""
        self.fixed = self.rows = self._last = Rows.of([])
        """The coordinates that are constant, and the readings."""
        self.strides = Strides.of([])
        self.lateness = 0.0
        """Seconds after which a moment's odometry has lately been complete."""
        self._heights = np.full(len(roster), np.nan)
        self._places = {name: place for place, name in enumerate(roster)}
        self._seconds = seconds

    def __bool__(self) -> bool:
        return bool(len(self.rows) or len(self.strides) or not self.mobile.all())

    @property
    def still(self) -> Bools:
        """(R,) the nodes that never move."""
        return ~self.mobile[:, 0]

    @property
    def anchors(self) -> Bools:
        """(R,) those whose places are given."""
        level = self.fixed.select(self.fixed.axis < 2)
        placed: Bools = np.bincount(self.sources.a[level.source], minlength=len(self.roster)) == 2
        return placed

    def unbroken(self, time: float, gap: float) -> Floats:
        """(R,) the seconds up to `time` in which a node's odometry has had no such gap."""
        strides, since = self.strides.between(-math.inf, time), np.full(len(self.roster), -np.inf)
        first = run_starts(strides.node) | (strides.start - np.roll(strides.end, 1) > gap)
        np.maximum.at(since, strides.node[first], strides.start[first])
        sending = np.isin(
            np.arange(len(since)), strides.node[strides.end > time - gap - self.lateness]
        )
        return np.where(sending, time - since, 0.0)

    def untied(self, fix: Fix, why: str) -> Fix:
        """The fix, saying why it is not tied. Whoever gives places must not steer by other axes."""
        reason = f"the frame is not tied: {why}"
        if self.anchors.any() or len(self._last):
            return replace(fix, doubts=[*fix.doubts, reason])
        return replace(fix, remark=reason)

    def is_grounded(self, members: Bools) -> bool:
        """Whether still nodes or odometry show how these nodes move against the ground."""
        held = self.still.copy()
        held[self.strides.node] = True
        return bool((held & members).sum() > 1)

    def add(self, time: float, aids: Sequence[Aid]) -> Rows:
        """Take a step's aids, whose times count from `time`. Returns the new rows."""
        aids = [aid for aid in aids if aid.node in self._places]
        constants = [aid for aid in aids if isinstance(aid, Still | Level)]
        if constants != self.constants:
            self._hold(constants)
        rows, strides = [], []
        for aid in aids:
            node = self._places[aid.node]
            if isinstance(aid, Stride):
                strides += [_stride(node, time, aid)] * int(self.mobile[node, 0])
            elif isinstance(aid, Position | Velocity):
                rows += self._coordinates(node, time + aid.time, aid)
        new = Rows.of(rows)
        self.rows = self.rows.select(self.rows.time > time - self._seconds).plus(new)
        self._note_latest(new)
        if strides or len(self.strides):
            fresh, kept = Strides.of(strides), self.strides.end > time - self._seconds
            self.strides = self.strides.select(kept).plus(fresh)
            longest = fresh.seconds + time - fresh.end
            self.lateness = longest.max(initial=0.99 * self.lateness)
        return new

    def since(self, start: float) -> Rows:
        """The readings from then on. An earlier position still tells roughly where its node is."""
        old = self._last.select(self._last.time < start)
        moving = self.mobile[self.sources.a[old.source], old.axis]
        old = replace(old, sigma=old.sigma + _DASH * moving * (start - old.time))
        timeless = self.fixed.plus(old)
        timeless = replace(timeless, time=np.full(len(timeless), start))
        return timeless.plus(self.rows.select(self.rows.time >= start))

    @property
    def slanted(self) -> bool:
        """Whether ranges have to be levelled."""
        return self.dim == 2 and len(set(self._heights[~np.isnan(self._heights)].tolist())) > 1

    def levelled(self, ranges: Ranges) -> Ranges:
        """In 2D, the level part of each range whose ends both have known heights."""
        if not self.slanted:
            return ranges
        rise = np.nan_to_num(self._heights[ranges.a] - self._heights[ranges.b])
        level = np.sqrt(np.maximum(ranges.metres**2 - rise**2, 0.0))
        # Nearly overhead, the noise of a range leaves the root of its product with that range.
        blurred = np.sqrt(level**2 + np.abs(rise) * np.maximum(ranges.noise, 0.01))
        share = np.where(rise != 0, blurred / (np.hypot(level, rise) + 1e-12), 1.0)
        return replace(ranges, metres=level, precision=ranges.precision * np.minimum(share, 1.0))

    def _hold(self, constants: list[Constant]) -> None:
        self.constants, self.mobile, rows = constants, np.ones_like(self.mobile), []
        for aid in constants:
            node = self._places[aid.node]
            self.mobile[node, 0 if isinstance(aid, Still) else 2 :] = False
            rows += self._coordinates(node, -math.inf, aid)
        self.fixed = Rows.of(rows)

    def _coordinates(
        self, node: int, time: float, aid: Constant | Position | Velocity
    ) -> list[tuple[int, float, int, float, float]]:
        if isinstance(aid, Velocity):
            kind, values = Kind.VELOCITY, aid.velocity
        else:
            values = (None, None, aid.z) if isinstance(aid, Level) else aid.position
            timed = Kind.HEIGHT if values[:2] == (None, None) else Kind.POSITION
            kind = timed if isinstance(aid, Position) else Kind.ANCHOR
            if values[2] is not None and aid.sigma <= _ROUGH_HEIGHT:
                self._heights[node] = values[2]
        source = int(self.sources.all_of(kind)[node])
        given = enumerate(values[: self.dim])
        return [(source, time, axis, each, aid.sigma) for axis, each in given if each is not None]

    def _note_latest(self, new: Rows) -> None:
        new = new.select(self.sources.kind[new.source] == Kind.POSITION)
        if len(new):
            rows = self._last.plus(new)
            rows = rows.select(np.argsort(-rows.time, kind="stable"))
            self._last = rows.select(np.unique(3 * rows.source + rows.axis, return_index=True)[1])


def _stride(node: int, time: float, aid: Stride) -> list[float]:
    forward, left, up = aid.move
    level = complex(forward, left) * cmath.rect(1, -aid.turn / 2)
    rates = level.real, level.imag, math.nan if up is None else up, aid.turn, aid.sigma**2
    end = time + aid.time
    return [node, end - aid.seconds, end, *(each / aid.seconds for each in rates)]
