"""Runs a course from its origin: at first, and again while hindsight can still improve it."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from swarmfix_core.settings.options import Options
from swarmfix_fusion.fix import NoFixError
from swarmfix_fusion.orbital.course import Course
from swarmfix_fusion.orbital.gravity import Gravity
from swarmfix_fusion.orbital.model import Model
from swarmfix_fusion.orbital.noise import Weighed
from swarmfix_fusion.orbital.paths import coasted
from swarmfix_fusion.orbital.search import SAME, mirrored_states, search
from swarmfix_fusion.orbital.starts import FEW, NEAR_RIVAL, UNLIKELY, Origin, first_track, guided
from swarmfix_fusion.orbital.track import Track
from swarmfix_fusion.solver.refine import ARITHMETIC_ERRORS

_FIRST, _GROWTH = 0.15, 1.5
"""The radians of orbit after which a course is first run again, and the factor to the next time."""
_LONGEST_REST, _REFUTED = 1.0, 1.3 * math.tau
_SHORTEST_ARCS = {2: 2.0, 3: 0.5}
"""Radians before which a search cannot vouch for so many satellites."""
_MOST_PASSES = 4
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
        wanted = not self._settled or self._may_be_biased(course) or _may_be_mimic(course)
        return wanted and course.now.track.angle > self._due

    def improved(self, course: Course, ranges: Weighed, noise: float) -> Course:
        """Given all its ranges."""
        self._due = min(_GROWTH * course.now.track.angle, course.now.track.angle + _LONGEST_REST)
        if searched := _may_be_mimic(course):
            with suppress(NoFixError, *ARITHMETIC_ERRORS):
                course = self._searched(course, ranges, noise)
        if self._may_be_biased(course):
            with suppress(NoFixError, *ARITHMETIC_ERRORS):
                course = self._calibrated(course, ranges, noise)
        track, origin = course.now.track, course.now.origin
        if not (self._settled or searched or course.now.events) and track.vagueness < _REFINABLE:
            with suppress(NoFixError, *ARITHMETIC_ERRORS):
                course = self._relinearised(origin, track, ranges, noise)
        self._settled |= course.now.track.vagueness < _SETTLED or bool(course.now.events)
        return course

    def _searched(self, course: Course, ranges: Weighed, noise: float) -> Course:
        """About the likeliest motion that a search of the whole arc finds, if that is no worse."""
        track, origin, model = course.now.track, course.now.origin, course.now.track.model
        if track.angle < _SHORTEST_ARCS[model.count] and not course.troubled:
            return course
        found = search(model.gravity, origin.rough, origin.time, ranges, noise)
        images = mirrored_states(found.states, origin.rough)
        states = images[origin.rough.misses(images).argmin()]
        mean = np.zeros(model.size)
        states = coasted(model.gravity, origin.time, states, track.time)[0]
        mean[model.parts[0]] = model.differences @ states.ravel()
        # Two satellites' likely motions lie along a curve, which no filter's ellipse follows.
        rival = max(found.rival, min(2 * found.error, NEAR_RIVAL) * (model.count == 2))
        # Over more than an orbit, a near rival would have been refuted by now.
        origin = replace(origin, rival=0.0 if rival < SAME and track.angle > _REFUTED else rival)
        guides = [track] * (not course.troubled)
        if course.troubled or track.share(mean - track.mean) > _SETTLED * 5:
            guides.append(replace(track, mean=mean))
        others = []
        for guide in guides:
            with suppress(NoFixError, *ARITHMETIC_ERRORS):
                others.append(self._relinearised(origin, guide, ranges, noise))
        others = [each for each in others if not each.troubled]
        if not others:
            return course
        best = max(others, key=lambda each: each.now.track.likelihood)
        close = [
            o.now.track
            for o in others
            if best.now.track.likelihood - o.now.track.likelihood < -UNLIKELY
        ]
        apart = max(each.share(each.mean - best.now.track.mean) for each in close)
        best.doubt(max(origin.rival, apart, float(track.angle < _SHORTEST_ARCS[model.count])))
        return best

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

    def _relinearised(self, origin: Origin, guide: Track, ranges: Weighed, noise: float) -> Course:
        """Gauss-Newton on the whole arc: the ranges are taken again, about the path that they have
        since shown. That wins back what the filter lost while its slopes were uncertain.
        """
        first = first_track(guide.model, origin, self._calibrating)
        level = min(first.level, guide.level)
        first = replace(first, level=level, covariance=first.trials.covariances[level])
        for _ in range(_MOST_PASSES):
            course = self._run(guided(first, guide), origin, guide.time, ranges, noise)
            move, guide = course.now.track.mean - guide.mean, course.now.track
            if guide.share(move) < max(_SETTLED, min(guide.vagueness, _REFINABLE) / 3):
                return course
        raise NoFixError("the passes do not settle")

    def _run(
        self, first: Track, origin: Origin, time: float, ranges: Weighed, noise: float
    ) -> Course:
        learning = first.covariance.diagonal()[first.model.parts[3]].any()
        may_learn = self._options.calibrate is None and not learning
        course = Course(origin, first, may_learn, self._smoothing)
        course.advance(time, ranges, noise)
        return course


def _may_be_mimic(course: Course) -> bool:
    origin = course.now.origin
    return (
        origin.direct and len(origin.names) <= FEW and (course.troubled or origin.rival > _SETTLED)
    )
