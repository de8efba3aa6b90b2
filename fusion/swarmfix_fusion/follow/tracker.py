"""Follows a swarm a slice at a time: feeds the filters, and lets nodes go and come back."""

import math
from collections.abc import Callable

import numpy as np

from swarmfix_core.base.arrays import Floats
from swarmfix_core.settings.options import Options
from swarmfix_fusion.fix import NoFixError
from swarmfix_fusion.follow.history import History
from swarmfix_fusion.follow.placing import placed
from swarmfix_fusion.integrity.supervisor import SHALLOW, Supervisor
from swarmfix_fusion.integrity.surprises import BRISK_MEMORY, before_a_turn, unproven_acceleration
from swarmfix_fusion.statistics.thresholds import SURPRISE
from swarmfix_fusion.track.bank import SMALL, Bank
from swarmfix_fusion.track.changes import Guess
from swarmfix_fusion.track.lag import Lag
from swarmfix_fusion.track.notes import Notes
from swarmfix_fusion.track.observation import lengths_of
from swarmfix_fusion.track.ranges import Ranges
from swarmfix_fusion.track.screening import WILD
from swarmfix_fusion.track.state import State


class Tracker:
    """Tracks the nodes of one roster. Its methods raise NoFixError when it has lost the swarm."""

    def __init__(
        self,
        options: Options,
        history: History,
        noise: float,
        track: int,
        on_end: Callable[[Bank], None] | None,
    ) -> None:
        """`noise` stands for that of links whose agents give none."""
        self.bank = Bank(options, history.roster, noise, on_end)
        self.supervisor = Supervisor(options, history.roster, self.bank.errors)
        self.roster = history.roster
        self._options, self._history, self._track = options, history, track
        self._span, self._settled, self._converged = options.slice_span, -math.inf, -math.inf
        self._briskest = 0.0
        """The largest RMS acceleration that the swarm has lately had."""

    @property
    def state(self) -> State:
        """The leading filter's."""
        return self.bank.leader.state

    @property
    def bias(self) -> dict[str, float]:
        """The biases that were given, plus those that have been learnt."""
        return self.bank.biases.by_name(self.roster, self._options.bias)

    def replay(
        self, guess: Guess, since: float, time: float, *, drifting: bool, judging: bool
    ) -> None:
        """Begin anew from a guess, and take the ranges from `since` up to `time`.

        A guess for `time` itself is of a drift. All the ranges are then one batch, linearised at
        the guess, which loses nothing. Without `judging`, the replay only serves to learn from.
        """
        ranges, errors = self._history.since(since - 1e-9), self.bank.errors
        errors.meet(ranges)
        self.supervisor.links.begin(errors.noise > 0, since)
        self.supervisor.confirm()
        self.bank.start(guess, since, drifting=drifting)
        self._settled, self._converged = time, time - 1e-9
        if guess.time < time:
            self.take(time, ranges, judging=judging)
        else:
            self._step(time, ranges, judging=False)
            self._judge(self.state.motion[0], self.state.blocks[0])
        self.bank.settle_biases(hopeful=not judging)

    def take(self, time: float, ranges: Ranges, *, judging: bool = True) -> None:
        """Step up to `time`, a slice at a time. Late ranges go first, in steps of no length.

        A drift needs no such steps, since it holds for any time.
        """
        now, span = self.state.time, self._span
        if time - now > self._history.longest:
            raise NoFixError("the ranges paused for too long")
        ranges = ranges.select(ranges.time > now - self.supervisor.coasting_limit)
        late = math.ceil((now - ranges.time.min(initial=now)) / span - 0.5)
        late *= not self.state.drifting
        parts = max(math.ceil((time - now) / span - 0.25), 1)
        ends = [now - (back + 0.5) * span for back in reversed(range(late))]
        ends += [time - max(time - now, 0.0) * left / parts for left in reversed(range(parts))]
        batches = np.searchsorted(np.add(ends[:-1], 1e-9), ranges.time)
        for number, end in enumerate(ends):
            batch = ranges.select(batches == number)
            if len(batch) or number >= late:
                self._step(max(end, now), batch, judging=judging and end > now)

    def usable(self, ranges: Ranges) -> tuple[Ranges, Ranges]:
        """The ranges between tracked nodes: those of good links, and those of wrong ones.

        A link that has leapt is wrong for as long as it stays there, lest the filter follow it.
        """
        links = self.supervisor.links
        if len(self.state.nodes) < len(self.roster):
            ranges = ranges.select(links.among(self.state.nodes)[ranges.pair])
        wrong = links.wrong[ranges.pair]
        if leaps := self._history.leaps:
            again = ranges.select(leaps.wrong[ranges.pair])
            wrong |= np.isin(ranges.pair, again.pair[self._misses(again)[0] > WILD])
        return ranges.select(~wrong), ranges.select(wrong)

    def notes(self) -> Notes:
        """What there is to say of the present state."""
        links = max(int(self.supervisor.links.among(self.state.nodes).sum()), 1)
        chance = self.bank.errors.lag.chance(self.state.spare_links(links) / links)
        hardest = max(self.bank.acceleration, self._unproven)
        lag = Lag(0.0 if self._history.stamped else chance, hardest * (not self.state.drifting))
        quiet = self._history.quiet.before(self.state.time, self._track)
        return self.supervisor.notes(self.state, self.bank.biases, lag, self._track, quiet)

    def unseen_turn(self, state: State) -> Floats | float:
        """What to add to the covariances of a live state's velocities."""
        if state.drifting:
            return 0.0
        interval = self.supervisor.links.interval
        return before_a_turn(state.blocks, self._briskest, self._unproven, interval)

    @property
    def _unproven(self) -> float:
        seconds = self.state.time - self._history.began
        return unproven_acceleration(seconds, len(self.state.nodes), self._span)

    def _step(self, time: float, ranges: Ranges, *, judging: bool) -> None:
        if judging:
            self._admit(time)
        self._briskest *= math.exp(min(self.state.time - time, 0.0) / BRISK_MEMORY / self._span)
        if time > self._converged:
            self._briskest = max(self._briskest, self.bank.acceleration)
        links, (usable, barred) = self.supervisor.links, self.usable(ranges.by_link())
        fitted = links.fitted(time)
        if len(usable):
            self.bank.loose = self.supervisor.is_loose(self.state, time, usable.pair)
            found = self.bank.step(time, usable, links.interval)
            innovation = found.innovation
            misses = innovation.prediction.observation.metres - innovation.lengths
            links.note(usable, found.rejected, misses)
            self.supervisor.unseen.note(innovation.prediction.state, time, found)
            predicted = innovation.predicted
        else:
            self.bank.coast(time)
            predicted = self.state.motion[0], self.state.blocks[0]
        if len(barred):
            misses, variances = self._misses(barred)
            links.note(barred, misses**2 > SURPRISE / 2 * variances, misses)
        if time > self._converged:
            self._history.leaps.note(links, fitted)
        if time - self._settled >= self.bank.biases.leisure(len(self.roster) / SMALL):
            self._settled = time
            self.bank.settle_biases()
        if judging:
            self._judge(*predicted)

    def _misses(self, ranges: Ranges) -> tuple[Floats, Floats]:
        """Metres by which unused ranges exceed the estimate, and the variance of that."""
        state, times = self.state, ranges.time - self.state.time
        a, b = np.searchsorted(state.nodes, [ranges.a, ranges.b])
        lengths = lengths_of(state.positions_at(a, times) - state.positions_at(b, times))
        vague = (state.variances[a] + state.variances[b]) / state.dim
        return self.bank.unbiased(ranges) - lengths, self.bank.errors.whole(ranges) + vague

    def _judge(self, predicted: Floats, before: Floats) -> None:
        """Note the step for the smoother, and let go of the nodes that are lost."""
        supervisor = self.supervisor
        supervisor.look_for_ghosts(self.state, predicted, before)
        if converged := self.state.time >= self._converged:
            supervisor.note_depth(self.state, self.bank.biases)
            if supervisor.shallow and self.state.time - self._converged <= self._options.span:
                self.bank.doubt_trails(SHALLOW)  # it may have been flat from the start
        self.bank.annotate(self.notes)
        if not converged:
            return
        if self.state.time - self._converged > self._options.span:
            self._history.quiet.note(self.state.time, self.bank.errors.usual, self._track)
        while lost := self._failed() or supervisor.lost(self.state):
            nodes = self.state.nodes
            if len(nodes) - len(lost) <= self.state.dim:
                raise NoFixError("too few nodes are left to track")
            supervisor.reasons |= {self.roster[nodes[index]]: why for index, why in lost.items()}
            self.bank.change_nodes(~np.isin(np.arange(len(nodes)), list(lost)))
            supervisor.note_depth(self.state, self.bank.biases)
        if self.state.time - supervisor.solid > supervisor.coasting_limit:
            raise NoFixError("the swarm is too flat to track")

    def _failed(self) -> dict[int, str]:
        """The tracked nodes whose radios have failed, by their index in the state."""
        places = self.state.places(len(self.roster)).tolist()
        failed = self._history.failed.nodes.items()
        return {places[node]: why for node, why in failed if places[node] >= 0}

    def _admit(self, time: float) -> None:
        """Place nodes that are not tracked, and those whose links put them elsewhere."""
        supervisor, roster, leapt = self.supervisor, len(self.roster), self._history.leaps.wrong
        candidates = supervisor.misplaced(self.state, leapt) | (self.state.places(roster) < 0)
        if not candidates.any():
            return
        recent = self._history.trusted(time - self._span - supervisor.links.patience)
        recent = recent.select(recent.time <= time)
        for node in np.flatnonzero(candidates).tolist():
            state, tracked = self.state, self.state.places(roster) >= 0
            own = (recent.a == node) & tracked[recent.b] | (recent.b == node) & tracked[recent.a]
            ranges = recent.select(own)
            metres, variances = self.bank.unbiased(ranges), self.bank.errors.whole(ranges)
            if (guess := placed(state, node, ranges, metres, variances)) is not None:
                self.bank.change_nodes(state.nodes != node, guess)
                supervisor.links.acquit(node, leapt)
                supervisor.ghosts.forget(node)
