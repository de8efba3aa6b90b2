"""A formation in a near-circular orbit of known period.

Model. Hill-Clohessy-Wiltshire motion, with an allowance on each link for what it leaves out.
As a window fills, the data shows first the shape (a `swarm` frame, by free motion), then the
spin (`inertial`), and last the turn about the radial (`hill`). A node that thrusts is given a
wandering velocity, so that it cannot bend the others' fix.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from swarmfix_core.arrays import Bools, Floats, median
from swarmfix_core.options import Options
from swarmfix_core.update import FrameKind
from swarmfix_fusion.fix import Fix
from swarmfix_fusion.hill import frame_velocity, mirror_images, propagate
from swarmfix_fusion.motion.free import FreeMotion
from swarmfix_fusion.motion.orbit_search import orbit_guesses
from swarmfix_fusion.motion.orbit_tracks import OrbitTracks, thrust_covariance, tide_covariance
from swarmfix_fusion.motion.points import Points
from swarmfix_fusion.motion.scene import Scene
from swarmfix_fusion.motion.verdict import check_links, link_misfits, make_fix, misfit
from swarmfix_fusion.reasons import listed
from swarmfix_fusion.rigid import best_turn, centred, rms, spin_of, turning
from swarmfix_fusion.solver.refine import Solution, refine

_TIDE_ERRORS = (0.003, 0.008, 0.02, 0.05)
"""Allowances, as fractions of the tide. The first covers J2 in a low orbit."""
_SHARED_ERROR = 1.0
"""The part of the allowance that links share, and that therefore does not average out."""
_RIVAL = 25.0
_REFINED_GUESSES = 6
_MOST_MISFIT = 2.0
_THRUST_STANDS_OUT = 3.0
# To enter, and to stay.
_AXES_ERROR = 0.005, 0.015
_SPIN_ERROR = 0.05, 0.15


@dataclass(frozen=True)
class _Orbit:
    points: Points
    solution: Solution
    tide_error: float
    thrust: Floats
    """(N,) the velocity change in m/s that each node seems to have made; mostly nil."""
    rivals: list[Floats]
    """The states that a search could not tell apart, the best first."""

    @property
    def misfit(self) -> float:
        return misfit(self.points, self.solution, 1e-4)


class OrbitMotion:
    """Finds the orbit's axes from a cold start, and follows them from window to window."""

    def __init__(self, options: Options) -> None:
        assert options.period is not None
        self._mean_motion = 2 * math.pi / options.period
        self._free = FreeMotion(options)
        self._kind: FrameKind = "swarm"
        self._last: tuple[float, dict[str, Floats]] | None = None

    def fit(self, scene: Scene) -> Fix:
        """The fix in the best frame that the data determines."""
        orbit = None if scene.flat else self._followed(scene) or self._searched(scene)
        fits = orbit is not None and orbit.misfit < _MOST_MISFIT
        kind = self._frame_of(orbit) if orbit and fits else "swarm"
        if orbit is None or kind == "swarm":
            fix = self._free.fit(scene)
            doubt = "the ranges do not show the orbit yet, so the axes turn with the swarm"
            if orbit and not fits:
                doubt = "the motion does not fit the orbit: a manoeuvre, or a wrong period"
            self._kind = kind
            return replace(fix, doubts=[*fix.doubts, doubt])
        check_links(orbit.points, orbit.solution)
        self._kind = kind
        if kind == "hill":
            self._last = scene.time, dict(zip(scene.nodes, orbit.solution.state, strict=True))
        return self._fix(scene, orbit, kind)

    def _followed(self, scene: Scene) -> _Orbit | None:
        """Start from the last axes, carried forward. None if that does not fit."""
        if self._last is None or self._kind != "hill":
            return None
        time, states = self._last
        known = np.array([name in states for name in scene.nodes])
        if known.sum() <= scene.dim:
            return None
        instant, rate = scene.shape.snapshot.time, self._mean_motion
        before = np.array([states[name] for name in scene.nodes if name in states])
        expected = centred(propagate(before, scene.time + instant - time, rate))
        state = np.stack([scene.shape.positions, scene.velocities], axis=1)
        state = state @ best_turn(centred(state[known, 0]), expected[:, 0])
        spin = spin_of(centred(state[known, 0]), expected[:, 1] - centred(state[known, 1]))
        state[:, 1] += turning(state[:, 0]) @ spin
        orbit = self._settled(scene, propagate(state, -instant, rate), [])
        return orbit if orbit.misfit < _MOST_MISFIT else None

    def _searched(self, scene: Scene) -> _Orbit:
        starts = orbit_guesses(scene, self._mean_motion)
        problem = self._problem(scene, starts[0], _TIDE_ERRORS[0], np.zeros(len(scene.nodes)))
        guesses = [refine(problem, guess, 1) for guess in starts]
        guesses.sort(key=lambda solution: solution.cost)
        found = [refine(problem, guess.state, 20) for guess in guesses[:_REFINED_GUESSES]]
        found.sort(key=lambda solution: solution.cost)
        best = found[0]
        limit = best.cost + _RIVAL * misfit(problem.points, best)
        return self._settled(scene, best.state, [s.state for s in found if s.cost < limit])

    def _problem(
        self, scene: Scene, state: Floats, tide_error: float, thrust: Floats
    ) -> OrbitTracks:
        points, graph = scene.points, scene.points.graph
        separations = OrbitTracks(points, self._mean_motion, scene.dim).evaluate(state)[1]
        covariance = tide_covariance(points, separations, self._mean_motion, tide_error)
        if thrust.any():
            covariance += thrust_covariance(
                points, (thrust[graph.a] ** 2 + thrust[graph.b] ** 2) / scene.span
            )
        return OrbitTracks(points.widened(covariance), self._mean_motion, scene.dim)

    def _settled(self, scene: Scene, state: Floats, rivals: list[Floats]) -> _Orbit:
        """Widen the allowances, for single nodes if they stand out, until the orbit fits."""
        thrust, level = np.zeros(len(state)), 0
        for _ in range(12):
            problem = self._problem(scene, state, _TIDE_ERRORS[level], thrust)
            orbit = _Orbit(
                problem.points, refine(problem, state), _TIDE_ERRORS[level], thrust, rivals
            )
            state = orbit.solution.state
            strain = problem.graph.median(link_misfits(problem.points, orbit.solution))
            suspect: Bools = strain == strain.max()
            if (
                strain.max() > max(_THRUST_STANDS_OUT * median(strain), 4.0)
                and (suspect | (thrust > 0)).sum() <= len(state) / 3
            ):
                thrust = np.where(
                    suspect, np.maximum(3 * thrust, _thrust(scene, orbit, suspect)), thrust
                )
            elif orbit.misfit > 1 and level + 1 < len(_TIDE_ERRORS):
                level += 1
            else:
                break
        return orbit

    def _frame_of(self, orbit: _Orbit) -> FrameKind:
        state, covariance = centred(orbit.solution.state), orbit.solution.linearised.mode_covariance
        planes = len(covariance) // 2
        speed = max(rms(state[:, 1]), 1e-12)
        axes_error = math.sqrt(orbit.misfit * np.trace(covariance[:planes, :planes]))
        spin_error = math.sqrt(orbit.misfit * np.trace(covariance[planes:, planes:]))
        spin_error *= self._mean_motion * rms(state[:, 0]) / speed
        for rival in map(centred, orbit.rivals[1:]):
            best = centred(orbit.rivals[0])
            apart = min(
                rms((rival * signs - best)[:, 0]) for signs in mirror_images(state.shape[2])
            )
            axes_error = max(axes_error, apart / rms(best[:, 0]) / 3)
            aligned = rival @ best_turn(rival[:, 0], best[:, 0])
            spin_error = max(spin_error, rms((aligned - best)[:, 1]) / speed / 3)
        if spin_error > _SPIN_ERROR[self._kind != "swarm"]:
            return "swarm"
        return "hill" if axes_error < _AXES_ERROR[self._kind == "hill"] else "inertial"

    def _fix(self, scene: Scene, orbit: _Orbit, kind: FrameKind) -> Fix:
        planes = len(orbit.solution.linearised.mode_covariance) // 2
        fix = make_fix(scene, orbit.points, orbit.solution, kind, "orbit", aligned=planes)
        shared = _SHARED_ERROR * orbit.tide_error * self._mean_motion
        if kind == "hill":
            axes_variance = np.trace(orbit.solution.linearised.mode_covariance[:planes, :planes])
            shared = math.sqrt(shared**2 + axes_variance * self._mean_motion**2)
            fix = replace(
                fix, velocities=fix.velocities - frame_velocity(fix.positions, self._mean_motion)
            )
        spins = turning(fix.positions)
        velocity_cov = fix.velocity_cov + shared**2 * spins @ spins.mT / planes
        doubts = list(fix.doubts)
        if orbit.thrust.any():
            names = [name for name, speed in zip(scene.nodes, orbit.thrust, strict=True) if speed]
            doubts.append(f"the motion of {listed(names)} does not fit the orbit: a manoeuvre?")
        if orbit.tide_error > _TIDE_ERRORS[2]:
            doubts.append(
                "the motion fits the orbit only loosely: an eccentric one, or a wrong period"
            )
        # One thrust moves all of a node's links together, so their errors do not average out.
        widen = np.where(orbit.thrust > 0, scene.points.graph.degrees, 1)[:, None, None]
        return replace(
            fix,
            position_cov=fix.position_cov * widen,
            velocity_cov=velocity_cov * widen,
            doubts=doubts,
        )


def _thrust(scene: Scene, orbit: _Orbit, nodes: Bools) -> float:
    """A velocity change that would leave the range errors seen on these nodes' links."""
    points, separations = scene.points, orbit.solution.separations
    errors = np.abs(np.sqrt(np.abs(points.values)) - np.linalg.norm(separations, axis=2))
    touching = nodes[points.graph.a] | nodes[points.graph.b]
    return 10 * float((errors * (points.weights > 0))[touching].max()) / scene.span
