"""Fusion without any I/O: link fits in, updates out. Live swarms and logs both drive this.

It finds the swarm in a window, tracks it from slices, and finds it again when the track is lost.
While there is no track, each window is solved alone.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from types import MappingProxyType
from typing import TypeAlias

from swarmfix_core.aids.readings import Aid
from swarmfix_core.links.fits import LinkFits
from swarmfix_core.settings.options import Options
from swarmfix_core.wire.update import Update
from swarmfix_core.wire.views import View
from swarmfix_fusion.aided.follower import Follower
from swarmfix_fusion.corrections import ClockRates, with_scale_error
from swarmfix_fusion.find.calibration import Calibrator
from swarmfix_fusion.find.finder import Finder, found_afresh, freely
from swarmfix_fusion.fix import NoFixError, Outcome
from swarmfix_fusion.follow.history import History
from swarmfix_fusion.follow.launch import is_unsure_drift, launch
from swarmfix_fusion.follow.pacer import Pacer
from swarmfix_fusion.follow.starts import Starts
from swarmfix_fusion.follow.tracker import Tracker
from swarmfix_fusion.follow.watchdog import Watchdog
from swarmfix_fusion.integrity.radios import Failures, Reported, failures
from swarmfix_fusion.integrity.status import Publisher
from swarmfix_fusion.integrity.surprises import perhaps_late, while_young
from swarmfix_fusion.integrity.twins import Probation
from swarmfix_fusion.orbital.follower import Satellites
from swarmfix_fusion.solver.refine import ARITHMETIC_ERRORS, strict_arithmetic
from swarmfix_fusion.track.bank import Bank
from swarmfix_fusion.track.ranges import Ranges

MOST_TRACKED = 150
"""The largest roster that is tracked. A step's cost grows as the cube of it."""

_MOST_REFUSED = 16

Inputs: TypeAlias = tuple[float, LinkFits, LinkFits | None, Reported, Sequence[Aid]]
"""A step's time, windows, slices, faults and aids."""

_NOBODY: Mapping[str, str] = MappingProxyType({})


class Engine:
    """Turns one step's fits after another into updates. It is deterministic."""

    def __init__(
        self,
        options: Options,
        *,
        live: bool = False,
        first_frame: int = 1,
        calibrator: Calibrator | None = None,
        relative_to: str | None = None,
    ) -> None:
        """A `calibrator` has the biases that a survey of a whole log's windows has shown."""
        self._estimator = Estimator(options, Finder(options, live=live, calibrator=calibrator))
        self._publisher = Publisher(options, first_frame, relative_to)

    @property
    def tracking(self) -> bool:
        """Whether the swarm is being tracked, so that it needs slices but hardly any windows."""
        return self._estimator.tracking

    def step(
        self,
        time: float,
        fits: LinkFits,
        absent: Mapping[str, str] = _NOBODY,
        slices: LinkFits | None = None,
        faults: Reported = (),
        aids: Sequence[Aid] = (),
    ) -> Update:
        """The update for `time`, from the latest windows and the slices that are new.

        The times of both count from `time`, and their `nodes` are the whole roster. With no
        `slices`, the window is solved alone. `absent` explains nodes that are known to be away,
        and `faults` are the links that their agents report to give no measurements. `aids` are all
        the constant ones and the readings that are new, whose times also count from `time`.
        """
        outcome = self._estimator.step(time, fits, slices, faults, aids)
        return self._publisher.update(time, outcome, fits.nodes, absent)

    def view(self, node: str) -> View | None:
        """The last update as this node sees it; None if it is not located."""
        return self._publisher.view(node)

    def refuse(self, time: float, nodes: Sequence[str], reason: str) -> Update:
        """An update that says why there is no fix."""
        return self._publisher.update(time, Outcome(None, reason), nodes, _NOBODY)


class Estimator:
    """Gives each step's outcome, from the tracker if it can and else from the finder."""

    def __init__(
        self, options: Options, finder: Finder, on_end: Callable[[Bank], None] | None = None
    ) -> None:
        """With `on_end` the filters keep trails to smooth, and it is told when each one ends."""
        self._options, self._finder, self._on_end = options, finder, on_end
        self._history, self._clocks = History(options), ClockRates(0)
        self._starts = Starts(options, self._history)
        self._watchdog, self._tracks = Watchdog(options, self._history, self._starts), 0
        self._pacer: Pacer | None = None
        self._probation = Probation()
        self._searched = self._lost = -math.inf
        self.aided: Follower | None = None
        """What uses the aids, once any have come."""
        self.satellites = Satellites(options, bool(on_end)) if options.orbital else None
        self._refused = 0
        """Starts that have failed in a row. Each is costly, so the next waits longer."""

    @property
    def tracker(self) -> Tracker | None:
        """The tracker, while it has the swarm."""
        return self._pacer.tracker if self._pacer else None

    @property
    def tracking(self) -> bool:
        """Whether any tracker has the swarm."""
        others = self.aided, self.satellites
        return self._pacer is not None or any(each and each.tracking for each in others)

    @property
    def failed(self) -> Failures:
        """The radios that had failed at the last step."""
        return self._history.failed

    @property
    def scale_error(self) -> float:
        """The relative error of the clocks' common rate."""
        return self._clocks.scale_error

    def step(
        self,
        time: float,
        fits: LinkFits,
        slices: LinkFits | None,
        faults: Reported,
        aids: Sequence[Aid] = (),
    ) -> Outcome:
        """As `Engine.step`, but in the estimator's own axes."""
        tracked = self.tracking and time - self._history.began >= self._options.span
        # A window that is solved alone owes nothing to the others.
        held = dict if slices is None else partial(self._probation.held, time, fits.nodes)
        failed = failures(fits, faults, self._options.dim, tracked=tracked, held=held)
        self._history.failed = failed
        return failed.named_in(self._step(time, failed.sound(fits), slices, aids), fits.nodes)

    def _step(
        self, time: float, fits: LinkFits, slices: LinkFits | None, aids: Sequence[Aid]
    ) -> Outcome:
        if slices is None and self.tracking and not len(fits):  # every agent is silent
            slices = LinkFits.empty(fits.nodes, squared=False)
        if slices is None or not self._options.tracked or len(fits.nodes) > MOST_TRACKED:
            self._pacer = self.aided = None
            return self._finder.find(time, fits)
        if fits.nodes != self._history.roster:
            self._lose(time)
            self._clocks, self.aided = ClockRates(len(fits.nodes), self._options.clock_ppm), None
            self._history.set_roster(fits.nodes)
        ranges = Ranges.of(self._clocks.evened(slices), time)
        ranges = ranges.select(ranges.time < time + self._options.slice_span)
        self._history.stamped = bool(self.scale_error)
        if orbital := self.satellites:
            outcome = orbital.step(time, fits.nodes, self._history.sound(ranges), self.scale_error)
            return outcome or orbital.explained(self._finder.find(time, fits))
        if aids or self.aided:
            return self._with_aids(time, fits, ranges, aids)
        self._history.add(time, ranges)
        return self._by_ranges(time, fits, self._history.sound(ranges))

    def _with_aids(
        self, time: float, fits: LinkFits, ranges: Ranges, aids: Sequence[Aid]
    ) -> Outcome:
        """The ranges alone serve until the aided swarm is found, and where it is too large."""
        aided = self.aided = self.aided or Follower(
            self._options, self._history, bool(self._on_end)
        )
        aided.take(time, aids)
        ranges = aided.known.levelled(ranges)
        self._history.add(time, ranges)
        ranges = self._history.sound(ranges)
        tracking, outcome = aided.tracking, aided.step(time, ranges)
        if outcome:
            self._lose(time)
            return scaled(outcome, self.scale_error)
        if tracking:
            self._lost = time
        return aided.explained(self._by_ranges(time, fits, ranges))

    def _by_ranges(self, time: float, fits: LinkFits, ranges: Ranges) -> Outcome:
        outcome = self._tracked(time, ranges) or self._found(time, fits)
        if (fix := outcome.fix) is None:
            return outcome
        span = self._options.slice_span
        if fix.track is None and not self._history.stamped:
            fix = perhaps_late(fix, span)
        return replace(outcome, fix=while_young(fix, time - self._history.began, span))

    def _tracked(self, time: float, ranges: Ranges) -> Outcome | None:
        if self._pacer is None:
            return None
        tracker = self._pacer.tracker
        try:
            with strict_arithmetic():
                outcome = self._pacer.advance(time, ranges)
                assert outcome.fix is not None
                if self._options.motion == "linear" and not tracker.state.drifting:
                    raise NoFixError("constant velocity does not fit")
                better = self._watchdog.better_start(time, tracker, outcome.fix)
        except (NoFixError, *ARITHMETIC_ERRORS):
            self._lose(time)
            return None
        return (better and self._started(time, better)) or scaled(outcome, self.scale_error)

    def _found(self, time: float, fits: LinkFits) -> Outcome:
        """The outcome of a new tracker if one can start, and else that of the window alone."""
        options, span, leaps = self._options, self._history.span_for(time), self._history.leaps
        # The agents fit their windows seldom while the swarm is tracked, so those may be stale.
        # Nor have they levelled the ranges, or left out the links that have leapt.
        stale = time - self._lost < options.slice_span or leaps
        if span != options.span or stale or (self.aided and self.aided.known.slanted):
            fits = self._history.fits(time, span)
        found = self._finder.find(time, fits, span)
        if abs(time - self._searched) > options.slice_span / 4 * max(self._refused / 2, 1):
            self._searched = time
            for start in self._starts.offered(time, fits, span, found):
                if outcome := self._started(time, start):
                    return outcome
        if is_unsure_drift(found.fix, options):
            found = found_afresh(freely(options), found.bias, time, fits, span)
        return leaps.named_in(found, fits.nodes) if leaps else found

    def _started(self, time: float, found: Outcome) -> Outcome | None:
        """Start a tracker, in the place of any other, unless `found` is no fit start for one."""
        options, fix, old = self._options, found.fix, self.tracker
        start = fix.start if fix else None
        if fix is None or start is None or (options.motion == "linear" and fix.kind != "inertial"):
            return None
        if is_unsure_drift(fix, options):
            fix = replace(fix, kind="swarm")
            found = replace(found, fix=fix)
        tracker = Tracker(options, self._history, start.noise, self._tracks + 1, self._on_end)
        if old is not None and fix.kind == "inertial":  # any other was not to be trusted
            tracker.bank.biases.inherit(old.bank.biases)
        try:
            with strict_arithmetic():
                launch(tracker, options, time, found, start)
                pacer = Pacer(options, tracker)
                outcome = pacer.advance(time, Ranges.join([]))
        except (NoFixError, *ARITHMETIC_ERRORS):
            self._refused = min(self._refused + 1, _MOST_REFUSED)
            return None
        self._lose(time)
        self._refused = 0
        self._pacer, self._tracks = pacer, self._tracks + 1
        self._watchdog.started(time, fix)
        return scaled(outcome, self.scale_error)

    def _lose(self, time: float) -> None:
        if self._pacer is not None:
            self._pacer.tracker.bank.end_trail()
            self._pacer, self._lost = None, time


def scaled(outcome: Outcome, error: float) -> Outcome:
    """A tracked outcome with the uncertainty of the swarm's scale."""
    assert outcome.fix is not None
    return replace(outcome, fix=with_scale_error(outcome.fix, error)) if error else outcome
