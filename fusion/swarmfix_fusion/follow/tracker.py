"""Follows a swarm from the finder's fix: feeds the filters, and lets nodes go and come back.

Ranges are taken for good about once a slice, since the checks and the learning need a batch that
covers many links. An update in between comes from a trial step with the ranges so far.
"""

import math
from collections.abc import Callable

import numpy as np

from swarmfix_core.base.arrays import Floats, Ints
from swarmfix_core.settings.options import Options
from swarmfix_fusion.fix import Fix, NoFixError, Outcome
from swarmfix_fusion.follow.history import History
from swarmfix_fusion.follow.placing import placed
from swarmfix_fusion.geometry.polynomials import carried
from swarmfix_fusion.geometry.rigid import centred, rms
from swarmfix_fusion.integrity.supervisor import Supervisor
from swarmfix_fusion.statistics.thresholds import SURPRISE
from swarmfix_fusion.track.bank import SMALL, Bank, Trial
from swarmfix_fusion.track.changes import Guess
from swarmfix_fusion.track.notes import Notes
from swarmfix_fusion.track.observation import lengths_of
from swarmfix_fusion.track.ranges import Ranges, pair_index
from swarmfix_fusion.track.smoother import with_biases
from swarmfix_fusion.track.state import State

_BATCH = 200
"""Ranges that are taken for good without waiting for the slice to end."""
_PASSES = 6
"""The most that a small swarm makes over the finder's window, only to learn its tuning."""
_SETTLED = 0.25
"""The share of the links' errors by which they and the biases may still change in the last of them."""
_AMPLE = 25.0
"""The factor on the finder's variances, since the filter will take the same ranges again."""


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
        self._options, self._history, self._track = options, history, track
        self._span, self._roster = options.slice_span, history.roster
        self._pending: list[Ranges] = []
        self._settled = self._converged = -math.inf

    @property
    def state(self) -> State:
        """The leading filter's, as of the last ranges that it took for good."""
        return self.bank.leader.state

    @property
    def bias(self) -> dict[str, float]:
        """The biases that were given, plus those that have been learnt."""
        return self.bank.biases.by_name(self._roster, self._options.bias)

    def start(self, time: float, found: Outcome, previous: "Tracker | None") -> None:
        """Begin at the start of the window that gave `found`, and take its ranges up to `time`."""
        fix, links, errors = found.fix, self.supervisor.links, self.bank.errors
        assert fix is not None
        assert fix.start is not None
        places = {name: place for place, name in enumerate(self._roster)}
        wrong = np.sort(
            [[places[each.node_a], places[each.node_b]] for each in found.wrong], axis=-1
        )
        if found.wrong:
            links.convict(pair_index(*wrong.T))
        self.bank.discordant = bool(fix.start.discord) or found.bias != self._options.bias
        if fix.start.discord:
            errors.suppose(fix.start.discord**2)
        given = self._options.bias
        self.bank.biases.values = np.array(
            [found.bias.get(name, 0.0) - given.get(name, 0.0) for name in self._roster]
        )
        if previous is not None:
            self.bank.biases.inherit(previous.bank.biases)
        self.supervisor.reasons = dict(found.unlocated)

        drifting, began = fix.kind == "inertial", time + fix.start.since
        # One batch, linearised at the finder's fit, is the best that a clean drift can have.
        batch = drifting and not fix.start.discord
        guess = _guess(
            fix, np.array([places[name] for name in fix.nodes]), 0.0 if batch else fix.start.since
        )
        ranges = self._history.since(began - 1e-9)
        errors.meet(ranges)
        self._pending, self._converged = [], time - 1e-9

        def replay(*, judging: bool) -> None:
            links.heard[:], links.tried[:] = (
                np.where(errors.noise > 0, began - 2 * self._span, -np.inf),
                -np.inf,
            )
            self.bank.start(guess, time if batch else began, began, drifting=drifting)
            self._settled = time
            if batch:
                self._step(time, ranges, judging=False)
                self._judge((self.state.motion[0], self.state.blocks[0]))
            else:
                self._take(time, ranges, judging=judging)
            self.bank.settle_biases(hopeful=not judging)

        for _ in range(_PASSES if len(fix.nodes) <= SMALL and not batch else 0):
            before, biases = errors.usual, self.bank.biases.values
            replay(judging=False)
            moved = np.abs(self.bank.biases.values - biases).max() + abs(errors.usual - before)
            if moved < _SETTLED * errors.usual:
                break
        replay(judging=True)

    def advance(self, time: float, ranges: Ranges) -> Outcome:
        """Take new ranges, and give the outcome for `time`."""
        self.bank.errors.meet(ranges)
        self._pending.append(ranges)
        pending = Ranges.join(self._pending)
        self._pending, waited = [pending], time - self.state.time
        on_time = not len(pending) or pending.time.min() > self.state.time - self._span / 2
        if 0 < waited < 0.7 * self._span and len(pending) < _BATCH and on_time:
            trial = self.bank.peek(time, self._usable(pending)[0])
            if not (trial.state.drifting and trial.swerved):
                return self._outcome(trial)
        self._pending = []
        if waited > 0 or len(pending):
            self._take(time, pending, judging=True)
        return self._outcome()

    def _take(self, time: float, ranges: Ranges, *, judging: bool) -> None:
        """Step up to `time`, a slice at a time. Late ranges go first, in steps of no length."""
        now = self.state.time
        if time - now > self._history.longest:
            raise NoFixError("the ranges paused for too long")
        ranges = ranges.select(ranges.time > now - self.supervisor.coasting_limit)
        first = ranges.time.min(initial=now)
        late = now - self._span * (
            np.arange(math.ceil((now - first) / self._span - 0.5))[::-1] + 0.5
        )
        parts = max(math.ceil((time - now) / self._span - 0.25), 1)
        ends = np.concatenate([late, np.linspace(now, max(time, now), parts + 1)[1:]])
        batches = np.searchsorted(ends[:-1] + 1e-9, ranges.time)
        for number, end in enumerate(ends.tolist()):
            self._step(
                max(end, now), ranges.select(batches == number), judging=judging and end > now
            )

    def _step(self, time: float, ranges: Ranges, *, judging: bool) -> None:
        if judging:
            self._admit(time)
        links = self.supervisor.links
        usable, barred = self._usable(ranges)
        if len(usable):
            found = self.bank.step(time, usable, links.interval)
            before, observation = (
                found.innovation.predicted,
                found.innovation.prediction.observation,
            )
            links.note(usable, found.rejected, observation.metres - found.innovation.lengths)
        else:
            self.bank.coast(time)
            before = self.state.motion[0], self.state.blocks[0]
        if len(barred):
            misses, variances = self._misses(barred)
            links.note(barred, misses**2 > SURPRISE / 2 * variances, misses)
        if time - self._settled >= 0.7 * self._span * max(len(self._roster) / SMALL, 1.0):
            self._settled = time
            self.bank.settle_biases()
        if judging:
            self._judge(before)

    def _usable(self, ranges: Ranges) -> tuple[Ranges, Ranges]:
        """The ranges between tracked nodes by link: those of good links, and those of wrong ones."""
        links = self.supervisor.links
        ranges = ranges.select(links.among(self.state.nodes)[ranges.pair]).by_link()
        wrong = links.wrong[ranges.pair]
        return ranges.select(~wrong), ranges.select(wrong)

    def _misses(self, ranges: Ranges) -> tuple[Floats, Floats]:
        """Metres by which ranges that were not used exceed the estimate, and the variance of that."""
        state, times = self.state, ranges.time - self.state.time
        a, b = np.searchsorted(state.nodes, [ranges.a, ranges.b])
        misses = self.bank.unbiased(ranges) - lengths_of(
            state.positions_at(a, times) - state.positions_at(b, times)
        )
        return misses, self._variances(ranges) + (
            state.variances[a] + state.variances[b]
        ) / state.dim

    def _variances(self, ranges: Ranges) -> Floats:
        return self.bank.errors.variances(ranges, None) + self.bank.errors.slow[ranges.pair]

    def _judge(self, before: tuple[Floats, Floats]) -> None:
        """Note the step for the smoother, and let go of the nodes that are lost."""
        supervisor = self.supervisor
        supervisor.look_for_ghosts(self.state, *before)
        self.bank.annotate(lambda: self._notes(self.state))
        if self.state.time < self._converged:
            return
        while lost := supervisor.lost(self.state):
            nodes = self.state.nodes
            if len(nodes) - len(lost) <= self.state.dim:
                raise NoFixError("too few nodes are left to track")
            supervisor.reasons |= {self._roster[nodes[index]]: why for index, why in lost.items()}
            self.bank.change_nodes(~np.isin(np.arange(len(nodes)), list(lost)))
        supervisor.check_depth(self.state)

    def _admit(self, time: float) -> None:
        """Place nodes that are not tracked, and those whose links suggest that they are elsewhere."""
        supervisor, state = self.supervisor, self.state
        failing, present = supervisor.failing(state), supervisor.present(state)
        if len(state.nodes) == len(self._roster) and not failing.any():
            return
        troubled = supervisor.links.degrees(failing)
        suspects = troubled * state.dim > supervisor.links.degrees(present) - troubled - state.dim
        candidates = (suspects & (troubled > 0)) | (state.places(len(self._roster)) < 0)
        if not candidates.any():
            return
        recent = self._history.since(time - self._span - supervisor.links.patience)
        recent = recent.select(recent.time <= time)
        for node in np.flatnonzero(candidates).tolist():
            state = self.state
            tracked = state.places(len(self._roster)) >= 0
            own = recent.select(
                ((recent.a == node) & tracked[recent.b]) | ((recent.b == node) & tracked[recent.a])
            )
            guess = placed(state, node, own, self.bank.unbiased(own), self._variances(own))
            if guess is not None:
                self.bank.change_nodes(state.nodes != node, guess)
                supervisor.links.acquit(node)
                supervisor.ghosts.forget(node)

    def _notes(self, state: State, trial: Trial | None = None) -> Notes:
        last_heard = self.supervisor.links.last_heard()
        if trial is not None:
            used = trial.used
            np.maximum.at(last_heard, used.a, used.time)
            np.maximum.at(last_heard, used.b, used.time)
        notes = self.supervisor.notes(state, last_heard[state.nodes], self.bias, self._track)
        notes.doubts.extend(["a node may have begun to thrust"] * self.bank.restless)
        return notes

    def _outcome(self, trial: Trial | None = None) -> Outcome:
        state, biases = trial.state if trial else self.state, self.bank.biases
        motion, blocks = with_biases(
            state.kinematics, state.blocks, 0 * biases.values, biases.covariance
        )
        return self._notes(state, trial).with_estimate(
            state.time, motion, blocks, drifting=state.drifting
        )


def _guess(fix: Fix, nodes: Ints, seconds: float) -> Guess:
    """The finder's tracks at so many seconds after its fix."""
    assert fix.start is not None
    tracks = fix.start.tracks
    tracks = np.pad(tracks, ((0, 0), (0, max(3 - tracks.shape[1], 0)), (0, 0)))
    motion = centred(carried(tracks, seconds - fix.start.origin))[:, :3].transpose(1, 0, 2) * [
        [[1.0]],
        [[1.0]],
        [[2.0]],
    ]
    position, velocity = (
        _AMPLE * np.einsum("nii->n", each) for each in (fix.position_cov, fix.velocity_cov)
    )
    acceleration = rms(motion[2]) ** 2 + velocity / fix.start.since**2
    return Guess(nodes, motion, np.array([position, velocity, acceleration]))
