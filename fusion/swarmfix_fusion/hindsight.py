"""Fusion with hindsight: tracks a log as a live swarm would, and smooths with what came later."""

from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from swarmfix_core.links.fits import LinkFits
from swarmfix_core.settings.options import Options
from swarmfix_core.wire.update import Update
from swarmfix_fusion.aided.smoother import smoothed as smoothed_with_aids
from swarmfix_fusion.engine import Estimator, Inputs, scaled
from swarmfix_fusion.find.finder import Finder
from swarmfix_fusion.fix import Outcome
from swarmfix_fusion.integrity.radios import Failures, Reported, failures
from swarmfix_fusion.integrity.status import Publisher
from swarmfix_fusion.track.bank import Bank
from swarmfix_fusion.track.smoother import smoothed

_LONGEST_LAG = 70
"""Slices of later ranges that an update waits for. It is more than a new start looks back."""
_SHORTEST_LAG, _AIDED_LAG = 4, 35
_TRAIL_NUMBERS = 2.5e6
"""Bounds the memory: a lag in slices, times the square of the state's size."""


class Hindsight:
    """The updates at given instants of one log."""

    def __init__(
        self,
        options: Options,
        roster: tuple[str, ...],
        instants: list[float],
        window: Callable[[float], tuple[LinkFits, Reported]],
        relative_to: str | None = None,
    ) -> None:
        """`window` gives the fits around an instant at which the swarm was not tracked."""
        self._estimator = Estimator(options, Finder(options, live=True), self._smooth)
        self._publisher, self._slice_span = Publisher(options, 1, relative_to), options.slice_span
        self._roster, self._instants, self._window = roster, instants, window
        self._finder, self._dim = Finder(options), options.dim
        self._failures: list[tuple[float, Failures]] = []
        self._given, self._done = options.bias, 0
        self._live: deque[tuple[float, Outcome]] = deque()
        """The steps of an aided swarm, which stand in where it was not tracked."""
        self._outcomes: dict[float, Outcome] = {}

    @property
    def tracking(self) -> bool:
        """As `Engine.tracking`."""
        return self._estimator.tracking

    def updates(self, steps: Iterable[Inputs]) -> Iterator[Update]:
        """From each step's time, windows, slices, faults and aids, as `Engine.step` takes them."""
        for time, fits, slices, faults, aids in steps:
            outcome = self._estimator.step(time, fits, slices, faults, aids)
            if self._estimator.aided:
                self._live.append((time, outcome))
            self._failures.append((time, self._estimator.failed))
            tracker = self._estimator.tracker
            fitting = _TRAIL_NUMBERS / (len(tracker.state.mean) ** 2 if tracker else 1)
            fitting = _AIDED_LAG if self._estimator.aided else fitting
            lag = self._slice_span * min(max(fitting, _SHORTEST_LAG), _LONGEST_LAG)
            if satellites := self._estimator.satellites:
                lag = satellites.lag
            if self._done == len(self._instants):
                return
            if time - self._instants[self._done] > 3 * lag:
                yield from self._released(time - lag)
        if self._estimator.aided:
            self._estimator.aided.finish(self._live[-1][0])
        yield from self._released(float("inf"))

    def _released(self, horizon: float) -> Iterator[Update]:
        """The updates up to `horizon`, for which no more ranges are awaited."""
        due = bisect_right(self._instants, horizon)
        if tracker := self._estimator.tracker:
            self._smooth(tracker.bank, due)
            tracker.bank.cut_trails(horizon)
        if (aided := self._estimator.aided) and aided.trail:
            self._outcomes |= smoothed_with_aids(aided.trail, self._instants[self._done : due])
            aided.trail[:] = [step for step in aided.trail if step[0].belief.time > horizon]
        if satellites := self._estimator.satellites:
            self._outcomes |= satellites.smoothed(self._instants[self._done : due], self._roster)
        for time in self._instants[self._done : due]:
            while len(self._live) > 1 and self._live[0][0] < time - 1e-9:
                self._live.popleft()
            while len(self._failures) > 1 and self._failures[0][0] < time - 1e-9:
                del self._failures[0]
            tracked = self._outcomes.pop(time, None)
            failed = self._failures[0][1]
            outcome = failed.named_in(tracked, self._roster) if tracked else self._alone(time)
            yield self._publisher.update(time, outcome, self._roster, {})
        self._done = due

    def _alone(self, time: float) -> Outcome:
        aided = self._estimator.aided
        live = self._live[0][1] if self._live and abs(self._live[0][0] - time) < 1e-6 else None
        if aided and live and (live.fix or aided.known.slanted):
            return live
        fits, faults = self._window(time)
        failed = failures(fits, faults, self._dim)
        outcome = failed.named_in(self._finder.find(time, failed.sound(fits)), self._roster)
        other = aided or self._estimator.satellites
        return other.explained(outcome) if other else outcome

    def _smooth(self, bank: Bank, due: int | None = None) -> None:
        trail, biases = bank.leader.trail, bank.biases
        assert trail is not None
        bias = bank.biases.by_name(self._roster, self._given)
        instants = self._instants[
            self._done : due or bisect_right(self._instants, trail.state.time + 1e-9)
        ]
        for time, outcome in smoothed(trail, instants, biases.values, biases.covariance):
            self._outcomes[time] = scaled(replace(outcome, bias=bias), self._estimator.scale_error)
