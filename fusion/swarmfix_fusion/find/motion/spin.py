"""The spin of a swarm, from the second derivative of its ranges.

Range rates give velocities u only up to a spin ω. With v = u + ω×x, each link's
r·r̈ + ṙ² - Δx·Δa = |Δv|² is a quadratic in ω.
"""

import math
from itertools import product

import numpy as np
from scipy.linalg import lapack

from swarmfix_core.base.arrays import Floats, row_dot
from swarmfix_fusion.geometry.rigid import turning
from swarmfix_fusion.solver.quadratic import quadratic_minima

_RIVAL = 25.0
"""A second spin within this much cost of the best one cannot be ruled out."""
_PLAIN = 0.03
"""A spin that is known to this fraction of the swarm's own rates needs no search."""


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


def find_spin(
    separations: Floats, relative: Floats, speeds_squared: Floats, weights: Floats
) -> tuple[Floats, bool]:
    """The spin under constant velocity, and whether a quite different one fits as well."""
    target, linear, square = spin_equations(separations, relative, speeds_squared, weights)
    planes = linear.shape[1]
    scale = math.sqrt(np.abs(speeds_squared).sum() / np.vdot(separations, separations))
    if (spin := _plain_spin(target, linear, square, _PLAIN * scale)) is not None:
        return spin, False
    starts = np.array([*product((-0.5, 0.5), repeat=planes), np.zeros(planes)]) * scale
    spins, costs = quadratic_minima(target, linear, square, starts)
    slopes = linear + 2 * square @ spins[0]
    apart = ((slopes @ (spins - spins[0]).T) ** 2).sum(axis=0)
    margin = _RIVAL * max(1.0, costs[0] / len(target))
    return spins[0], bool(((costs < costs[0] + margin) & (apart > margin)).any())


def _plain_spin(target: Floats, linear: Floats, square: Floats, within: float) -> Floats | None:
    """Treat ω's products as unknowns of their own. If that pins ω down, there is no other."""
    planes = linear.shape[1]
    products = [square[:, i, j] for i in range(planes) for j in range(i + 1)]
    columns = np.array([*products, *linear.T, target])
    if len(target) < 2 * len(columns):
        return None
    root, failed = lapack.dpotrf(columns @ columns.T)
    if failed:
        return None
    inverse = lapack.dtrtri(root[-1 - planes : -1, -1 - planes : -1])[0]
    noise = max(1.0, root[-1, -1] ** 2 / (len(target) - len(columns)))
    spin: Floats = inverse @ root[-1 - planes : -1, -1]
    return spin if noise * np.vdot(inverse, inverse) < within**2 else None
