"""Finds the links, or the node, that keep a snapshot from fitting."""

from dataclasses import replace

import numpy as np

from swarmfix_core.base.arrays import MAD_TO_SIGMA, Bools, Floats, median
from swarmfix_fusion.find.shape.embedding import path_lengths, scaled_paths, without_worst_links
from swarmfix_fusion.find.shape.snapshot import Snapshot
from swarmfix_fusion.reasons import LEAST_WITNESSES
from swarmfix_fusion.solver.refine import Solution, refine
from swarmfix_fusion.statistics.thresholds import (
    FALSE_ALARM,
    FALSE_DOUBT,
    chi_squared_limit,
    student_limit,
)

_MOST_TRIED_SINGLY = 300
_MOST_OF_IT = 0.35
"""The share of the cost that a link must explain, to first order, to be tried as the only fault."""
_DETOUR = 1.2
_BETTER = 4.0
_RULED_OUT = 12.0
_CANDIDATES = 5
_BLIND_ROUNDS = 3
"""Removals that are tried even when no link stands out yet."""
_MOST_ROUNDS = 15
_STANDS_OUT = 4.0
_PLAINLY_WRONG = 8.0


def spare_links(solution: Solution) -> int:
    """How many more links there are than the shape needs."""
    return len(solution.residuals) - solution.linearised.unknowns


def fits_noise(solution: Solution) -> bool:
    """Whether the residuals of a snapshot are no more than its noise, in sum and one by one."""
    largest = 1.2 * chi_squared_limit(1, FALSE_ALARM / len(solution.residuals))
    in_sum = solution.cost < chi_squared_limit(spare_links(solution), FALSE_ALARM)
    return in_sum and bool((solution.residuals**2).max() < largest)


def most_strained(solution: Solution) -> list[int]:
    """A few nodes, those whose links fit worst first."""
    graph = solution.linearised.graph
    strain = graph.total(solution.residuals[:, 0] ** 2) / graph.degrees
    return [int(node) for node in np.argsort(-strain)[:_CANDIDATES]]


def node_bias(snapshot: Snapshot, solution: Solution) -> tuple[int, float, float]:
    """The one node whose range bias explains most, that bias, and the cost that is left."""
    graph, nodes = snapshot.graph, np.array(most_strained(solution))
    own = (graph.a[:, None] == nodes) | (graph.b[:, None] == nodes)
    effects = solution.linearised.explain((own / snapshot.sigmas[:, None])[:, None])[1][:, 0]
    pulls, information = solution.residuals[:, 0] @ effects, (effects**2).sum(axis=0) + 1e-9
    best = int((pulls**2 / information).argmax())
    if pulls[best] ** 2 / information[best] < solution.cost / 2:
        return int(nodes[best]), 0.0, np.inf
    bias, links = 0.0, own[:, best]
    for _ in range(3):
        effect = solution.linearised.explain((links / snapshot.sigmas)[:, None, None])[1][:, 0, 0]
        bias += float(solution.residuals[:, 0] @ effect / (effect @ effect + 1e-9))
        solution = refine(replace(snapshot, ranges=snapshot.ranges - bias * links), solution.state)
    return int(nodes[best]), bias, solution.cost if fits_noise(solution) else np.inf


def without_wrong_links(snapshot: Snapshot, solution: Solution) -> tuple[Bools, Floats]:
    """The links that can be trusted, and the state that they give."""
    spare, everything = spare_links(solution), np.ones(len(snapshot.graph), dtype=bool)
    if_biased = node_bias(snapshot, solution)[2] if spare > LEAST_WITNESSES else np.inf
    if spare > 1 and len(everything) <= _MOST_TRIED_SINGLY:
        trusted, best = _one_wrong_link(snapshot, solution)
        if not trusted.all() and best.cost < if_biased - _BETTER:
            return trusted, best.state
    if if_biased < np.inf:
        return everything, solution.state
    trusted, state = _several_wrong_links(snapshot, solution.state)
    return _pardoned(snapshot, trusted, state), state


def _sizes(solution: Solution) -> Floats:
    """Each residual over the part of its link's noise that the fit leaves in it."""
    redundancy = np.maximum(1 - solution.linearised.leverages(), 1e-3)
    sizes: Floats = np.abs(solution.residuals[:, 0]) / np.sqrt(redundancy)
    return sizes


def _one_wrong_link(snapshot: Snapshot, solution: Solution) -> tuple[Bools, Solution]:
    """Try each suspect alone. With few links to spare several may do, and then none is trusted."""
    links = np.arange(len(snapshot.graph))
    sizes = _sizes(solution)
    suspects = np.argsort(-sizes)[:_CANDIDATES]
    suspects = suspects[sizes[suspects] ** 2 > _MOST_OF_IT * solution.cost]
    starts, dim = [(link, solution.state) for link in suspects], solution.state.shape[2]
    # A link that is far longer than a way round it has bent the shape beyond repair.
    excess = snapshot.ranges / (
        path_lengths(snapshot)[snapshot.graph.a, snapshot.graph.b] + snapshot.sigmas
    )
    if excess[longest := excess.argmax()] > _DETOUR:
        starts.append((longest, scaled_paths(snapshot.select(links != longest), dim)[:, None]))
    starts += [(link, points[:, None]) for link, points in without_worst_links(snapshot, dim)]
    if not starts:
        return links >= 0, solution
    trials = [(link, refine(snapshot.select(links != link), start)) for link, start in starts]
    best = min((trial for _, trial in trials), key=lambda trial: trial.cost)
    rivals = [link for link, trial in trials if trial.cost < best.cost + _RULED_OUT]
    guilty = rivals if fits_noise(best) else []
    return ~np.isin(links, guilty), best


def _several_wrong_links(snapshot: Snapshot, state: Floats) -> tuple[Bools, Floats]:
    """Take out the worst link and refit, several times, since one wrong link can hide another.

    Links stay out up to the last removal that was significant (Rosner's procedure).
    """
    trusted = np.ones(len(snapshot.graph), dtype=bool)
    verdict = trusted.copy(), state
    # Weighted more evenly, so that a wrong link which claims to be precise cannot pull the rest.
    even = snapshot.widened(median(snapshot.sigmas))
    solution = refine(even, state)
    for attempt in range(_MOST_ROUNDS):
        sizes = _sizes(solution)
        usual = max(MAD_TO_SIGMA * median(sizes), 0.7)
        worst = sizes > _PLAINLY_WRONG * usual
        worst &= solution.linearised.graph.worst_at_both_ends(sizes)
        worst[sizes.argmax()] = True
        trusted[np.flatnonzero(trusted)[worst]] = False
        spare = spare_links(solution) - int(worst.sum())
        if spare <= (~trusted).sum():  # so few witnesses would agree by chance
            break
        if attempt >= _BLIND_ROUNDS and sizes.max() < _STANDS_OUT * usual:
            break
        before, solution = solution.cost, refine(even.select(trusted), solution.state)
        gain, chance = (before - solution.cost) / worst.sum(), FALSE_ALARM / len(sizes)
        # Where the rest now fit their known noise, that is the yardstick; else their own scatter.
        settled = 2 * solution.cost < chi_squared_limit(spare, FALSE_DOUBT)
        limit = chi_squared_limit(1, chance)
        if not settled:
            limit = max(limit, student_limit(spare, chance) ** 2 * solution.cost / spare)
        if gain > limit:
            verdict = trusted.copy(), solution.state
        if settled and (gain <= limit or fits_noise(solution)):
            break
    return verdict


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
