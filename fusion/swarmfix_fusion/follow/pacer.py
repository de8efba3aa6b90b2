"""Gives a tracker's outcome at any rate, while the tracker itself steps about once a slice.

The checks and the learning need a batch that covers many links, so ranges wait for the next full
step. An update in between comes from a cruise where all is steady, and else from a trial step.
"""

import math
from dataclasses import replace

import numpy as np

from swarmfix_core.base.arrays import Floats
from swarmfix_core.settings.options import Options
from swarmfix_fusion.fix import Joint, Outcome
from swarmfix_fusion.follow.tracker import Tracker
from swarmfix_fusion.track.cruise import Cruise
from swarmfix_fusion.track.notes import Notes
from swarmfix_fusion.track.ranges import Ranges
from swarmfix_fusion.track.smoother import with_biases
from swarmfix_fusion.track.state import State

_MOST_ON_TRIAL = 200
"""With more ranges waiting, a trial would cost as much as a full step."""
_STEADY = 1.5
"""The factor by which a variance may change between full steps, for a cruise to follow."""
_FAST = 0.26
"""The longest interval between a link's ranges, in slices, that counts as fast ranging."""
_COSTLY, _BACKLOG = 120, 1.5
"""Past so many coordinates, only so many slices are taken beyond those of one update."""
_MOST_MISSING = 0.2
"""The share of a cruising node's links that may have fallen silent."""


class Pacer:
    """Decides when a tracker steps."""

    def __init__(self, options: Options, tracker: Tracker) -> None:
        self.tracker = tracker
        self._span = options.slice_span
        self._due = self._span - min(options.every, 0.6 * self._span) / 2
        self._backlog = max(options.every, self._span) + _BACKLOG * self._span
        self._pending: list[Ranges] = []
        self._cruise: Cruise | None = None
        self._notes: Notes
        self._refresh()

    def advance(self, time: float, ranges: Ranges) -> Outcome:
        """Take new ranges, and give the outcome for `time`."""
        tracker, state = self.tracker, self.tracker.state
        tracker.bank.errors.meet(ranges)
        self._pending.append(ranges)
        on_time = ranges.time.min(initial=math.inf) > state.time - self._span / 2
        between = 0 < time - state.time < self._due and on_time
        if between and (outcome := self._cruised(time, ranges)):
            return outcome
        pending, self._cruise = Ranges.join(self._pending), None
        if between and len(pending) < _MOST_ON_TRIAL:
            trial = tracker.bank.peek(time, tracker.usable(pending.by_link())[0])
            if not (state.drifting and trial.swerved):
                self._pending = [pending]
                self._note_heard(trial.used)
                if trial.jolts is not None:
                    jolts = np.maximum(self._notes.jolts, trial.jolts)
                    self._notes = replace(self._notes, jolts=jolts)
                return self._outcome(time, *self._estimate(trial.state))
        self._pending = []
        if time > state.time or len(pending):
            tracker.take(time, self._worth_taking(pending))
            self._refresh()
            self._set_out(state)
        return self._outcome(time, self._motion, self._blocks, self._joint)

    def _worth_taking(self, ranges: Ranges) -> Ranges:
        """Where steps are costly, a backlog is cut to each node's latest ranges.

        Every slice of it would take a step, so a host that had fallen behind would never catch up.
        """
        state = self.tracker.state
        if state.drifting or state.width <= _COSTLY:
            return ranges
        latest = np.full(len(self._heard), -np.inf)
        np.maximum.at(latest, np.append(ranges.a, ranges.b), np.tile(ranges.time, 2))
        ages = np.minimum(latest[ranges.a], latest[ranges.b]) - ranges.time
        return ranges.select(ages <= self._backlog)

    def _refresh(self) -> None:
        """Take up the tracker's state after a full step."""
        tracker = self.tracker
        self._notes = replace(
            tracker.notes(), axes=tracker.bank.axes, restless=tracker.bank.restless
        )
        self._motion, self._blocks, self._joint = self._estimate(tracker.state)
        self._heard = tracker.supervisor.links.last_heard()

    def _set_out(self, before: State) -> None:
        """Begin a cruise, if the state has changed as little as this since the last full step."""
        state, supervisor = self.tracker.state, self.tracker.supervisor
        if self._due < 0.8 * self._span or supervisor.links.interval > _FAST * self._span:
            return
        alike = np.array_equal(before.nodes, state.nodes)
        if alike and np.abs(np.log(state.variances / before.variances)).max() < math.log(_STEADY):
            self._cruise = Cruise(state, self.tracker.bank.agility_of(state), len(self._heard))
            self._links = np.flatnonzero(supervisor.present(state, 3 * supervisor.links.interval))
            self._link_heard = supervisor.links.heard.copy()
            self._spared = _MOST_MISSING * supervisor.links.degrees(self._links)

    def _cruised(self, time: float, ranges: Ranges) -> Outcome | None:
        if self._cruise is None:
            return None
        bank, links = self.tracker.bank, self.tracker.supervisor.links
        ranges = self.tracker.usable(ranges)[0]
        variances = bank.variances(self.tracker.state, ranges)
        used = self._cruise.advance(time, ranges, bank.unbiased(ranges), variances)
        if used is None:
            return None
        ranges = ranges.select(used)
        self._link_heard[ranges.pair] = ranges.time
        silent = self._links[self._link_heard[self._links] < time - 4 * links.interval]
        if len(silent) and (links.degrees(silent) > self._spared).any():
            return None
        self._note_heard(ranges)
        return self._outcome(time, self._cruise.motion, self._blocks, self._joint)

    def _note_heard(self, ranges: Ranges) -> None:
        np.maximum.at(self._heard, ranges.a, ranges.time)
        np.maximum.at(self._heard, ranges.b, ranges.time)

    def _estimate(self, state: State) -> tuple[Floats, Floats, Joint]:
        biases = self.tracker.bank.biases
        motion, blocks, joint = with_biases(
            state.kinematics, state.blocks, state.joint, 0 * biases.values, biases.covariance
        )
        return motion, np.stack([blocks[0], blocks[1] + self.tracker.unseen_turn(state)]), joint

    def _outcome(self, time: float, motion: Floats, blocks: Floats, joint: Joint) -> Outcome:
        state = self.tracker.state
        heard = self._heard[state.nodes]
        return self._notes.with_estimate(
            time, motion, blocks, joint, drifting=state.drifting, heard=heard
        )
