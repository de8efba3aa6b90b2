"""Finds an aided swarm in one window, and says how much of it is beyond doubt."""

from dataclasses import dataclass, replace

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats, median
from swarmfix_fusion.aided.belief import Belief, Layout, compact
from swarmfix_fusion.aided.hypotheses import WIDEST_ANGLE, Hypotheses
from swarmfix_fusion.aided.solution import fault_effects
from swarmfix_fusion.aided.starts import Starts
from swarmfix_fusion.aided.track import Settled
from swarmfix_fusion.aided.tracks import GYRO_BIAS
from swarmfix_fusion.aided.window import LASTING, LEAST_WALK, Window
from swarmfix_fusion.statistics.biases import ASKED_FOR
from swarmfix_fusion.statistics.thresholds import SAFE, SURPRISE

_AMPLE = 3.0
"""The factor on a window's errors for a filter's start, since that takes the same rows again."""
_SHARES = 1.0, 0.7, 0.4, 0.1
"""Of the window, that it may take again."""
_KEPT = 8
_ALIKE = 0.02
"""The share of the swarm's size within which two solutions are one."""
_WORST_FIT = 4.0
"""The factor on the expected noise beyond which the best solution is taken for a wrong one."""
_BIASES = {False: (0.01, 0.015), True: (0.08, 0.1)}
"""Metres of a radio's own bias and of that which all share, by whether the ranges show any."""
_BIAS_DOUBT = 0.1
"""The share of its doubt of a common bias that a solution keeps, if the ranges show none."""
_UNSETTLED = "its ranges and aids fit more than one place so far; varied motion will settle it"


@dataclass(frozen=True)
class Found:
    """A window's best solution, at its start and at its end."""

    first: Belief
    last: Belief
    settled: Settled
    noise: float
    slow: float
    """The variance of a usual link's lasting error."""
    wild: float
    """The share of ranges that read far too long."""
    missing: str | None
    """What it would take to tie the frame."""


def search(
    window: Window, *, calibrating: bool, early: bool
) -> tuple[Found | None, dict[int, str]]:
    """What is found, if anything, and why each other node is not located.

    With `early`, a filter is to start as early in the window as it can, for a smoother.
    """
    given, slipping = window.noise, window.with_slips()
    starts, unknowns, costs = _minima(window)
    # Vehicles do start and stop abruptly, so it takes evidence to doubt their wheels.
    if slipping is not None:
        rival = _minima(slipping)
        if slipping.surprise(rival[2][0]) + SURPRISE / 2 < window.surprise(costs[0]):
            window, (starts, unknowns, costs) = slipping, rival
    reasons = dict.fromkeys(np.flatnonzero(~window.heard).tolist(), "no link has been heard")
    if window.noise > _WORST_FIT * max(given, 0.05):
        return None, reasons
    slow = window.lasting(unknowns[:1])
    unknowns = unknowns[costs < costs[0] + SURPRISE * max(slow / LASTING**2, 1.0)]
    normal, gains, scatter = window.weighed(*window.linearised(unknowns[:1]), robust=True)
    root = np.linalg.inv(np.linalg.cholesky(normal[0])).T.astype(float)
    judge = Hypotheses(window, starts, unknowns, root)
    located, missing = judge.settled()
    reasons = dict.fromkeys(np.flatnonzero(~located).tolist(), _UNSETTLED) | reasons
    if not located.any():
        return None, reasons

    effects = fault_effects(
        window.known, window.rows.source, window.rows.axis, window.directions(unknowns[0])
    )
    slopes = np.tensordot(root @ root.T @ gains[0, : len(effects)].T, effects, 1)
    biased = calibrating and unknowns[0, -1] ** 2 > ASKED_FOR * (root[-1] @ root[-1])
    if not biased:  # then the ranges are taken to have none
        gain = root @ root[-1] / (root[-1] @ root[-1])
        unknowns[0] -= gain * unknowns[0, -1]
        root = root - (1 - _BIAS_DOUBT) * np.outer(gain, root[-1])
    sizes = _BIASES[biased] if calibrating else (0.0, 0.0)
    last = _belief(window, window.end, unknowns[0], root, slopes, located, sizes)
    handed = missing is None or judge.is_handed(located)
    sigmas = last.heading_sigmas(tied=missing is None)
    agreed = judge.heading_spreads(located, aligned=missing is not None) < SAFE * sigmas
    headings = (sigmas < WIDEST_ANGLE) & agreed & located & handed
    settled = Settled(
        missing is None,
        missing is None or judge.is_aimed(located),
        headings & (window.walked > LEAST_WALK),
        bool(biased),
        missing is None and judge.mirrored,
    )
    # A filter can take the rows again only from where a wider doubt still leaves it a heading.
    for share in _SHARES[-1:] if window.walkers.any() and not early else _SHARES:
        time, ample = window.end - share * (window.end - window.start), 1 + (_AMPLE - 1) * share
        first = _belief(window, time, unknowns[0], ample * root, slopes, located, sizes)
        if (first.heading_sigmas(tied=settled.tied)[settled.headings] < WIDEST_ANGLE / 2).all():
            break
    links = np.unique(window.rows.source[window.rows.source < window.known.sources.links])
    wobbles = slow**0.5 * np.eye(len(first.mean))[:, first.layout.slow[links]]
    first = first.widened(wobbles)
    if missing is not None:
        grounded = window.known.is_grounded(located) or settled.aimed
        first, last = (each.steadied(grounded=grounded) for each in (first, last))
    wild = float(np.mean(scatter > SAFE))
    return Found(first, last, settled, window.noise, slow, wild, missing), reasons


def _minima(window: Window) -> tuple[Starts, Floats, Floats]:
    """Solutions and their costs, the cheapest first. The window's noise grows if it has to."""
    starts = Starts(window)
    unknowns, costs = window.descended(starts.first(), 10, robust=False)
    unknowns, costs = window.descended(_distinct(window, starts, unknowns, costs), 6, robust=True)
    best = unknowns[[costs.argmin()]]
    scatter = window.weighed(*window.linearised(best), robust=True)[2]
    window.noise *= max(1.7 * median(np.abs(scatter[0])), 1.0)
    rivals = window.descended(starts.rivals(best[0]), 6, robust=False)
    kept = _distinct(window, starts, np.vstack([unknowns, rivals[0]]), np.append(costs, rivals[1]))
    unknowns, costs = window.descended(kept, 10, robust=True)
    # An image that fits just as well must not have been crowded out, or led astray by outliers.
    images = window.descended(starts.images(unknowns[costs.argmin()]), 3, robust=True)
    unknowns, costs = np.vstack([unknowns, images[0]]), np.append(costs, images[1])
    return starts, unknowns[np.argsort(costs)], np.sort(costs)


def _distinct(window: Window, starts: Starts, unknowns: Floats, costs: Floats) -> Floats:
    """The few cheapest that differ.

    Where the aids leave the axes free, turned copies of the best would crowd out its real rivals.
    So those that differ only by a turn and a shift come last, and only where an aid may tell.
    """
    unknowns = unknowns[np.argsort(costs)]
    points = np.moveaxis(starts.tracks[::4] @ unknowns.T, 3, 0)
    points = points[:, :, window.heard].reshape(len(unknowns), -1, window.known.dim)
    shapes = points - points.mean(axis=1, keepdims=True)
    left, _, right = np.linalg.svd(shapes.mT[:, None] @ shapes)
    left[..., -1] *= np.sign(np.linalg.det(left @ right))[..., None]
    copied, repeated = (
        np.tril(np.abs(apart).max(axis=(2, 3)) < _ALIKE * window.size, -1).any(axis=1)
        for apart in (shapes[:, None] @ left @ right - shapes, points[:, None] - points)
    )
    aided = window.rows.source.max() >= window.known.sources.links
    kept = np.vstack([unknowns[~copied], unknowns[copied & ~repeated & aided]])
    return kept[:_KEPT]


def _belief(
    window: Window,
    time: float,
    unknowns: Floats,
    root: Floats,
    slopes: Floats,
    located: Bools,
    bias_sizes: tuple[float, float],
) -> Belief:
    layout = Layout(len(located), window.known.dim)
    state = window.state(layout, time, unknowns)
    state[layout.biases, -1] = 0.5
    state[layout.nodes[~located]] = 0.0
    mean, nodes, every = state @ unknowns, np.flatnonzero(located), np.eye(layout.size)
    root = state @ root
    root[layout.biases] = 0.0
    senders = nodes[np.isin(nodes, window.known.strides.node)]
    aimless = senders[~window.walkers[senders] | (window.walked[senders] < LEAST_WALK)]
    mean[layout.pointers[aimless]] = mean[layout.gyros[aimless]] = 0.0
    root[layout.pointers[aimless]] = root[layout.gyros[aimless]] = 0.0
    biases = every[:, layout.biases[nodes]]
    columns = [
        root,
        bias_sizes[0] * biases,
        bias_sizes[1] * biases.sum(axis=1, keepdims=True),
        GYRO_BIAS * every[:, layout.gyros[aimless]],
        0.7 * every[:, layout.pointers[aimless].ravel()],
    ]
    belief = Belief(
        layout,
        time,
        located,
        mean,
        root,
        np.tensordot(state, np.stack([slopes, 0 * slopes], axis=1), 1),
    )
    return replace(belief, root=compact(np.hstack(columns)))
