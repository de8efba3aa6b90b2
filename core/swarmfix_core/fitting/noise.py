"""Estimates each link's noise from its residuals, borrowing strength from the other links."""

import numpy as np

from swarmfix_core.base.arrays import Floats, Ints, median

LEAST_NOISE = 1e-6
"""No measurement is trusted beyond this, so that exact data keeps finite weights."""

_MOST_BORROWED = 200.0


def estimate_noise(square_sum: Floats, freedom: Ints | Floats, stated: float | None) -> Floats:
    """The standard deviation of each row's weighted samples; NaN where nothing shows it.

    A stated value is believed unless a row's residuals plainly exceed it. Otherwise each row's
    variance is drawn towards the common one, by as much as the rows turn out to be alike.
    """
    shown = freedom > 0
    dof = np.maximum(freedom, 1)
    variance = np.maximum(square_sum / dof, LEAST_NOISE**2)
    # The cube root of a chi-squared variable over its freedom is nearly normal (Wilson, Hilferty).
    spread = np.sqrt(2 / (9 * dof))
    if stated is not None:
        exceeds = shown & (np.cbrt(variance / stated**2) > 1 + 4 * spread)
        return np.where(exceeds, np.sqrt(variance), stated)
    if not shown.any():
        return np.full(len(freedom), np.nan)

    common = median((variance / (1 - spread**2) ** 3)[shown])
    alike = shown & (np.cbrt(variance / common) < 1 + 4 * spread)
    common = max(square_sum[alike].sum() / freedom[alike].sum(), LEAST_NOISE**2)
    ratio = np.cbrt(variance[alike] / common)
    excess = float(np.mean((ratio - 1 + spread[alike] ** 2) ** 2 - spread[alike] ** 2))
    borrowed = min(2 / (9 * max(excess, 1e-9)), _MOST_BORROWED)
    pooled = (freedom * variance + borrowed * common) / (freedom + borrowed)
    return np.sqrt(np.where(shown & ~alike, variance, pooled))
