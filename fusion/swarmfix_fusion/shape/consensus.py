"""Fits positions to a snapshot, leaves out links that are wrong, and sizes what remains.

The worst link is taken out and the rest refitted, several times over, since one wrong link can
hide another. Links stay out up to the last removal that was significant (Rosner's procedure).
"""

from dataclasses import dataclass

import numpy as np

from swarmfix_core.arrays import Bools, Floats, median
from swarmfix_fusion.shape.snapshot import Snapshot
from swarmfix_fusion.solver.refine import Solution, refine
from swarmfix_fusion.statistics import chi_squared_limit, student_limit

_CHANCE = 1e-5
_BLIND_ROUNDS = 3
"""Removals that are tried even when no link stands out yet."""
_MOST_ROUNDS = 15
_LEAST_WITNESSES = 3
_STANDS_OUT = 4.0
_PLAINLY_WRONG = 8.0
_MAD_TO_SIGMA = 1.4826


@dataclass(frozen=True)
class Consensus:
    """The positions that most links agree on."""

    solution: Solution
    """Of the trusted links, weighted with their `discords`."""
    trusted: Bools
    discords: Floats
    """The error of each trusted link beyond its noise, in metres; often nil."""
    culprit: int | None
    """The node whose links alone disagree, if there is one."""
    penalty: float
    """A robust cost of all the links, by which to compare two consensuses."""

    @property
    def positions(self) -> Floats:
        """(N, dim)"""
        return self.solution.state[:, 0]

    @property
    def discord(self) -> float:
        """The largest of `discords`."""
        return float(self.discords.max())

    @property
    def clean(self) -> bool:
        """Whether every link fits to within its noise."""
        return not self.discord and bool(self.trusted.all())


def find_consensus(snapshot: Snapshot, solution: Solution) -> Consensus:
    """Judge the least-squares `solution` of all the links, and mend it."""
    trusted, kept = np.ones(len(snapshot.graph), dtype=bool), snapshot
    if not fits_noise(solution):
        trusted, positions = _without_wrong_links(snapshot, solution.state)
        kept = snapshot.select(trusted)
        solution = refine(kept, positions)
    discords, culprit = np.zeros(len(kept.graph)), None
    if not fits_noise(solution):
        discords, culprit = _blame(kept, solution)
        solution = refine(kept.widened(discords), solution.state)
    misses = snapshot.errors(solution.state[:, 0]) / snapshot.sigmas
    return Consensus(solution, trusted, discords, culprit, float(np.log1p(misses**2).sum()))


def _blame(snapshot: Snapshot, solution: Solution) -> tuple[Floats, int | None]:
    """Lay the misfit on one node's links if all the others fit without them, or else on all."""
    graph, dim = snapshot.graph, solution.state.shape[2]
    freedom = len(graph) - solution.linearised.unknowns
    common = _discord(snapshot, solution.state, np.ones(len(graph), dtype=bool), freedom)
    node = int((graph.total(solution.residuals[:, 0] ** 2) / graph.degrees).argmax())
    own, spare = (graph.a == node) | (graph.b == node), int(graph.degrees[node]) - dim
    if spare > 0 and freedom - spare >= _LEAST_WITNESSES:
        loose = refine(snapshot.widened(own * 100 * common), solution.state)
        if loose.cost < chi_squared_limit(freedom - spare, _CHANCE):
            return own * _discord(snapshot, loose.state, own, spare), node
    return np.full(len(graph), common), None


def fits_noise(solution: Solution) -> bool:
    """Whether the residuals of a snapshot are no more than its noise, in sum and one by one."""
    freedom = solution.residuals.size - solution.linearised.unknowns
    return solution.cost < chi_squared_limit(freedom, _CHANCE) and bool(
        (solution.residuals**2).max()
        < 1.2 * chi_squared_limit(1, _CHANCE / solution.residuals.size)
    )


def _without_wrong_links(snapshot: Snapshot, state: Floats) -> tuple[Bools, Floats]:
    trusted = np.ones(len(snapshot.graph), dtype=bool)
    verdict = trusted.copy(), state
    # Weighted evenly, so that a wrong link which claims to be precise cannot pull the rest along.
    even = snapshot.widened(median(snapshot.sigmas))
    solution = refine(even, state)
    for attempt in range(_MOST_ROUNDS):
        redundancy = np.maximum(1 - solution.linearised.leverages(), 1e-3)
        sizes = np.abs(solution.residuals[:, 0]) / np.sqrt(redundancy)
        usual = max(_MAD_TO_SIGMA * median(sizes), 0.7)
        worst = sizes > _PLAINLY_WRONG * usual
        worst &= solution.linearised.graph.worst_at_both_ends(sizes)
        worst[sizes.argmax()] = True
        freedom = len(sizes) - solution.linearised.unknowns - int(worst.sum())
        if freedom < 1 or (attempt >= _BLIND_ROUNDS and sizes.max() < _STANDS_OUT * usual):
            break
        trusted[np.flatnonzero(trusted)[worst]] = False
        before, solution = solution.cost, refine(even.select(trusted), solution.state)
        gain = (before - solution.cost) / worst.sum()
        chance = _CHANCE / len(sizes)
        # Where the rest now fit their known noise, that is the yardstick; else their own scatter.
        settled = 2 * solution.cost < chi_squared_limit(freedom, 0.01)
        limit = chi_squared_limit(1, chance)
        if not settled:
            limit = max(limit, student_limit(freedom, chance) ** 2 * solution.cost / freedom)
        if gain > limit:
            verdict = trusted.copy(), solution.state
        if settled and gain <= limit:
            break
    return _pardoned(snapshot, *verdict), verdict[1]


def _pardoned(snapshot: Snapshot, trusted: Bools, state: Floats) -> Bools:
    """Take back links that fit after all, and those of a node that would lose too many.

    Such a node is biased or misplaced, and some few of its links would agree by chance.
    """
    graph = snapshot.graph
    trusted = trusted | (np.abs(snapshot.errors(state[:, 0])) < _STANDS_OUT * snapshot.sigmas)
    lost = graph.total((~trusted).astype(float))
    at_fault = (lost > 1) & (lost > graph.degrees / 3)
    pardoned: Bools = trusted | at_fault[graph.a] | at_fault[graph.b]
    return pardoned


def _discord(snapshot: Snapshot, state: Floats, links: Bools, freedom: int) -> float:
    """The further error on each of these links that makes their residuals as large as expected."""
    freedom = max(freedom, 1)
    squares, variances = snapshot.errors(state[:, 0])[links] ** 2, snapshot.sigmas[links] ** 2
    extra = 0.0
    for _ in range(50):  # Newton's method on 1/cost, which is nearly linear in `extra`
        shares = squares / (variances + extra)
        cost = shares.sum()
        if cost < 1.01 * freedom:
            break
        extra += (cost / freedom - 1) * cost / (shares / (variances + extra)).sum()
    return float(np.sqrt(extra))
