"""A formation in a near-circular orbit of known period.

Model. Hill-Clohessy-Wiltshire motion, with an allowance on each link for what it leaves out.
As a window fills, the data shows first the shape (a `swarm` frame, by free motion), then the
spin (`inertial`), and last the turn about the radial (`hill`). A node that thrusts is given a
wandering velocity, so that it cannot bend the others' fix.
"""

import math
from dataclasses import replace

import numpy as np

from swarmfix_core.base.arrays import Floats
from swarmfix_core.base.wording import some
from swarmfix_core.settings.options import Options
from swarmfix_core.wire.update import FrameKind
from swarmfix_fusion.find.motion.free import FreeMotion
from swarmfix_fusion.find.motion.orbit_fit import OrbitFit, best_orbits, fit_orbit
from swarmfix_fusion.find.motion.scene import Scene
from swarmfix_fusion.find.motion.verdict import check_links, make_fix
from swarmfix_fusion.fix import Fix
from swarmfix_fusion.geometry.hill import frame_velocity, mirror_images, propagate
from swarmfix_fusion.geometry.rigid import best_turn, centred, rms, spin_of, turning
from swarmfix_fusion.orbital.verdict import UNTIED

_MOST_MISFIT = 2.0
# To enter, and to stay.
_AXES_ERROR = 0.005, 0.015
_SPIN_ERROR = 0.05, 0.15

_UNSEEN = "the ranges do not show the orbit yet, so the axes turn with the swarm"
_FLAT = "dim 2 finds an orbit's axes only for a formation in the orbit's own plane"
_MISFIT = "the motion does not fit the orbit: a manoeuvre, or a wrong period"
_LOOSE = "the motion fits the orbit only loosely: an eccentric one, or a wrong period"


class OrbitMotion:
    """Finds the orbit's axes from a cold start, and follows them from window to window."""

    def __init__(self, options: Options) -> None:
        self._mean_motion = 2 * math.pi / (options.period or math.inf)
        self._free = FreeMotion(options)
        self._kind: FrameKind = "swarm"
        self._last: tuple[float, dict[str, Floats]] = 0.0, {}

    def fit(self, scene: Scene) -> Fix:
        """The fix in the best frame that the data determines."""
        if not self._mean_motion:  # rough orbits stand for the period, and only a tracker uses them
            return self._freely(scene, _UNSEEN)
        if scene.flat:
            return self._freely(scene, _FLAT)
        rivals: list[Floats] = []
        carried = self._carried(scene)
        orbit = None if carried is None else fit_orbit(scene, self._mean_motion, carried)
        if orbit is None or orbit.misfit > _MOST_MISFIT:
            rivals = best_orbits(scene, self._mean_motion)
            orbit = fit_orbit(scene, self._mean_motion, rivals[0])
        if orbit.misfit > _MOST_MISFIT:
            return self._freely(scene, _MISFIT)
        if (kind := self._frame_of(orbit, rivals)) == "swarm":
            return self._freely(scene, _UNSEEN)
        check_links(orbit.points, orbit.solution)
        self._kind = kind
        self._last = scene.time, dict(zip(scene.nodes, orbit.solution.state, strict=True))
        return self._fix(scene, orbit, kind)

    def _freely(self, scene: Scene, doubt: str) -> Fix:
        fix = self._free.fit(scene)
        self._kind = "swarm"
        return replace(fix, doubts=[*fix.doubts, doubt])

    def _carried(self, scene: Scene) -> Floats | None:
        """This window's shape, turned and spun as the last Hill axes would have it."""
        time, states = self._last
        known = np.array([name in states for name in scene.nodes])
        if self._kind != "hill" or known.sum() <= scene.dim:
            return None
        instant, rate = scene.shape.snapshot.time, self._mean_motion
        before = np.array([states[name] for name in scene.nodes if name in states])
        expected = centred(propagate(before, scene.time + instant - time, rate))
        state = np.stack([scene.shape.positions, scene.velocities], axis=1)
        state = state @ best_turn(centred(state[known, 0]), expected[:, 0])
        spin = spin_of(centred(state[known, 0]), expected[:, 1] - centred(state[known, 1]))
        state[:, 1] += turning(state[:, 0]) @ spin
        return propagate(state, -instant, rate)

    def _frame_of(self, orbit: OrbitFit, rivals: list[Floats]) -> FrameKind:
        """What is determined, by the fit's covariance and by how far its rivals lie from it."""
        state = centred(rivals[0] if rivals else orbit.solution.state)
        size, speed = rms(state[:, 0]), max(rms(state[:, 1]), 1e-12)
        axes_error, spin_error = map(math.sqrt, orbit.variances)
        spin_error *= self._mean_motion * size / speed
        for rival in map(centred, rivals[1:]):
            images = rival[:, 0] * mirror_images(state.shape[2])[:, None]
            axes_error = max(axes_error, min(map(rms, images - state[:, 0])) / size / 3)
            aligned = rival @ best_turn(rival[:, 0], state[:, 0])
            spin_error = max(spin_error, rms((aligned - state)[:, 1]) / speed / 3)
        if spin_error > _SPIN_ERROR[self._kind != "swarm"]:
            return "swarm"
        return "hill" if axes_error < _AXES_ERROR[self._kind == "hill"] else "inertial"

    def _fix(self, scene: Scene, orbit: OrbitFit, kind: FrameKind) -> Fix:
        planes = len(orbit.solution.linearised.mode_covariance) // 2
        fix = make_fix(scene, orbit.points, orbit.solution, kind, "orbit", aligned=planes)
        # All links share the tide's error, so in the spin it does not average out.
        velocities, spin_variance = fix.velocities, orbit.tide_error**2
        if kind == "hill":
            velocities = velocities - frame_velocity(fix.positions, self._mean_motion)
            spin_variance += orbit.variances[0]
        spins = turning(fix.positions) * self._mean_motion
        # Nor does one thrust, which moves all of a node's links together.
        widen = np.where(orbit.thrust > 0, scene.points.graph.degrees, 1)[:, None, None]
        doubts = fix.doubts + [_LOOSE] * orbit.loose
        if names := [name for name, kick in zip(scene.nodes, orbit.thrust, strict=True) if kick]:
            doubts.append(f"the motion of {some(names)} does not fit the orbit: a manoeuvre?")
        return replace(
            fix,
            velocities=velocities,
            position_cov=widen * fix.position_cov,
            velocity_cov=widen * (fix.velocity_cov + spin_variance * spins @ spins.mT / planes),
            doubts=doubts,
            remark=UNTIED if kind == "hill" else None,
        )
