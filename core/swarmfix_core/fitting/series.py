"""Fits rows of measurements with polynomials, of the values or of their squares."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats, Ints
from swarmfix_core.fitting.orthogonal import Polynomials, fit_polynomials

KINEMATIC_TERMS = 3
"""Range, rate and acceleration: the fewest that a fix can use."""
SIGNIFICANT = 4.0


@dataclass(frozen=True)
class Series:
    """E rows of up to K measurements in time order. Times are scaled to [-1, 1]."""

    times: Floats
    values: Floats
    precision: Floats
    """(E, K) one over each sample's noise, up to a factor for each row; 0 marks no sample."""
    squared: bool
    """Whether the polynomial is of the values' squares."""
    fewest_terms: int
    most_terms: int

    def rows(self, chosen: Bools) -> Self:
        """Some of the rows."""
        return replace(
            self,
            times=self.times[chosen],
            values=self.values[chosen],
            precision=self.precision[chosen],
        )


@dataclass(frozen=True)
class SeriesFit:
    """The fit of some of a series' samples, with as many terms as they can bear."""

    polynomials: Polynomials
    kept: Bools
    residuals: Floats
    """(E, K) weighted residuals of all samples, kept or not."""
    leverage: Floats
    """(E, K) the variance of the fit at each sample over that of the sample."""

    @property
    def freedom(self) -> Ints:
        """(E,) the degrees of freedom of the residuals."""
        freedom: Ints = np.maximum(self.kept.sum(axis=1) - self.polynomials.terms, 0)
        return freedom

    def square_sum(self) -> Floats:
        """(E,) the sum of the kept samples' squared residuals."""
        total: Floats = (self.residuals**2 * self.kept).sum(axis=1)
        return total

    def needed_terms(self, noise: Floats) -> Ints:
        """(E,) order-recursive least squares: the terms up to the last that stands out."""
        sizes = np.abs(self.polynomials.coefficients) / noise[:, None]
        needed = np.full(len(sizes), KINEMATIC_TERMS)
        for order in range(KINEMATIC_TERMS, sizes.shape[1]):
            # A term brings all the idle ones below it along, so each of those raises its bar.
            needed[sizes[:, order] > SIGNIFICANT + 0.5 * (order - needed)] = order + 1
        return needed

    def studentised(self) -> Floats:
        """(E, K) the size of each residual, scaled so that all have one sample's variance."""
        spread = np.maximum(np.where(self.kept, 1 - self.leverage, 1 + self.leverage), 1e-6)
        return np.abs(self.residuals) / np.sqrt(spread)


def fit_series(series: Series, kept: Bools, most_terms: Ints | None = None) -> SeriesFit:
    """Weighted least squares on the kept samples. Half of them are left to measure the noise."""
    most = series.most_terms if most_terms is None else most_terms
    terms = np.maximum(np.minimum(kept.sum(axis=1) // 2, most), series.fewest_terms)
    target, weights = series.values, series.precision
    if series.squared:
        target = target**2
        weights = weights / _slope_of_square(series, target, kept, terms)
    polynomials = fit_polynomials(series.times, target, weights * kept, terms)
    residuals = (target - polynomials.at_samples()) * weights
    return SeriesFit(polynomials, kept, residuals, polynomials.variance_at_samples() * weights**2)


def _slope_of_square(series: Series, target: Floats, kept: Bools, terms: Ints) -> Floats:
    """2r, which turns a range's noise into its square's.

    r comes from a first fit, since weights from the samples themselves would bias the result.
    That fit's own error keeps r from zero, where the weights would grow without bound.
    """
    rough = fit_polynomials(series.times, target, kept.astype(float), np.minimum(terms, 4))
    smooth = rough.at_samples()
    scatter = np.sqrt(((target - smooth) ** 2 * kept).sum(axis=1) / rough.norm**2)
    floor = np.maximum(2 * scatter / rough.norm, 1e-12)
    slope: Floats = 2 * np.sqrt(np.maximum(smooth, floor[:, None]))
    return slope
