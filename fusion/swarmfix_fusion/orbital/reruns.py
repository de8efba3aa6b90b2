"""Runs a course from its origin: at first, and again while hindsight can still improve it."""

from contextlib import suppress

from swarmfix_core.settings.options import Options
from swarmfix_fusion.fix import NoFixError
from swarmfix_fusion.orbital.course import Course
from swarmfix_fusion.orbital.gravity import Gravity
from swarmfix_fusion.orbital.model import Model
from swarmfix_fusion.orbital.noise import Weighed
from swarmfix_fusion.orbital.starts import Origin, first_track, guided
from swarmfix_fusion.orbital.track import Track
from swarmfix_fusion.solver.refine import ARITHMETIC_ERRORS

_FIRST, _GROWTH = 0.15, 1.5
"""The radians of orbit after which a course is first run again, and the factor to the next time."""
_MOST_PASSES = 3
_SETTLED, _REFINABLE = 0.002, 0.04
"""Shares of the formation's extent: errors under one spoil no slopes, and over the other, all."""


class Reruns:
    """For one swarm's courses, one after another."""

    def __init__(self, options: Options, smoothing: bool) -> None:
        self._options, self._smoothing = options, smoothing
        self._calibrating = bool(options.calibrate)
        self._due, self._settled = _FIRST, False

    def flown(
        self, gravity: Gravity, origin: Origin, time: float, ranges: Weighed, noise: float
    ) -> Course:
        """A new course, through all the ranges since its origin."""
        one_way = self._options.clocks == "synced" and gravity.name is not None
        model = Model(gravity, len(origin.names), one_way)
        course = self._run(
            first_track(model, origin, self._calibrating), origin, time, ranges, noise
        )
        self._due, self._settled = max(course.now.track.angle, _FIRST), False
        return course

    def is_due(self, course: Course) -> bool:
        """Whether `improved` is worth its time."""
        wanted = not self._settled or self._may_be_biased(course)
        return wanted and course.now.track.angle > self._due

    def improved(self, course: Course, ranges: Weighed, noise: float) -> Course:
        """Given all its ranges."""
        self._due = _GROWTH * course.now.track.angle
        if self._may_be_biased(course):
            with suppress(NoFixError, *ARITHMETIC_ERRORS):
                course = self._calibrated(course, ranges, noise)
        track = course.now.track
        if not (self._settled or course.now.events) and track.vagueness < _REFINABLE:
            with suppress(NoFixError, *ARITHMETIC_ERRORS):
                course = self._relinearised(course, ranges, noise)
        self._settled |= course.now.track.vagueness < _SETTLED or bool(course.now.events)
        return course

    def _may_be_biased(self, course: Course) -> bool:
        free = self._options.calibrate is None and not self._calibrating
        return free and (course.troubled or not course.may_learn)

    def _calibrated(self, course: Course, ranges: Weighed, noise: float) -> Course:
        """Biases that were always there can pass for forces and burns, so they are tried."""
        track, origin = course.now.track, course.now.origin
        other = self._run(first_track(track.model, origin, True), origin, track.time, ranges, noise)
        if other.troubled and course.may_learn:
            return course
        self._calibrating, self._settled = True, False
        return other

    def _relinearised(self, course: Course, ranges: Weighed, noise: float) -> Course:
        """Gauss-Newton on the whole arc: the ranges are taken again, about the path that they have
        since shown. That wins back what the filter lost while its slopes were uncertain.
        """
        track, origin = course.now.track, course.now.origin
        first, guide = first_track(track.model, origin, self._calibrating), track
        for _ in range(_MOST_PASSES):
            other = self._run(guided(first, guide), origin, track.time, ranges, noise)
            move, guide = other.now.track.mean - guide.mean, other.now.track
            if guide.share(move) < max(_SETTLED, track.vagueness / 3):
                return other
        return course

    def _run(
        self, first: Track, origin: Origin, time: float, ranges: Weighed, noise: float
    ) -> Course:
        learning = first.covariance.diagonal()[first.model.parts[3]].any()
        may_learn = self._options.calibrate is None and not learning
        course = Course(origin, first, may_learn, self._smoothing)
        course.advance(time, ranges, noise)
        return course
