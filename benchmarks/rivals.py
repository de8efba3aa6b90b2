"""Other ways to the same fix: GTSAM's factor graph, and scikit-learn's MDS at each instant."""

from collections.abc import Callable

import gtsam
import numpy as np
from sklearn.manifold import ClassicalMDS, smacof

from swarmfix.paper import pair_matrix, procrustes
from swarmfix_core.base.arrays import Floats
from swarmfix_core.links.fits import LinkFits
from swarmfix_core.links.polynomial import range_derivatives

Solver = Callable[[], tuple[Floats, Floats]]

_SPECTRAL_DENSITY = 1e-6
_WEAK_PRIOR = 1e3


def gtsam_solver(fits: LinkFits, positions: Floats, velocities: Floats) -> Solver:
    """GTSAM from a given start, with native factors only. Building its graph is not timed.

    Its states need times that all links share, so each link's polynomial is read at the mean of
    the links' Gauss nodes, where its errors are all but uncorrelated.
    """
    times, count = np.median(fits.times[:, :3], axis=0), len(positions)
    graph, start = gtsam.NonlinearFactorGraph(), gtsam.Values()
    noise = gtsam.noiseModel.Isotropic.Sigma
    for step, time in enumerate(times):
        derivatives, covariance = range_derivatives(fits.shifted(-time))
        sigmas = np.sqrt(covariance[:, 0, 0])
        for a, b, metres, sigma in zip(
            fits.node_a, fits.node_b, derivatives[:, 0], sigmas, strict=True
        ):
            graph.add(
                gtsam.RangeFactor3(_key("x", a, step), _key("x", b, step), metres, noise(1, sigma))
            )
    for node in range(count):
        track = []
        for step, time in enumerate(times):
            start.insert(_key("x", node, step), positions[node] + velocities[node] * time)
            start.insert(_key("v", node, step), velocities[node])
            track.append(gtsam.StateData(_key("x", node, step), _key("v", node, step), time))
        for step in range(2):
            density = np.full(3, _SPECTRAL_DENSITY)
            graph.add(gtsam.WnoaMotionFactorPoint3(track[step], track[step + 1], density))
        for kind in "xv":
            key = _key(kind, node, 1)
            graph.add(gtsam.PriorFactorPoint3(key, start.atPoint3(key), noise(3, _WEAK_PRIOR)))
    settings = gtsam.LevenbergMarquardtParams()
    settings.setlambdaInitial(1e-8)

    def solve() -> tuple[Floats, Floats]:
        result = gtsam.LevenbergMarquardtOptimizer(graph, start, settings).optimize()
        x, v = (
            np.array([result.atPoint3(_key(kind, n, 1)) for n in range(count)]) for kind in "xv"
        )
        return x - v * times[1], v

    return solve


def _key(kind: str, node: int, step: int) -> int:
    return int(gtsam.symbol(kind, 3 * int(node) + step))


def snapshot_solver(ranges: Floats, times: Floats, polish: bool) -> Solver:
    """MDS of each instant's ranges (links, times), aligned, then a line through each track.

    That line is the best that differencing can do. `polish` adds SMACOF, from classical MDS.
    """

    def solve() -> tuple[Floats, Floats]:
        shapes = []
        for column in ranges.T:
            distances = pair_matrix(column)
            shape = ClassicalMDS(3, metric="precomputed").fit_transform(distances)
            if polish:
                shape = smacof(distances, n_components=3, init=shape, n_init=1, eps=1e-12)[0]
            shapes.append(shape)
        middle = shapes[len(shapes) // 2]
        aligned = np.array([shape @ procrustes(shape, middle).T for shape in shapes])
        velocities, positions = np.polyfit(times, aligned.reshape(len(times), -1), 1)
        return positions.reshape(-1, 3), velocities.reshape(-1, 3)

    return solve
