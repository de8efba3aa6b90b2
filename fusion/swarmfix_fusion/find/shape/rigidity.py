"""Which nodes the links determine uniquely, for positions with no special geometry.

A part that grows from a clique, each node linked to dim + 1 earlier ones, is unique. Other
graphs take the general test: a graph is unique when a random equilibrium stress of a random
placement has no null vectors but the dim + 1 affine ones (Connelly; Gortler, Healy, Thurston).
"""

import numpy as np
from scipy.sparse import linalg as sparse_linalg

from swarmfix_core.base.arrays import Bools, Floats, row_dot
from swarmfix_fusion.geometry.cliques import clique
from swarmfix_fusion.geometry.graph import Graph, components

_NULL = 1e-8
_IN_SPAN = 1e-5


def determined_part(graph: Graph, dim: int) -> Bools:
    """(N,) the largest set of nodes whose links allow one shape only."""
    best = _largest_unique(graph, dim)
    return best if best.any() else clique(graph, dim + 1)


def _largest_unique(graph: Graph, dim: int) -> Bools:
    if graph.complete:
        return np.ones(graph.count, dtype=bool)
    core = _well_linked(graph, dim + 1)
    if not core.all():
        parts = [core]
    elif len(parts := components(graph)) == 1:
        if _grows_from_clique(graph, dim):
            return core
        parts = _stress_clusters(graph, dim)
        if parts and parts[0].all():
            return core
    best = np.zeros(graph.count, dtype=bool)
    for part in parts:
        if part.sum() > max(best.sum(), dim + 1):
            inner = part.copy()
            inner[part] = _largest_unique(graph.among(part), dim)
            best = max(best, inner, key=np.count_nonzero)
    return best


def _well_linked(graph: Graph, least: int) -> Bools:
    """What is left after nodes with fewer than `least` links are peeled off, again and again."""
    adjacency, members = graph.adjacency(), np.ones(graph.count, dtype=bool)
    while (weak := members & (adjacency @ members.astype(float) < least)).any():
        members &= ~weak
    return members


def _grows_from_clique(graph: Graph, dim: int) -> bool:
    adjacency, members = graph.adjacency(), clique(graph, dim + 1)
    while (joining := ~members & (adjacency @ members.astype(float) > dim)).any():
        members |= joining
    return bool(members.all())


def _stress_clusters(graph: Graph, dim: int) -> list[Bools]:
    """Sets of nodes on which every null vector of the stress is affine, largest first."""
    kernel = _stress_kernel(graph, dim)
    if kernel.shape[1] <= dim + 1:
        return [np.ones(graph.count, dtype=bool)]
    adjacency = graph.adjacency().toarray()
    clusters: list[Bools] = []
    covered = np.zeros(graph.count, dtype=bool)
    for node in range(graph.count):
        if covered[node]:
            continue
        shared = np.where(adjacency[node] > 0, adjacency @ adjacency[node], -1)
        span = np.linalg.qr(kernel[[node, *np.argsort(-shared, kind="stable")[:dim]]].T)[0]
        cluster = np.linalg.norm(kernel - kernel @ span @ span.T, axis=1) < _IN_SPAN
        if dim + 1 < cluster.sum() < graph.count:
            clusters.append(cluster)
            covered |= cluster
    return sorted(clusters, key=np.count_nonzero, reverse=True)


def _stress_kernel(graph: Graph, dim: int) -> Floats:
    rng = np.random.default_rng(0)
    separations = graph.across(rng.normal(size=(graph.count, dim)))
    rigidity = sparse_linalg.LinearOperator(
        (len(graph), graph.count * dim),
        matvec=lambda moves: row_dot(separations, graph.across(moves.reshape(-1, dim))),
        rmatvec=lambda forces: graph.net(separations * forces.reshape(-1, 1)).ravel(),
        dtype=float,
    )
    forces = rng.normal(size=len(graph))
    moves = sparse_linalg.lsqr(rigidity, forces, atol=0, btol=0, conlim=0, iter_lim=20_000)[0]
    stress = -graph.adjacency(forces - rigidity @ moves).toarray()
    stress -= np.diag(stress.sum(axis=1))
    values, vectors = np.linalg.eigh(stress)
    kernel: Floats = vectors[:, np.abs(values) < _NULL]
    return kernel
