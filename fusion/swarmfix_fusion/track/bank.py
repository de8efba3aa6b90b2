"""The filters that follow one swarm, with all that they have learnt of it.

A swarm that drifts has one filter, of constant velocity. One that manoeuvres has two, of white
acceleration and of white jerk, and the one that has lately predicted the ranges better leads.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats, median
from swarmfix_core.settings.options import Options
from swarmfix_fusion.geometry.rigid import rms
from swarmfix_fusion.statistics.thresholds import SURPRISE
from swarmfix_fusion.track import changes
from swarmfix_fusion.track.agility import Agility
from swarmfix_fusion.track.biases import Biases
from swarmfix_fusion.track.changes import Change, Guess
from swarmfix_fusion.track.dynamics import bend
from swarmfix_fusion.track.filter import Prediction, Tuning
from swarmfix_fusion.track.link_errors import LinkErrors
from swarmfix_fusion.track.notes import Notes
from swarmfix_fusion.track.observation import Observation
from swarmfix_fusion.track.ranges import Ranges
from swarmfix_fusion.track.screening import Screened, screened
from swarmfix_fusion.track.smoother import Trail
from swarmfix_fusion.track.state import State
from swarmfix_fusion.track.thrust import ThrustTest

SMALL = 16
"""The most nodes for which each link's slow errors are states, and both filters always run."""

_MEMORY = 20.0
"""Slices over which the filters' likelihoods are compared."""
_VAGUE_FOR = 3.0
"""Slices for which the error of a vaguely placed node stays much the same."""
_UNNOTICED = 0.1
"""The share of a range's variance that the bend of a path may add, if it is taken as straight."""
_TRIAL, _BETWEEN_TRIALS = 6.0, 120.0
"""Slices for which a large swarm runs its second filter, and for which it then does not."""


@dataclass
class Filter:
    """One model's estimate."""

    state: State
    trail: Trail | None
    log_likelihood: float = 0.0


@dataclass(frozen=True)
class Trial:
    """The leading filter after ranges that it has not kept."""

    state: State
    used: Ranges
    swerved: bool = False
    jolts: Floats | None = None


class Bank:
    """Steps its filters through batches of ranges, and learns from each batch."""

    def __init__(
        self,
        options: Options,
        names: Sequence[str],
        noise: float,
        on_end: "Callable[[Bank], None] | None",
    ) -> None:
        roster = len(names)
        self._given = np.array([options.bias.get(name, 0.0) for name in names])
        self._span, self._roster, self._on_end = options.slice_span, roster, on_end
        self.errors = LinkErrors(
            roster * (roster - 1) // 2, noise, options.sigma or 0.0, self._span
        )
        self.biases = Biases(roster, self._span)
        self._calibrating = options.calibrate is not False
        self._interval, self._led = self._span, 2
        self.loose = False
        """Whether so many links are missing that some nodes may be only vaguely placed."""
        self.axes = 0
        """Counts the changes that may have turned or moved the leader's axes."""
        self._filters: list[Filter] = []
        self._agility: dict[int, Agility] = {}
        self._began = self._trial_began = 0.0
        self._thrust = ThrustTest(0, 0, self._span)

    @property
    def leader(self) -> Filter:
        """The filter that is published."""
        return self._filters[0]

    @property
    def agility(self) -> float:
        """The level that the nodes share under white jerk; infinite until that has been tried."""
        return self._agility[3].common if self._agility else math.inf

    @property
    def acceleration(self) -> float:
        """About the RMS acceleration of a node, in m/s²."""
        state = self.leader.state
        return (
            0.0 if state.drifting else math.sqrt(state.dim * self._agility[2].common / self._span)
        )

    @property
    def restless(self) -> bool:
        """Whether a drifting swarm shows signs of a thrust, as yet too faint to be sure of."""
        return self.leader.state.drifting and self._thrust.suspected

    def start(self, guess: Guess, since: float, *, drifting: bool) -> None:
        """Begin anew from a guess of three vectors, with the ranges from `since` still to come.

        What has been learnt is kept as a first estimate.
        """
        self.errors.begin_again()
        self.biases.begin_again()
        self._filters, self._began, self._trial_began = [], guess.time, guess.time
        for vectors in (2,) if drifting else (self._led, 5 - self._led):
            first = Guess(
                guess.time, guess.nodes, guess.motion[:vectors], guess.variances[:vectors]
            )
            state = changes.first_state(first, self._roster * self._calibrating, drifting=drifting)
            self._filters.append(self._filter(state, since))
        self._thrust = ThrustTest(self._roster, state.dim, self._span)
        if not drifting and not self._agility:
            # Too much agility is soon unlearnt, but too little passes for noise, and hides there.
            visible = 2 * self.errors.usual / self._span**2
            self._suppose(rms(guess.motion[2]) ** 2 / state.dim + visible**2)

    def _filter(self, state: State, since: float) -> Filter:
        first = replace(state, time=since)
        return Filter(state, Trail.first(first, self.biases.values) if self._on_end else None)

    def settle_biases(self, *, hopeful: bool = False) -> None:
        """Estimate the biases anew, and correct the filters as if they had always been known.

        Biases that have been taken for slow errors leave little evidence of themselves. So at the
        start it is `hopeful`, and supposes them to be as large as those errors.
        """
        if not self._calibrating:
            return
        # Links that are known to disagree need no further proof that something is wrong with them.
        threshold = 0.0 if self.errors.discordant else SURPRISE
        slow = math.sqrt(median(self.errors.slow))
        change = self.biases.settle(threshold, slow, hopeful=hopeful)
        for each in self._filters if change.any() else ():
            each.state = each.state.rebiased(change)

    def annotate(self, notes: Callable[[], Notes]) -> None:
        """Leave notes of the last step on the trails, if there are any."""
        made = notes() if self._on_end else None
        for each in self._filters:
            if each.trail is not None:
                each.trail.notes = made

    def doubt_trails(self, doubt: str) -> None:
        """Add a doubt to all the notes that have none."""
        for each in self._filters:
            for entry in each.trail or ():
                if entry.notes and not entry.notes.doubts:
                    entry.notes = replace(entry.notes, doubts=[doubt])

    def cut_trails(self, time: float) -> None:
        """Forget what came before this time."""
        for each in self._filters:
            for entry in each.trail or ():
                if entry.state.time <= time:
                    entry.previous = None

    def end_trail(self) -> None:
        """Hand over the leader's trail, which will not go on."""
        if self._on_end:
            self._on_end(self)

    def _suppose(self, acceleration: float) -> None:
        """Start the agilities from a variance of the acceleration on each axis."""
        dim, span = self.leader.state.dim, self._span
        for vectors, common in ((2, acceleration * span), (3, acceleration / span / 3)):
            self._agility[vectors] = Agility(common + 1e-30, self._roster, dim, span)

    def change_nodes(self, kept: Bools, guess: Guess | None = None) -> None:
        """Keep some of the nodes, and add others, whose guess is in the leader's axes."""
        if guess is not None:
            del self._filters[1:]
        slow = self._slow_states(int(kept.sum()) + (guess is not None))
        for each in self._filters:
            self._change(each, changes.with_nodes(each.state, kept, guess, slow))
        self.axes += 1

    def peek(self, time: float, ranges: Ranges) -> Trial:
        """The leader after these ranges, which are not kept and teach nothing."""
        prediction, tuning = self._prepared(self.leader.state, time, ranges)
        if not len(ranges):
            return Trial(prediction.prior(tuning).gauged()[0], ranges)
        found = screened(prediction, tuning)
        used, swerved = ranges.select(~found.rejected), bool(found.swerved.any())
        return Trial(found.innovation.posterior()[0], used, swerved, found.jolts)

    def step(self, time: float, ranges: Ranges, interval: float) -> Screened:
        """Take ranges of the tracked nodes, in order of their links, and go on to `time`."""
        self._interval = interval
        self._arrange(time)
        leader, seconds = self.leader, time - self.leader.state.time
        found = screened(*self._prepared(leader.state, time, ranges))
        if leader.state.drifting and self._thrust.shows(found, seconds):
            self._leave_drift(found)
            return self.step(time, ranges, interval)
        weights = found.innovation.tuning.weights
        for each in self._filters:
            own = found
            if each is not leader:
                prediction, tuning = self._prepared(each.state, time, ranges)
                own = screened(prediction, replace(tuning, weights=weights), rejecting=False)
            self._advance(each, own, seconds)
        self.errors.learn(found.innovation)
        if self._calibrating:
            noise = self.errors.variances(ranges, None)
            self.biases.learn(found.innovation, leader.state.motion[0], noise)
        self._filters.sort(key=lambda each: -each.log_likelihood)
        self.axes += self.leader is not leader
        if not leader.state.drifting:
            self._led = self.leader.state.vectors
        return found

    def unbiased(self, ranges: Ranges) -> Floats:
        """(P,) the ranges less their nodes' biases."""
        biases = self._given + self.biases.values
        metres: Floats = ranges.metres - biases[ranges.a] - biases[ranges.b]
        return metres

    def coast(self, time: float) -> None:
        """Go on to `time` with no ranges."""
        for each in self._filters:
            prediction, tuning = self._prepared(each.state, time, Ranges.join([]))
            each.state, gauge = prediction.prior(tuning).gauged()
            if each.trail is not None:
                each.trail = each.trail.coasted(each.state, prediction, gauge, self.biases.values)

    def variances(self, state: State, ranges: Ranges) -> Floats:
        """(P,) of the ranges' noise, for a filter in this state."""
        return self.errors.variances(ranges, None if len(state.links) else self._interval)

    def agility_of(self, state: State) -> Floats:
        """(N,) that of each node, for a filter in this state."""
        if state.drifting:
            return np.zeros(len(state.nodes))
        return self._agility[state.vectors].of(state)

    def _prepared(self, state: State, time: float, ranges: Ranges) -> tuple[Prediction, Tuning]:
        variances, slow = self.variances(state, ranges), self.errors.slow[state.links]
        straight = state.drifting or self._is_gentle(state, ranges, variances)
        observation = Observation(
            state, ranges, self.unbiased(ranges), self._roster, straight=straight
        )
        whole = variances
        if self.loose and state.time > self._began:
            # A range to a vaguely placed node is curved. The filter cannot follow that, and would
            # take its error for knowledge, again with each range for as long as the node is vague.
            vague = state.variances[observation.a] + state.variances[observation.b]
            repeats = _VAGUE_FOR * max(self._span / self._interval, 1.0)
            whole = variances + repeats * vague**2 / (ranges.metres**2 + vague + 1e-100)
        tuning = Tuning(self.agility_of(state), whole**-0.5, slow, variances / whole)
        return Prediction(state, time, observation), tuning

    def _is_gentle(self, state: State, ranges: Ranges, variances: Floats) -> bool:
        """Whether a large swarm's paths may be taken as straight for these ranges, to save time."""
        if len(state.nodes) <= SMALL or not len(ranges):
            return False
        bent = bend(state.motion, self.agility_of(state), float(np.ptp(ranges.time))).max()
        return bool(bent < _UNNOTICED * variances.mean())

    def _advance(self, each: Filter, found: Screened, seconds: float) -> None:
        innovation = found.innovation
        each.state, gauge = innovation.posterior()
        if each.trail is not None:
            each.trail = each.trail.stepped(each.state, innovation, gauge, self.biases.values)
        # Until the links have been heard twice, the innovations show only how wide the guess was.
        informed = each.state.time - self._began > max(self._span, 2 * self._interval) * 1.01
        if not each.state.drifting and seconds > 0 and informed:
            scores, shown, _ = innovation.swerves
            agility = self._agility[each.state.vectors]
            agility.learn(each.state, seconds, scores, shown, innovation.tuning.agility)
            kept = math.exp(-seconds / (_MEMORY * self._span))
            each.log_likelihood = kept * each.log_likelihood + found.log_likelihood

    def _leave_drift(self, found: Screened) -> None:
        """Go on as a swarm that manoeuvres, with room for what the drift has already missed."""
        if (trail := self.leader.trail) and trail.notes:
            trail.notes = replace(trail.notes, restless=True)
        self.end_trail()
        state = self.leader.state
        strayed = max(found.innovation.swerves[2].max(), median(state.variances)) / state.dim
        acceleration = strayed / (self._span**2 / 2) ** 2
        widened = np.zeros(len(state.mean))
        widened[: state.moving] = np.repeat([strayed, acceleration * self._span**2], state.width)
        state = replace(state, covariance=state.covariance + np.diag(widened))
        self._suppose(acceleration)
        self._filters, self._trial_began, self.axes = [], state.time, self.axes + 1
        for vectors in (2, 3):
            free = changes.with_vectors(
                state, vectors, acceleration, self._slow_states(len(state.nodes))
            ).state
            self._filters.append(self._filter(free, state.time))

    def _arrange(self, time: float) -> None:
        """Give the filters the slow errors that are called for, and wake or drop the second."""
        leader, count = self.leader, len(self.leader.state.nodes)
        slow = self._slow_states(count)
        for each in self._filters:
            if slow.any() != bool(len(each.state.links)):
                self._change(each, changes.with_nodes(each.state, np.ones(count, bool), None, slow))
        if leader.state.drifting:
            return
        waited = (time - self._trial_began) / self._span
        if count > SMALL and _TRIAL < waited < _BETWEEN_TRIALS:
            del self._filters[1:]
        elif len(self._filters) == 1:
            rival, self._trial_began = replace(leader), time
            acceleration = self._agility[2].common / self._span
            self._change(
                rival,
                changes.with_vectors(leader.state, 5 - leader.state.vectors, acceleration, slow),
            )
            self._filters.append(rival)

    def _slow_states(self, count: int) -> Floats:
        return self.errors.slow * (count <= SMALL)

    def _change(self, each: Filter, change: Change) -> None:
        each.state = change.state
        if each.trail is not None:
            each.trail = each.trail.changed(*change, self.biases.values)
