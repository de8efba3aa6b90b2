"""How probable a layout is, and the descent to the nearest most probable one.

Model. A link is clear, blocked or wild. A clear link has its noise, and a normal lasting error
whose size all links share. A blocked one reads long by a half-Cauchy amount. A wild one, such as a
typing error, is rare and may be short too. All links have one common bias, with a Cauchy prior as
wide as the lasting error. A node's aid is right to within its sigma or, rarely, anywhere.
Which pairs were measured counts too: see `hearing`.

Each layout has its own lasting error and share of blocked links, found with its positions by
expectation-maximisation. Its cost is -2 log of its posterior mass, by Laplace's approximation.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from swarmfix_core.base.arrays import Bools, Floats, Ints
from swarmfix_fusion.find.survey.hearing import hearing_gains
from swarmfix_fusion.find.survey.site import Site
from swarmfix_fusion.statistics.thresholds import RISK

PRIOR_LINKS = 2.0
"""The prior on the lasting error weighs as much as so many spare links."""

_LASTING, _LASTING_SHARE = 0.1, 0.02
"""That prior's size in metres, and at most as a share of a usual link."""
_DETOUR = 20.0
"""What a blocked path usually adds, in units of that size."""
_BLOCKED, _CLEAR = 1.0, 9.0
"""The prior on the share of blocked links, as counts of links."""
_WRONG_AID = 0.01
"""The prior probability that a node's aid is wrong."""
_BEND = 2.0
"""A move h across a link r lengthens it by h²/2r, which shows once h² is so many times rσ."""
_STEPS, _HELD_STEPS, _ANNEALING_STEPS = 25, 3, 14
_ARRIVED = 0.05
"""The step at which a descent ends, in units of the lasting error."""
_MOST_ENTRIES = 2_000_000
"""Of the normal matrices that are held at once."""


@dataclass(frozen=True)
class Layouts:
    """H hypotheses about a site."""

    positions: Floats
    """(H, N, dim)"""
    bias: Floats
    lasting: Floats
    """(H,) the standard deviation of a clear link's lasting error."""
    clear: Floats
    """(H, E) the probability that each link is clear."""
    sound: Floats
    """(H, N) the probability that each node's aid is right."""
    cost: Floats

    @classmethod
    def at(cls, site: Site, positions: Floats) -> Self:
        """Starts that trust every link and aid."""
        each = np.ones(len(positions))
        clear, sound = np.ones((len(each), len(site.graph))), np.ones(positions.shape[:2])
        return cls(positions, 0 * each, usual_lasting(site) * each, clear, sound, np.inf * each)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """All of them, in order."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def __len__(self) -> int:
        return len(self.cost)

    def __getitem__(self, rows: Ints | Bools | slice) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))

    def copies(self, count: int) -> Self:
        """Of the first."""
        return self[np.zeros(count, dtype=np.int64)]

    @property
    def blocked_share(self) -> Floats:
        """(H,) the probability of a link's being blocked, before its range is seen."""
        blocked: Floats = (1 - self.clear).sum(axis=1) + _BLOCKED
        return blocked / float(self.clear.shape[1] + _BLOCKED + _CLEAR)


class Weights(NamedTuple):
    """Inverse variances in the least squares that stands for the model near some layouts."""

    links: Floats
    aids: Floats
    bias: Floats


def usual_lasting(site: Site) -> float:
    """Metres of lasting error that are expected before the ranges are seen."""
    return min(_LASTING, _LASTING_SHARE * site.size)


def detour(site: Site, variances: Floats) -> Floats:
    """Metres that a blocked path usually adds to links whose clear errors have these variances."""
    return np.sqrt((_DETOUR * usual_lasting(site)) ** 2 + _DETOUR * variances)


def link_misses(site: Site, layouts: Layouts) -> Floats:
    """(H, E) by how much each link reads long."""
    return site.ranges - layouts.bias[:, None] - site.lengths(layouts.positions)[0]


def link_densities(
    site: Site, misses: Floats, variances: Floats, share: Floats | float
) -> tuple[Floats, Floats]:
    """The density of each miss, and the part of that which is from the link's being clear."""
    sigmas, scale = np.sqrt(variances), detour(site, variances)
    clear = (1 - share) * np.exp(-(misses**2) / (2 * variances)) / (math.sqrt(math.tau) * sigmas)
    tails = 2 * share * special.ndtr(misses / sigmas) + RISK
    return clear + tails * scale / (math.pi * (scale**2 + misses**2)), clear


def spare_links(site: Site, layouts: Layouts) -> Floats:
    """(H,) how many more clear links there are than the positions and the bias need."""
    firm = (site.precisions * (2 * _LASTING) ** 2 > 1).sum(axis=1)
    needed = site.known.size - np.maximum(math.comb(site.dim + 1, 2), layouts.sound @ firm)
    needed += layouts.bias**2 / (layouts.bias**2 + layouts.lasting**2)
    spare: Floats = np.maximum(layouts.clear.sum(axis=1) - needed, 0.0)
    return spare


def weights_of(site: Site, layouts: Layouts, misses: Floats) -> Weights:
    """By the layouts' present trust in each link and aid."""
    variances = site.variances + layouts.lasting[:, None] ** 2
    tails = 2 * (1 - layouts.clear) / (detour(site, variances) ** 2 + misses**2)
    aids = layouts.sound[:, :, None] * site.precisions
    return Weights(
        layouts.clear / variances + tails, aids, 2 / (layouts.lasting**2 + layouts.bias**2)
    )


def normal_equations(
    site: Site, layouts: Layouts, weights: Weights, *, damped: bool = False
) -> tuple[Floats, Floats]:
    """The matrices (H, K, K) and right sides (H, K) for all coordinates, and then the bias.

    A prior as wide as the site holds what nothing else does. With `damped`, a link that misses
    also resists being turned, which keeps steps short where the layout is nearly flat.
    """
    graph, (count, nodes, dim) = site.graph, layouts.positions.shape
    lengths, apart = site.lengths(layouts.positions)
    along, misses = apart / lengths[:, :, None], site.ranges - layouts.bias[:, None] - lengths
    pulls = along * weights.links[:, :, None]
    blocks = pulls[..., None] * along[..., None, :]
    if damped:
        turning = weights.links * np.minimum(np.abs(misses) / lengths, 1.0) / 2
        blocks += turning[:, :, None, None] * np.eye(dim)
    blocks, each = blocks.swapaxes(0, 1), np.arange(nodes)
    inner = np.zeros((count, nodes, dim, nodes, dim))
    inner[:, graph.a, :, graph.b] = inner[:, graph.b, :, graph.a] = -blocks
    held = (weights.aids + site.size**-2).swapaxes(0, 1)
    inner[:, each, :, each] = graph.total(blocks) + held[..., None] * np.eye(dim)

    def gathered(of_links: Floats) -> Floats:
        return graph.net(of_links.swapaxes(0, 1)).swapaxes(0, 1).reshape(count, -1)

    matrices = np.empty((count, nodes * dim + 1, nodes * dim + 1))
    matrices[:, :-1, :-1] = inner.reshape(count, nodes * dim, -1)
    matrices[:, -1, :-1] = matrices[:, :-1, -1] = gathered(pulls)
    matrices[:, -1, -1] = weights.links.sum(axis=1) + weights.bias
    forces = gathered(pulls * misses[:, :, None])
    forces += (weights.aids * (site.known - layouts.positions)).reshape(count, -1)
    on_bias = (weights.links * misses).sum(axis=1) - weights.bias * layouts.bias
    return matrices, np.column_stack([forces, on_bias])


def annealed(site: Site, starts: Layouts) -> Layouts:
    """Rough starts, fitted to the links that they trust by a one-sided loss that narrows."""
    return Layouts.join([_annealed(site, batch) for batch in _batches(site, starts)])


def descended(site: Site, starts: Layouts, *, biased: bool = True) -> Layouts:
    """The minimum near each start. Its trust in links and aids is kept for the first steps."""
    return Layouts.join([_descended(site, batch, biased) for batch in _batches(site, starts)])


def _batches(site: Site, layouts: Layouts) -> list[Layouts]:
    size = max(_MOST_ENTRIES // site.known.size**2, 1)
    return [layouts[start : start + size] for start in range(0, len(layouts), size)]


def _stepped(site: Site, layouts: Layouts, weights: Weights) -> Layouts:
    matrices, forces = normal_equations(site, layouts, weights, damped=True)
    steps = np.linalg.solve(matrices, forces[:, :, None])[:, :, 0]
    positions = layouts.positions + steps[:, :-1].reshape(layouts.positions.shape)
    return replace(layouts, positions=positions, bias=layouts.bias + steps[:, -1])


def _annealed(site: Site, layouts: Layouts) -> Layouts:
    for corner in np.geomspace(site.size / 10, usual_lasting(site) / 2, _ANNEALING_STEPS):
        misses, variances = link_misses(site, layouts), site.variances + corner**2
        sizes = np.abs(misses) / np.sqrt(variances)
        links = 1 / np.maximum(sizes * np.where(misses > 0, 1.0, 0.25), 1.0) / variances
        links *= layouts.clear / (1 + (misses / detour(site, variances)) ** 2)
        aids = site.precisions / (1 + site.precisions * corner**2)
        off = np.sqrt((aids * (site.known - layouts.positions) ** 2).sum(axis=2, keepdims=True))
        bias = np.full(len(layouts), usual_lasting(site) ** -2)
        layouts = _stepped(site, layouts, Weights(links, aids / np.maximum(off, 1.0), bias))
    return _judged(site, layouts, link_misses(site, layouts))[0]


def _descended(site: Site, layouts: Layouts, biased: bool) -> Layouts:
    order, arrived, places = np.arange(len(layouts)), [], []
    misses = link_misses(site, layouts)
    for step in range(_STEPS):
        weights, before = weights_of(site, layouts, misses), layouts
        if not biased:
            weights = weights._replace(bias=1e9 * weights.bias)
        layouts = _stepped(site, layouts, weights)
        misses = link_misses(site, layouts)
        if step + 1 < _HELD_STEPS:
            continue
        layouts = _rescaled(site, _judged(site, layouts, misses)[0], misses)
        moved = np.abs(layouts.positions - before.positions).max(axis=(1, 2)) / layouts.lasting
        moved += np.abs(layouts.clear - before.clear).max(axis=1)
        going = (moved > _ARRIVED) & (step + 1 < _STEPS)
        arrived.append(layouts[~going])
        places.append(order[~going])
        layouts, order, misses = layouts[going], order[going], misses[going]
        if not going.any():
            break
    return _costed(site, Layouts.join(arrived)[np.argsort(np.concatenate(places))])


def _judged(site: Site, layouts: Layouts, misses: Floats) -> tuple[Layouts, Floats]:
    """With the trust that these misses deserve, and the log likelihood (H,) of links and aids."""
    variances = site.variances + layouts.lasting[:, None] ** 2
    density, clear = link_densities(site, misses, variances, layouts.blocked_share[:, None])
    squares = site.precisions * (site.known - layouts.positions) ** 2
    sharpness = np.log1p(site.precisions * site.size**2)
    right = (sharpness - squares).sum(axis=2) / 2
    either = np.logaddexp(right, np.where(site.given.any(axis=1), math.log(_WRONG_AID), -np.inf))
    judged = replace(layouts, clear=clear / density, sound=np.exp(right - either))
    return judged, np.log(density).sum(axis=1) + either.sum(axis=1)


def _rescaled(site: Site, layouts: Layouts, misses: Floats) -> Layouts:
    """One step of restricted maximum likelihood for the lasting error."""
    shares = layouts.lasting[:, None] ** 2 / (site.variances + layouts.lasting[:, None] ** 2)
    redundancy = spare_links(site, layouts) / (layouts.clear.sum(axis=1) + 1e-9)
    squares = (layouts.clear * (shares * misses) ** 2).sum(axis=1)
    freedom = (layouts.clear * shares).sum(axis=1) * redundancy
    variance = (squares + PRIOR_LINKS * usual_lasting(site) ** 2) / (freedom + PRIOR_LINKS)
    return replace(layouts, lasting=np.sqrt(variance))


def _costed(site: Site, layouts: Layouts) -> Layouts:
    misses = link_misses(site, layouts)
    layouts, likelihood = _judged(site, layouts, misses)
    matrices = normal_equations(site, layouts, weights_of(site, layouts, misses))[0]
    # Where links are flat to first order, their curvature still holds a node within about √(rσ).
    bend, each = _BEND * usual_lasting(site) * site.size, np.arange(site.known.size)
    matrices[:, each, each] += 1 / bend
    volume = np.linalg.slogdet(matrices)[1] + site.known.size * math.log(site.size**2)
    volume -= math.comb(site.dim + 1, 2) * math.log(site.size**2 / bend)
    share, ratio = layouts.blocked_share, (layouts.lasting / usual_lasting(site)) ** 2
    prior = PRIOR_LINKS * (1 / ratio + np.log(ratio))
    prior -= 2 * (_BLOCKED * np.log(share) + _CLEAR * np.log1p(-share))
    prior += 2 * np.log(layouts.lasting + layouts.bias**2 / layouts.lasting)
    prior -= hearing_gains(site, layouts.positions)
    return replace(layouts, cost=volume + prior - 2 * likelihood)
