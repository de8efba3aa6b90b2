"""From all the samples of links that do not change, to one range for each.

Zero and negative values are no measurements, and neither is a failure code. The median of the rest
ignores wild samples. A link that scatters more than the others probably has no clear path, so its
scatter does not average out.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from swarmfix_core.base.arrays import MAD_TO_SIGMA, Bools, Floats, median
from swarmfix_core.links.samples import RangeSamples
from swarmfix_fusion.geometry.graph import Graph
from swarmfix_fusion.reasons import LEAST_WITNESSES
from swarmfix_fusion.statistics.protection import unusual
from swarmfix_fusion.statistics.thresholds import SAFE

_BEYOND = 1.5
"""A value that several links share is a failure code if it is so many times any other range."""
_LEAST_CHANGE = 0.5
"""Metres by which a link must change to have changed more than multipath would make it."""
_FEWEST_TO_CHANGE = 10


@dataclass(frozen=True)
class Distances:
    """The measured links. Arrays are (E,)."""

    nodes: tuple[str, ...]
    graph: Graph
    ranges: Floats
    noise: Floats
    """Of one sample, or nil where that is unknown."""
    variances: Floats
    """Of the ranges."""
    faults: dict[int, str]
    """Why links cannot be used, by their numbers."""

    @property
    def usable(self) -> Bools:
        """The links with no fault."""
        return ~np.isin(np.arange(len(self.graph)), list(self.faults))


def distances_of(
    nodes: tuple[str, ...],
    graph: Graph,
    samples: RangeSamples,
    faults: Mapping[int, str],
    sigma: float | None = None,
) -> Distances:
    """For samples in order of time. `faults` are known already, and `sigma` is a stated noise."""
    order = np.argsort(samples.link, kind="stable")
    rows = np.split(order, np.cumsum(np.bincount(samples.link, minlength=len(graph)))[:-1])
    code, found = _failure_code([samples.range[own] for own in rows]), dict(faults)
    ranges, scatter, noise, counts = np.zeros((4, len(graph)))
    changed = np.zeros(len(graph), dtype=bool)
    for link, own in enumerate(rows):
        values = samples.range[own]
        if not len(kept := values[(values > 0) & (values != code)]):
            found.setdefault(link, stuck(values[-1] if len(values) else 0.0))
            continue
        ranges[link], counts[link] = median(kept), len(np.unique(kept))
        scatter[link] = MAD_TO_SIGMA * median(np.abs(kept - ranges[link]))
        stated = sigma or 0.0 if samples.sigma is None else median(samples.sigma[own])
        noise[link], changed[link] = max(scatter[link], stated), _has_changed(kept)
    variances = noise**2 * np.minimum(math.pi / 2 / np.maximum(counts, 1), 1.0)
    variances[counts > 1] += unusual(scatter[counts > 1])
    moved = _moved(graph, changed)
    for link in np.flatnonzero(moved[graph.a] | moved[graph.b]).tolist():
        found.setdefault(link, "changing, as if a node had moved or two radios shared an address")
    return Distances(nodes, graph, ranges, noise, variances, found)


def stuck(metres: float) -> str:
    """The fault of a link that gives only this value."""
    return f"stuck at {metres:g} m"


def _failure_code(links: list[Floats]) -> float:
    """The largest value, if several links have it and none measures anything near it; or NaN."""
    top = max((median(values) for values in links if len(values)), default=0.0)
    others = [median(rest) for values in links if len(rest := values[values != top])]
    sharing = sum(bool((values == top).any()) for values in links)
    is_code = sharing >= LEAST_WITNESSES and top > _BEYOND * max(others, default=math.inf) > 0
    return top if is_code else math.nan


def _moved(graph: Graph, changed: Bools) -> Bools:
    """(N,) the nodes most of whose links have changed, not counting those to other such nodes."""
    moved = np.zeros(graph.count, dtype=bool)
    while True:
        left = (~moved[graph.a] & ~moved[graph.b]).astype(float)
        shares = graph.total(left * changed) / np.maximum(graph.total(left), 1)
        if shares.max() <= 0.5:
            return moved
        moved |= shares == shares.max()


def _has_changed(values: Floats) -> bool:
    """Whether the medians of a link's first, middle and last thirds differ beyond its noise."""
    if len(values) < _FEWEST_TO_CHANGE:
        return False
    noise = MAD_TO_SIGMA * median(np.abs(np.diff(values))) / math.sqrt(2)
    change = np.ptp([median(third) for third in np.array_split(values, 3)])
    return bool(change > max(SAFE * noise, _LEAST_CHANGE))
