"""Any smooth motion.

Model. Each track is a polynomial of the lowest order that fits, at least quadratic, in axes
that turn with the swarm. With the accelerations unknown, nothing shows the spin.
"""

from dataclasses import replace

import numpy as np

from swarmfix_core.base.arrays import Floats, padded, row_dot
from swarmfix_core.settings.options import Options
from swarmfix_fusion.find.motion.polynomial import (
    PolynomialTracks,
    next_term_scores,
)
from swarmfix_fusion.find.motion.scene import Scene
from swarmfix_fusion.find.motion.verdict import check_links, freedom, make_fix, misfit
from swarmfix_fusion.find.shape.flatness import resolution
from swarmfix_fusion.fix import Fix
from swarmfix_fusion.geometry.polynomials import carried
from swarmfix_fusion.geometry.rigid import best_turn, centred, without_spin
from swarmfix_fusion.solver.refine import Solution, refine
from swarmfix_fusion.statistics.thresholds import FALSE_DOUBT, chi_squared_limit, significant

_FEWEST_VECTORS = 3
_MOST_VECTORS = 8
_HINT = 1.1
"""A mean score this far above that of noise makes the next order worth a fit."""


class FreeMotion:
    """Polynomial tracks, whose order follows the data from one window to the next."""

    def __init__(self, options: Options) -> None:
        self._vectors, self._tracked = _FEWEST_VECTORS, options.tracked

    def fit(self, scene: Scene) -> Fix:
        """The fix in a `swarm` frame."""
        points = scene.points
        # A node's track can have no more terms than the links that hold it.
        enough = np.sort(points.terms)[len(points.terms) // 4]
        most = int(np.clip(enough, _FEWEST_VECTORS, _MOST_VECTORS))
        vectors = min(max(self._vectors - 1, _FEWEST_VECTORS), most)
        solution = _refined(scene, _start(scene), vectors)
        runner_up, share = None, 0.0
        while vectors < most and _could_bend_more(scene, solution):
            richer = _refined(scene, solution.state, vectors + 1)
            gain = (solution.cost - richer.cost) / misfit(points, richer)
            added = max(freedom(points, solution) - freedom(points, richer), 1)
            if gain < chi_squared_limit(added, FALSE_DOUBT):
                runner_up, share = richer, (gain - added - (2 * added) ** 0.5 / 2) / added
                break
            solution, vectors = richer, vectors + 1
        check_links(points, solution)
        self._vectors = vectors
        depth, doubts = _passing_depth(scene, solution.state), []
        if depth is not None:
            scene = replace(scene, shape=replace(scene.shape, depth=depth))
            doubts = [
                "the swarm is flat in passing, and may have crossed that plane or turned back"
            ]
        fix = make_fix(scene, points, solution, "swarm", "free")
        if runner_up is not None and share > 0:
            fix = _allowing_for(fix, make_fix(scene, points, runner_up, "swarm", "free"), share)
        if self._tracked and fix.flat_dimensions and vectors == _FEWEST_VECTORS:
            fix = _calmed(fix, scene, solution)
        return replace(fix, doubts=fix.doubts + doubts)


def _calmed(fix: Fix, scene: Scene, solution: Solution) -> Fix:
    """By a drift or by rest, if Akaike's criterion prefers one. The covariances stay as they are.

    A flat swarm is not tracked, so nothing else keeps a window's noise out of its motion.
    """
    fits = [solution]
    for vectors in (2, 1):
        fits.append(refine(PolynomialTracks(scene.points, vectors), fits[-1].state[:, :vectors]))
    scale = misfit(scene.points, solution)
    best = min(fits, key=lambda fit: fit.cost / scale + 2 * fit.linearised.unknowns)
    positions = centred(best.state[:, 0])
    velocities = without_spin(positions, centred(best.state[:, 1:2].sum(axis=1)))
    positions, velocities = padded(positions, scene.dim), padded(velocities, scene.dim)
    turn = best_turn(positions, fix.positions)
    return replace(fix, positions=positions @ turn, velocities=velocities @ turn)


def _passing_depth(scene: Scene, state: Floats) -> Floats | None:
    """(N,) the doubt in each node's height, if the swarm flattens at some time in the window."""
    if scene.shape.depth.any() or state.shape[2] == 1:
        return None
    times = scene.shape.snapshot.time + scene.span * np.linspace(-0.5, 0.5, 13)
    tracks = np.einsum("tm,nmd->tnd", times[:, None] ** np.arange(state.shape[1]), centred(state))
    thickness = np.sqrt(np.abs(np.linalg.eigvalsh(tracks.mT @ tracks)[:, 0]) / len(state))
    blur, least = resolution(scene.shape.snapshot, scene.shape.consensus)
    if thickness.min() > min(least, thickness.max() / 2):
        return None
    return np.full(len(state), np.hypot(blur, least))


def _allowing_for(fix: Fix, richer: Fix, share: float) -> Fix:
    """A term too faint to fit still biases the fix, by about its excess gain times its variance."""
    share = min(share, 1.0)
    return replace(
        fix,
        position_cov=fix.position_cov + share * (richer.position_cov - fix.position_cov),
        velocity_cov=fix.velocity_cov + share * (richer.velocity_cov - fix.velocity_cov),
    )


def _start(scene: Scene) -> Floats:
    snapshot = scene.shape.snapshot
    relative = snapshot.graph.across(scene.velocities)
    accelerations = scene.shape.rates(snapshot.bend - row_dot(relative, relative))
    state = np.stack([scene.shape.positions, scene.velocities, accelerations / 2], axis=1)
    return carried(state, -snapshot.time)


def _refined(scene: Scene, state: Floats, vectors: int) -> Solution:
    start = np.zeros((len(state), vectors, state.shape[2]))
    start[:, : state.shape[1]] = state
    return refine(PolynomialTracks(scene.points, vectors), start)


def _could_bend_more(scene: Scene, solution: Solution) -> bool:
    if misfit(scene.points, solution) > 1:
        return True
    scores, dim = next_term_scores(scene.points, solution), solution.state.shape[2]
    return bool(scores.mean() > _HINT * dim) or significant(scores, dim, 10 * FALSE_DOUBT)
