"""Keeps watch on the tracked links: when each was last heard, and which of them are wrong."""

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats, Ints, median, run_starts
from swarmfix_fusion.geometry.graph import Graph, pair_ends
from swarmfix_fusion.reasons import LEAST_WITNESSES, REAL_ERROR
from swarmfix_fusion.track.ranges import Ranges
from swarmfix_fusion.track.state import State

_STRIKES = 6
"""Outliers in a row after which a link is wrong. As many good ranges clear it again."""
_RECENT, _TORN = 8, 0.1
"""The ranges over which a link's outliers are counted, and the share of them that is many."""
_NOISIER = 4.0
"""A link's errors are wild if they are so many times the usual ones, and over `REAL_ERROR`."""
_JUST = 2.5
"""Slices in which no link drifts by metres from where it was expected."""


class LinkWatch:
    """The record of every link of a roster, by `pair_index`."""

    def __init__(self, roster: int, slice_span: float) -> None:
        self.a, self.b = pair_ends(roster)
        self.heard = np.full(len(self.a), -np.inf)
        """When each link last gave a range that was used."""
        self.tried = self.heard.copy()
        """When it last gave any."""
        self.misses = np.zeros(len(self.a))
        """Metres by which its last outliers were too long."""
        self.residuals, self.counts = np.zeros((2, len(self.a)))
        """The mean by which its last ranges missed the estimate, and how many samples they were."""
        self.newest = np.zeros(len(self.a))
        """By how much its newest range missed, outlier or not."""
        self.wrong = np.zeros(len(self.a), dtype=bool)
        self._wildness = np.zeros(len(self.a))
        """The share of its last few ranges that were outliers."""
        self.strikes = np.zeros(len(self.a))
        self.interval = slice_span
        """The usual seconds between two ranges of a link."""
        self._roster, self._slice_span, self._timed = roster, slice_span, 0

    @property
    def patience(self) -> float:
        """Seconds for which a link counts as being there."""
        return max(self._slice_span, 2.5 * self.interval)

    def begin(self, known: Bools, time: float) -> None:
        """Start the record at `time`. The `known` links count as lately heard, but not as there."""
        self.heard, self.tried[:] = np.where(known, time - 2 * self._slice_span, -np.inf), -np.inf

    def convict(self, pairs: Ints) -> None:
        """Take these links for wrong."""
        self.wrong[pairs], self.strikes[pairs] = True, _STRIKES

    def acquit(self, node: int, guilty: Bools) -> None:
        """Forget all that was held against a node's links, but for the `guilty` ones."""
        own = ((self.a == node) | (self.b == node)) & ~guilty
        self.wrong[own], self.strikes[own] = False, 0.0

    def fitted(self, time: float) -> Bools:
        """The links whose ranges fitted until just before this time."""
        fitted: Bools = (self.strikes == 0) & (self.heard > time - _JUST * self._slice_span)
        return fitted

    def note(self, ranges: Ranges, outliers: Bools, misses: Floats) -> None:
        """Take ranges in order of their links, and the metres by which each missed."""
        if not len(ranges):
            return
        starts = np.flatnonzero(run_starts(ranges.pair))
        pairs, counts = ranges.pair[starts], np.diff(starts, append=len(ranges))
        latest = np.maximum.reduceat(ranges.time, starts)
        gaps = (latest - self.tried[pairs]) / counts
        if (timed := (gaps > 0) & (gaps < np.inf)).any():
            self._timed += int(timed.sum())
            share = timed.sum() / min(self._timed, 10 * np.isfinite(self.tried).sum())
            # One long outage must not pass for slow ranging.
            self.interval *= np.clip(median(gaps[timed]) / self.interval, 0.01, 5) ** share
        self.tried[pairs] = np.maximum(self.tried[pairs], latest)
        used = np.where(outliers | self.wrong[ranges.pair], -np.inf, ranges.time)
        self.heard[pairs] = np.maximum(self.heard[pairs], np.maximum.reduceat(used, starts))

        self.residuals[pairs] = np.add.reduceat(misses * ~outliers, starts) / counts
        self.newest[pairs] = misses[starts + counts - 1]
        self.counts[pairs] = np.add.reduceat(ranges.precision**2, starts)
        bad = np.add.reduceat(outliers.astype(float), starts)
        self._wildness[pairs] += (bad - counts * self._wildness[pairs]) / (counts + _RECENT)
        failing, wrong, worth = (
            2 * bad > counts,
            self.wrong[pairs],
            np.minimum(counts, _STRIKES / 2),
        )
        strikes = np.where(
            failing, self.strikes[pairs] + worth, wrong * (self.strikes[pairs] - worth)
        )
        self.strikes[pairs] = strikes = np.clip(strikes, 0, _STRIKES)
        self.wrong[pairs] = np.where(wrong, strikes > 0, strikes == _STRIKES)
        self.misses[pairs[failing]] = (
            np.add.reduceat(misses * outliers, starts) / np.maximum(bad, 1)
        )[failing]

    def torn(self, nodes: Ints, errors: Floats) -> int | None:
        """The one of these nodes, if any, that has far more outliers than the rest, on most links.

        Two radios with one address give that, and the filter may be following the wrong one.
        Outliers that have been learnt as a link's `errors` count too.
        """
        links = self.among(nodes) & (self.tried > -np.inf)
        wildness = np.where(_are_wild(errors, links), 1.0, self._wildness)
        if (wild := links & (wildness > _TORN)).sum() < LEAST_WITNESSES:
            return None
        node = int(self.degrees(wild).argmax())
        own = (self.a == node) | (self.b == node)
        elsewhere = wildness[links & ~own]
        most = 2 * np.count_nonzero(wild & own) >= np.count_nonzero(links & own)
        return node if most and elsewhere.sum() < _TORN / 4 * len(elsewhere) else None

    def unchecked(self, present: Bools, errors: Floats, dim: int) -> int | None:
        """The worst link, if any, with wild `errors` and a node that has few others to spare.

        It is as good as left out, and may be a sound one that a wrong shape does not fit.
        """
        if errors.max() <= REAL_ERROR or not (wild := present & _are_wild(errors, present)).any():
            return None
        few = self.degrees(present & ~wild) - dim < LEAST_WITNESSES
        wild &= few[self.a] | few[self.b]
        return int((errors * wild).argmax()) if wild.any() else None

    def graph(self, state: State, links: Bools) -> Graph:
        """These links, between the nodes of a state."""
        places = state.places(self._roster)
        return Graph(len(state.nodes), places[self.a[links]], places[self.b[links]])

    def among(self, nodes: Ints) -> Bools:
        """The links between these nodes."""
        if len(nodes) == self._roster:
            return np.ones(len(self.a), dtype=bool)
        inside = np.zeros(self._roster, dtype=bool)
        inside[nodes] = True
        both: Bools = inside[self.a] & inside[self.b]
        return both

    def degrees(self, links: Bools | Ints) -> Ints:
        """(R,) how many of these links each node of the roster has."""
        return np.bincount(np.concatenate([self.a[links], self.b[links]]), minlength=self._roster)

    def last_heard(self) -> Floats:
        """(R,) when each node of the roster was last measured."""
        table = np.full((self._roster, self._roster), -np.inf)
        table[self.a, self.b] = self.heard
        latest: Floats = np.maximum(table.max(axis=0), table.max(axis=1))
        return latest


def _are_wild(errors: Floats, usual: Bools) -> Bools:
    """Against those of the `usual` links."""
    return errors > max(_NOISIER * median(errors[usual]) if usual.any() else 0.0, REAL_ERROR)
