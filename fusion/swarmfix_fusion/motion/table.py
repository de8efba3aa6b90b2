"""The motion models, by the name that `--motion` takes."""

from collections.abc import Callable
from typing import Protocol

from swarmfix_core.options import Options
from swarmfix_fusion.fix import Fix
from swarmfix_fusion.motion.auto import AutoMotion
from swarmfix_fusion.motion.free import FreeMotion
from swarmfix_fusion.motion.linear import LinearMotion
from swarmfix_fusion.motion.orbit import OrbitMotion
from swarmfix_fusion.motion.scene import Scene


class MotionModel(Protocol):
    """Fits one window after another, and may remember the earlier ones."""

    def fit(self, scene: Scene) -> Fix:
        """The fix at the scene's time. Raises WrongLinksError to be asked again without some."""


MOTION_MODELS: dict[str, Callable[[Options], MotionModel]] = {
    "auto": AutoMotion,
    "linear": LinearMotion,
    "free": FreeMotion,
    "orbit": OrbitMotion,
}
