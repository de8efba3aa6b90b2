"""Constant velocity where it fits and shows the spin; free motion otherwise.

Each test is harder to pass for entering `linear` than for staying in it.
"""

from swarmfix_core.settings.options import Options
from swarmfix_fusion.find.motion.free import FreeMotion
from swarmfix_fusion.find.motion.linear import LinearTracks, is_straight, linear_start, spin_error
from swarmfix_fusion.find.motion.scene import Scene
from swarmfix_fusion.find.motion.verdict import check_links, make_fix
from swarmfix_fusion.fix import Fix
from swarmfix_fusion.solver.refine import Solution, refine
from swarmfix_fusion.statistics.thresholds import FALSE_ALARM, FALSE_BREAK

# To enter, and to stay.
_SPIN_ERROR = 0.11, 0.35
"""Data that shows the spin this well would also show a tide like an orbit's."""
_CHANCE = 10 * FALSE_ALARM, FALSE_BREAK
"""Noise that passes for a manoeuvre costs the spin, though no frame as yet."""


class AutoMotion:
    """Chooses between `linear` and `free`."""

    def __init__(self, options: Options) -> None:
        self._free, self._linear = FreeMotion(options), False

    def fit(self, scene: Scene) -> Fix:
        """The fix in an `inertial` or a `swarm` frame."""
        solution = self._straight(scene)
        self._linear = solution is not None
        if solution is None:
            return self._free.fit(scene)
        check_links(scene.points, solution)
        return make_fix(scene, scene.points, solution, "inertial", "linear")

    def _straight(self, scene: Scene) -> Solution | None:
        staying = int(self._linear)
        if scene.flat:
            return None
        start = linear_start(scene)
        if start.ambiguous:
            return None
        solution = refine(LinearTracks(scene.points), start.state, iterations=8)
        if not solution.converged or spin_error(solution) > _SPIN_ERROR[staying]:
            return None
        return solution if is_straight(scene.points, solution, _CHANCE[staying]) else None
