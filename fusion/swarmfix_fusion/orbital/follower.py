"""Starts a track of satellites, follows it, and starts again when the ranges contradict it."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from swarmfix_core.aids.orbits import RoughOrbits, StateRow, States
from swarmfix_core.base.arrays import Ints
from swarmfix_core.settings.options import Options
from swarmfix_fusion.fix import NoFixError, Outcome
from swarmfix_fusion.orbital.axes import images as mirror_images
from swarmfix_fusion.orbital.course import ContradictedError, Course, Moment
from swarmfix_fusion.orbital.gravity import Gravity
from swarmfix_fusion.orbital.model import extent
from swarmfix_fusion.orbital.noise import NO_RANGES, Noise, Weighed
from swarmfix_fusion.orbital.reruns import Reruns
from swarmfix_fusion.orbital.rough import Rough, rough_at
from swarmfix_fusion.orbital.search import MISFIT, UNSEEN, mirrored_states, search
from swarmfix_fusion.orbital.smoother import smoothed
from swarmfix_fusion.orbital.starts import FEW, UNLIKELY, Origin, direct_origin
from swarmfix_fusion.orbital.verdict import Verdict
from swarmfix_fusion.solver.refine import ARITHMETIC_ERRORS, strict_arithmetic
from swarmfix_fusion.track.ranges import Ranges

MOST_SATELLITES = 40
"""The largest swarm that is tracked. A stride's cost grows as the sixth power of it."""

_MOST_RANGES = 200_000
_SHORTEST_ARC, _LONGEST_REST = 0.35, 1.0
"""Radians of orbit: the least that is searched, and the most between two searches."""
_WIDENING = 4.0
_SEARCH_MARGIN = 5.0
"""A search's errors are widened by this, since the filter takes the same ranges again."""
_SAME_IMAGE = 0.2
"""The share of the formation's extent within which a mirror image is only an error."""
_PERIOD_ERROR = 0.003
_TRAIL_NUMBERS = 4e6


class Satellites:
    """It numbers nodes as it meets them, so that the roster may change."""

    def __init__(self, options: Options, smoothing: bool) -> None:
        assert not isinstance(options.orbits, str), "the orbit file has not been read"
        self._options, self._smoothing, self._given = options, smoothing, options.orbits
        self._orbits = dict(self._given.satellites if self._given else {})
        self._places: dict[str, int] = {}
        self._noise, self._history = Noise(options.sigma), NO_RANGES
        self._course: Course | None = None
        self._ended: list[tuple[list[Moment], int]] = []
        self._period, self._widening = options.period or math.inf, 1.0
        self._search_at, self._searches, self._courses = -math.inf, 0, 0
        self._rerun, self._forgotten = Reruns(options, smoothing), -math.inf
        self._why, self._scale_error = UNSEEN, 0.0

    @property
    def tracking(self) -> bool:
        """Whether it has the swarm."""
        return self._course is not None

    @property
    def lag(self) -> float:
        """Seconds of later ranges that a smoothed update waits for."""
        size = self._course.now.track.model.size if self._course else 1
        return min(self._period, _TRAIL_NUMBERS / size**2 * self._options.slice_span / 2)

    def step(
        self, time: float, roster: Sequence[str], ranges: Ranges, scale_error: float
    ) -> Outcome | None:
        """The outcome after these new ranges; None while the swarm is not found."""
        if len(roster) > MOST_SATELLITES:
            self._course, self._why = None, f"at most {MOST_SATELLITES} satellites are tracked"
            return None
        places = [self._places.setdefault(name, len(self._places)) for name in roster]
        biases = np.array([self._options.bias.get(name, 0.0) for name in roster])
        ranges = replace(ranges, metres=ranges.metres - biases[ranges.a] - biases[ranges.b])
        new = self._noise.weighed(ranges.renumbered(np.array(places, dtype=np.int64)))
        self._forgotten = time - 2 * self._period
        if len(self._history) > _MOST_RANGES:
            self._forgotten = max(self._forgotten, float(self._history.time[-_MOST_RANGES]))
        self._history = self._history.between(self._forgotten, np.inf).plus(new)
        self._scale_error = scale_error
        with strict_arithmetic():
            self._follow(time, new)
            self._seek(time, roster)
            if len(new):
                self._reconsider()
            if self._course is None:
                return None
            if self._smoothing:
                return Outcome(None)
            return self._outcome(self._course.now, self._courses, roster)

    def explained(self, outcome: Outcome) -> Outcome:
        """An outcome of one window alone, with the reason why there is no track."""
        if self._given is None and (outcome.fix or self._why == UNSEEN):
            return outcome
        if outcome.fix is None:
            return replace(outcome, refusal=f"{self._why}; in one window, {outcome.refusal}")
        doubt = self._why + ", so the axes turn with the swarm" * (outcome.fix.kind == "swarm")
        doubts = [each for each in outcome.fix.doubts if "the axes turn" not in each]
        return replace(outcome, fix=replace(outcome.fix, doubts=[*doubts, doubt]))

    def smoothed(self, instants: Sequence[float], roster: Sequence[str]) -> dict[float, Outcome]:
        """The outcomes at those of the rising instants that were tracked. It then forgets them."""
        trails = [*self._ended, *([(self._course.trail, self._courses)] if self._course else [])]
        outcomes = {}
        for trail, number in trails:
            with strict_arithmetic(), suppress(*ARITHMETIC_ERRORS):
                for time, moment in smoothed(trail, instants):
                    outcomes[time] = self._outcome(moment, number, roster)
            while len(trail) > 1 and instants and trail[1].track.time < instants[-1]:
                del trail[0]
        self._ended = [(trail, number) for trail, number in self._ended if len(trail) > 1]
        return outcomes

    def _outcome(self, moment: Moment, number: int, roster: Sequence[str]) -> Outcome:
        outcome = Verdict(moment, self._options).outcome(number, self._scale_error)
        members = moment.origin.names
        unlocated = {name: "its orbit is not found yet" for name in roster if name not in members}
        unlocated |= {name: why for name, why in outcome.unlocated.items() if name in roster}
        return replace(outcome, unlocated=unlocated)

    def _follow(self, time: float, new: Weighed) -> None:
        if (course := self._course) is None:
            return
        try:
            course.advance(time, self._among(new, course.now.origin.names), self._noise.sigma)
        except (NoFixError, *ARITHMETIC_ERRORS):
            self._course, self._why, self._search_at = None, MISFIT, -math.inf
            if self._remember(course):
                self._ended.append((course.trail, self._courses))
                self._history = self._history.between(time, np.inf)

    def _remember(self, course: Course) -> bool:
        """Take its last sound track for the rough orbits. False if the ranges confirmed none."""
        moment = replace(course.now, track=course.checkpoints[0])
        verdict, track = Verdict(moment, self._options), moment.track
        if not verdict.confirmed:
            return False
        if moment.origin.tied:
            states, rate = track.model.states(track.mean), track.model.gravity.rate(track.mean[:6])
            sigma = float(extent(track.model.gravity, states, states[0])) * (
                0.01 + moment.origin.rival
            )
            for name, state in zip(moment.origin.names, states.tolist(), strict=True):
                if name in verdict.located:
                    row = StateRow(track.time, tuple(state), sigma, sigma * rate)
                    self._orbits[name] = States((row,))
        self._widening = 1.0
        return True

    def _seek(self, time: float, roster: Sequence[str]) -> None:
        """Start a course, if there is none or it lacks a satellite that is heard."""
        if time < self._search_at or not len(self._history):
            return
        recent = self._history.between(time - self._options.span, np.inf)
        ends = set(np.unique([recent.a, recent.b]).tolist())
        heard = tuple(name for name in roster if self._places[name] in ends)
        old = self._course
        if len(heard) < 2 or (old and set(heard) <= set(Verdict(old.now, self._options).located)):
            return
        try:
            course = None if old else self._direct(time, heard, roster)
            if course is None:
                if old:
                    self._remember(old)
                course = self._searched(time, heard)
        except ARITHMETIC_ERRORS:
            self._why = MISFIT
        except NoFixError as error:
            self._why = str(error) or MISFIT
        else:
            self._ended += [(old.trail, self._courses)] if old else []
            self._course, self._courses = course, self._courses + 1
            self._search_at = max(self._search_at, time + self._radians(_SHORTEST_ARC))

    def _direct(self, time: float, heard: tuple[str, ...], roster: Sequence[str]) -> Course | None:
        """From the rough orbits, whose errors are widened for as long as the ranges refute them."""
        if not self._orbits.keys() >= set(heard):
            return None
        names = (*heard, *(name for name in roster if name in self._orbits and name not in heard))
        start = min(float(self._history.time[0]), time) - 1e-3
        self._search_at = time + self._options.slice_span
        gravity, rough = self._rough(names, start)
        while origin := direct_origin(gravity, names, start, rough.widened(self._widening)):
            try:
                return self._flown(gravity, origin, time)
            except (ContradictedError, *ARITHMETIC_ERRORS):
                self._widening *= _WIDENING
        return None

    def _searched(self, time: float, names: tuple[str, ...]) -> Course:
        """Every other arc is shorter than all that is kept, in case that holds a burn."""
        self._search_at = time + self._options.slice_span
        span = min(time - float(self._history.time[0]), self._period)
        if math.isinf(self._period):
            self._rough(names, time)
        if span < self._radians(_SHORTEST_ARC) or not self._noise.known:
            raise NoFixError(UNSEEN)
        self._search_at = time + min(span / 3, self._radians(_LONGEST_REST))
        self._searches += 1
        if self._why == MISFIT or self._course:
            span = max(span / (1, 2, 4)[self._searches % 3], self._radians(2 * _SHORTEST_ARC))
        ranges = self._among(self._history.between(time - span - 1e-3, np.inf), names)
        start = float(ranges.time[0]) - 1e-3
        gravity, rough = self._rough(names, start)
        states, root, *_ = search(gravity, rough, start, ranges, self._noise.sigma).sure()

        images = mirrored_states(states, rough)
        roots = mirror_images(rough.centre, root.T).reshape(len(images), len(root), -1).mT
        likely = np.flatnonzero(rough.log_odds(rough.misses(images)) > UNLIKELY)
        apart = extent(gravity, images[likely] - images[likely[0]], rough.centre).max()
        tied = bool(apart < _SAME_IMAGE * extent(gravity, states, rough.centre))
        tied &= int(rough.known.sum()) > 1
        courses = []
        # Gravity tells the images of a large formation apart a little. That picks one, unsettled.
        for image in likely if gravity.name else likely[:1]:
            origin = Origin(
                names, start, images[image], _SEARCH_MARGIN * roots[image], rough, False, tied
            )
            with suppress(ContradictedError):
                courses.append(self._flown(gravity, origin, time))
        # The search found a free motion. If few satellites need a burn to follow it, it is a mimic.
        courses = [each for each in courses if not (len(names) <= FEW and each.now.events)]
        if not courses:
            raise NoFixError(MISFIT)
        return max(courses, key=lambda course: course.now.track.likelihood)

    def _rough(self, names: tuple[str, ...], time: float) -> tuple[Gravity, Rough]:
        if isinstance(self._given, RoughOrbits):
            gravity = Gravity.of(self._options.body, self._given, time)
            rough = rough_at(gravity, self._orbits, names, time)
            self._period = min(gravity.period(rough.centre), 1e3 / gravity.rate(rough.centre))
            return gravity, rough
        gravity, centre = Gravity.of_period(self._period)
        states = np.vstack([centre, np.full((len(names) - 1, 6), np.nan)])
        errors = _PERIOD_ERROR * np.array([centre[0], 0, 0, centre[4], centre[4], 0])
        return gravity, Rough(states, np.tile(np.eye(6), (len(names), 1, 1)), np.diag(errors**2))

    def _flown(self, gravity: Gravity, origin: Origin, time: float) -> Course:
        return self._rerun.flown(gravity, origin, time, self._since(origin), self._noise.sigma)

    def _reconsider(self) -> None:
        if (course := self._course) and self._noise.known and self._rerun.is_due(course):
            origin = course.now.origin
            if origin.time > self._forgotten:
                self._course = self._rerun.improved(course, self._since(origin), self._noise.sigma)

    def _since(self, origin: Origin) -> Weighed:
        return self._among(self._history.between(origin.time, np.inf), origin.names)

    def _among(self, ranges: Weighed, names: Sequence[str]) -> Weighed:
        places: Ints = np.full(len(self._places), -1)
        places[[self._places[name] for name in names]] = np.arange(len(names))
        return ranges.renumbered(places)

    def _radians(self, angle: float) -> float:
        return angle * self._period / math.tau
