"""Fusion without any I/O: link fits in, updates out. Live swarms and logs both drive this.

It finds the swarm in a window, tracks it from slices, and finds it again when the track is lost.
While there is no track, each window is solved alone.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType

from swarmfix_core.links.fits import LinkFits
from swarmfix_core.settings.options import Options
from swarmfix_core.wire.update import Update
from swarmfix_fusion.corrections import ClockRates, with_scale_error
from swarmfix_fusion.find.calibration import Calibrator
from swarmfix_fusion.find.finder import Finder
from swarmfix_fusion.fix import NoFixError, Outcome
from swarmfix_fusion.follow.history import History
from swarmfix_fusion.follow.starts import starts
from swarmfix_fusion.follow.tracker import Tracker
from swarmfix_fusion.follow.watchdog import Watchdog
from swarmfix_fusion.integrity.status import Publisher
from swarmfix_fusion.solver.refine import ARITHMETIC_ERRORS, strict_arithmetic
from swarmfix_fusion.track.bank import Bank
from swarmfix_fusion.track.ranges import Ranges

MOST_TRACKED = 150
"""The largest roster that is tracked. A step's cost grows as the cube of it."""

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
    ) -> None:
        """A `calibrator` has the biases that a survey of a whole log's windows has shown."""
        self._estimator = Estimator(options, Finder(options, live=live, calibrator=calibrator))
        self._publisher = Publisher(options, first_frame)

    def step(
        self,
        time: float,
        fits: LinkFits,
        absent: Mapping[str, str] = _NOBODY,
        slices: LinkFits | None = None,
    ) -> Update:
        """The update for `time`, from the latest windows and the slices that are new.

        The times of both count from `time`, and their `nodes` are the whole roster. With no
        `slices`, the window is solved alone. `absent` explains nodes that are known to be away.
        """
        outcome = self._estimator.step(time, fits, slices)
        return self._publisher.update(time, outcome, fits.nodes, absent)

    def refuse(self, time: float, nodes: Sequence[str], reason: str) -> Update:
        """An update that says why there is no fix."""
        return self._publisher.update(time, Outcome(None, reason), nodes, _NOBODY)


class Estimator:
    """Gives each step's outcome, from the tracker if it can and else from the finder."""

    def __init__(
        self, options: Options, finder: Finder, on_end: Callable[[Bank], None] | None = None
    ) -> None:
        """With `on_end` the filters keep trails to smooth, and it is told before each trail ends."""
        self.tracker: Tracker | None = None
        self._options, self._finder, self._on_end = options, finder, on_end
        self._history, self._clocks = History(options), ClockRates(0)
        self._watchdog, self._tracks = Watchdog(options, self._history), 0
        self._tried = -math.inf

    @property
    def scale_error(self) -> float:
        """The relative error of the clocks' common rate."""
        return self._clocks.scale_error

    def step(self, time: float, fits: LinkFits, slices: LinkFits | None) -> Outcome:
        """As `Engine.step`, but in the estimator's own axes."""
        if slices is None or not self._options.tracked or len(fits.nodes) > MOST_TRACKED:
            self.tracker = None
            return self._finder.find(time, fits)
        if fits.nodes != self._history.roster:
            self.tracker, self._clocks = None, ClockRates(len(fits.nodes))
            self._history.set_roster(fits.nodes)
        ranges = Ranges.of(self._clocks.evened(slices), time)
        ranges = ranges.select(ranges.time < time + self._options.slice_span)
        self._history.add(time, ranges)

        outcome = self._tracked(time, fits, ranges)
        if outcome is None:
            span = self._history.span_for(time)
            fits = fits if span == self._options.span else self._history.fits(time, span)
            found = self._finder.find(time, fits, span)
            offered = starts(self._options, self._history, time, fits, span, found)
            due = abs(time - self._tried) > self._options.slice_span / 4
            self._tried = time if due else self._tried
            outcome = (
                next(filter(None, (self._started(time, start) for start in offered)), None)
                if due
                else None
            )
            if outcome is None:
                return found
        return scaled(outcome, self.scale_error)

    def _tracked(self, time: float, fits: LinkFits, ranges: Ranges) -> Outcome | None:
        tracker = self.tracker
        if tracker is None:
            return None
        try:
            with strict_arithmetic():
                outcome = tracker.advance(time, ranges)
                assert outcome.fix is not None
                if self._options.motion == "linear" and not tracker.state.drifting:
                    raise NoFixError("constant velocity does not fit")
                found = self._watchdog.better_start(time, fits, tracker, outcome.fix)
        except (NoFixError, *ARITHMETIC_ERRORS):
            tracker.bank.end_trail()
            self.tracker = None
            return None
        return (found and self._started(time, found)) or outcome

    def _started(self, time: float, found: Outcome) -> Outcome | None:
        """Start a tracker, in the place of any other, unless `found` is no fit start for one."""
        fix = found.fix
        if fix is None or fix.start is None:
            return None
        if self._options.motion == "linear" and fix.kind != "inertial":
            return None
        tracker = Tracker(
            self._options, self._history, fix.start.noise, self._tracks + 1, self._on_end
        )
        try:
            with strict_arithmetic():
                tracker.start(time, found, self.tracker if fix.kind == "inertial" else None)
                outcome = tracker.advance(time, Ranges.join([]))
        except (NoFixError, *ARITHMETIC_ERRORS):
            return None
        if self.tracker is not None:
            self.tracker.bank.end_trail()
        self.tracker, self._tracks = tracker, self._tracks + 1
        self._watchdog.started(time, fix)
        return outcome


def scaled(outcome: Outcome, error: float) -> Outcome:
    """A tracked outcome with the uncertainty of the swarm's scale."""
    assert outcome.fix is not None
    return replace(outcome, fix=with_scale_error(outcome.fix, error)) if error else outcome
