"""The spin of a swarm, from the second derivative of its ranges.

Range rates give velocities u only up to a spin ω. With v = u + ω×x, each link's
r·r̈ + ṙ² - Δx·Δa = |Δv|² is a quadratic in ω.
"""

import numpy as np

from swarmfix_core.arrays import Floats, row_dot
from swarmfix_fusion.rigid import turning


def spin_equations(
    separations: Floats, relative: Floats, speeds_squared: Floats, weights: Floats
) -> tuple[Floats, Floats, Floats]:
    """Weighted terms of |Δv|² - |Δu|² = linear·ω + ωᵀ·square·ω, for `quadratic_minima`."""
    fields = turning(separations)
    weighted = fields * weights[:, None, None]
    return (
        (speeds_squared - row_dot(relative, relative)) * weights,
        2 * (relative[:, None, :] @ weighted)[:, 0],
        np.ascontiguousarray(fields.mT) @ weighted,
    )


def spin_scale(separations: Floats, speeds_squared: Floats) -> float:
    """The spin that would account for all of the relative speeds."""
    return float(np.sqrt(np.abs(speeds_squared).sum() / np.vdot(separations, separations)))
