"""Starts from which a descent may reach another minimum than the best one so far.

A node goes to where some of its ranges meet, a group is mirrored in the nodes that hold it, a link
changes from clear to blocked or back, or the whole is set down anew on the aids.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats, Ints, row_dot
from swarmfix_fusion.find.survey.model import Layouts, link_densities, link_misses
from swarmfix_fusion.find.survey.placing import onto_aids
from swarmfix_fusion.find.survey.site import Site
from swarmfix_fusion.geometry.rigid import thinnest_axis

_MOST_SUBSETS = 40
_GIVE = 3.0
"""While a move is judged with all other nodes held still, errors count as so many times larger."""
_PLACES = 3
"""Tried for each node."""
_SPARE_HINGES = 2
"""A group is mirrored if it is held by at most so many nodes more than a mirror's plane takes."""
_LARGEST_GROUP = 40
_HOPELESS = 40.0
"""The cost that a move may add, while the other nodes are held still."""


def node_and_group_moves(site: Site, best: Layouts, groups: list[Bools], most: int) -> Layouts:
    """The `most` promising ones. Each trusts the links that fit it."""
    judge = _Judge(site, best)
    found = [move for node in range(site.graph.count) for move in _node_moves(judge, node)]
    found += [move for group in groups for move in _group_moves(judge, group)]
    found = sorted((move for move in found if move[0] < _HOPELESS), key=lambda move: move[0])[:most]
    if not found:
        return best[:0]
    starts = replace(best.copies(len(found)), positions=np.array([move[1] for move in found]))
    misses = link_misses(site, starts)
    density, clear = link_densities(site, misses, judge.variances, judge.share)
    changed = np.abs(misses - judge.misses) > 1e-9
    # A link that reads short cannot be blocked, so the others have to make room for it.
    trust = np.where(misses < 0, np.maximum(clear / density, 0.1), clear / density)
    return replace(starts, clear=np.where(changed, trust, starts.clear))


def link_moves(site: Site, best: Layouts, redundancy: Floats, most: int) -> Layouts:
    """The best layout with one verdict reversed, for the links on which that costs least."""
    clear, variances = best.clear[0] > 0.5, site.variances + best.lasting[0] ** 2
    misses = link_misses(site, best)[0]
    # To first order: the miss if the link were left out, or the cost if it were taken in.
    freed = misses / np.maximum(redundancy, 1e-3) / np.sqrt(variances)
    costs = np.where(clear, -freed * np.sqrt(redundancy), -np.inf)
    chosen = np.argsort(costs + redundancy)[:most]
    starts = best.copies(len(chosen))
    starts.clear[np.arange(len(chosen)), chosen] = ~clear[chosen]
    return starts


def placements(site: Site, best: Layouts) -> Layouts:
    """The best layout set down in both handednesses: on all aids, on all but one, and on a few."""
    aided, everyone = np.flatnonzero(site.given.any(axis=1)), np.arange(site.graph.count)
    if not len(aided):
        return best[:0]
    placed = np.flatnonzero(site.placed)
    trusts = [everyone >= 0, best.sound[0] > 0.5]
    if len(placed) <= _MOST_SUBSETS // 4:
        trusts += [everyone != node for node in placed]
    if best.sound.min() < 0.5:
        trusts += [everyone != node for node in aided[:_MOST_SUBSETS]]
        if len(placed) > site.dim + 1:
            trusts += [~site.placed | np.isin(everyone, few) for few in _subsets(placed, site.dim)]
    kept = np.unique(trusts, axis=0)
    positions = np.concatenate([onto_aids(site, best.positions[0], trust) for trust in kept])
    sound = np.repeat(kept, 2, axis=0).astype(float)
    return replace(best.copies(len(sound)), positions=positions, sound=sound)


def hinged_groups(site: Site, links: Bools) -> list[Bools]:
    """Groups that few other nodes hold by these links, grown greedily from each node."""
    linked = site.graph.square(links.astype(float)) > 0
    groups: dict[bytes, Bools] = {}
    for seed in range(len(linked)):
        group, hinge = np.arange(len(linked)) == seed, linked[seed].copy()
        for _ in range(min(2 * len(linked) // 3, _LARGEST_GROUP)):
            if not len(options := np.flatnonzero(hinge)):
                break
            reached = linked[options]
            added = (reached & ~group & ~hinge).sum(axis=1) - (reached & group).mean(axis=1)
            group[node := options[added.argmin()]] = True
            hinge = (hinge | linked[node]) & ~group
            if site.dim <= hinge.sum() <= site.dim + _SPARE_HINGES and not (group | hinge).all():
                groups[group.tobytes()] = group.copy()
    return list(groups.values())


class _Judge:
    """Gives the cost that a move adds while all other nodes are held still."""

    def __init__(self, site: Site, best: Layouts) -> None:
        self.site, self.positions, self.clear = site, best.positions[0], best.clear[0] > 0.5
        self.ranges, self.misses = site.ranges - best.bias[0], link_misses(site, best)[0]
        self.variances = site.variances + (_GIVE * best.lasting[0]) ** 2
        self.share, self.reach = float(best.blocked_share[0]), _GIVE * float(best.lasting[0])
        self.ranks = [site.dim, 2] if site.dim == 3 and site.given[:, 2].any() else [site.dim]
        """How many coordinates a move may change: all, or all but the height."""
        self._precisions = best.sound[0, :, None] / (1 / (site.precisions + 1e-300) + self.reach**2)

    def added(self, trials: Floats, links: Ints) -> Floats:
        """(T,) for positions (T, N, dim) that change only these links."""
        site, both = self.site, np.concatenate([self.positions[None], trials])
        apart = both[:, site.graph.a[links]] - both[:, site.graph.b[links]]
        misses = self.ranges[links] - np.sqrt(row_dot(apart, apart) + site.rises[links] ** 2)
        density = link_densities(site, misses, self.variances[links], self.share)[0]
        aids = (self._precisions * (both - site.known) ** 2).sum(axis=2)
        costs = np.minimum(aids, _HOPELESS / 2).sum(axis=1) - 2 * np.log(density).sum(axis=1)
        extra: Floats = costs[1:] - costs[0]
        return extra


def _subsets(items: Ints, size: int) -> Ints:
    """(S, size) all of them, or a seeded sample if they are many."""
    if math.comb(len(items), size) <= _MOST_SUBSETS:
        return np.array(list(combinations(items, size)), dtype=np.int64).reshape(-1, size)
    return np.random.default_rng(0).permuted(np.tile(items, (_MOST_SUBSETS, 1)), axis=1)[:, :size]


def _node_moves(judge: _Judge, node: int) -> Iterator[tuple[float, Floats]]:
    graph, here = judge.site.graph, judge.positions[node]
    links = np.flatnonzero((graph.a == node) | (graph.b == node))
    places = [here[None]]
    for rank in judge.ranks:
        if len(chosen := _subsets(links, rank)):
            peers = judge.positions[graph.a[chosen] + graph.b[chosen] - node]
            squares = judge.ranges[chosen] ** 2 - judge.site.rises[chosen] ** 2
            squares -= ((peers - here)[:, :, rank:] ** 2).sum(axis=2)
            places.append(np.tile(here, (2 * len(chosen), 1)))
            places[-1][:, :rank] = _meetings(peers[:, :, :rank], squares)
    spots = np.concatenate(places)
    trials = np.repeat(judge.positions[None], len(spots), axis=0)
    trials[:, node] = spots
    costs, taken = judge.added(trials, links), 0
    for _ in range(_PLACES):
        costs[np.linalg.norm(spots - spots[taken], axis=1) < 2 * judge.reach] = np.inf
        taken = int(costs.argmin())
        yield float(costs[taken]), trials[taken].copy()


def _meetings(centres: Floats, squares: Floats) -> Floats:
    """(2S, dim) where S sets of dim spheres meet, or come nearest to that."""
    spans = centres[:, 1:] - centres[:, :1]
    if not spans.shape[1]:
        feet, normals = np.zeros((len(spans), 1)), np.ones((len(spans), 1))
    else:
        sides = (row_dot(spans, spans) + squares[:, :1] - squares[:, 1:]) / 2
        feet = (np.linalg.pinv(spans) @ sides[:, :, None])[:, :, 0]
        normals = np.linalg.svd(spans)[2][:, -1]
    heights = normals * np.sqrt(np.maximum(squares[:, 0] - row_dot(feet, feet), 0.0))[:, None]
    return np.concatenate([centres[:, 0] + feet + heights, centres[:, 0] + feet - heights])


def _group_moves(judge: _Judge, group: Bools) -> Iterator[tuple[float, Floats]]:
    graph, positions = judge.site.graph, judge.positions
    links = np.flatnonzero(group[graph.a] != group[graph.b])
    hinge = np.unique(np.where(group[graph.a[links]], graph.b[links], graph.a[links]))
    trials = []
    for rank in judge.ranks:
        for plane in [hinge, *_subsets(hinge, rank)]:
            points = positions[plane, :rank]
            normal = np.pad(thinnest_axis(points), (0, positions.shape[1] - rank))
            heights = (positions - positions[plane].mean(axis=0)) @ normal
            # The aids may hold either side in its place.
            sides = [group, ~group] if judge.site.placed[group].any() else [group]
            trials += [positions - 2 * np.outer(heights * side, normal) for side in sides]
    costs = judge.added(np.array(trials), links)
    yield float(costs.min()), trials[costs.argmin()]
