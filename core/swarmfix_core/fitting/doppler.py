"""Adds measured range rates and range accelerations to link fits (the paper's Remark 1).

They are further rows of the same least-squares problem. For a polynomial of the squared range
s the rows are not linear, ṙ = ṡ / 2r and r̈ = (s̈/2 - ṙ²) / r, so Gauss-Newton solves it.
"""

from dataclasses import replace

import numpy as np

from swarmfix_core.base.arrays import Floats
from swarmfix_core.fitting.noise import estimate_noise
from swarmfix_core.fitting.outliers import fit_without_outliers
from swarmfix_core.fitting.series import Series, fit_series
from swarmfix_core.fitting.table import SampleTable
from swarmfix_core.links.fits import LinkFits
from swarmfix_core.links.polynomial import of_root
from swarmfix_core.links.samples import RangeSamples

_ITERATIONS = 3
_NEAREST = 10.0
"""Closer than this many range sigmas, a rate's direction is too uncertain to use."""


def with_doppler(
    fits: LinkFits, samples: RangeSamples, table: SampleTable, like: Series
) -> LinkFits:
    """The fits, one for each row of `table`, sharpened by the samples' Doppler columns."""
    rate = _measured(samples.range_rate, samples.range_rate_sigma, table, like, fits.squared)
    accel = _measured(samples.range_accel, samples.range_accel_sigma, table, like, fits.squared)
    measured, weights = np.concatenate([rate, accel], axis=2)
    basis = _lagrange(fits, table)
    unit = 1 / np.where(fits.weights > 0, fits.weights, np.inf)
    shift = np.zeros_like(fits.values)
    for _ in range(_ITERATIONS if fits.squared else 1):
        predicted, jacobian, far = _predict(fits.values + shift * unit, basis, fits)
        rows = jacobian * (weights * far)[:, :, None] * unit[:, None, :]
        # A QR factor, since very precise Doppler would make the normal matrix singular.
        identity = np.broadcast_to(np.eye(shift.shape[1]), (*shift.shape, shift.shape[1]))
        orthogonal, mixing = np.linalg.qr(np.concatenate([identity, rows], axis=1))
        misfit = np.concatenate([-shift, (measured - predicted) * weights * far], axis=1)
        shift += np.linalg.solve(mixing, orthogonal.transpose(0, 2, 1) @ misfit[:, :, None])[..., 0]
    return replace(fits, values=fits.values + shift * unit, mixing=mixing)


def _measured(
    column: Floats | None, sigma: Floats | None, table: SampleTable, like: Series, screen: bool
) -> Floats:
    """Values and weights (2, E, K). Noise that is not given comes from the series' own scatter."""
    values, sigmas = table.column(column, np.nan), table.column(sigma, 1.0)
    valid = table.valid & np.isfinite(values) & (sigmas > 0)
    values = np.where(valid, values, 0.0)
    if not valid.any():
        return np.zeros((2, *values.shape))
    series = replace(like, values=values, precision=valid / np.where(valid, sigmas, 1.0))
    fit = fit_without_outliers(series) if screen else fit_series(series, valid)
    scale = estimate_noise(fit.square_sum(), fit.freedom, None if sigma is None else 1.0)
    return np.stack([values, np.nan_to_num(series.precision * fit.kept / scale[:, None])])


def _lagrange(fits: LinkFits, table: SampleTable) -> Floats:
    """(3, E, K, L): what each value adds to the polynomial and its two derivatives."""
    real = fits.weights > 0
    powers = np.arange(real.shape[1])
    vandermonde = table.scaled(fits.times)[:, :, None] ** powers
    both = real[:, :, None] & real[:, None, :]
    coefficients = np.linalg.inv(np.where(both, vandermonde, np.eye(len(powers)))) * both
    monomials = table.times[:, :, None] ** powers
    differentiate = np.diag(powers[1:], 1) / table.half_span[:, :, None]
    slopes = differentiate @ coefficients
    return np.stack([monomials @ c for c in (coefficients, slopes, differentiate @ slopes)])


def _predict(values: Floats, basis: Floats, fits: LinkFits) -> tuple[Floats, Floats, Floats]:
    """Rates, then accelerations (E, 2K); their Jacobian (E, 2K, L); and 1 where they hold."""
    level, slope, curvature = basis @ values[:, :, None]
    if not fits.squared:
        predicted = np.concatenate([slope, curvature], axis=1)[..., 0]
        return predicted, np.concatenate(basis[1:], axis=1), np.ones_like(predicted)
    nearest = (_NEAREST * fits.noise[:, None, None]) ** 2
    distance = np.sqrt(np.maximum(level, nearest))
    (rate, accel), (_, of_rate, of_accel) = of_root(distance, slope, curvature, basis)
    return (
        np.concatenate([rate, accel], axis=1)[..., 0],
        np.concatenate([of_rate, of_accel], axis=1),
        np.tile((level > nearest)[..., 0] * 1.0, 2),
    )
