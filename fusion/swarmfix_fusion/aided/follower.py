"""Finds an aided swarm, tracks it, and searches again whenever something is left to settle."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from swarmfix_core.aids.readings import Aid
from swarmfix_core.base.arrays import median
from swarmfix_core.settings.options import Options
from swarmfix_fusion.aided.hypotheses import WIDEST_ANGLE
from swarmfix_fusion.aided.joining import (
    continuing,
    is_better,
    joined,
    started,
    succeeding,
    trusted,
    without,
)
from swarmfix_fusion.aided.knowledge import Knowledge
from swarmfix_fusion.aided.refit import MOST_ROBOTS, refitted
from swarmfix_fusion.aided.rows import Kind, Rows
from swarmfix_fusion.aided.search import Found, search
from swarmfix_fusion.aided.track import Track
from swarmfix_fusion.aided.verdict import Verdict
from swarmfix_fusion.aided.window import Window
from swarmfix_fusion.fix import NoFixError, Outcome
from swarmfix_fusion.follow.history import History
from swarmfix_fusion.solver.refine import ARITHMETIC_ERRORS, strict_arithmetic
from swarmfix_fusion.track.ranges import Ranges

MOST_AIDED = 30
"""The largest roster for which aids are used."""

_USUAL_NOISE = 0.1
_LONG_WINDOW = 30.0
"""Slices that a search looks back where odometry holds the tracks together."""
_LONGEST_REFIT, _REFIT_EVERY = 60.0, 1.9
"""Slices of a few robots' track that are fitted as one batch, and between two such fits."""
_LEAST_LAG, _MOST_LAG = 0.3, 3.0
"""Slices for which the track stays behind, so that late ranges and strides count in full."""
_LONGEST_REST, _WATCH = 8.0, 30.0
"""Slices between two searches: at most while something is unsettled, and while nothing is."""

Judged = Callable[[Track], Outcome]


class Follower:
    """For one roster."""

    def __init__(self, options: Options, history: History, smoothing: bool) -> None:
        self.known = Knowledge(history.roster, options.dim, history.longest)
        self.trail: list[tuple[Track, Judged]] | None = [] if smoothing else None
        """Each step that was kept, for a smoother."""
        self._unlocated: dict[int, str] = {}
        self._missing: str | None = None
        self._options, self._history, self._span = options, history, options.slice_span
        self._biases = np.array([options.bias.get(name, 0.0) for name in history.roster])
        self._track: Track | None = None
        self._pending = Rows.of([])
        self._searches, self._found, self._fitted = 1, -math.inf, -math.inf
        self._scars = np.zeros(len(self.known.sources))
        self._jolts = 0.0, np.zeros(len(self._biases))
        """The time of the last update, and its jolts."""
        self._number, self._searched, self._rest, self._interval = 0, -math.inf, 0.0, 0.0

    @property
    def tracking(self) -> bool:
        """Whether it has the swarm."""
        return self._track is not None

    def take(self, time: float, aids: Sequence[Aid]) -> None:
        """Take a step's aids. Other constants than before end the track."""
        before = self.known.constants
        self._pending = self._pending.plus(self.known.add(time, aids))
        if self.known.constants != before:
            self._track, self._searched, self._rest = None, -math.inf, 0.0

    def step(self, time: float, ranges: Ranges) -> Outcome | None:
        """The outcome after these new ranges; None while the swarm is not found."""
        self._pending = self._pending.plus(Rows.of_ranges(ranges, self._biases))
        with strict_arithmetic():
            now = self._attempt(lambda: self._caught_up(time))
            if self.known and len(self._biases) <= MOST_AIDED and self._is_due(time, now):
                now = self._attempt(lambda: self._searched_anew(time, now))
        if now is None:
            self._pending = Rows.of([])
            return None
        return self._judged()(self._shaken(now))

    def explained(self, outcome: Outcome) -> Outcome:
        """An outcome of the ranges alone, with the reason why the aids have added nothing."""
        if not self.known or (outcome.fix is None and self._searched == -math.inf):
            return outcome
        names = self.known.roster
        why = "the aids have not settled the swarm yet; varied motion helps"
        if len(names) > MOST_AIDED:
            why = f"aids are used for at most {MOST_AIDED} nodes"
        if outcome.fix is None:
            unlocated = {names[node]: reason for node, reason in self._unlocated.items()}
            why += f"; by the ranges alone, {outcome.refusal}"
            return replace(outcome, refusal=why, unlocated=outcome.unlocated | unlocated)
        return replace(outcome, fix=self.known.untied(outcome.fix, why))

    def finish(self, time: float) -> None:
        """Take all that is pending, since no more will come."""
        self._attempt(lambda: self._commit(time, 0.0))

    def _attempt(self, work: Callable[[], Track | None]) -> Track | None:
        try:
            return work()
        except (NoFixError, *ARITHMETIC_ERRORS):
            self._track, self._rest = None, 0.0
            return None

    def _shaken(self, now: Track) -> Track:
        """With the jolts of earlier trial steps too, since a longer step may not notice them."""
        time, jolts = self._jolts
        monitor = now.monitor.jolted(jolts, abs(now.belief.time - time) / self._span)
        self._jolts = now.belief.time, monitor.jolts
        return replace(now, monitor=monitor)

    def _judged(self) -> Judged:
        notes, interval = (self._number, self._missing, self._unlocated), self._interval
        return lambda track: Verdict(track, self._options, interval).outcome(*notes)

    def _caught_up(self, time: float) -> Track | None:
        """The track at `time`, by a trial step from the last one that is kept."""
        lag = np.clip(self.known.lateness / self._span, _LEAST_LAG, _MOST_LAG) * self._span
        if (track := self._commit(time - lag, self._span)) is None:
            return None
        return self._checked(track.advanced(time, self._pending))[0]

    def _commit(self, until: float, shortest: float) -> Track | None:
        """Keep steps of a slice, and then one as short as `shortest`, up to that time."""
        if self._track and abs(until - self._track.belief.time) > self._history.longest:
            raise NoFixError("the ranges paused for too long")
        while (track := self._track) and until - track.belief.time > max(shortest - 1e-9, 1e-6):
            end = min(track.belief.time + self._span, until)
            due = self._pending.time <= end + 1e-9
            rows = self._pending.select(due & (self._pending.time > end - self._options.span))
            self._pending = self._pending.select(~due)
            self._track, lost = self._checked(track.advanced(end, rows))
            self._unlocated, self._scars = self._unlocated | lost, self._track.monitor.scars
            if self.trail is not None:
                self.trail.append((self._track, self._judged()))
            if until - end < self._span:
                self._track = self._refitted(self._track)
        return self._track

    def _checked(self, track: Track) -> tuple[Track, dict[int, str]]:
        verdict = Verdict(track, self._options, self._interval)
        lost = verdict.lost(self._history.failed.nodes)
        return without(verdict.watched(), list(lost)), lost

    def _is_due(self, time: float, now: Track | None) -> bool:
        waited, leisure = abs(time - self._searched) / self._span, max(len(self._biases) / 10, 1.0)
        if now is None or Verdict(now, self._options, self._interval).troubled:
            return waited > leisure * min(max(self._rest, 0.99), _LONGEST_REST / (2 if now else 4))
        if self._is_young(time, now):
            return waited > leisure * max((time - self._found) / self._span / 3, 0.99)
        unsettled = not now.belief.located.all() or bool(self._missing)
        if now.settled.tied and now.belief.turn_sigma > WIDEST_ANGLE:
            positions = now.monitor.tried[self.known.sources.all_of(Kind.POSITION)]
            unsettled |= bool(self.known.anchors.any() or positions.max() > self._searched)
        rest = max(self._rest, 0.99)
        # Each search that finds nothing new makes the next wait longer.
        return waited > leisure * (min(rest, _LONGEST_REST) if unsettled else min(5 * rest, _WATCH))

    def _is_young(self, time: float, now: Track) -> bool:
        """Whether a window still holds all that the track knows of its headings."""
        known = self.known
        held = ((known.unbroken(time, self._span / 2) > time - self._found) | known.still).all()
        young = time - self._found < _LONG_WINDOW * self._span
        return bool(young and held and now.settled.headings.any())

    def _refitted(self, track: Track) -> Track:
        """The track of a few robots as one batch, while that holds all that the track knows.

        It has only ranges and odometry, so it does not serve once other aids have aimed the axes.
        """
        time, located, span = track.belief.time, track.belief.located, self._span
        young = time - self._found < _LONGEST_REFIT * span and not track.settled.aimed
        if not young or abs(time - self._fitted) < _REFIT_EVERY * span or self.known.dim > 2:
            return track
        faulty = track.monitor.scars.any() or track.surges.any()
        if faulty or located.sum() > MOST_ROBOTS or not track.settled.headings[located].all():
            return track
        self._fitted, seconds = time, self.known.unbroken(time, span / 2)[located].min()
        if seconds < time - self._found + self._options.span / 2:
            return track
        start = time - min(seconds, _LONGEST_REFIT * span)
        return refitted(track, Rows.of_ranges(self._history.since(start), self._biases), start)

    def _searched_anew(self, time: float, now: Track | None) -> Track | None:
        if (window := self._window(time, now)) is None:
            return now
        self._searched, self._rest = time, min(max(1.15 * self._rest, self._rest + 0.2), _WATCH)
        self._searches += 1
        find = partial(
            search, calibrating=self._options.calibrate is not False, early=self.trail is not None
        )
        try:
            found, reasons = find(window)
            # Velocities are of use only once the swarm's axes are known to be theirs.
            kinds = self.known.sources.kind[window.rows.source]
            if found and not found.settled.aimed and Kind.VELOCITY in kinds:
                window = self._window(time, now, without=Kind.VELOCITY) or window
                found, reasons = find(window)
        except ARITHMETIC_ERRORS:
            return now
        if found is None or now is None or not now.settled.tied or found.settled.tied:
            self._unlocated = self._unlocated | reasons
        if found is None or (now is None and _adds_nothing(found, window)):
            return now
        if now is None or self._track is None or is_better(found, now):
            return self._started(time, found, now)
        if not now.settled.tied:
            self._missing = found.missing
        self._track = joined(self._track, now, found)
        return self._caught_up(time)

    def _window(self, time: float, now: Track | None, without: Kind | None = None) -> Window | None:
        """Long where odometry holds all that moves, and by turns where it holds only some."""
        known, history = self.known, self._history
        span = history.span_for(time)
        driven = known.unbroken(time, self._span / 2)
        timed = np.isin(known.sources.kind[known.rows.source], (Kind.POSITION, Kind.VELOCITY)).any()
        held = ((driven > 0) | known.still).all()
        if held or ((timed or driven.any()) and self._searches % 3 == 0):
            longest = _LONG_WINDOW * self._span / (1 if held else 2)
            span = max(span, driven[driven > 0].min(initial=longest))
        ranges = history.since(time - span)
        if not len(ranges) or time - (start := float(ranges.time.min())) < self._options.span / 2:
            return None
        self._interval = (time - start) / max(history.ranges_a_link(time, span), 1.0)
        noise = median(ranges.noise[ranges.noise > 0]) if ranges.noise.any() else _USUAL_NOISE
        rows = Rows.of_ranges(ranges, self._biases).plus(known.since(start))
        rows = trusted(rows.select(known.sources.kind[rows.source] != without), now)
        if Kind.LINK not in known.sources.kind[rows.source]:
            return None
        noise = max(noise, self._options.sigma or 0.01)
        return Window(known, rows, (start, time), noise, self._span)

    def _started(self, time: float, found: Found, old: Track | None) -> Track | None:
        """A new track, which takes the window's rows again. The `old` one stays if that fails."""
        known, first = self.known, found.first
        before = self._track, self._pending, self._missing, self._number, len(self.trail or ())
        seamless = old and continuing(found, old)
        self._track = started(known, seamless or found, self._span, self._scars, old)
        self._pending = Rows.of_ranges(self._history.since(first.time), self._biases).plus(
            known.rows.select(known.rows.time >= first.time),
            replace(known.fixed, time=np.full(len(known.fixed), first.time)),
        )
        self._missing, self._number = found.missing, self._number + (not seamless)
        try:
            now = self._caught_up(time)
        except (NoFixError, *ARITHMETIC_ERRORS):
            self._track, self._pending, self._missing, self._number, length = before
            del (self.trail or [])[length:]
            return old
        self._rest = 0.0 if old is None else self._rest
        if not seamless:
            self._found = time
        after = partial(succeeding, old=old, seamless=bool(seamless))
        self._track = self._track and after(self._track)
        return now and after(now)


def _adds_nothing(found: Found, window: Window) -> bool:
    """Whether it had no aid, or has no axes and so few nodes that ranges alone may do better."""
    known = window.known
    if window.rows.source.max() < known.sources.links and known.mobile.all():
        return not len(known.strides)
    few = 3 * found.last.located.sum() <= 2 * window.heard.sum() > 2 * (window.known.dim + 1)
    return bool(few and not found.settled.tied and not found.settled.headings.any())
