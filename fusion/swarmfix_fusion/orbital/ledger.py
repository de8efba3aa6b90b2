"""What each fault would have done to the filter, and what the ranges show of it.

A fault is a constant error on one link, an error in the start beyond its stated one, or the same in
the last burn. For each, the ledger carries the filter's error per unit of it, and the score and
information of its size: the second stage of Friedland's two-stage filter.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from swarmfix_core.base.arrays import Floats, Ints
from swarmfix_fusion.geometry.graph import pair_ends
from swarmfix_fusion.statistics.thresholds import RISK

_BURN = 3


@dataclass(frozen=True)
class Ledger:
    """The F faults are the links', then the start's in its standard deviations, then a burn's."""

    count: int
    """Of the satellites."""
    effects: Floats
    """(size, F) the truth less the mean."""
    scores: Floats
    information: Floats
    limits: Floats
    """For the faults but the links': the size at which each is as large as the formation."""
    edition: int = 0
    """Counts the times that something was forgotten."""

    @classmethod
    def opened(cls, count: int, start: Floats, limits: Floats) -> "Ledger":
        """`start` (size, S) has the independent errors of the first mean."""
        effects = np.pad(start, [(0, 0), (count * (count - 1) // 2, _BURN)])
        faults = effects.shape[1]
        limits = np.append(limits, np.ones(_BURN))
        return cls(count, effects, np.zeros(faults), np.zeros((faults, faults)), limits)

    @property
    def links(self) -> slice:
        """Where the links' faults are."""
        return slice(len(self.scores) - len(self.limits))

    @property
    def start_error(self) -> Floats:
        """(S,) the likeliest error of the start, in its standard deviations."""
        return self.scores[self.links.stop : -_BURN]

    def moved(self, transition: Floats) -> "Ledger":
        """After a stride."""
        return replace(self, effects=transition @ self.effects)

    def with_burn(self, effects: Floats, limit: float) -> "Ledger":
        """With a new burn (size, 3) in place of the last."""
        ledger = self.without(np.arange(-_BURN, 0))
        ledger.effects[:, -_BURN:] = effects
        return replace(ledger, limits=np.append(self.limits[:-_BURN], np.full(_BURN, limit)))

    def without(self, faults: Ints) -> "Ledger":
        """With all that is known of these faults forgotten."""
        kept = np.ones(len(self.scores))
        kept[faults] = 0.0
        information = self.information * kept * kept[:, None]
        effects, scores = self.effects * kept, self.scores * kept
        return Ledger(self.count, effects, scores, information, self.limits, self.edition + 1)

    def measured(
        self, slopes: Floats, links: Ints, weights: Floats, residuals: Floats, covariance: Floats
    ) -> "Ledger":
        """After whitened ranges on these links, which left these residuals and this covariance."""
        signatures = slopes @ self.effects
        signatures[np.arange(len(links)), links] += weights
        pulls = slopes.T @ signatures
        moves = covariance @ pulls
        return replace(
            self,
            effects=self.effects - moves,
            scores=self.scores + residuals @ signatures,
            information=self.information + signatures.T @ signatures - pulls.T @ moves,
        )

    @cached_property
    def patterns(self) -> Floats:
        """(links, links + N) the links' errors from a fault of each link, then of each node."""
        ends = np.eye(self.count)[np.array(pair_ends(self.count))].sum(axis=0)
        return np.hstack([np.eye(len(ends)), ends])

    @cached_property
    def range_faults(self) -> tuple[Floats, Floats]:
        """The size of each of those faults, were it the only one, and its standard deviation."""
        patterns, links = self.patterns, self.links
        seen = np.maximum((self.information[links, links] @ patterns * patterns).sum(axis=0), 1e-12)
        return self.scores[links] @ patterns / seen, seen**-0.5

    def unaided(self, sampled: bool) -> tuple[Floats, Floats]:
        """The start's and the burn's errors by the ranges alone, and a root of their covariance.

        With `sampled`, the start's errors that the ranges have shown are taken for a sample of the
        rest, which are then no larger than that sample allows.
        """
        rest, limits = slice(self.links.stop, None), self.limits.copy()
        if sampled:
            shown = max(float(self.information.diagonal()[rest][:-_BURN].sum()), 1.0)
            variance = max(float(self.start_error @ self.start_error), shown)
            bound = math.sqrt(variance / special.chdtri(shown, 1 - RISK))
            limits[:-_BURN] = np.minimum(limits[:-_BURN], bound)
        scaled = self.information[rest, rest] * limits * limits[:, None]
        values, vectors = np.linalg.eigh(scaled)
        root = limits[:, None] * vectors / np.sqrt(1 + np.maximum(values, 0.0))
        return root @ (self.scores[rest] @ root), root
