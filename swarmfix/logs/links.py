"""Each link's range and its derivatives along a log: what `swarmfix links` prints."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import msgspec
import numpy as np

from swarmfix.logs.pipeline import Progress, calibrated, fitted
from swarmfix.logs.timeline import Timeline
from swarmfix_core.base.arrays import Floats, Ints
from swarmfix_core.links.fits import LinkFits
from swarmfix_core.links.polynomial import range_derivatives
from swarmfix_fusion.corrections import on_one_clock_rate, without_bias
from swarmfix_fusion.statistics.thresholds import FALSE_DOUBT, chi_squared_limit

Row = dict[str, str | int | float]

_DERIVATIVES = ("range", "range_rate", "range_accel")
_BATCH = 10_000


def fitted_links(line: Timeline, at: float | None, progress: Progress) -> Iterator[list[Row]]:
    """The rows of each window that has any."""
    line = line.screened()
    options, instants, calibrator = line.options, line.instants(at), calibrated(line, progress)
    bias = calibrator.biases() if calibrator else options.bias
    pairs = line.node_a * len(line.nodes) + line.node_b
    for instant, fits in fitted(line, instants, "fitting", progress):
        if options.squared and options.motion == "auto" and len(fits):
            fits = _plainest(line, instant, fits)
        fits, scale_error = on_one_clock_rate(fits)
        near = np.maximum(-fits.last, fits.first) <= (fits.last - fits.first) / 2
        if not near.any():
            continue
        fits = without_bias(fits.select(near), bias)
        values, covariance = range_derivatives(fits)
        sigmas = np.sqrt(np.einsum("eii->ei", covariance) + (scale_error * values) ** 2)
        unfitted = np.arange(len(_DERIVATIVES)) >= fits.terms[:, None]
        values, sigmas = np.where(unfitted, np.nan, [values, sigmas])
        links = np.searchsorted(pairs, fits.node_a * len(line.nodes) + fits.node_b)
        columns = {"count": fits.count, **dict(zip(_DERIVATIVES, values.T, strict=True))}
        columns |= {f"{name}_sigma": s for name, s in zip(_DERIVATIVES, sigmas.T, strict=True)}
        columns |= {"noise": fits.noise, "rejected": fits.rejected}
        columns["clock_offset"] = fits.clock_offset + line.clock_leads[links]
        columns["clock_skew"] = fits.clock_skew
        yield _rows(line, np.full(len(fits), instant), links, columns)


def _plainest(line: Timeline, instant: float, curved: LinkFits) -> LinkFits:
    """Fits with no spare terms, which are sharper, unless the links together show a curve."""
    straight = replace(line, options=msgspec.structs.replace(line.options, motion="linear"))
    plain = straight.fit(instant)
    (few, narrow), (many, wide) = range_derivatives(plain), range_derivatives(curved)
    variances = np.einsum("eii->ei", wide - narrow)[:, 1:]
    spare = variances > 1e-6 * np.einsum("eii->ei", wide)[:, 1:]
    cost = np.sum((many - few)[:, 1:][spare] ** 2 / variances[spare])
    bending = (plain.terms > len(_DERIVATIVES)).mean() > 0.1
    return curved if bending or cost > chi_squared_limit(int(spare.sum()), FALSE_DOUBT) else plain


def sampled_links(line: Timeline, at: float | None) -> Iterator[list[Row]]:
    """The range of every exchange, or of those in one window, with nothing fitted."""
    samples = line.samples if at is None else line.window(*line.instants(at))
    for start in range(0, len(samples.link), _BATCH):
        batch = samples.select(slice(start, start + _BATCH))
        yield _rows(line, line.origin + batch.time, batch.link, {"range": batch.range})


def _rows(
    line: Timeline, times: Floats, links: Ints, columns: Mapping[str, Floats | Ints]
) -> list[Row]:
    rows: list[Row] = [
        {"time": time, "node_a": line.nodes[a], "node_b": line.nodes[b]}
        for time, a, b in zip(times.tolist(), line.node_a[links], line.node_b[links], strict=True)
    ]
    for name, column in columns.items():
        for row, value, known in zip(rows, column.tolist(), np.isfinite(column), strict=True):
            if known:
                row[name] = value
    return rows
