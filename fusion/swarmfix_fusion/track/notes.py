"""What the tracker has to say of its nodes and links at one instant, and its estimate with that."""

from dataclasses import dataclass, replace

import numpy as np

from swarmfix_core.base.arrays import Floats, padded
from swarmfix_fusion.fix import Fix, Joint, Outcome, padded_covariances, padded_joint
from swarmfix_fusion.statistics.protection import Exposure, stretch_covariances
from swarmfix_fusion.statistics.thresholds import RISK, SAFE
from swarmfix_fusion.track.lag import Lag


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
    lag: Lag
    lasting: bool
    """Whether the links have shown errors that last, as those of real radios do."""
    jolts: Floats
    """(2, N) metres and m/s of recent moves that may have been faults, or have been missed."""
    slice_span: float
    axes: int | None = None
    restless: bool = False
    """Whether a drifting swarm may have begun to thrust."""

    def with_estimate(
        self,
        time: float,
        motion: Floats,
        blocks: Floats,
        joint: Joint,
        *,
        drifting: bool,
        heard: Floats | None = None,
    ) -> Outcome:
        """For positions and velocities (2, N, rank), and their covariances (2, N, rank, rank)."""
        blocks = blocks + self.added
        if self.jolts.any() and not drifting:
            speeds = np.maximum(self.jolts[0] / self.slice_span, self.jolts[1]) / SAFE
            blocks[1] += speeds[:, None, None] ** 2 / motion.shape[2] * np.eye(motion.shape[2])
        if self.lag.chance > RISK:
            blocks += self.lag.covariances(motion[1], blocks[1])
        if self.lasting:
            blocks[0] += stretch_covariances(motion[0])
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
            exposure=self.exposure.plus(self.jolts[0] + self.lag.shifts(motion[1])),
            joint=lambda: padded_joint(joint(), len(self.nodes), self.dim),
        )
        return replace(
            self.outcome,
            fix=fix,
            ages=np.maximum(time - (self.last_heard if heard is None else heard), 0.0),
        )
