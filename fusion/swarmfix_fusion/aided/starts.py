"""The tracks from which a window's solutions are sought: its rough shape, and mirror images."""

import numpy as np
from scipy.sparse.csgraph import shortest_path

from swarmfix_core.base.arrays import Floats
from swarmfix_fusion.aided.rows import Kind
from swarmfix_fusion.aided.window import Window
from swarmfix_fusion.geometry.graph import Graph
from swarmfix_fusion.geometry.rigid import (
    best_turn,
    centred,
    mirror_moves,
    nearest_orthogonal,
    rms,
    thinnest_axis,
)

_INSTANTS = 9
_LEAST, _MOST, _WORK = 6, 24, 1.5e6
"""Bounds on the starts of one round, and on their number times the rows and the unknowns."""


class Starts:
    """Its tracks are (S, instants, R, dim). The same window always gives the same ones."""

    def __init__(self, window: Window) -> None:
        self._window, self._rng = window, np.random.default_rng(len(window.rows))
        roster, self._dim = len(window.heard), window.known.dim
        times = np.repeat(np.linspace(window.start, window.end, _INSTANTS), roster)
        self.tracks = window.track(np.tile(np.arange(roster), _INSTANTS), times)
        self.tracks = self.tracks.reshape(_INSTANTS, roster, self._dim, -1)
        """How the nodes' positions at a few instants follow the unknowns."""
        flat, scales = self.tracks.reshape(-1, len(window.scales)), window.scales
        ridge = np.diag(np.where(window.is_place, 1e-7, window.noise / scales) ** 2)
        self._fit = np.linalg.solve(flat.T @ flat + ridge, flat.T)
        self._count = int(np.clip(_WORK / len(window.rows) / len(scales), _LEAST, _MOST))

        rows, sources = window.rows, window.known.sources
        nearest = rows.select(np.argsort(-np.abs(rows.time - window.middle)))
        kind, a, b = (part[nearest.source] for part in (sources.kind, sources.a, sources.b))
        self._ranges, self._places = (
            np.zeros((roster, roster)),
            np.full((roster, self._dim), np.nan),
        )
        links, places = kind == Kind.LINK, (kind > Kind.LINK) & (kind <= Kind.HEIGHT)
        self._ranges[a[links], b[links]] = np.maximum(nearest.value[links], 1e-3)
        self._places[a[places], nearest.axis[places]] = nearest.value[places]
        self._placed = ~np.isnan(self._places[:, :2]).any(axis=1)
        self.graph = Graph(roster, *np.nonzero(self._ranges))

    def first(self) -> Floats:
        """(S, P) the shape that MDS gives, turned and shaken in many ways, and moving at random."""
        rng, shape, placed = self._rng, self._shape(), self._placed
        size, tracks = rms(shape), []
        for number in range(self._count):
            points = shape + rng.normal(0, 0.6 * size * (number / self._count) ** 2, shape.shape)
            points = points @ nearest_orthogonal(rng.normal(size=(self._dim,) * 2))
            if placed.any():
                target = np.nan_to_num(self._places[placed])
                points -= points[placed].mean(axis=0)
                if placed.sum() > 1:  # where they leave a choice, the shaking makes it
                    shaken = centred(target) + rng.normal(0, 0.1 * size, target.shape)
                    points = points @ best_turn(points[placed], shaken)
                points += target.mean(axis=0)
            if not np.isnan(self._places[:, -1]).all():
                points[:, -1] += np.nanmean(self._places[:, -1] - points[:, -1])
            tracks.append(np.where(np.isnan(self._places), points, self._places))
        unknowns = self._fitted(np.repeat(np.array(tracks)[:, None], _INSTANTS, axis=1))
        unknowns += rng.normal(0, 0.7, unknowns.shape) * self._window.is_pointer
        return unknowns

    def images(self, best: Floats) -> Floats:
        """(S, P) that solution's mirror images, in the planes of its nodes and of its aids."""
        tracks, heard = self.tracks @ best, self._window.heard
        middle, known = tracks[_INSTANTS // 2], ~np.isnan(self._places).all(axis=1)
        # An anchor that nobody ranges does not hold the swarm on its side of the others.
        known, placed = (each & (self.graph.degrees > 0) for each in (known, self._placed))
        planes = [middle[members] for members in (heard, placed, known) if members.any()]
        normals = [(thinnest_axis(points), points.mean(axis=0)) for points in planes]
        if placed.any():  # upright planes keep the heights
            level = np.append(thinnest_axis(middle[placed, :2]), 0.0)[: self._dim]
            normals.append((level, middle[placed].mean(axis=0)))
        return self._fitted(np.array([_mirrored(tracks, *plane) for plane in normals]))

    def rivals(self, best: Floats) -> Floats:
        """(S, P) those, and the mirror images of each node that is likely to fit."""
        tracks, heard = self.tracks @ best, self._window.heard
        middle, rivals = tracks[_INSTANTS // 2], [self.images(best)]
        moves, costs = mirror_moves(self.graph, middle, np.ones(len(self.graph)))
        loose = np.flatnonzero(heard & ~self._window.known.anchors & moves.any(axis=1))
        for node in loose[np.argsort(costs[loose])][: self._count]:
            normal, rival = moves[node] / np.linalg.norm(moves[node]), tracks.copy()
            rival[:, node] = _mirrored(tracks[:, node], normal, middle[node] + moves[node] / 2)
            rivals.append(self._fitted(rival[None]))
        return np.vstack(rivals)

    def _fitted(self, tracks: Floats) -> Floats:
        unknowns: Floats = tracks.reshape(len(tracks), -1) @ self._fit.T
        return unknowns

    def _shape(self) -> Floats:
        given = np.nan_to_num(self._places)
        apart = np.linalg.norm(given[:, None] - given, axis=2) * np.outer(
            self._placed, self._placed
        )
        paths = shortest_path(np.where(apart > 0, apart, self._ranges), directed=False)
        squares = np.nan_to_num(paths, posinf=self._ranges.max()) ** 2
        values, vectors = np.linalg.eigh(-centred(centred(squares).T) / 2)
        shape = (vectors * np.sqrt(np.abs(values)))[:, ::-1][:, : self._dim]
        return np.pad(shape, ((0, 0), (0, self._dim - shape.shape[1])))


def _mirrored(points: Floats, normal: Floats, through: Floats) -> Floats:
    images: Floats = points - 2 * ((points - through) @ normal)[..., None] * normal
    return images
