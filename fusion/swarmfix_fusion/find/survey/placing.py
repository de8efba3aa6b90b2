"""Turns and shifts a shape as a whole: onto the aids, or into axes that a person can use."""

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats
from swarmfix_fusion.find.survey.site import Site

_CLEARLY = 0.2
"""A node sets an axis if it is this far off the earlier axes, as a share of the furthest node."""


def onto_aids(site: Site, shape: Floats, trusted: Bools) -> Floats:
    """(2, N, dim) the shape as it best fits the trusted nodes' aids, in either handedness."""
    weights = site.precisions * trusted[:, None]
    weights = weights / (1 + weights * (site.size / 100) ** 2)  # the shape is not exact either
    shares = weights / (weights.sum(axis=0) + 1e-300)
    middles, targets = shares.T @ shape, (shares * site.known).sum(axis=0)
    slopes = np.zeros((site.dim, site.dim))
    for axis in range(site.dim):
        offsets = shape - middles[axis]
        scatter = (offsets.T * shares[:, axis]) @ offsets
        pull = (shares[:, axis] * (site.known[:, axis] - targets[axis])) @ offsets
        # Procrustes' method, but heights that stand alone give the vertical by regression.
        alone = axis == 2 and (site.given[:, 2] & ~site.placed).any()
        ridge = (scatter.trace() + 1e-12) * np.eye(site.dim)
        slopes[:, axis] = np.linalg.solve(scatter + ridge / 1e3 if alone else ridge, pull)
    left, _, right = np.linalg.svd(slopes)
    turns = left @ right, (left * np.append(np.ones(site.dim - 1), -1)) @ right
    return np.array([shape @ turn + targets - (middles @ turn).diagonal() for turn in turns])


def plain_axes(site: Site, positions: Floats, located: Bools) -> tuple[Floats, Floats]:
    """The turn and then the shift that settle what the aids leave free, by the nodes' order.

    The first node is at the origin, the second along x, the next towards y and the next towards z.
    """
    turn, shift = np.eye(site.dim), np.zeros(site.dim)
    placed = np.flatnonzero(site.placed & located)
    if len(placed) > 1:
        return turn, shift
    free = 2 if site.dim == 3 and site.given[:, 2].any() else site.dim
    first = placed[0] if len(placed) else located.argmax()
    offsets, axes = (positions - positions[first])[located, :free], list[Floats]()
    for _ in range(free):
        distances = np.linalg.norm(offsets, axis=1)
        least = _CLEARLY * distances.max() if axes else distances.max() / 100
        axes.append(offsets[(distances >= least).argmax()])
        offsets = offsets - np.outer(offsets @ axes[-1], axes[-1]) / (axes[-1] @ axes[-1] + 1e-300)
    basis, triangle = np.linalg.qr(np.transpose(axes))
    turn[:free, :free] = basis * np.where(triangle.diagonal() < 0, -1, 1)
    shift[:free] = (site.known[first] - positions[first] @ turn)[:free]
    return turn, shift
