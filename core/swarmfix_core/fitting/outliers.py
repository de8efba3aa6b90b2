"""Finds the samples of a series that are wild, even when all of them lie on one side."""

import numpy as np

from swarmfix_core.base.arrays import MAD_TO_SIGMA, Bools, Floats, median, row_median
from swarmfix_core.fitting.noise import LEAST_NOISE
from swarmfix_core.fitting.orthogonal import fit_polynomials
from swarmfix_core.fitting.series import Series, SeriesFit, fit_series

_SUSPECT = 5.0
"""A row with a residual of this many sigmas is searched for outliers."""
_REJECT = 4.0
_FEW = 12
"""With fewer samples than this, a row cannot tell its own noise from an outlier."""
_LEAST_KEPT = 0.5
_COARSEST_STEP = 0.5
_WIDESPREAD = 0.08
_ROUNDS = 5
_MEDIAN_ROUNDS = 8


def fit_without_outliers(series: Series, leading: Bools | bool = False) -> SeriesFit:
    """Fit the series. Rows that show no sign of an outlier cost one plain fit.

    `leading` marks rows whose end is the instant of interest. Where the newest samples of one
    stray in step, the motion has changed: to reject them would pass off the past as the present.
    """
    valid = series.precision > 0
    fit = fit_series(series, valid)
    sizes = fit.studentised()
    scatter = MAD_TO_SIGMA * row_median(sizes, valid)
    testable = fit.freedom > 1
    if not testable.any():
        return fit
    floor = _resolution(series)
    usual = median(scatter[testable])
    own = np.where(valid.sum(axis=1) < 3 * _FEW, usual, np.clip(scatter, usual / 2, usual))
    suspect = testable & ((sizes * valid).max(axis=1) > _SUSPECT * np.maximum(own, floor))
    if suspect.sum() > _WIDESPREAD * len(suspect) or _lopsided(fit):
        suspect = testable  # outliers have swollen the usual scatter, and hide behind it
    if not suspect.any():
        return fit
    kept = valid.copy()
    kept[suspect] = _inliers(series.rows(suspect), floor[suspect], scatter[testable & ~suspect])
    if (kept == valid).all():
        return fit
    fit = fit_series(series, kept)
    turned = _veering(series, fit) & np.reshape(leading, (-1, 1))
    return fit_series(series, kept | turned) if turned.any() else fit


def _veering(series: Series, fit: SeriesFit) -> Bools:
    """(E, K) the rejected samples that end a row, where the last three stray in a smooth line."""
    valid, rows = series.precision > 0, np.arange(len(fit.kept))[:, None]
    since_kept = valid & (np.cumsum(fit.kept[:, ::-1], axis=1)[:, ::-1] == 0)
    newest = np.maximum(valid.sum(axis=1)[:, None] + np.arange(-3, 0), 0)
    (t1, t2, t3), (r1, r2, r3) = series.times[rows, newest].T, fit.residuals[rows, newest].T
    kink = np.abs(r2 - r1 - (r3 - r1) * (t2 - t1) / np.maximum(t3 - t1, 1e-12))
    slack = _REJECT * np.sqrt(fit.square_sum() / np.maximum(fit.freedom, 1))
    smooth = (kink < slack + 0.12 * np.abs(r3)) & (np.abs(r3) > np.abs(r1) - slack)
    veering: Bools = since_kept & (smooth & (since_kept.sum(axis=1) >= 3))[:, None]
    return veering


def _lopsided(fit: SeriesFit) -> bool:
    """Whether the residuals of all rows together are skewed, as by many outliers on one side."""
    residuals = fit.residuals[fit.kept]
    squares = residuals * residuals
    skew = abs(squares @ residuals) / (squares.sum() + 1e-100) ** 1.5 * len(residuals) ** 0.5
    return bool(skew > max(0.1, _REJECT * (6 / len(residuals)) ** 0.5))


def _resolution(series: Series) -> Floats:
    """The noise that rounding implies in rows that repeat a value, whose scatter can look nil."""
    steps = np.abs(np.diff(series.values, axis=1))
    real = series.precision[:, 1:] > 0
    smallest = np.where(real & (steps > 0), steps, np.inf).min(axis=1, initial=np.inf)
    rounded = (real & (steps == 0)).any(axis=1) & (smallest <= _COARSEST_STEP)
    floor: Floats = np.where(rounded, 0.3 * smallest, LEAST_NOISE) * series.precision.max(axis=1)
    return floor


def _inliers(series: Series, floor: Floats, clean_scatter: Floats) -> Bools:
    """Start from a stiff median fit, which outliers at the ends cannot bend, then let it flex."""
    valid = series.precision > 0
    count = valid.sum(axis=1)
    sizes = _median_fit_residuals(series, valid)
    kept = valid
    for _ in range(_ROUNDS):
        scatter = MAD_TO_SIGMA * row_median(sizes, kept)
        usual = median(np.concatenate([scatter, clean_scatter]))
        scatter = np.clip(
            scatter,
            np.where(count < 3 * _FEW, usual, usual / 2),
            np.where(count < _FEW, 2 * usual, np.inf),
        )
        within = valid & (sizes <= _REJECT * np.maximum(scatter, floor)[:, None])
        enough = within.sum(axis=1) >= np.maximum(_LEAST_KEPT * count, series.fewest_terms + 1)
        within = np.where(enough[:, None], within, kept)
        if kept is not valid and (within == kept).all():
            break
        kept = within
        # With terms to spare, a fit would swing to meet any sample at the ends of the window.
        needed = fit_series(series, kept).needed_terms(np.maximum(scatter, floor))
        fit = fit_series(series, kept, np.minimum(needed + 1, series.most_terms))
        sizes = fit.studentised()
    return kept


def _median_fit_residuals(series: Series, valid: Bools) -> Floats:
    """Residual sizes about a three-term fit of least absolute deviations."""
    target = series.values**2 if series.squared else series.values
    terms = np.full(len(target), 3)
    sizes = np.abs(target - row_median(target, valid)[:, None])
    # Reweighting needs many rounds to forget the huge value that a clock step leaves.
    near = valid & (sizes <= 1e3 * row_median(sizes, valid)[:, None])
    for _ in range(_MEDIAN_ROUNDS):
        least = 0.3 * row_median(sizes, valid)[:, None] + 1e-12
        weights = near / np.sqrt(np.maximum(sizes, least))
        smooth = fit_polynomials(series.times, target, weights, terms).at_samples()
        sizes = np.abs(target - smooth)
    if series.squared:
        sizes = np.abs(np.abs(series.values) - np.sqrt(np.maximum(smooth, 0.0)))
    weighted: Floats = sizes * series.precision
    return weighted
