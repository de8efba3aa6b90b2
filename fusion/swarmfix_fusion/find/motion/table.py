"""The motion models, by the name that `--motion` takes."""

from collections.abc import Callable
from typing import Protocol

from swarmfix_core.settings.options import Options
from swarmfix_fusion.find.motion.auto import AutoMotion
from swarmfix_fusion.find.motion.free import FreeMotion
from swarmfix_fusion.find.motion.linear import LinearMotion
from swarmfix_fusion.find.motion.orbit import OrbitMotion
from swarmfix_fusion.find.motion.scene import Scene
from swarmfix_fusion.fix import Fix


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
