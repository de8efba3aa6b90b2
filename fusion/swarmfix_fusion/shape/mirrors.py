"""Finds nodes that could be mirrored because the nodes that hold them lie in one plane.

Links that suffice in general fail where the neighbours are flat to within the noise. A node at
height h over their best plane changes its range r to a neighbour at height z by 2hz/r when it
is mirrored, and that has to stand out from the noise.
"""

import numpy as np

from swarmfix_core.arrays import Bools, Floats, row_dot
from swarmfix_fusion.rigid import thinnest_axis
from swarmfix_fusion.shape.rigidity import clique, components
from swarmfix_fusion.shape.snapshot import Snapshot

_DECISIVE = 100.0
"""The cost that a mirroring must add. It is high since the neighbours would give way a little."""


def mirrorable(snapshot: Snapshot, positions: Floats) -> Bools:
    """(N,) nodes, alone or in a group, that fit as well on the other side of their neighbours."""
    graph, dim = snapshot.graph, positions.shape[1]
    doubtful = np.zeros(graph.count, dtype=bool)
    if graph.complete:
        return doubtful
    held = clique(graph, dim + 1)
    while (joining := ~held & _firmly_held(snapshot, positions, held)).any():
        held |= joining
    if held.all():
        return doubtful
    loose = ~_firmly_held(snapshot, positions, np.ones(graph.count, dtype=bool))
    groups = [np.arange(graph.count) == node for node in np.flatnonzero(loose)]
    for part in components(graph.among(~held)):
        groups.append(~held)
        groups[-1][~held] = part
    for group in groups:
        doubtful |= _smaller_side(snapshot, positions, group)
    return doubtful


def _firmly_held(snapshot: Snapshot, positions: Floats, anchors: Bools) -> Bools:
    """(N,) the nodes whose links to `anchors` leave no second place for them."""
    graph, dim = snapshot.graph, positions.shape[1]
    sharpness = 1 / (snapshot.sigmas * (snapshot.ranges + snapshot.sigmas)) ** 2
    points = np.column_stack([positions, np.ones(graph.count)]) * anchors[:, None]
    products = (points[:, :, None] * points[:, None, :]).reshape(graph.count, -1)
    moments = np.reshape(graph.adjacency(sharpness) @ products, (-1, dim + 1, dim + 1))
    mass = np.maximum(moments[:, dim, dim], 1e-300)
    middle = moments[:, :dim, dim] / mass[:, None]
    scatter = moments[:, :dim, :dim] - middle[:, :, None] * moments[:, None, dim, :dim]
    spread, axes = np.linalg.eigh(scatter)
    height = row_dot(positions - middle, axes[:, :, 0])
    enough = graph.adjacency() @ anchors.astype(float) > dim
    # A node that lies in the plane is its own mirror image, provided that there is one plane.
    in_plane = (height**4 * mass < 1) & (spread[:, min(1, dim - 1)] > _DECISIVE * np.sqrt(mass))
    firm: Bools = enough & (in_plane | (4 * height**2 * spread[:, 0] > _DECISIVE))
    return firm


def _smaller_side(snapshot: Snapshot, positions: Floats, group: Bools) -> Bools:
    """The group or the rest, whichever is smaller, if their hinge is flat; otherwise nothing."""
    graph, nothing = snapshot.graph, np.zeros_like(group)
    crossing = group[graph.a] != group[graph.b]
    a, b = graph.a[crossing], graph.b[crossing]
    inside, outside = np.where(group[a], a, b), np.where(group[a], b, a)
    blur = (snapshot.sigmas * (snapshot.ranges + snapshot.sigmas))[crossing]
    hinge = np.isin(np.arange(graph.count), outside)
    offsets = positions - positions[hinge].mean(axis=0)
    heights = offsets @ thinnest_axis(positions[hinge])
    if np.sum((2 * heights[inside] * heights[outside] / blur) ** 2) > _DECISIVE:
        return nothing
    off_plane, rest = heights**2 > blur.mean(), ~group & ~hinge
    if not ((off_plane & group).any() and (off_plane & rest).any()):
        return nothing  # mirroring the group mirrors the whole swarm, or changes nothing
    return min(group, rest, key=np.count_nonzero)
