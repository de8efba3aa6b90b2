"""A log as the reports that its agents would have made, had it been a live swarm."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from swarmfix.logs.aiding import AidFeed
from swarmfix.logs.timeline import Timeline
from swarmfix_core.fitting.fit import fit_links
from swarmfix_core.fitting.slices import fit_slices
from swarmfix_core.links.fits import LinkFits
from swarmfix_fusion.engine import Inputs

_REFIT_AFTER = 0.2
"""Seconds for which windows are used again while the swarm is sought."""
_SAME_TIME = 1e-9


def reports(
    line: Timeline, times: Iterable[float], *, sliced: bool, tracking: Callable[[], bool]
) -> Iterator[Inputs]:
    """For each of the rising `times`, the windows that end there and any new slices and aids.

    While the swarm is being tracked, windows only tell the slices' noise, and are seldom fitted.
    """
    options, samples = line.options, line.samples
    links = line.nodes, line.node_a, line.node_b
    pairs, noise = line.node_a * len(line.nodes) + line.node_b, np.zeros(len(line.node_a))
    fits, fitted, used = LinkFits.empty(line.nodes), -np.inf, None
    aids = AidFeed(line.aids)
    for time in times:
        at = time - line.origin
        start, end = np.searchsorted(
            samples.time, (at - options.span - _SAME_TIME, at + _SAME_TIME)
        )
        stale = options.span if tracking() else _REFIT_AFTER * sliced
        if at - fitted >= stale - _SAME_TIME:
            fits, fitted = fit_links(samples.select(slice(start, end)), *links, at, options), at
            noise[np.searchsorted(pairs, fits.node_a * len(line.nodes) + fits.node_b)] = fits.noise
        new, used = samples.select(slice(start if used is None else used, end)), end
        slices = fit_slices(new, *links, at, noise, options) if sliced else None
        windows = fits.shifted(fitted - at) if fitted < at else fits
        yield time, windows, slices, line.faults(time), aids.step(time)
