"""Ranges and their derivatives from link fits."""

import math

import numpy as np

from swarmfix_core.base.arrays import Floats
from swarmfix_core.links.fits import LinkFits


def taylor(fits: LinkFits, orders: int = 3) -> tuple[Floats, Floats]:
    """Each polynomial's value and first derivatives at time 0.

    Returns the derivatives (E, orders), and their errors (E, orders, L) as combinations of
    independent unit noises, so that `errors @ errors.T` is a link's covariance.
    """
    times, real = fits.times.T, fits.weights.T > 0
    width = len(times)
    # The Lagrange polynomials, built factor by factor and cut off after `orders` powers.
    basis = np.zeros((orders, *times.shape))
    basis[0] = real
    for other in range(width):
        gap = times - times[other]
        factor = real & real[other] & (gap != 0)
        slope = np.divide(1.0, gap, out=np.zeros_like(gap), where=factor)
        raised = basis[:-1] * slope
        basis *= np.where(factor, -times[other] * slope, 1.0)
        basis[1:] += raised
    basis *= np.array([math.factorial(order) for order in range(orders)])[:, None, None]
    derivatives = (basis * fits.values.T).sum(axis=1).T
    errors = (basis / np.where(real, fits.weights.T, np.inf)).transpose(2, 0, 1)
    if fits.mixing is not None:
        errors = errors @ np.linalg.inv(fits.mixing)
    return derivatives, errors


def range_derivatives(fits: LinkFits) -> tuple[Floats, Floats]:
    """Range, range rate and range acceleration at time 0 (E, 3), and their covariance (E, 3, 3)."""
    derivatives, errors = taylor(fits)
    if fits.squared:
        # Near zero range, the divisor is kept at the size of the error, so all stays finite.
        squared, slope, curvature = derivatives.T
        divisor = np.sqrt(np.maximum(squared, np.linalg.norm(errors[:, 0], axis=1)))
        (rate, accel), slopes = of_root(
            divisor[:, None], slope[:, None], curvature[:, None], errors.swapaxes(0, 1)
        )
        derivatives = np.column_stack([np.sqrt(np.maximum(squared, 0.0)), rate, accel])
        errors = np.stack(slopes, axis=1)
    return derivatives, errors @ errors.transpose(0, 2, 1)


def of_root(
    distance: Floats, slope: Floats, curvature: Floats, changes: Floats
) -> tuple[tuple[Floats, Floats], tuple[Floats, Floats, Floats]]:
    """ṙ and r̈ from r and the derivatives of s = r², by ṡ = 2rṙ and s̈ = 2(ṙ² + r·r̈).

    Also how r, ṙ and r̈ follow small `changes` (3, ...) of s, ṡ and s̈.
    """
    rate = slope / (2 * distance)
    accel = (curvature / 2 - rate**2) / distance
    of_range = changes[0] / (2 * distance)
    of_rate = (changes[1] / 2 - rate * of_range) / distance
    of_accel = (changes[2] / 2 - 2 * rate * of_rate - accel * of_range) / distance
    return (rate, accel), (of_range, of_rate, of_accel)
