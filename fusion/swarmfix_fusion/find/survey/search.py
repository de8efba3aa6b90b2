"""The search for the most probable layout of a site, and for all that come near it."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csgraph

from swarmfix_core.base.arrays import Bools, Floats
from swarmfix_fusion.find.shape.embedding import first_guesses
from swarmfix_fusion.find.shape.snapshot import Snapshot
from swarmfix_fusion.find.survey.errors import Sensitivity
from swarmfix_fusion.find.survey.model import (
    Layouts,
    annealed,
    descended,
    link_misses,
    spare_links,
    usual_lasting,
)
from swarmfix_fusion.find.survey.moves import (
    hinged_groups,
    link_moves,
    node_and_group_moves,
    placements,
)
from swarmfix_fusion.find.survey.placing import onto_aids
from swarmfix_fusion.find.survey.site import Site
from swarmfix_fusion.geometry.graph import components
from swarmfix_fusion.statistics.thresholds import SURPRISE

_MOST_ROUNDS = 20
_MOVES = 60
"""Of nodes and groups in a round. Half as many links are tried."""
_RIVALS_EXPLORED = 2
_MOST_RESTARTS = 12
_PATIENCE = 0.9
"""Restarts that must find nothing better, where there is one spare link for each coordinate."""
_SHAKES = 30
_LEFT_OUT, _FAINT = 0.1, 1e-3
"""The share of the links that a restart leaves out, and the weight that those keep."""
_BETTER = 0.5
"""The fall in cost that makes a layout a new one."""


def search(site: Site) -> Layouts:
    """The minima that were found and are not far worse than the best, in order of cost.

    Where links are few, the search starts anew on parts of them until that finds nothing better.
    """
    rng, explored = np.random.default_rng(0), list[float]()
    starts = Layouts.at(site, _first_positions(site, np.ones(len(site.graph), dtype=bool)))
    found = _ranked([descended(site, annealed(site, starts)), descended(site, starts[:2])])
    found, fruitless = _explored(site, found, explored), 0
    for _ in range(_MOST_RESTARTS):
        if fruitless * (spare_links(site, found)[0] + 1) >= _PATIENCE * site.known.size:
            break
        least, fresh = found.cost[0], _restarted(site, found, rng)
        fresh = _ranked([fresh, _neighbours(site, fresh[:1])])
        found = _explored(site, _ranked([found, fresh]), explored)
        fruitless = 0 if found.cost[0] < least - _BETTER else fruitless + 1
    return found


def _explored(site: Site, found: Layouts, explored: list[float]) -> Layouts:
    """With the neighbours of the best until it stays the best, and then those of its rivals.

    `explored` has the costs of the layouts that have had their turn, and is added to.
    """
    for _ in range(_MOST_ROUNDS):
        limit = found.cost[0] + SURPRISE
        rows = (row for row, cost in enumerate(found.cost) if _is_new(cost, explored))
        if (row := next(rows, None)) is None or found.cost[row] > limit:
            break
        if row and sum(cost < limit for cost in explored) > _RIVALS_EXPLORED:
            break
        explored.append(float(found.cost[row]))
        found = _ranked([found, _neighbours(site, found[row : row + 1])])
    return found


def _restarted(site: Site, found: Layouts, rng: np.random.Generator) -> Layouts:
    """From the best and from scratch, each time without some links, mostly those that read long."""
    misses = link_misses(site, found[:1])[0] / found.lasting[0]
    trusted = rng.random((_SHAKES, len(misses))) > _LEFT_OUT * np.clip(1 + misses, 0.5, 5)
    shaken = replace(found.copies(_SHAKES), clear=np.maximum(trusted, _FAINT))
    whole = len(components(site.braced(trusted[0])[0])) == 1
    fresh = Layouts.at(site, _first_positions(site, trusted[0] | (not whole)))
    starts = Layouts.join([shaken, replace(fresh, clear=fresh.clear * shaken.clear[0])])
    return _ranked([descended(site, annealed(site, starts))])


def _is_new(cost: float, explored: list[float]) -> bool:
    return all(abs(cost - other) > _BETTER for other in explored)


def _ranked(parts: list[Layouts]) -> Layouts:
    found = Layouts.join(parts)
    found = found[np.argsort(found.cost, kind="stable")]
    return found[found.cost < found.cost[0] + 2 * SURPRISE]


def _neighbours(site: Site, best: Layouts) -> Layouts:
    groups = hinged_groups(site, best.clear[0] > 0.5)
    starts = [
        node_and_group_moves(site, best, groups, max(_MOVES, site.graph.count)),
        link_moves(site, best, Sensitivity(site, best).redundancy, _MOVES // 2),
        placements(site, best),
    ]
    return descended(site, Layouts.join(starts))


def _first_positions(site: Site, links: Bools) -> Floats:
    """(H, N, dim) from the finder's first guesses for these links, set down on the aids."""
    shapes = _shapes(site, links)
    if site.levelled:
        heights = np.where(site.given[:, 2], site.known[:, 2], np.median(site.known[:, 2]))
        plans = _shapes(site.without_last_axis(), links)
        shapes += [np.column_stack([plan, heights]) for plan in plans]
    if not site.given.any():
        return np.array(shapes)
    everyone = np.ones(site.graph.count, dtype=bool)
    return np.concatenate([onto_aids(site, shape, everyone) for shape in shapes])


def _shapes(site: Site, links: Bools) -> list[Floats]:
    graph, ranges = site.braced(links)
    # No link is longer than a way round it.
    ranges = csgraph.dijkstra(graph.adjacency(ranges))[graph.a, graph.b]
    sigmas, none = np.full(len(graph), usual_lasting(site)), np.zeros(len(graph))
    return list(first_guesses(Snapshot(graph, 0.0, ranges, sigmas, *[none] * 4), site.dim))
