"""The finder as the tracker's watchdog.

A filter can settle on a wrong shape and explain the misfit away as noise. So whenever links are
missing or fit badly, a window is solved from nothing now and then, and the two are compared. The
watchdog also looks for nodes that the tracker cannot place, and for a swarm that only drifts.
"""

import math

import numpy as np

from swarmfix_core.base.arrays import row_dot
from swarmfix_core.fitting.orthogonal import fit_polynomials
from swarmfix_core.links.fits import LinkFits
from swarmfix_core.settings.options import Options
from swarmfix_fusion.find.finder import found_afresh
from swarmfix_fusion.fix import Fix, NoFixError, Outcome
from swarmfix_fusion.follow.history import History
from swarmfix_fusion.follow.starts import starts
from swarmfix_fusion.follow.tracker import Tracker
from swarmfix_fusion.geometry.rigid import best_turn, centred
from swarmfix_fusion.statistics.thresholds import SURPRISE, chi_squared_limit
from swarmfix_fusion.track.bank import SMALL

_STRAIGHT = 1e-3
"""The chance that the links of a drifting swarm seem curved."""
_MOST_SAMPLED = 45
"""Links that are tested for that before all of them are fitted."""
_CLEARLY = 0.7
"""The finder's shape is clearly better if its links disagree by this share of the tracker's."""
_MOST_TRUST = 4.0
"""The most windows between two looks, at a misfit that each look has confirmed."""


class Watchdog:
    """Decides when the tracker is to start again, and from what."""

    def __init__(self, options: Options, history: History) -> None:
        self._options, self._history = options, history
        self._looked = self._looked_for_drift = 0.0
        self._drift_span = self._shortest_drift = options.span
        self._trust = 0.5
        self._drift_began: float | None = None

    def started(self, time: float, fix: Fix) -> None:
        """Note that the tracker has just started from this fix."""
        assert fix.start is not None
        self._looked = self._looked_for_drift = time
        self._drift_began = time + fix.start.since if fix.kind == "inertial" else None
        self._drift_span = max(-2 * fix.start.since, self._shortest_drift)

    def better_start(self, time: float, tracker: Tracker, fix: Fix) -> Outcome | None:
        """An outcome to start again from, if there is reason to. `fix` is the tracker's own."""
        supervisor, state = tracker.supervisor, tracker.state
        if state.time != time:  # between two full steps
            return None
        if self._drift_began is not None and not state.drifting:
            # Each thrust doubles the drift that must follow, so that frames do not flap.
            self._shortest_drift = min(2 * self._shortest_drift, self._history.longest)
            self._drift_began, self._drift_span, self._looked_for_drift = (
                None,
                self._shortest_drift,
                time,
            )
        leisure = max(len(state.nodes) / SMALL, 1.0)
        missing = len(state.nodes) < len(self._history.roster)
        failing = bool(supervisor.failing(state).any())
        wait = (
            self._options.span
            * leisure
            * (
                0.0
                if 3 * len(state.nodes) <= 2 * len(self._history.roster)
                else 0.5
                if missing
                else self._trust
            )
        )
        if time - self._looked >= max(wait, 0.9 * self._options.slice_span) and (
            missing or failing or tracker.bank.errors.slow.any()
        ):
            self._looked, self._trust = time, min(2 * self._trust, _MOST_TRUST)
            if found := self._second_opinion(time, tracker, fix, failing):
                return found
        elif not failing and not tracker.bank.errors.slow.any():
            self._trust = 0.5
        if self._options.motion == "free" or (
            self._drift_span > self._history.longest and state.drifting
        ):
            return None
        if self._drift_began is None:
            due = time - self._looked_for_drift >= self._drift_span / 2 * leisure
        else:
            due = time - self._drift_began >= self._drift_span
        return self._drift(time, tracker) if due else None

    def _second_opinion(
        self, time: float, tracker: Tracker, fix: Fix, failing: bool
    ) -> Outcome | None:
        span = self._history.span_for(time)
        fits = self._history.fits(time, span)
        # Not with the tracker's biases, which may be hiding a wrong shape.
        found = found_afresh(self._options, self._options.bias, time, fits, span)
        tracker.supervisor.reasons |= found.unlocated
        start = next(starts(self._options, self._history, time, fits, span, found), None)
        if start is None or start.fix is None or start.fix.start is None:
            if found.fix is not None and len(found.fix.nodes) > 1.5 * len(fix.nodes):
                raise NoFixError("a window locates far more nodes")
            return None
        if len(start.fix.nodes) > len(fix.nodes):
            return start
        discord = math.sqrt(tracker.bank.errors.slow.mean())
        better = start.fix.start.discord <= discord * (1.0 if failing else _CLEARLY)
        return start if better and _differ(start.fix, start.fix.start.origin, fix) else None

    def _drift(self, time: float, tracker: Tracker) -> Outcome | None:
        """A fit of constant velocity to a longer window. A drifting tracker gains from it too.

        Its first ranges were linearised about a rough spin, which a new start puts right.
        """
        span, self._looked_for_drift = self._drift_span, time
        some = self._history.fits(time, span, _MOST_SAMPLED)
        if not _is_straight(some):
            self._drift_span = 2 * span if tracker.state.drifting else self._shortest_drift
            return None
        self._drift_span = (
            2 * span if tracker.state.drifting else min(2 * span, self._history.longest)
        )
        fits = (
            some
            if math.comb(len(tracker.roster), 2) <= _MOST_SAMPLED
            else self._history.fits(time, span)
        )
        found = found_afresh(self._options, tracker.bias, time, fits, span)
        fix = found.fix
        if fix is None or fix.start is None or fix.kind != "inertial":
            return None
        return found if len(fix.nodes) >= len(tracker.state.nodes) else None


def _is_straight(fits: LinkFits) -> bool:
    """Whether the squared ranges are quadratic in time, as they are under constant velocity."""
    if not len(fits) or not (spare := int(np.maximum(fits.terms - 3, 0).sum())):
        return bool(len(fits))
    times = (fits.times - fits.first[:, None]) / (fits.last - fits.first + 1e-9)[:, None]
    smooth = fit_polynomials(2 * times - 1, fits.values, fits.weights, np.minimum(fits.terms, 3))
    misses = (fits.values - smooth.at_samples()) * fits.weights
    return bool(np.vdot(misses, misses) < chi_squared_limit(spare, _STRAIGHT))


def _differ(one: Fix, seconds: float, other: Fix) -> bool:
    """Whether some node is further from its place in the other fix than their errors allow.

    The first holds so many `seconds` after the other.
    """
    _, ours, theirs = np.intersect1d(one.nodes, other.nodes, return_indices=True)
    if len(ours) <= one.positions.shape[1] + 1:
        return False
    points, target = (
        centred(one.positions[ours]),
        centred((other.positions + seconds * other.velocities)[theirs]),
    )
    apart = points @ best_turn(points, target) - target
    variances = np.einsum(
        "nii->n",
        one.position_cov[ours]
        + other.position_cov[theirs]
        + seconds**2 * other.velocity_cov[theirs],
    )
    return bool((row_dot(apart, apart) > SURPRISE / 2 * variances).any())
