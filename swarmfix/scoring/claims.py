"""An update's actual errors beside those that it states, and what makes an `ok` false."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from swarmfix.scoring.align import Comparison
from swarmfix_core.base.arrays import Floats
from swarmfix_core.wire.update import Update, trace

FALSE_SIGMAS = 5.0
FALSE_METRES = 0.25
FALSE_SPEED = 0.1
"""In m/s. Smaller errors than this, or than `FALSE_METRES`, never make an `ok` false."""


@dataclass(frozen=True)
class Claims:
    """What N nodes state of their errors, and what those are. NaN stands where none is stated."""

    errors: Floats
    """(N, 2) the lengths of the position and velocity errors that the covariances are of."""
    sigmas: Floats
    """(N, 2) the roots of the traces of the position and velocity covariances."""
    protection: Floats
    """(N,) in metres."""

    @classmethod
    def of(cls, update: Update, nodes: Sequence[str], comparison: Comparison) -> "Claims":
        """The claims of `nodes`, which are the rows of `comparison`."""
        states = [update.nodes[name] for name in nodes]
        # Only a `swarm` frame leaves the spin out of its covariances.
        has_spin = update.frame.kind != "swarm"
        velocity = comparison.velocity_errors_with_spin if has_spin else comparison.velocity_errors
        variances = [
            [trace(matrix) if matrix else np.nan for matrix in (s.position_cov, s.velocity_cov)]
            for s in states
        ]
        return cls(
            np.linalg.norm([comparison.position_errors, velocity], axis=2).T,
            np.sqrt(np.maximum(variances, 0.0)),
            np.array([state.protection for state in states], dtype=float),
        )

    def are_false(self) -> bool:
        """Whether an `ok` would be false. What states no covariance is not judged.

        It is false if a node is off by more than all of 0.25 m, five times its sigma and its
        protection; or if the velocities are off, in RMS, by more than both 0.1 m/s and five
        times theirs.
        """
        # `maximum` passes a missing sigma on, and no error exceeds NaN. `fmax` ignores a NaN.
        limits = np.maximum(
            FALSE_SIGMAS * self.sigmas[:, 0], np.fmax(FALSE_METRES, self.protection)
        )
        if (self.errors[:, 0] > limits).any():
            return True
        stated = ~np.isnan(self.sigmas[:, 1])
        if not stated.any():
            return False
        speed, sigma = (np.sqrt(np.mean(of[stated, 1] ** 2)) for of in (self.errors, self.sigmas))
        return bool(speed > max(FALSE_SPEED, FALSE_SIGMAS * sigma))

    def squares(self) -> Floats:
        """(N, 4) both squared errors, then both variances; zeros where none is stated."""
        errors = np.where(np.isnan(self.sigmas), 0.0, self.errors)
        return np.hstack([errors**2, np.nan_to_num(self.sigmas) ** 2])

    def position_ratios(self) -> Floats:
        """(N,) each position's error over its sigma; NaN where that is missing or zero."""
        sigmas = self.sigmas[:, 0]
        ratios: Floats = self.errors[:, 0] / np.where(sigmas > 0, sigmas, np.nan)
        return ratios
