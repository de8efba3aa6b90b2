"""Each link's range and its derivatives along a log: what `swarmfix links` prints."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import msgspec
import numpy as np

from swarmfix.logs.pipeline import Progress, calibrated
from swarmfix.logs.timeline import Timeline
from swarmfix_core.arrays import Floats, Ints
from swarmfix_core.polynomial import range_derivatives
from swarmfix_fusion.corrections import on_one_clock_rate, without_bias

Row = dict[str, str | int | float]

_DERIVATIVES = ("range", "range_rate", "range_accel")
_BATCH = 10_000


def fitted_links(line: Timeline, at: float | None, progress: Progress) -> Iterator[list[Row]]:
    """The rows of each window that has any."""
    instants, bias = line.instants(at), calibrated(line, progress).bias
    # Fusion wants spare terms, to test motions with. Alone, a link is best with those it needs.
    line = replace(line, options=msgspec.structs.replace(line.options, motion="linear"))
    pairs = line.node_a * len(line.nodes) + line.node_b
    for done, instant in enumerate(instants):
        progress("fitting", done / len(instants))
        fits = without_bias(on_one_clock_rate(line.fit(instant))[0], bias)
        fits = fits.select(np.maximum(-fits.last, fits.first) <= (fits.last - fits.first) / 2)
        if not len(fits):
            continue
        values, covariance = range_derivatives(fits)
        sigmas = np.sqrt(np.einsum("eii->ei", covariance))
        links = np.searchsorted(pairs, fits.node_a * len(line.nodes) + fits.node_b)
        columns = {"count": fits.count, **dict(zip(_DERIVATIVES, values.T, strict=True))}
        columns |= {f"{name}_sigma": s for name, s in zip(_DERIVATIVES, sigmas.T, strict=True)}
        columns |= {"noise": fits.noise, "rejected": fits.rejected}
        columns["clock_offset"] = fits.clock_offset + line.clock_leads[links]
        columns["clock_skew"] = fits.clock_skew
        yield _rows(line, np.full(len(fits), instant), links, columns)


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
