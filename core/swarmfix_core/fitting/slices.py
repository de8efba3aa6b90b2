"""Fits the samples that are new since the last report, so that the tracker counts each once.

A slice is a short stretch of one link. Its fit is a polynomial of the range, held as Gauss points
like a window's: one point for a single sample, and up to four for a second of fast ranging.
"""

from dataclasses import replace

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats, Ints, row_median
from swarmfix_core.fitting.orthogonal import Polynomials, fit_polynomials
from swarmfix_core.fitting.table import SampleTable
from swarmfix_core.links.fits import MOST_TERMS, LinkFits
from swarmfix_core.links.samples import RangeSamples
from swarmfix_core.settings.options import Options

_USUAL_TERMS = 4
_OUTLIER = 4.5
"""A studentised residual that noise exceeds in one sample of 150,000."""
_MOST_REJECTED = 0.4
_LEAST_FREEDOM = 2


def fit_slices(
    samples: RangeSamples,
    nodes: tuple[str, ...],
    node_a: Ints,
    node_b: Ints,
    at: float,
    noise: Floats,
    options: Options,
) -> LinkFits:
    """Fit all the samples given, with times that count from `at`.

    `samples.link` indexes `node_a`, `node_b` and `noise`, which is that of the link's last window,
    or 0 where that is unknown. Such a slice has a `noise` of 0 too, and is weighted as for 1 m.
    A link whose samples cover more than `options.slice_span` gets several rows.
    """
    if not len(samples.link):
        return LinkFits.empty(nodes, squared=False)
    table = SampleTable.of(replace(samples, link=_pieces(samples, options.slice_span)), at, 1)
    assert table is not None
    links = samples.link[table.index[:, 0]]
    dilution = table.column(samples.dilution, 1.0)
    if samples.sigma is None:
        known, shape = (
            noise[links] if options.sigma is None else noise[links].clip(options.sigma),
            dilution,
        )
    else:
        sigma = table.column(samples.sigma)
        stated = (sigma / dilution * table.valid).sum(axis=1) / table.valid.sum(axis=1)
        known = np.where(noise[links] > 0, noise[links], stated)
        shape = sigma / known[:, None]
    weights = table.valid / (shape * np.where(known > 0, known, 1.0)[:, None])
    polynomials, kept = _screened(table.times, table.column(samples.range), weights, known > 0)
    times, values, weights = polynomials.gauss_points(polynomials.terms)

    coverage, unknown = table.coverage(samples, kept), np.full(len(links), np.nan)
    skews = samples.clock_skew
    return LinkFits(
        nodes=nodes,
        node_a=node_a[links],
        node_b=node_b[links],
        times=table.in_seconds(times) * (weights > 0),
        values=values,
        weights=weights,
        count=coverage.used,
        rejected=coverage.rejected,
        first=coverage.first,
        last=coverage.last,
        noise=known,
        clock_offset=unknown,
        clock_skew=unknown if skews is None else row_median(table.column(skews), kept),
        squared=False,
    )


def _pieces(samples: RangeSamples, longest: float) -> Ints:
    """Each sample's slice: its link, and one of the equal parts of all the samples' span."""
    first, span = samples.time.min(), np.ptp(samples.time)
    parts = int(span / (1.25 * longest)) + 1
    if parts == 1:
        return samples.link
    part = np.minimum((samples.time - first) * (parts / span), parts - 1).astype(np.int64)
    return np.unique(samples.link * parts + part, return_inverse=True)[1]


def _screened(
    times: Floats, ranges: Floats, weights: Floats, testable: Bools
) -> tuple[Polynomials, Bools]:
    """Fit each row, taking out its worst sample for as long as that is an outlier.

    A row that this does not mend keeps all its samples and gets all the terms that it can. It may
    be a manoeuvre, and only fusion, which sees the other links, can tell.
    """
    valid = weights > 0
    kept, sizes = valid.copy(), valid.sum(axis=1)
    fewest = np.maximum(np.ceil(sizes * (1 - _MOST_REJECTED)), _USUAL_TERMS + _LEAST_FREEDOM)
    terms, open_rows = np.where(testable, _USUAL_TERMS, MOST_TERMS), testable.copy()
    while True:
        fit = fit_polynomials(times, ranges, weights * kept, np.minimum(terms, kept.sum(axis=1)))
        spread = np.maximum(1 - fit.variance_at_samples() * weights**2, 1e-6)
        misses = np.abs(ranges - fit.at_samples()) * weights * kept / np.sqrt(spread)
        open_rows &= misses.max(axis=1) > _OUTLIER
        if not open_rows.any():
            return fit, kept
        spent = open_rows & (kept.sum(axis=1) <= fewest)
        kept[open_rows, misses[open_rows].argmax(axis=1)] = False
        kept[spent], terms[spent], open_rows[spent] = valid[spent], MOST_TERMS, False
