"""Corrections to link fits that need the whole network: clock rates and range biases."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import special

from swarmfix_core.base.arrays import Floats, median
from swarmfix_core.links.fits import LinkFits
from swarmfix_fusion.fix import Fix
from swarmfix_fusion.geometry.differences import from_differences
from swarmfix_fusion.geometry.graph import Graph
from swarmfix_fusion.geometry.rigid import centred
from swarmfix_fusion.statistics.thresholds import FALSE_BREAK

_WILDEST_SKEW = 1e-2
_CRYSTAL_PPM = 12.0
"""The standard deviation of a rate that is anywhere within the usual 20 parts in a million."""


def on_one_clock_rate(fits: LinkFits, ppm: float | None = None) -> tuple[LinkFits, float]:
    """Rescale each range from the clock of its end b to the mean of all the clocks.

    20 ppm is 2 cm in a kilometre. Also returns the relative error that the mean itself may have,
    given the standard deviation `ppm` of the rates that such clocks have.
    """
    known = np.abs(fits.clock_skew) < _WILDEST_SKEW
    graph = Graph(len(fits.nodes), fits.node_a[known], fits.node_b[known])
    rates, scale_error = _clock_rates(graph, fits.clock_skew[known], ppm)
    return _rescaled(fits, rates) if scale_error else fits, scale_error


class ClockRates:
    """The same for slices, which cover only some links at a time. It keeps each link's skew."""

    def __init__(self, roster: int, ppm: float | None = None) -> None:
        self.scale_error, self._ppm = 0.0, ppm
        self._skews, self._rates = np.full((roster, roster), np.nan), np.zeros(roster)

    def evened(self, slices: LinkFits) -> LinkFits:
        """The slices at the mean rate of all the clocks that have been heard."""
        known = np.abs(slices.clock_skew) < _WILDEST_SKEW
        if known.any():
            self._skews[slices.node_a[known], slices.node_b[known]] = slices.clock_skew[known]
            a, b = np.nonzero(np.isfinite(self._skews))
            graph = Graph(len(self._rates), a, b)
            self._rates, self.scale_error = _clock_rates(graph, self._skews[a, b], self._ppm)
        return _rescaled(slices, self._rates) if self.scale_error else slices


def _clock_rates(graph: Graph, skews: Floats, ppm: float | None) -> tuple[Floats, float]:
    if not len(graph):
        return np.zeros(graph.count), 0.0
    rates = from_differences(graph, skews)
    misses = np.abs(skews + graph.across(rates))
    if (wild := misses > 10 * median(misses) + 1e-7).any():
        rates = from_differences(graph.select(~wild), skews[~wild])
    clocks = max(int(np.count_nonzero(graph.degrees)), 2)
    # A few clocks may agree by chance and all be fast, so their spread can only raise the prior.
    # They are taken for better than crystals only if chance cannot explain their agreement.
    squares, variance = float(rates @ rates), (1e-6 * (_CRYSTAL_PPM if ppm is None else ppm)) ** 2
    if ppm is None and special.chdtr(clocks - 1, squares / variance) < FALSE_BREAK:
        variance = 0.0
    return rates, float(np.sqrt(max(squares / (clocks - 1), variance) / clocks))


def _rescaled(fits: LinkFits, rates: Floats) -> LinkFits:
    factor = (1 + rates[fits.node_b, None]) ** (-2 if fits.squared else -1)
    return replace(fits, values=fits.values * factor)


def with_scale_error(fix: Fix, error: float) -> Fix:
    """With the uncertainty of the swarm's scale, which is that of the clocks' common rate."""
    along = error * centred(fix.positions)
    return replace(fix, position_cov=fix.position_cov + along[:, :, None] * along[:, None, :])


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
