"""Constant velocity where it fits and shows the spin; free motion otherwise.

Each test is harder to pass for entering `linear` than for staying in it. After leaving, the
tests must pass for a whole window before it returns, and for twice as long each time.
"""

from swarmfix_core.settings.options import Options
from swarmfix_fusion.find.motion.free import FreeMotion
from swarmfix_fusion.find.motion.linear import LinearTracks, is_straight, linear_start, spin_error
from swarmfix_fusion.find.motion.scene import Scene
from swarmfix_fusion.find.motion.verdict import check_links, make_fix
from swarmfix_fusion.fix import Fix
from swarmfix_fusion.solver.refine import Solution, refine

# To enter, and to stay.
_SPIN_ERROR = 0.11, 0.35
"""Data that shows the spin this well would also show a tide like an orbit's."""
_CHANCE = 1e-4, 1e-8

_START_UP = 5.4
_LONGEST_WAIT = 32
_FORGIVEN_AFTER = 100


class AutoMotion:
    """Chooses between `linear` and `free`, and does not flap."""

    def __init__(self, options: Options) -> None:
        self._free = FreeMotion(options)
        self._window = max(options.span, 2 * options.every)
        self._filled = min(0.9 * options.span, _START_UP)
        self._linear: bool | None = None
        """None until a fix has had enough data for its failure to count."""
        self._wait, self._count = 1, 0
        self._since = 0.0
        """When the present model was chosen, or `linear` last failed."""

    def fit(self, scene: Scene) -> Fix:
        """The fix in an `inertial` or a `swarm` frame."""
        if len(scene.nodes) > 1.5 * self._count:  # a failure of a far smaller swarm says little
            self._wait = 1
        self._count = len(scene.nodes)
        solution = self._straight(scene)
        waited = scene.time - self._since >= self._wait * self._window
        if solution is not None and (self._linear is not False or waited):
            check_links(scene.points, solution)
            if not self._linear:
                self._linear, self._since = True, scene.time
            return make_fix(scene, scene.points, solution, "inertial", "linear")
        fix = self._free.fit(scene)
        if self._linear:
            steady = scene.time - self._since > _FORGIVEN_AFTER * self._window
            self._wait = 1 if steady else min(2 * self._wait, _LONGEST_WAIT)
        if solution is None:
            self._since = scene.time
        if self._linear or scene.span > self._filled:
            self._linear = False
        return fix

    def _straight(self, scene: Scene) -> Solution | None:
        staying = int(bool(self._linear))
        if scene.flat:
            return None
        start = linear_start(scene)
        if start.ambiguous:
            return None
        solution = refine(LinearTracks(scene.points), start.state, iterations=8)
        if not solution.converged or spin_error(solution) > _SPIN_ERROR[staying]:
            return None
        return solution if is_straight(scene.points, solution, _CHANCE[staying]) else None
