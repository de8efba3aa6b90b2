"""What the tracker has to say of its nodes and links at one instant, and its estimate with that."""

from dataclasses import dataclass, replace

import numpy as np

from swarmfix_core.base.arrays import Floats
from swarmfix_fusion.fix import Fix, Outcome, padded, padded_covariances
from swarmfix_fusion.statistics.protection import Exposure


@dataclass(frozen=True)
class Notes:
    """All of an outcome but the estimate itself."""

    outcome: Outcome
    nodes: tuple[str, ...]
    doubts: list[str]
    last_heard: Floats
    """(N,) when each node was last measured."""
    added: Floats | float
    """(2, N, rank, rank) covariances for what the filter does not know of."""
    track: int
    dim: int
    exposure: Exposure
    axes: int | None = None
    restless: bool = False
    """Whether a drifting swarm may have begun to thrust."""

    def with_estimate(
        self,
        time: float,
        motion: Floats,
        blocks: Floats,
        *,
        drifting: bool,
        heard: Floats | None = None,
    ) -> Outcome:
        """For positions and velocities (2, N, rank), and their covariances (2, N, rank, rank)."""
        blocks = blocks + self.added
        fix = Fix(
            self.nodes,
            padded(motion[0], self.dim),
            padded(motion[1], self.dim),
            padded_covariances(blocks[0], 0.0, self.dim),
            padded_covariances(blocks[1], 0.0, self.dim),
            "inertial" if drifting else "swarm",
            "linear" if drifting else "free",
            self.doubts + ["a node may have begun to thrust"] * self.restless,
            self.dim - motion.shape[2],
            track=self.track,
            axes=self.axes,
            exposure=self.exposure,
        )
        return replace(
            self.outcome,
            fix=fix,
            ages=np.maximum(time - (self.last_heard if heard is None else heard), 0.0),
        )
