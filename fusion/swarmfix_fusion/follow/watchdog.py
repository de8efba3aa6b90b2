"""The finder as the tracker's watchdog.

A filter can settle on a wrong shape and explain the misfit away as noise. So whenever links are
missing or fit badly, a window is solved from nothing now and then, and the two are compared. The
watchdog also looks for nodes that the tracker cannot place, and for a swarm that only drifts.
"""

import math

import numpy as np

from swarmfix_core.base.arrays import median, row_dot
from swarmfix_core.fitting.orthogonal import fit_polynomials
from swarmfix_core.links.fits import LinkFits
from swarmfix_core.settings.options import Options
from swarmfix_fusion.find.finder import found_afresh
from swarmfix_fusion.fix import Fix, NoFixError, Outcome
from swarmfix_fusion.follow.history import History
from swarmfix_fusion.follow.launch import is_sure_drift
from swarmfix_fusion.follow.starts import Starts
from swarmfix_fusion.follow.tracker import Tracker
from swarmfix_fusion.geometry.rigid import best_turn, centred
from swarmfix_fusion.statistics.thresholds import FALSE_DOUBT, SURPRISE, chi_squared_limit
from swarmfix_fusion.track.bank import SMALL

_NOISIER = 1.2
"""The factor by which a drift's fits may seem noisier than the tracker has found the links."""
_MOST_SAMPLED = 45
"""Links that are tested for that before all of them are fitted."""
_CLEARLY = 0.7
"""The finder's shape is clearly better if its links disagree by this share of the tracker's."""
_LEAST_TRUST, _MOST_TRUST = 0.5, 8.0
"""Windows between two looks. They double while each look finds nothing better."""


class Watchdog:
    """Decides when the tracker is to start again, and from what."""

    def __init__(self, options: Options, history: History, starts: Starts) -> None:
        self._options, self._history, self._starts = options, history, starts
        self._glances = Starts(options, history, quick=True)
        self._looked = self._looked_for_drift = 0.0
        self._drift_span = 0.0
        self._trust, self._thrusts = _LEAST_TRUST, 0
        self._drift_began: float | None = None

    @property
    def _shortest_drift(self) -> float:
        """Seconds that a swarm must drift to count as drifting. Each thrust doubles them."""
        return min(2.0 ** min(self._thrusts + 1, 9) * self._options.span, self._history.longest)

    def started(self, time: float, fix: Fix) -> None:
        """Note that the tracker has just started from this fix."""
        assert fix.start is not None
        self._looked = self._looked_for_drift = time
        self._drift_began = time + fix.start.since if fix.kind == "inertial" else None
        self._drift_span = -2 * fix.start.since if fix.kind == "inertial" else self._shortest_drift

    def better_start(self, time: float, tracker: Tracker, fix: Fix) -> Outcome | None:
        """An outcome to start again from, if there is reason to. `fix` is the tracker's own."""
        state = tracker.state
        if state.time != time:  # between two full steps
            return None
        leisure = max(len(state.nodes) / SMALL, 1.0)
        if self._is_suspect(time, tracker, leisure) and (
            found := self._second_opinion(time, tracker, fix)
        ):
            return found
        return (
            self._drift(time, tracker)
            if self._drift_is_due(time, state.drifting, leisure)
            else None
        )

    def _is_suspect(self, time: float, tracker: Tracker, leisure: float) -> bool:
        """Whether to look now. A large swarm, whose search costs more, has more `leisure`."""
        supervisor, bank, located = (
            tracker.supervisor,
            tracker.bank,
            len(tracker.state.nodes) / len(tracker.roster),
        )
        if supervisor.misfit or located <= 2 / 3:
            windows = 0.0
        elif located < 1:
            windows = _LEAST_TRUST
        elif (
            bank.errors.slow.any()
            or bank.biases.values.any()
            or supervisor.failing(tracker.state).any()
        ):
            windows = self._trust
        else:
            self._trust = _LEAST_TRUST
            return False
        return time - self._looked >= leisure * max(
            windows * self._options.span, 0.9 * self._options.slice_span
        )

    def _second_opinion(self, time: float, tracker: Tracker, fix: Fix) -> Outcome | None:
        """A glance mostly agrees with the tracker, and spares the long search for other shapes."""
        self._looked, self._trust = time, min(2 * self._trust, _MOST_TRUST)
        return self._better(time, tracker, fix, quick=True) and self._better(
            time, tracker, fix, quick=False
        )

    def _better(self, time: float, tracker: Tracker, fix: Fix, *, quick: bool) -> Outcome | None:
        supervisor, span = tracker.supervisor, self._history.span_for(time)
        fits = self._history.fits(time, span)
        # Not with the tracker's biases, which may be hiding a wrong shape.
        found = found_afresh(self._options, self._options.bias, time, fits, span, quick=quick)
        supervisor.reasons |= found.unlocated
        start = next(
            (self._glances if quick else self._starts).offered(time, fits, span, found), None
        )
        if start is None or start.fix is None or start.fix.start is None:
            if found.fix is not None and len(found.fix.nodes) > 1.5 * len(fix.nodes):
                if quick:
                    return found
                raise NoFixError("a window locates far more nodes")
            return None
        if len(start.fix.nodes) > len(fix.nodes):
            return start
        if not _differ(start.fix, start.fix.start.origin, fix):
            if len(start.fix.nodes) == len(fix.nodes) and not start.fix.start.origin:
                supervisor.confirm()
            return None
        discord, failing = (
            math.sqrt(tracker.bank.errors.slow.mean()),
            supervisor.failing(tracker.state).any(),
        )
        return (
            start if start.fix.start.discord <= discord * (1.0 if failing else _CLEARLY) else None
        )

    def _drift_is_due(self, time: float, drifting: bool, leisure: float) -> bool:
        if self._drift_began is not None and not drifting:
            self._thrusts += 1
            self._drift_began, self._drift_span = None, self._shortest_drift
            self._looked_for_drift = time
        if self._drift_began is not None:
            return self._drift_span <= min(time - self._drift_began, self._history.longest)
        waited = time - self._looked_for_drift >= self._drift_span / 2 * leisure
        return waited and self._options.motion != "free"

    def _drift(self, time: float, tracker: Tracker) -> Outcome | None:
        """A fit of constant velocity to a longer window. A drifting tracker gains from it too.

        Its first ranges were linearised about a rough spin, which a new start puts right.
        """
        span, self._looked_for_drift = self._drift_span, time
        some = self._history.fits(time, span, _MOST_SAMPLED)
        # Where ranging is slow, a manoeuvre passes for noise, which the tracker knows better.
        if not _is_straight(some) or median(some.noise) > _NOISIER * tracker.bank.errors.usual:
            self._drift_span = 2 * span if tracker.state.drifting else self._shortest_drift
            return None
        self._drift_span = (
            2 * span if tracker.state.drifting else min(2 * span, self._history.longest)
        )
        whole = math.comb(len(tracker.roster), 2) <= _MOST_SAMPLED
        fits = some if whole else self._history.fits(time, span)
        found = found_afresh(self._options, tracker.bias, time, fits, span)
        fix = found.fix
        if fix is None or not is_sure_drift(fix, self._options):
            return None
        return found if len(fix.nodes) >= len(tracker.state.nodes) else None


def _is_straight(fits: LinkFits) -> bool:
    """Whether the squared ranges are quadratic in time, as they are under constant velocity."""
    if not len(fits) or not (spare := int(np.maximum(fits.terms - 3, 0).sum())):
        return bool(len(fits))
    times = (fits.times - fits.first[:, None]) / (fits.last - fits.first + 1e-9)[:, None]
    smooth = fit_polynomials(2 * times - 1, fits.values, fits.weights, np.minimum(fits.terms, 3))
    misses = (fits.values - smooth.at_samples()) * fits.weights
    return bool(np.vdot(misses, misses) < chi_squared_limit(spare, FALSE_DOUBT))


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
