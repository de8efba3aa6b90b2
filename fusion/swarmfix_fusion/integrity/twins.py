"""Finds a node whose ranges come from two radios with one address, or are otherwise of no use.

Model. A second radio gives two values to the links of one node, and to no others. A window shows
such a link in one of three ways: its agent sees it switch between values, its fit rejects the rarer
value as outliers, or its fit passes between the two and scatters. The node is left out where that
is plain on most of its links, and is doubted where fewer of them point to it.
"""

from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats, median
from swarmfix_core.links.fits import LinkFits
from swarmfix_fusion.geometry.graph import Graph

_MANY, _TWO_VALUED = 0.1, 0.22
"""The shares of a link's samples that are many outliers, and that suggest a second value."""
_SCATTERED, _LEAST_SCATTER = 6.0, 0.5
"""A link scatters if its noise is so many times the others', and at least so many metres."""
_BEYOND_MANOEUVRES = 0.04
"""The share of a range that is more than a manoeuvre leaves in a fit."""
_GRACE, _LONGEST_PROBATION = 1.0, 20.0


class Twins:
    """What one window's fits say of second radios."""

    def __init__(self, fits: LinkFits) -> None:
        self._fits, self._graph = fits, Graph(len(fits.nodes), fits.node_a, fits.node_b)
        self._noisy = fits.noise.max(initial=0.0) >= _LEAST_SCATTER
        self._scattered: Bools = fits.noise > (_limit(fits.noise) if self._noisy else np.inf)

    def lost(self, switching: Mapping[tuple[int, int], float]) -> Iterator[tuple[int, str]]:
        """The nodes to leave out, and why, given the gaps of the links that switch values."""
        yield from self._scattering()
        for node, links in Counter(node for pair in switching for node in pair).items():
            elsewhere = len(switching) - links
            most = 2 * links >= max(self._graph.degrees[node], 4) and 2 * elsewhere < links
            # Fast motion can pass for two values on a few links, but it leaves their fits sound.
            if most or (not elsewhere and links > 1 and self._spoilt() >= switching.keys()):
                gap = max(metres for pair, metres in switching.items() if node in pair)
                yield node, (
                    f"its links have two values each, up to {gap:.2g} m apart; "
                    "check that no second radio has its address"
                )  # fmt: skip

    def doubted(self, *, tracked: bool) -> int | None:
        """The node, if any, whose fits may have kept the wrong one of two values.

        Once the swarm has been `tracked` for a while, the tracker judges mere outliers itself.
        """
        fits, graph = self._fits, self._graph
        if not (self._noisy or fits.rejected.any()):
            return None
        shares = fits.rejected / np.maximum(fits.count, 1)
        wild = self._scattered | (shares > _TWO_VALUED)
        degrees = graph.select(wild).degrees
        if 1 < degrees.max() == wild.sum():
            return int(degrees.argmax())
        degrees = graph.select(wild := (shares > _MANY) & (not tracked)).degrees
        node = int(degrees.argmax())
        return node if 2 * degrees[node] >= max(graph.degrees[node], 3, wild.sum() + 1) else None

    def _spoilt(self) -> set[tuple[int, int]]:
        """The links that have outliers, or that scatter."""
        links = self._graph.select((self._fits.rejected > 0) | self._scattered)
        return {(a, b) for a, b in np.sort([links.a, links.b], axis=0).T.tolist()}

    def _scattering(self) -> Iterator[tuple[int, str]]:
        """A node most of whose links scatter. Where ranging is slow, two values look like that."""
        fits, graph = self._fits, self._graph
        if not self._noisy:
            return
        scatters = np.where(graph.degrees > 1, graph.median(fits.noise), 0.0)
        node = int(scatters.argmax())
        own = (graph.a == node) | (graph.b == node)
        if not own.any() or len(others := fits.noise[~own]) < 2:
            return
        ranges = np.abs(fits.values[own, 0]) ** (0.5 if fits.squared else 1)
        if scatters[node] > max(_limit(others), _BEYOND_MANOEUVRES * median(ranges)):
            yield node, (
                f"its ranges scatter by {scatters[node]:.2g} m, and the others' by "
                f"{median(others):.2g} m; check its radio, and that no second one has its address"
            )  # fmt: skip


class Probation:
    """Keeps such a node out, or in doubt, for as long again as it was seen to be wrong, up to 20 s.

    A second radio does not go away. Its ranges only come near the first one's for a while, or it
    answers a run of them alone.
    """

    def __init__(self) -> None:
        self._cases: dict[str, tuple[float, float, str]] = {}
        """By name: when it was first and last seen to be wrong, and why."""

    def held(self, time: float, roster: tuple[str, ...], lost: Mapping[int, str]) -> dict[int, str]:
        """The nodes to leave out at this time, given those that are `lost` by the latest window."""
        cases = {
            name: (first, last, why)
            for name, (first, last, why) in self._cases.items()
            if name in roster and 0 <= time - last <= min(last - first, _LONGEST_PROBATION) + _GRACE
        }
        for node, why in lost.items():
            cases[roster[node]] = cases.get(roster[node], (time,))[0], time, why
        self._cases = cases
        return {roster.index(name): why for name, (_, _, why) in cases.items()}


def _limit(noise: Floats) -> float:
    """The noise beyond which a link scatters, among links with these."""
    return max(_SCATTERED * median(noise), _LEAST_SCATTER)
