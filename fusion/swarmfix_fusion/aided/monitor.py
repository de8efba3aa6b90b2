"""Watches each source of an aided swarm for faults, and bounds what those that it misses can do.

Three faults are supposed of each. The filter's memory checks one that has begun in the latest step,
and less well one of a few steps ago. Only geometry, motion and other aids can check one that was
always there.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats, Ints, median, row_dot
from swarmfix_fusion.aided.belief import Belief
from swarmfix_fusion.aided.evidence import Evidence
from swarmfix_fusion.aided.rows import Kind, Sources
from swarmfix_fusion.aided.solution import (
    LARGEST_MOVE,
    Screened,
    fault_scores,
    sizes_of,
    with_lasting,
)
from swarmfix_fusion.reasons import LEAST_WITNESSES
from swarmfix_fusion.statistics.protection import Exposure
from swarmfix_fusion.statistics.thresholds import SAFE, SURPRISE, chi_squared_limit

MEMORIES = np.array([20.0, 3.0])
"""Slices in which the evidence fades, of a fault that was always there and of a recent one."""

_STRIKES = 2.0
"""Slices for which a source must fail to be barred, or fit to be used again."""
_LEAST_LASTING = 0.05
"""Metres of lasting error that are no fault in a link or in an anchor's place."""
_OLD_FAULTS = {Kind.LINK: 1e3, Kind.ANCHOR: LARGEST_MOVE, Kind.ODOMETRY: 0.1, Kind.BIAS: 2.0}
"""The largest that is supposed where nothing checks it, in metres or m/s. Other aids are taken to
be right to within their own sigmas."""
_ABSORBED = 1.5
"""The factor on a fault's estimate, since a part of it is soon learnt as slow errors."""
_CHANCE = chi_squared_limit(2, 0.05)
"""The score that a sound source seldom exceeds."""
_JOLT_MEMORY, _SCAR_MEMORY = 2.0, 600.0


class Fault(NamedTuple):
    """A source that is off by `size` (dim,). `age` is its place in `MEMORIES`."""

    age: int
    source: int
    size: Floats
    doubt: Floats
    """A root of the size's covariance."""


@dataclass(frozen=True)
class Monitor:
    """All its arrays are of the F sources, but for the jolts."""

    sources: Sources
    evidence: Evidence
    """Of the faults (2, F, dim) of each age in `MEMORIES`."""
    heard: Floats
    """When each was last used."""
    tried: Floats
    given: Floats
    """Its latest sigma."""
    strikes: Floats
    barred: Bools
    misses: Floats
    """(F, dim) by how much it was off when it last failed."""
    scars: Floats
    """The size of a fault that it has had, and that may be there still."""
    jolts: Floats
    """(R,) metres of recent moves that may have been faults, or that may have been missed."""

    @classmethod
    def first(cls, sources: Sources, roster: int, dim: int) -> Self:
        """With no evidence."""
        count, never = len(sources), np.full(len(sources), -np.inf)
        nil, vectors = np.zeros(count), np.zeros((count, dim))
        return cls(
            sources, Evidence.none(len(MEMORIES), count, dim), never, never, nil, nil, nil > 0,
            vectors, nil, np.zeros(roster),
        )  # fmt: skip

    def _of_age(self, age: int) -> tuple[Floats, Floats]:
        """The information (F, dim, dim) and the pulls (F, dim) of those faults."""
        return self.evidence.information[age], self.evidence.pulls[age]

    @cached_property
    def lasting(self) -> float:
        """The variance of a usual link's lasting error, as far as that shows."""
        information, pulls = (part[: self.sources.links] for part in self._of_age(0))
        shown = information[:, 0, 0] > _LEAST_LASTING**-2 / 4
        if shown.sum() < LEAST_WITNESSES:
            return 0.0
        variances = 1 / information[shown, 0, 0]
        return max(2.2 * median((pulls[shown, 0] * variances) ** 2) - 2 * median(variances), 0.0)

    @cached_property
    def tolerated(self) -> Floats:
        """(F,) the variances of lasting errors that are no faults."""
        kind, ranging = self.sources.kind, max(self.lasting, _LEAST_LASTING**2)
        aids = np.where(kind == Kind.ODOMETRY, 0.02, self.given / 2) ** 2
        return np.where((kind <= Kind.ANCHOR) | (kind == Kind.BIAS), ranging, aids)

    def stepped(self, found: Screened, sigmas: Floats, evidence: Evidence, slices: float) -> Self:
        """After a step whose measurements had these `sigmas`, with its evidence of old faults."""
        solution, step, count = found.solution, found.solution.step, len(self.sources)
        heard, tried, given = self.heard.copy(), self.tried.copy(), self.given.copy()
        np.maximum.at(heard, step.source[solution.weights > 0], step.time[solution.weights > 0])
        np.maximum.at(tried, step.source, step.time)
        given[step.source] = step.sigma
        tries = np.bincount(step.source, minlength=count)

        cells, shape = step.source * self.misses.shape[1] + step.axis, self.misses.shape
        left_out = (solution.weights == 0) / sigmas**2
        masses, sums, vague = (
            np.bincount(cells, part * left_out * step.lasts, self.misses.size).reshape(shape)
            for part in (step.lasts, solution.misses, row_dot(solution.design, solution.design))
        )
        misses = sums / (masses + 1e-100)
        doubts = (1 + vague) / (masses + 1e-100) + self.tolerated[:, None]
        fits = (misses**2 < SAFE**2 / 2 * doubts).all(axis=1)
        fits &= row_dot(misses, misses) < row_dot(misses - self.misses, misses - self.misses)
        fits &= (self.sources.kind != Kind.ANCHOR) | (doubts < 4 * self.tolerated[:, None]).all(
            axis=1
        )
        failing = (
            np.bincount(cells, found.rejected - 0.5, self.misses.size).reshape(shape).max(axis=1)
            > 0
        )
        failing |= (self.sources.kind == Kind.ANCHOR) & masses.any(axis=1)
        failing = np.where(self.barred, ~fits, failing) & (tries > 0)

        worth = np.where(found.failed | (self.sources.kind == Kind.ANCHOR), _STRIKES, 1.0)
        # Where ranges often read long, it takes more of them in a row to show a wrong link.
        spikes = np.bincount(step.source, found.spiked, count) * ~found.failed
        worth = np.where(spikes > 0, np.minimum(spikes * found.price / SURPRISE, 1.0), worth)
        strikes = np.where(failing, self.strikes + worth, self.barred * (self.strikes - slices))
        strikes = np.where(tries > 0, np.clip(strikes, 0.0, _STRIKES), self.strikes)
        barred = np.where(self.barred, strikes > 0, strikes == _STRIKES)
        kept = np.exp(-slices / MEMORIES)[:, None] * np.ones(count)
        kept[0, ~evidence.information[0].any(axis=(1, 2))] = 1.0  # a silent source's stays
        kept *= ~barred
        misses = np.where((failing & ~self.barred)[:, None], misses, self.misses)
        return replace(
            self,
            evidence=self.evidence.plus(evidence, kept),
            heard=heard,
            tried=tried,
            given=given,
            strikes=strikes,
            barred=barred,
            misses=misses,
            scars=np.maximum(
                self.scars * math.exp(-slices / _SCAR_MEMORY), barred * np.abs(misses).max(axis=1)
            ),
            jolts=found.jolts,
        ).jolted(self.jolts, slices)

    def jolted(self, jolts: Floats, slices: float = 0.0) -> Self:
        """With these jolts (R,) too, of so many slices ago."""
        return replace(self, jolts=np.maximum(self.jolts, jolts * math.exp(-slices / _JOLT_MEMORY)))

    def recent_sizes(self, sources: Ints) -> Floats:
        """How far these sources seem to have been off lately, beyond what chance would give."""
        evidence = (part[sources] for part in (*self._of_age(1), self.tolerated))
        information, pulls = with_lasting(*evidence)
        sizes = sizes_of(information, pulls)[0]
        shown = 1 - _CHANCE / np.maximum(row_dot(sizes, pulls), _CHANCE)
        lengths: Floats = np.linalg.norm(sizes, axis=1) * shown
        return lengths

    def old_fault(self, surges: Floats) -> Fault | None:
        """That which the evidence of several steps has shown, if any.

        Less is needed against wheels whose `surges` (R,) are about as large as their fault.
        """
        wheels = self.sources.all_of(Kind.ODOMETRY)
        for age in range(len(MEMORIES)):
            information, pulls = with_lasting(*self._of_age(age), self.tolerated)
            sizes, scores = fault_scores(self.sources, information, pulls)
            slips = np.linalg.norm(sizes[wheels], axis=1)
            scores[wheels] += SURPRISE * 0.7 * ((surges / 3 < slips) & (slips < 2 * surges))
            # Where a bias and a wrong link look alike, a small one is far likelier to be a bias.
            likely = (self.sources.kind == Kind.BIAS) & (np.abs(sizes[:, 0]) < 1) & (not age)
            likely &= scores > -SURPRISE / 4
            if scores[source := int((scores + SURPRISE / 2 * likely).argmax())] > 0:
                values, axes = np.linalg.eigh(information[source])
                sigmas = (values + 1 / (sizes[source] @ sizes[source])) ** -0.5
                return Fault(age, source, sizes[source], 2 * axes * sigmas)
        return None

    def barring(self, source: int, misses: Floats) -> Self:
        """With a source found to be off by so much."""
        one = np.arange(len(self.sources)) == source
        one &= self.sources.kind != Kind.BIAS
        return replace(
            self,
            barred=self.barred | one,
            strikes=np.where(one, _STRIKES, self.strikes),
            tried=np.where(one, self.tried.max(), self.tried),
            misses=np.where(one[:, None], misses, self.misses),
        )

    def exposure(self, belief: Belief, fresh: tuple[Floats, ...], *, tied: bool) -> Exposure:
        """`fresh` is the last step's evidence of new faults, and their slopes (n, F, dim)."""
        kind, layout = self.sources.kind, belief.layout
        largest = np.array([_OLD_FAULTS.get(each, 0.0) for each in Kind])[kind]
        largest = np.where(largest > 0, largest / SAFE, self.given) + self.scars
        bounds, sudden = [], np.where(kind == Kind.ANCHOR, largest, _OLD_FAULTS[Kind.LINK])
        for (information, pulls, slopes), sigmas in (
            ((*self._of_age(0), belief.slopes[:, 0]), largest),
            ((*self._of_age(1), belief.slopes[:, 1]), sudden),
            (fresh, sudden),
        ):
            errors, anchors = slopes.copy(), self.sources.all_of(Kind.ANCHOR)
            displaced = np.abs(information[anchors]).max(axis=(1, 2), keepdims=True) > 0
            errors[layout.positions, anchors[:, None]] -= displaced * np.eye(layout.dim)
            errors = (errors if tied else belief.aligned(errors))[layout.positions]
            bounds.append(
                _bounds(errors, *with_lasting(information, pulls, self.tolerated), sigmas)
            )
        shifts, variances = np.concatenate(bounds, axis=2)
        # An error far larger than the swarm bends it so that the bound no longer holds.
        size = float(np.linalg.norm(np.ptp(belief.positions[belief.located], axis=0)))
        unchecked = SAFE**2 * variances[:, : self.sources.links].max(axis=1) > (1.5 * size + 5) ** 2
        shifts[unchecked] = np.inf
        worst = np.arange(layout.roster), (shifts + SAFE * np.sqrt(variances)).argmax(axis=1)
        return Exposure(_ABSORBED * shifts[worst], variances[worst])


def _bounds(errors: Floats, information: Floats, pulls: Floats, sigmas: Floats) -> Floats:
    """(2, R, F) each fault's shift of each node, and its variance, by `errors` (R, dim, F, dim)."""
    values, axes = np.linalg.eigh(information)
    variances = 1 / (np.maximum(values, 0.0) + 1 / (sigmas[:, None] ** 2 + 1e-12))
    sizes = np.einsum("fd,fde->fe", pulls, axes) * variances
    moves = errors.transpose(0, 2, 1, 3) @ axes
    shifts = np.linalg.norm(np.einsum("nfde,fe->nfd", moves, sizes), axis=2)
    return np.array([shifts, np.einsum("nfde,fe->nf", moves**2, variances)])
