"""The positions that most links agree on, and how far those links still disagree."""

from dataclasses import dataclass

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats, median
from swarmfix_fusion.find.shape.faults import (
    fits_noise,
    most_strained,
    node_bias,
    spare_links,
    without_wrong_links,
)
from swarmfix_fusion.find.shape.snapshot import Snapshot
from swarmfix_fusion.geometry.rigid import rms
from swarmfix_fusion.reasons import LEAST_WITNESSES
from swarmfix_fusion.solver.refine import Solution, refine
from swarmfix_fusion.statistics.blocked import lasting_variances
from swarmfix_fusion.statistics.thresholds import FALSE_ALARM, chi_squared_limit

_REWEIGHTINGS = 3
_SLIGHT = 0.1
"""The share of its range by which a link can be wrong and hardly bend the shape."""


@dataclass(frozen=True)
class Consensus:
    """A snapshot's solution, with its faults taken out or allowed for."""

    solution: Solution
    """Of the trusted links, weighted with their `discords`."""
    trusted: Bools
    discords: Floats
    """The error of each trusted link beyond its noise, in metres; often nil."""
    culprit: int | None = None
    """The node whose links alone disagree, if there is one."""

    @property
    def positions(self) -> Floats:
        """(N, dim)"""
        return self.solution.state[:, 0]

    @property
    def usual_discord(self) -> float:
        """As `discord`, but nil if most links have none."""
        return self.discord * bool(median(self.discords))

    @property
    def discord(self) -> float:
        """The RMS of those `discords` that are not nil."""
        some = self.discords[self.discords > 0]
        return rms(some) if len(some) else 0.0


def unquestioned(solution: Solution) -> Consensus:
    """Trust every link, and its noise."""
    links = len(solution.residuals)
    return Consensus(solution, np.ones(links, dtype=bool), np.zeros(links))


def find_consensus(snapshot: Snapshot, solution: Solution) -> Consensus:
    """Judge the least-squares `solution` of all the links, and mend it."""
    if fits_noise(solution):
        return unquestioned(solution)
    trusted, state = without_wrong_links(snapshot, solution)
    graph, misses = snapshot.graph, np.abs(snapshot.errors(state[:, 0])) * ~trusted
    stranded = (graph.select(trusted).degrees <= state.shape[2]) & (graph.degrees > state.shape[2])
    if stranded.any() and (misses < _SLIGHT * snapshot.ranges).all():
        # A node is better placed roughly than lost over a slight fault in one of its links.
        discords = misses.max() * ~trusted
        solution = refine(snapshot.widened(discords), solution.state)
        return Consensus(solution, trusted | True, discords)
    return consensus_of(snapshot, trusted, state)


def consensus_of(snapshot: Snapshot, trusted: Bools, state: Floats) -> Consensus:
    """Fit these links, and allow for whatever misfit they have."""
    kept = snapshot.select(trusted)
    solution = refine(kept, state)
    if fits_noise(solution):
        return Consensus(solution, trusted, np.zeros(len(kept.graph)))
    discords, culprit = _blame(kept, solution)
    solution = refine(kept.widened(discords), solution.state)
    if culprit is None and spare_links(solution) > LEAST_WITNESSES:
        discords, solution = _with_blocked_paths(kept, solution, float(discords[0]))
    return Consensus(solution, trusted, discords, culprit)


def _with_blocked_paths(
    snapshot: Snapshot, solution: Solution, common: float
) -> tuple[Floats, Solution]:
    """Share a `common` misfit out unevenly, and fit the shape to that."""
    for _ in range(_REWEIGHTINGS):
        misses = snapshot.errors(solution.state[:, 0])
        redundancy = 1 - solution.linearised.leverages()
        discords = np.sqrt(lasting_variances(misses, redundancy, common**2))
        solution = refine(snapshot.widened(discords), solution.state)
    return discords, solution


def _blame(snapshot: Snapshot, solution: Solution) -> tuple[Floats, int | None]:
    """Lay the misfit on one node's links if all the others fit without them, or else on all."""
    graph, dim, spare = snapshot.graph, solution.state.shape[2], spare_links(solution)
    common = _discord(snapshot, solution.state, np.ones(len(graph), dtype=bool), spare)
    node, bias, _ = node_bias(snapshot, solution)
    node = node if bias else most_strained(solution)[0]
    own, own_spare = (graph.a == node) | (graph.b == node), int(graph.degrees[node]) - dim
    if own_spare > 0 and spare - own_spare >= LEAST_WITNESSES:
        loose = refine(snapshot.widened(own * 100 * common), solution.state)
        if loose.cost < chi_squared_limit(spare - own_spare, FALSE_ALARM):
            # A bias is mostly hidden by moving the node, and does not average out over its links.
            hidden = abs(bias) * np.sqrt(graph.degrees[node]) / dim
            return own * max(_discord(snapshot, loose.state, own, own_spare), hidden), node
    return np.full(len(graph), common), None


def _discord(snapshot: Snapshot, state: Floats, links: Bools, spare: int) -> float:
    """The further error on each of these links that makes their residuals as large as expected.

    With few links to spare, most of an error can hide in the shape, so the estimate is raised.
    """
    spare = max(spare, 1)
    squares, variances = snapshot.errors(state[:, 0])[links] ** 2, snapshot.sigmas[links] ** 2
    extra = 0.0
    for _ in range(50):  # Newton's method on 1/cost, which is nearly linear in `extra`
        shares = squares / (variances + extra)
        cost = shares.sum()
        if cost < 1.01 * spare:
            break
        extra += (cost / spare - 1) * cost / (shares / (variances + extra)).sum()
    return float(np.sqrt(extra)) * (1 + LEAST_WITNESSES / spare**2)
