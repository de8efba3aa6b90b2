"""Fits each link's range polynomial by weighted least squares, all links in one batch.

The default fits the squared range, which is exactly quadratic under constant velocity on any
window, and adds terms where the data shows curved motion. The paper's method fits the range.
"""

from dataclasses import replace

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats, Ints, row_median
from swarmfix_core.fitting.doppler import with_doppler
from swarmfix_core.fitting.noise import estimate_noise
from swarmfix_core.fitting.outliers import fit_without_outliers
from swarmfix_core.fitting.series import (
    KINEMATIC_TERMS,
    SIGNIFICANT,
    Series,
    SeriesFit,
    fit_series,
)
from swarmfix_core.fitting.table import SampleTable
from swarmfix_core.links.fits import MOST_TERMS, LinkFits
from swarmfix_core.links.samples import RangeSamples
from swarmfix_core.settings.options import Options

_CURVED_TERMS = 5
"""Sent for any motion but `linear`, so that fusion can test for curves that no one link shows."""
_USUAL_TERMS = 7


def fit_links(
    samples: RangeSamples,
    nodes: tuple[str, ...],
    node_a: Ints,
    node_b: Ints,
    at: float,
    options: Options,
) -> LinkFits:
    """Fit all the samples given, with times that count from `at`.

    `samples.link` indexes `node_a` and `node_b`. A link with too few samples is left out.
    """
    squared = options.squared
    fewest, most = _term_limits(options)
    table = SampleTable.of(samples, at, fewest)
    if table is None:
        return LinkFits.empty(nodes, squared)
    dilution = table.column(samples.dilution, 1.0)
    sigma = dilution if samples.sigma is None else table.column(samples.sigma, 1.0)
    series = Series(
        table.times, table.column(samples.range), table.valid / sigma, squared, fewest, most
    )
    stated = options.sigma if samples.sigma is None else 1.0
    fit, scale = _fitted(series, table, stated)
    if squared and _out_of_terms(fit, scale):
        fit, scale = _fitted(replace(series, most_terms=MOST_TERMS), table, stated)
    usable = np.isfinite(scale) & (fit.polynomials.terms >= fewest)
    scale = np.where(usable, scale, 1.0)
    has_doppler = samples.range_rate is not None or samples.range_accel is not None
    times, values, weights = fit.polynomials.gauss_points(_terms(fit, scale, has_doppler, options))

    kept = fit.kept.sum(axis=1)
    if squared:  # the mean of a noisy range's square is r² + σ²
        values -= (scale**2 * (sigma**2 * fit.kept).sum(axis=1) / kept)[:, None] * (weights > 0)
    coverage = table.coverage(samples, fit.kept)
    clock_offset, clock_skew = _clocks(samples, table, fit.kept)
    fits = LinkFits(
        nodes=nodes,
        node_a=node_a[table.links],
        node_b=node_b[table.links],
        times=table.in_seconds(times) * (weights > 0),
        values=values,
        weights=weights / scale[:, None],
        count=coverage.used,
        rejected=coverage.rejected,
        first=coverage.first,
        last=coverage.last,
        noise=scale * (sigma / dilution * fit.kept).sum(axis=1) / kept,
        clock_offset=clock_offset,
        clock_skew=clock_skew,
        squared=squared,
    )
    if has_doppler:
        fits = with_doppler(fits, samples, table, replace(series, squared=False))
    return fits if usable.all() else fits.select(usable)


def _fitted(series: Series, table: SampleTable, stated: float | None) -> tuple[SeriesFit, Floats]:
    """The fit, and each link's noise as a factor on its samples' own."""
    leading = (table.centre + 0.9 * table.half_span)[:, 0] < 0
    fit = (
        fit_without_outliers(series, leading) if series.squared else fit_series(series, table.valid)
    )
    return fit, estimate_noise(fit.square_sum(), fit.freedom, stated)


def _out_of_terms(fit: SeriesFit, scale: Floats) -> bool:
    """Whether many links need the last of the usual terms, so that more are worth their time."""
    last = fit.polynomials.coefficients[:, _USUAL_TERMS - 1 :]
    return last.shape[1] == 1 and bool(np.mean(np.abs(last[:, 0]) > SIGNIFICANT * scale) > 0.1)


def _term_limits(options: Options) -> tuple[int, int]:
    if options.method == "paper" and options.terms != "auto":
        return options.terms, max(options.terms, _USUAL_TERMS)
    many = options.method == "paper" or options.motion == "orbit"
    return KINEMATIC_TERMS, MOST_TERMS if many else _USUAL_TERMS


def _terms(fit: SeriesFit, scale: Floats, has_doppler: bool, options: Options) -> Ints:
    """How many coefficients to send."""
    available = fit.polynomials.terms
    if options.method == "paper" and options.terms != "auto":
        return np.minimum(options.terms, available)
    curved = options.squared and options.motion != "linear"
    if has_doppler and (curved or options.method == "paper"):
        return available  # Doppler sees curves that the ranges alone do not
    least = _CURVED_TERMS if curved else KINEMATIC_TERMS
    terms: Ints = np.minimum(np.maximum(fit.needed_terms(scale) + curved, least), available)
    return terms


def _clocks(samples: RangeSamples, table: SampleTable, kept: Bools) -> tuple[Floats, Floats]:
    """The median skew, and the offset carried to time 0 from the nearest good sample."""
    unknown = np.full(len(kept), np.nan)
    if samples.clock_skew is None:
        return unknown, unknown
    skew = row_median(table.column(samples.clock_skew), kept)
    if samples.clock_offset is None:
        return unknown, skew
    nearest = np.arange(len(kept)), np.where(kept, np.abs(table.seconds), np.inf).argmin(axis=1)
    return samples.clock_offset[table.index[nearest]] - skew * table.seconds[nearest], skew
