"""Corrections to link fits that need the whole network: clock rates and range biases."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from swarmfix_core.base.arrays import median
from swarmfix_core.links.fits import LinkFits
from swarmfix_fusion.geometry.differences import from_differences
from swarmfix_fusion.geometry.graph import Graph

_WILDEST_SKEW = 1e-2


def on_one_clock_rate(fits: LinkFits) -> tuple[LinkFits, float]:
    """Rescale each range from the clock of its end b to the mean of all the clocks.

    20 ppm is 2 cm in a kilometre. Also returns the relative error that the mean itself may have.
    """
    known = np.abs(fits.clock_skew) < _WILDEST_SKEW
    if not known.any():
        return fits, 0.0
    graph, skews = (
        Graph(len(fits.nodes), fits.node_a[known], fits.node_b[known]),
        fits.clock_skew[known],
    )
    rates = from_differences(graph, skews)
    misses = np.abs(skews + graph.across(rates))
    if (wild := misses > 10 * median(misses) + 1e-7).any():
        rates = from_differences(graph.select(~wild), skews[~wild])
    factor = (1 + rates[fits.node_b, None]) ** (-2 if fits.squared else -1)
    clocks = np.count_nonzero(graph.degrees)
    scale_error = float(np.sqrt(rates @ rates / (clocks * (clocks - 1))))
    return replace(fits, values=fits.values * factor), scale_error


def without_bias(fits: LinkFits, bias: Mapping[str, float]) -> LinkFits:
    """Take the bias of both its nodes off each link's range."""
    if not bias:
        return fits
    of_nodes = np.array([bias.get(name, 0.0) for name in fits.nodes])
    of_links = (of_nodes[fits.node_a] + of_nodes[fits.node_b])[:, None] * (fits.weights > 0)
    if not fits.squared:
        return replace(fits, values=fits.values - of_links)
    floor = fits.noise[:, None]
    measured = np.sqrt(np.maximum(fits.values, 0.0))
    true = np.maximum(measured - of_links, 0.0)
    return replace(
        fits,
        values=true**2,
        weights=fits.weights * np.maximum(measured, floor) / np.maximum(true, floor),
    )
