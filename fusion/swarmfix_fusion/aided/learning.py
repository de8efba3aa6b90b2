"""What the aided filter learns: each source's noise, and how hard the nodes manoeuvre."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats
from swarmfix_fusion.aided.rows import Kind, Sources
from swarmfix_fusion.aided.solution import Screened
from swarmfix_fusion.aided.step import Agitation
from swarmfix_fusion.integrity.surprises import BRISK_MEMORY

_MEMORY = 20.0
"""Slices over which noise and agility are averaged."""
_POOLED = 5.0
"""The degrees of freedom that the others of its kind lend to a source's noise."""
_OUTLIER = 4.0
"""The variances that an outlier counts for, so that noise which has grown is soon believed."""
_LEAST_NOISE = {Kind.LINK: 0.005, Kind.ODOMETRY: 0.5}
"""In metres for a link, and else as a share of the given sigma. For other aids that is 1."""
_FIRST_AGILITY, _LEAST_AGILITY, _UNSEEN_AGILITY = 0.5, 0.005, 0.2
"""In m²/s³. The last is that of a whole swarm's flight, while nothing measures it."""
_FIRST_FADES = 6.0
"""Slices after which the agility is learnt, and no longer the first one."""
_FIRST_TURNS, _LEAST_TURNS = 0.003**2, 0.002**2
"""In rad²/s."""
_LEAST_SLOW = 0.01**2
_SCEPTIC = 1.2
"""The factor by which slow errors must outdo chance, to be kept."""
_OWN_GAIN = 0.3
"""How readily one node's level leaves the others'."""


@dataclass(frozen=True)
class Noise:
    """Running sums (F,) of squared residuals, in units of the given sigmas, and their freedom."""

    sources: Sources
    squares: Floats
    freedom: Floats
    wild: float
    """The share of ranges that read far too long, as over blocked paths."""

    @classmethod
    def first(cls, sources: Sources, link_noise: float, wild: float) -> Self:
        """Before any residual."""
        freedom = np.where(sources.kind == Kind.LINK, 0.3, 1.0)
        return cls(
            sources, freedom * np.where(sources.kind == Kind.LINK, link_noise**2, 1), freedom, wild
        )

    @cached_property
    def factors(self) -> Floats:
        """(F,) by which each source's sigmas are to be multiplied."""
        kind = self.sources.kind
        pooled = (np.bincount(kind, self.squares) / np.bincount(kind, self.freedom))[kind]
        least = np.array([_LEAST_NOISE.get(each, 1.0) for each in Kind])[kind]
        found = np.sqrt((self.squares + _POOLED * pooled) / (self.freedom + _POOLED))
        factors: Floats = np.maximum(found, least)
        return factors

    def learnt(self, found: Screened, slices: float) -> Self:
        """After a step of so many slices."""
        solution, source = found.solution, found.solution.step.source
        used, wild = solution.weights > 0, found.rejected & ~found.failed[source]
        squares = (solution.residuals**2 + _OUTLIER * wild) * self.factors[source] ** 2
        freedom, count = solution.redundancy * used + wild, len(self.squares)
        kept = np.where(np.bincount(source, minlength=count), math.exp(-slices / _MEMORY), 1.0)
        ranges = int(solution.step.is_range.sum())
        gain = min(slices, 1.0) / _MEMORY * min(ranges / 10, 1.0)
        return replace(
            self,
            wild=self.wild + gain * (found.spiked.sum() / max(ranges, 1) - self.wild),
            squares=kept * self.squares + np.bincount(source, squares, count),
            freedom=kept * self.freedom + np.bincount(source, freedom, count),
        )


@dataclass(frozen=True)
class Agility:
    """The `Agitation`, as logarithms of its 2R + 1 numbers. Their order is that of the owners."""

    levels: Floats
    span: float
    slow: float
    """The variance of the links' slow errors."""
    wobbles: Floats
    """(2, links) fading sums of how far those were drawn on, and of the variance of that."""
    experience: float = 0.0
    briskest: float = 0.0
    """The largest mean agility that the nodes have lately had."""

    @classmethod
    def first(cls, roster: int, slice_span: float, slow: float) -> Self:
        """Too much is soon unlearnt, but too little passes for noise."""
        pushes = [_FIRST_AGILITY / slice_span**3] * (roster + 1)
        return cls(
            np.log(pushes + [_FIRST_TURNS] * roster),
            slice_span,
            max(slow, _LEAST_SLOW),
            np.zeros((2, math.comb(roster, 2))),
        )

    @property
    def agitation(self) -> Agitation:
        """The present one."""
        levels, roster = np.exp(self.levels), len(self.levels) // 2
        return Agitation(levels[:roster], float(levels[roster]), levels[roster + 1 :], self.slow)

    def learnt(self, found: Screened, slices: float, *, grounded: bool) -> "Agility":
        """Each level follows how far its unknowns were drawn on, against how far they should be.

        Unless the step was `grounded`, it has not measured the flight of the swarm as a whole.
        """
        solution, count, roster = found.solution, len(self.levels), len(self.levels) // 2
        pulls, drawn, shown = (
            np.bincount(solution.owners + 1, part, count + 1 + self.wobbles.shape[1])[1:].astype(
                float
            )
            for part in (solution.pulls, solution.pulls**2, solution.shown)
        )
        # Unlike white noise, a slow error draws the same way in step after step.
        decay = solution.step.decay
        wobbles = self.wobbles * [[decay], [decay**2]] + [pulls[count:], shown[count:]]
        excess = (wobbles[0] @ wobbles[0] - _SCEPTIC * wobbles[1].sum()) / (wobbles[1].sum() + 1e-9)
        drawn, shown = drawn[:count], shown[:count]
        used = np.append(solution.agitation.own, solution.agitation.shared)
        led = solution.step.a[solution.step.is_stride & (solution.weights > 0)]
        drawn[led] = shown[led] = 0.0
        drawn[: roster + 1] *= used / np.exp(self.levels[: roster + 1])
        experience, levels = self.experience + slices, self.levels.copy()
        gain = min(slices, 1.0) / min(1.5 + experience / 3, _MEMORY / 2)
        for part in (slice(roster), slice(roster, roster + 1), slice(roster + 1, None)):
            levels[part] = _followed(levels[part], drawn[part], shown[part], gain)
        least = [_LEAST_AGILITY / self.span**3] * (roster + 1) + [_LEAST_TURNS] * roster
        if not grounded:
            least[roster] = max(_UNSEEN_AGILITY / self.span**3, np.exp(levels[:roster]).mean())
        slow = max(self.slow * (1 + float(np.clip(2 * gain * excess, -0.3, 3.0))), _LEAST_SLOW)
        levels, briskest = np.maximum(levels, np.log(least)), self.briskest
        if experience > _FIRST_FADES and (seen := shown[:roster] > 0).any():
            mean = float(np.exp(levels[:roster][seen]).mean())
            briskest = max(briskest * math.exp(-slices / BRISK_MEMORY), mean)
        return Agility(levels, self.span, slow, wobbles, experience, briskest)


def _followed(levels: Floats, drawn: Floats, shown: Floats, gain: float) -> Floats:
    seen: Bools = shown > 0
    if not seen.any():
        return levels
    common = (drawn.sum() - shown.sum()) / max(shown.sum(), 0.2)
    own = (drawn - shown) / np.maximum(shown, 0.5) * seen
    own = np.log1p(np.clip(_OWN_GAIN * gain * own, -0.5, 1.0))
    own -= (levels - levels[seen].mean()) / _MEMORY / 2
    own -= np.log(np.exp(levels + own)[seen].mean() / np.exp(levels[seen]).mean())
    moved: Floats = levels + own + math.log1p(np.clip(2 * gain * common, -0.6, 3.0))
    return moved
