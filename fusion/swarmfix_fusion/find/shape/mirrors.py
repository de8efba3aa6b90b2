"""Finds nodes that could be mirrored because the nodes that hold them lie in one plane.

Links that suffice in general fail where the neighbours are flat to within the noise. A node at
height h over their best plane changes its range r to a neighbour at height z by 2hz/r when it
is mirrored, and that has to stand out from the noise.
"""

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats, row_dot
from swarmfix_fusion.find.shape.snapshot import Snapshot
from swarmfix_fusion.geometry.cliques import clique
from swarmfix_fusion.geometry.graph import components
from swarmfix_fusion.geometry.rigid import thinnest_axis
from swarmfix_fusion.solver.refine import refine
from swarmfix_fusion.statistics.thresholds import SURPRISE

MOST_SEARCHED = 150
"""Nodes up to which second shapes are fitted, and not only judged by a formula."""
RIVAL = SURPRISE
"""A shape within this much cost of the best one cannot be ruled out."""

_DECISIVE = 100.0
"""The cost that a mirroring must add. It is high since the neighbours would give way a little."""


def mirrorable(snapshot: Snapshot, positions: Floats) -> Bools:
    """(N,) nodes, alone or in a group, that fit as well on the other side of their neighbours."""
    graph = snapshot.graph
    doubtful = np.zeros(graph.count, dtype=bool)
    if graph.complete or (held := held_in_turn(snapshot, positions)).all():
        return doubtful
    loose = mirror_costs(snapshot, positions) <= _DECISIVE
    groups = [np.arange(graph.count) == node for node in np.flatnonzero(loose)]
    for part in components(graph.among(~held)):
        groups.append(~held)
        groups[-1][~held] = part
    for group in groups:
        doubtful |= _smaller_side(snapshot, positions, group)
    return doubtful


def held_in_turn(snapshot: Snapshot, positions: Floats) -> Bools:
    """(N,) the nodes that can be placed one after another, from a clique, with no choice."""
    held = clique(snapshot.graph, positions.shape[1] + 1)
    while (joining := ~held & (mirror_costs(snapshot, positions, held) > _DECISIVE)).any():
        held |= joining
    return held


def mirror_costs(snapshot: Snapshot, positions: Floats, anchors: Bools | None = None) -> Floats:
    """(N,) what mirroring each node would cost, by its links to `anchors`, or to all."""
    graph, dim = snapshot.graph, positions.shape[1]
    counted = np.ones(graph.count) if anchors is None else anchors.astype(float)
    sharpness = 1 / (snapshot.sigmas * (snapshot.ranges + snapshot.sigmas)) ** 2
    points = np.column_stack([positions, np.ones(graph.count)]) * counted[:, None]
    products = (points[:, :, None] * points[:, None, :]).reshape(graph.count, -1)
    moments = np.reshape(graph.adjacency(sharpness) @ products, (-1, dim + 1, dim + 1))
    mass = np.maximum(moments[:, dim, dim], 1e-300)
    middle = moments[:, :dim, dim] / mass[:, None]
    scatter = moments[:, :dim, :dim] - middle[:, :, None] * moments[:, None, dim, :dim]
    spread, axes = np.linalg.eigh(scatter)
    height = row_dot(positions - middle, axes[:, :, 0])
    # A node that lies in the plane is its own mirror image, provided that there is one plane.
    in_plane = (height**4 * mass < 1) & (spread[:, min(1, dim - 1)] > _DECISIVE * np.sqrt(mass))
    costs = np.where(in_plane, np.inf, 4 * height**2 * spread[:, 0])
    return np.where(graph.adjacency() @ counted > dim, costs, 0.0)


def _smaller_side(snapshot: Snapshot, positions: Floats, group: Bools) -> Bools:
    """The group or the rest, whichever is smaller, if their hinge is flat; otherwise nothing."""
    graph, nothing = snapshot.graph, np.zeros_like(group)
    crossing = group[graph.a] != group[graph.b]
    a, b = graph.a[crossing], graph.b[crossing]
    inside, outside = np.where(group[a], a, b), np.where(group[a], b, a)
    blur = (snapshot.sigmas * (snapshot.ranges + snapshot.sigmas))[crossing]
    hinge = np.isin(np.arange(graph.count), outside)
    offsets = positions - positions[hinge].mean(axis=0)
    heights = offsets @ (normal := thinnest_axis(positions[hinge]))
    if (cost := np.sum((2 * heights[inside] * heights[outside] / blur) ** 2)) > _DECISIVE:
        return nothing
    off_plane, rest = heights**2 > blur.mean(), ~group & ~hinge
    if not ((off_plane & group).any() and (off_plane & rest).any()):
        return nothing  # mirroring the group mirrors the whole swarm, or changes nothing
    if cost > RIVAL and graph.count <= MOST_SEARCHED:
        mirrored = positions - 2 * np.outer(heights * group, normal)
        first, second = (refine(snapshot, each[:, None]) for each in (positions, mirrored))
        if second.cost > first.cost + RIVAL:
            return nothing
    return min(group, rest, key=np.count_nonzero)
