"""Solves a step, and tells outliers, failing sources and swerves apart.

Each has a score test. The strongest explanation is adopted, the step is solved again, and so on
until nothing stands out.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from swarmfix_core.base.arrays import Bools, Floats, Ints, row_dot
from swarmfix_fusion.aided.knowledge import Knowledge
from swarmfix_fusion.aided.rows import Kind, Sources
from swarmfix_fusion.aided.step import Agitation, Step
from swarmfix_fusion.fix import NoFixError
from swarmfix_fusion.statistics.thresholds import FALSE_ALARM, SAFE, SURPRISE, chi_squared_limit
from swarmfix_fusion.track.screening import SLANT, WILD

LARGEST_MOVE = 5.0
"""Metres by which an anchor is supposed to be off at most, where nothing checks it."""
MOVE_PRIOR = (2 / LARGEST_MOVE) ** 2
"""The information that this gives of a move, along the axes that its ranges hardly show."""

_ITERATIONS = 5
_LINEAR_ENOUGH = 0.2
"""Standard deviations by which a linearised measurement may differ from the real one."""
_DIVERGED = 300.0
"""The same, beyond what even a wild range leaves."""
_MOST_ROUNDS = 10
_HARDEST = 30.0
"""The largest acceleration in m/s² that is taken for a swerve rather than for a fault."""


class Solution:
    """A step's unknowns are their prior mean plus `root` times M numbers of unit variance."""

    def __init__(self, step: Step, agitation: Agitation, weights: Floats, guess: Floats) -> None:
        """`guess` (size,) is where it is first linearised."""
        self.step, self.agitation, self.weights = step, agitation, weights
        belief, count = step.belief, len(step.belief.mean)
        prior, self.owners = step.prior_root(agitation)
        start = step.expected
        fields, fit = belief.rigid
        turns, angles = fields[:, : -belief.layout.dim], fit[: -belief.layout.dim]
        # However linearised, no range shows a turn of the whole swarm, nor a stride a level one.
        blind = step.is_range[:, None] | np.outer(step.is_stride, np.arange(len(angles)) == 0)
        misses, slopes, self.along = step.unmoved if guess is start else step.linearised(guess)
        for _ in range(_ITERATIONS):
            slopes = slopes.copy()
            slopes[:, :count] -= slopes[:, :count] @ turns * blind @ angles
            self.slopes = slopes
            design = slopes @ prior
            inverse_root = _inverse_root(design * weights[:, None])
            self.design: Floats = design @ inverse_root
            """(M, k) how each measurement follows the errors that are left."""
            innovations = (misses + slopes @ (guess - start)) * weights
            self.pulls: Floats = inverse_root @ (innovations * weights @ self.design)
            """(k,) how far each of the prior's columns was drawn on."""
            moved = start + prior @ self.pulls
            linear, guess = misses - slopes @ (moved - guess), moved
            misses, slopes, self.along = step.linearised(guess)
            if (bend := (np.abs(misses - linear) * weights).max(initial=0.0)) < _LINEAR_ENOUGH:
                break
        if bend > _DIVERGED:
            raise NoFixError("the filter has diverged")
        self.unknowns, self.misses, self.residuals = guess, misses, linear * weights
        self.root: Floats = prior @ inverse_root
        self.shown: Floats = 1 - row_dot(inverse_root, inverse_root)
        """(k,) the share of each of the prior's columns that the step has measured."""

    @cached_property
    def ended(self) -> tuple[Floats, Floats, Floats]:
        """As `Step.ended`."""
        return self.step.ended(self.unknowns)

    @cached_property
    def white(self) -> Floats:
        """(M, k) the design in units of the noise."""
        return self.design * self.weights[:, None]

    @cached_property
    def redundancy(self) -> Floats:
        """(M,) the variance of each residual."""
        return np.maximum(1 - row_dot(self.white, self.white), 1e-9)

    def effects(self, known: Knowledge) -> Floats:
        """As `fault_effects`. A stride's fault is one of speed."""
        step = self.step
        return fault_effects(known, step.source, step.axis, self.along) * step.lasts[:, None, None]

    def signatures(self, effects: Floats) -> tuple[Floats, Floats]:
        """Of F faults that add `effects` (M, F, dim) to the innovations, where F may be many axes.

        Returns those in units of the noise, and how far each moves the numbers of unit variance
        (k, F, dim).
        """
        rows, *shape = effects.shape
        white = effects.reshape(rows, math.prod(shape)) * self.weights[:, None]
        some = np.flatnonzero(white.any(axis=0))
        taken = np.zeros((self.white.shape[1], white.shape[1]))
        taken[:, some] = self.white.T @ white[:, some]
        return white.reshape(effects.shape), taken.reshape(-1, *shape)

    def evidence(self, effects: Floats) -> tuple[Floats, Floats, Floats]:
        """Such faults' information (F, dim, dim) and pulls (F, dim), and those moves."""
        white, taken = self.signatures(effects)
        seen, kept = np.moveaxis(white, 0, -1), np.moveaxis(taken, 0, -1)
        return seen @ seen.mT - kept @ kept.mT, seen @ self.residuals, taken


def fault_effects(known: Knowledge, source: Ints, axis: Ints, along: Floats) -> Floats:
    """(M, F, dim) what a fault of one unit in each source adds to measurements in these directions.

    That of an anchor, or of any node that is to stand still, is that it is somewhere else.
    """
    sources, kind = known.sources, known.sources.kind[source]
    effects = np.zeros((len(along), len(sources), known.dim))
    effects[np.arange(len(along)), source, axis] = kind != Kind.ANCHOR
    ranges = np.flatnonzero(kind == Kind.LINK)
    for end, sign in ((sources.a[source[ranges]], 1), (sources.b[source[ranges]], -1)):
        effects[ranges, sources.of(Kind.BIAS, end), 0] = 1.0
        effects[ranges, sources.of(Kind.ANCHOR, end)] = (
            sign * along[ranges] * known.still[end, None]
        )
    return effects


def sizes_of(information: Floats, pulls: Floats) -> tuple[Floats, Floats]:
    """The likeliest sizes (F, dim) of some faults, and each one's score over a false alarm's."""
    values, axes = np.linalg.eigh(information)
    shown = values > 1e-6 * values[:, -1:] + 1e-9
    along = np.einsum("fd,fde->fe", pulls, axes)
    sizes = along * shown / np.maximum(values, 1e-9)
    limits = np.array([chi_squared_limit(rank, FALSE_ALARM) for rank in range(4)])
    return np.einsum("fde,fe->fd", axes, sizes), row_dot(sizes, along) - limits[shown.sum(axis=1)]


def fault_scores(sources: Sources, information: Floats, pulls: Floats) -> tuple[Floats, Floats]:
    """As `sizes_of`, for all the sources. Anchors seldom move, but are often biased."""
    sizes, scores = sizes_of(information, pulls)
    anchors, biases = sources.all_of(Kind.ANCHOR), sources.all_of(Kind.BIAS)
    steadied = information[anchors] + MOVE_PRIOR * np.eye(pulls.shape[1])
    sizes[anchors] = np.linalg.solve(steadied, pulls[anchors, :, None])[..., 0]
    scores[anchors] -= SURPRISE / 2
    scores[anchors] *= scores[anchors] > scores[biases]
    return sizes, scores


def with_lasting(information: Floats, pulls: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """The evidence for faults, if their sources have lasting errors of these variances (F,)."""
    shrink = np.linalg.inv(np.eye(pulls.shape[1]) + variances[:, None, None] * information)
    return shrink @ information, np.einsum("fde,fe->fd", shrink, pulls)


class Screened:
    """A step's solution, in which nothing stands out any more."""

    def __init__(
        self, step: Step, agitation: Agitation, weights: Floats, lasting: Floats, wild: float
    ) -> None:
        """`lasting` (F,) are the variances of errors that are no faults.

        `wild` is the share of ranges that have lately read far too long.
        """
        known, sources, roster = step.known, step.known.sources, len(step.known.roster)
        solution = Solution(
            step, agitation, weights * ~_absurd(step, agitation, weights), step.expected
        )
        self.failed = np.zeros(len(sources), dtype=bool)
        """The sources that were left out as a whole."""
        self.swerved = np.zeros(roster + 1, dtype=bool)
        """The nodes whose agility was raised, and last the swarm as a whole."""
        self.moved = np.zeros((roster, known.dim))
        """How far a node that was to stand still has moved. The step is then no use."""
        used, price = weights > 0, min(-2 * math.log(wild + 1e-100), SURPRISE)
        self.price = price
        """Twice the log-likelihood that it costs to take a long range for an outlier."""
        for left in reversed(range(_MOST_ROUNDS)):
            self.effects = solution.effects(known)
            self.evidence = solution.evidence(self.effects)
            sizes, faults = fault_scores(sources, *with_lasting(*self.evidence[:2], lasting))
            faults[sources.kind == Kind.BIAS] = 0.0
            squares = solution.residuals**2 / solution.redundancy
            long = step.is_range & (solution.residuals > 0)
            outliers = squares - np.where(long, price, SURPRISE)
            # Several ranges that read long may be as good an explanation as one swerve or move.
            spikes = np.maximum(outliers, 0.0) * long * (price < SURPRISE)
            spikes = np.bincount(step.a, spikes, roster) + np.bincount(step.b, spikes, roster)
            faults[sources.all_of(Kind.ANCHOR)] -= spikes
            needs, swerves = _swerves(solution)
            swerves[:-1] -= spikes
            best = max(outliers.max(initial=0.0), faults.max(), swerves.max())
            weights, agitation = solution.weights, solution.agitation
            if best <= 0 or not left:
                break
            if swerves.max() == best:
                self.swerved |= (swerving := swerves > best / 3)
                usual = np.append(agitation.own, agitation.shared)
                raised = np.where(swerving, np.maximum(3 * usual, needs), usual)
                agitation = replace(agitation, own=raised[:-1], shared=float(raised[-1]))
            elif faults.max() < best:
                weights = weights * (outliers < best / 3 * np.where(long, 1.0, 2.0))
            elif sources.kind[source := int(faults.argmax())] == Kind.ANCHOR:
                self.moved[sources.a[source]] = sizes[source]
                break
            else:
                self.failed[source], weights = True, weights * (step.source != source)
            solution = Solution(step, agitation, weights, solution.unknowns)
        self.solution, self.rejected = solution, used & (solution.weights == 0)
        self.spiked = step.is_range & used & (solution.misses > 0)
        self.spiked &= self.rejected | (squares > SAFE**2)
        """The ranges that read far too long."""

    @property
    def jolts(self) -> Floats:
        """(R,) metres by which each node may be off, if a fault and a swerve were confused."""
        solution, step = self.solution, self.solution.step
        ends = solution.ended[0] - step.foreseen
        jolts: Floats = np.linalg.norm(ends[step.belief.layout.positions], axis=1)
        jolts *= self.swerved[:-1] | self.swerved[-1]
        recent = step.time > step.end - step.seconds / 2
        rows = np.flatnonzero(self.rejected & recent & (np.abs(solution.misses) < WILD))
        for nodes in (step.a[rows], step.b[rows]):
            np.maximum.at(jolts, nodes, SLANT * np.abs(solution.misses[rows]))
        return jolts


def _absurd(step: Step, agitation: Agitation, weights: Floats) -> Bools:
    """(M,) what is so far from its prediction that a solution with it would be no use."""
    misses, slopes, _ = step.unmoved
    spreads = slopes @ step.prior_root(agitation)[0]
    variances = row_dot(spreads, spreads) + 1 / (weights**2 + 1e-12)
    absurd: Bools = np.abs(misses) > WILD + 2 * SAFE * np.sqrt(variances)
    return absurd


def _swerves(solution: Solution) -> tuple[Floats, Floats]:
    """For each node and then the swarm: the agility that would fit, and its score."""
    step = solution.step
    growing = np.linspace(0.3, 1.0, step.pushes.shape[1])
    mobile = solution.root[step.pushes[:, 0]].any(axis=2)
    effects = np.einsum("mnpd,p->mnd", solution.slopes[:, step.pushes], growing) * mobile
    effects = np.hstack([effects, effects.sum(axis=1, keepdims=True)])
    sizes, scores = sizes_of(*solution.evidence(effects)[:2])
    squares = row_dot(sizes, sizes)
    needs = squares / sizes.shape[1] * step.seconds
    usual = np.append(solution.agitation.own, solution.agitation.shared)
    return needs, (scores - 2 * sizes.shape[1] * np.log1p(needs / usual / 10)) * (
        squares < _HARDEST**2
    )


def _inverse_root(white: Floats) -> Floats:
    """U with U·Uᵀ the inverse of I + whiteᵀ·white."""
    normal = white.T @ white
    normal.flat[:: len(normal) + 1] += 1.0
    root, failed = lapack.dpotrf(normal, overwrite_a=1)
    if failed:
        raise np.linalg.LinAlgError("the normal matrix is not positive definite")
    inverse: Floats = lapack.dtrtri(root, overwrite_c=1)[0]
    return inverse
