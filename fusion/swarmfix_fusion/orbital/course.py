"""One unbroken track: its strides, and what it does about burns, biases and wrong links."""

import math
from dataclasses import dataclass, replace

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats, median
from swarmfix_fusion.fix import NoFixError
from swarmfix_fusion.geometry.graph import pair_index
from swarmfix_fusion.orbital.events import explanation
from swarmfix_fusion.orbital.model import Event
from swarmfix_fusion.orbital.noise import NO_RANGES, Weighed
from swarmfix_fusion.orbital.starts import BIAS, NEAR_RIVAL, Origin
from swarmfix_fusion.orbital.track import CAUTIOUS_LEVEL, LONGEST_STRIDE, NO_TRIALS, WANDERS, Track
from swarmfix_fusion.statistics.thresholds import FALSE_BREAK, SURPRISE, chi_squared_limit

STREAK = 3
"""Outliers in a row after which a link is at fault, or something has happened."""

_LOOK_BACK, _CHECKPOINT = 0.7, 0.03
"""Radians: how far back an event is sought, and between the tracks that are kept for that."""
_MOST_MISFIT = 6.0


class ContradictedError(NoFixError):
    """The ranges do not fit the track."""


@dataclass(frozen=True)
class Moment:
    """A track, and what else its verdict needs."""

    track: Track
    origin: Origin
    events: tuple[Event, ...]
    barred: dict[int, tuple[float, float]]
    """For each link that is left out: until when, and by how many metres it is too long."""


class Course:
    """Its ranges are numbered as the origin's satellites."""

    def __init__(self, origin: Origin, track: Track, may_learn: bool, smoothing: bool) -> None:
        self.now = Moment(track, origin, (), {})
        self.trail = [self.now] if smoothing else []
        """Every stride, for a smoother."""
        self.checkpoints = [track]
        self.may_learn = may_learn
        """Whether biases are not being learnt, but may be."""
        self._ranges = self._outliers = NO_RANGES
        self._watched: Track | None = None
        """The last track before the unmodelled forces seemed to grow."""
        self._tested = -math.inf

    @property
    def troubled(self) -> bool:
        """Whether it has needed more than the usual forces to explain its ranges."""
        now = self.now
        return bool(now.events or now.barred or now.track.level > CAUTIOUS_LEVEL)

    def doubt(self, rival: float) -> None:
        """Note how far away another motion that fits may lie."""
        origin = replace(self.now.origin, rival=rival)
        self.now = replace(self.now, origin=origin)
        self.trail = [replace(moment, origin=origin) for moment in self.trail]

    def advance(self, time: float, ranges: Weighed, noise: float) -> None:
        """Take new ranges. Raises ContradictedError if they cannot be explained."""
        self._ranges = self._ranges.between(self.checkpoints[0].time, np.inf).plus(ranges)
        while self.now.track.time < time:
            ranges = self._stride(time, ranges, noise)
            if self.now.track.offset is None and (event := self._event(noise)):
                ranges = self._rewound(event)
            else:
                self._check()

    def _stride(self, time: float, ranges: Weighed, noise: float) -> Weighed:
        """Go towards `time`, and return the ranges that are left."""
        track, events = self.now.track, self.now.events
        rate = track.model.gravity.rate(track.mean[:6])
        strides = math.ceil((time - track.time) * rate / LONGEST_STRIDE)
        end = time if strides == 1 else track.time + (time - track.time) / strides
        edges = [edge for event in events for edge in (event.start, event.end)]
        end = min([end, *(edge for edge in edges if edge > track.time)])
        due = ranges.between(track.time - _LOOK_BACK / rate, end if end < time else np.inf)
        barred = {link: bar for link, bar in self.now.barred.items() if bar[0] > end}
        if barred:
            due = due.select(~np.isin(pair_index(due.a, due.b), list(barred)))
        if (level := track.likeliest_level) > track.level:
            self._watched = None if WANDERS[level] else self._watched or self.checkpoints[0]
        track = track.at_level(level).advanced(end, due, noise, events, hold=end < time)
        if not np.isfinite(track.mean).all():  # Compiled code can overflow with no error.
            raise ContradictedError
        recent = tuple(event for event in events if (end - event.end) * rate < math.tau)
        self.now = Moment(track, self.now.origin, recent, barred)
        if self.trail:
            self.trail.append(replace(self.now, track=replace(track, trials=NO_TRIALS)))
        if (end - self.checkpoints[-1].time) * rate > _CHECKPOINT:
            self.checkpoints.append(track)
            if (
                len(self.checkpoints) > STREAK
                and (end - self.checkpoints[1].time) * rate > _LOOK_BACK
            ):
                del self.checkpoints[0]
        if len(track.outliers):
            self._outliers = self._outliers.between(self.checkpoints[0].time, np.inf)
            self._outliers = self._outliers.plus(track.outliers)
        return ranges.between(end, np.inf) if end < time else NO_RANGES

    def _event(self, noise: float) -> Event | None:
        """What has happened, if links keep being refused or the forces seem to have grown."""
        track = self.now.track
        troubled = (track.refused >= STREAK) & (track.heard > self.checkpoints[0].time)
        troubled &= track.refused < 10 * STREAK
        if self._watched and self._watched.time < 2 * self.checkpoints[0].time - track.time:
            self._watched = None
        if not (troubled.any() or self._watched) or not track.gaps.any():
            return None
        gap = median(track.gaps[track.gaps > 0])
        since = track.heard[troubled].min() - 10 * gap if troubled.any() else -np.inf
        last = max((event.end for event in self.now.events), default=-np.inf)
        usable = [each for each in self.checkpoints if last <= each.time < track.time]
        pause = gap if troubled.any() else (track.time - self.checkpoints[0].time) / 8
        if not usable or track.time < self._tested + pause:
            return None
        self._tested = track.time
        before = [usable[0], *(each for each in usable if each.time <= since)][-1]
        ranges = self._ranges.between(before.time, track.time)
        ranges = ranges.select(self._telling(ranges))
        return explanation(before, track.time, ranges, noise) if len(ranges) > STREAK else None

    def _telling(self, ranges: Weighed) -> Bools:
        """All but lone outliers, and the ranges of links that have long been wrong."""
        track, links = self.now.track, pair_index(ranges.a, ranges.b)
        refused = np.isin(ranges.metres, self._outliers.metres)
        lasting = (track.refused[links] > 1) & (ranges.time > track.heard[links])
        old = (track.heard[links] < ranges.time[0] - 2 * track.gaps[links]) & lasting
        telling: Bools = (lasting | ~refused) & ~old & ~np.isin(links, list(self.now.barred))
        return telling

    def _rewound(self, event: Event) -> Weighed:
        """Go back to before the event, and return the ranges since."""
        self.checkpoints = [each for each in self.checkpoints if each.time <= event.start]
        track = self.checkpoints[-1]
        self.now = replace(self.now, track=track, events=(*self.now.events, event))
        while len(self.trail) > 1 and self.trail[-1].track.time > track.time:
            self.trail.pop()
        self._watched, self._outliers = None, self._outliers.between(-np.inf, track.time)
        return self._ranges.between(track.time, np.inf)

    def _check(self) -> None:
        track, origin = self.now.track, self.now.origin
        young = not math.isfinite(track.heard.min())
        tried = (track.refused > 0) | (track.heard > self.checkpoints[0].time)
        wrong = track.refused >= (STREAK if young else 4 * STREAK)
        if track.misfit > _MOST_MISFIT or 2 * wrong.sum() > tried.sum():
            raise ContradictedError
        if origin.direct and origin.rough.is_contradicted(
            float(origin.rough.misses(origin.corrected(track)))
        ):
            raise ContradictedError
        # Where a burn has kept a search from vouching for it, a whole orbit without trouble does.
        if origin.rival > NEAR_RIVAL and track.angle > 2 * math.tau and not self.troubled:
            self.doubt(NEAR_RIVAL)
        self._mend(self.now.track)

    def _mend(self, track: Track) -> None:
        """Begin to learn the biases, or leave out a link, if the ledger shows a constant error."""
        ledger, links = track.ledger, track.model.links
        sizes, sigmas = ledger.range_faults
        tests = (sizes / sigmas) ** 2 / max(track.misfit, 1.0)
        if tests.max() < 2 * chi_squared_limit(1, FALSE_BREAK):
            return
        effects, link = ledger.effects[:, :links], int(tests[:links].argmax())
        if track.model.count > 3 and tests[link] > np.delete(tests, link).max() + SURPRISE:
            period = math.tau / track.model.gravity.rate(track.mean[:6])
            barred = self.now.barred | {link: (track.time + period, float(sizes[link]))}
            moves: Floats = effects[:, [link]] * sizes[link]
        elif self.may_learn and tests[links:].max() > tests[link]:
            self.may_learn, barred = False, self.now.barred
            moves = effects @ ledger.patterns[:, links:]
            moves[track.model.parts[3]] += np.eye(track.model.count)
            moves *= max(BIAS, abs(sizes[tests.argmax()]))
        else:
            return
        track = replace(track.doubting(moves @ moves.T), ledger=ledger.without(np.arange(links)))
        self.now = replace(self.now, track=track, barred=barred)
