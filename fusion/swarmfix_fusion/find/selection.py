"""Which links and nodes go into a fix, and why each of the others does not."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from swarmfix_core.base.arrays import Bools, Ints, median
from swarmfix_core.base.wording import counted
from swarmfix_core.fitting.noise import LEAST_NOISE
from swarmfix_core.links.fits import LinkFits
from swarmfix_core.wire.update import DroppedLink
from swarmfix_fusion.fix import NoFixError, StartingError
from swarmfix_fusion.geometry.graph import Graph, components
from swarmfix_fusion.reasons import SPLIT

Reason = str | Callable[[int], str]
"""One reason for all that are left out, or each one's by its index."""

_WARM_UP = 4.2
"""Seconds of ranges before the first live fix, however long the window is."""
_LEAST_SPAN = 3.0
_QUIET = 4.0
_FEW_SPARE = 4
"""Samples beyond a fit's terms, up to which its residuals say little of the noise."""


class Selection:
    """The links that are still in, and the reasons for all that has been left out."""

    def __init__(self, fits: LinkFits) -> None:
        self.fits = fits
        self.unlocated: dict[str, str] = {}
        self.dropped: list[DroppedLink] = []
        self.wrong: list[DroppedLink] = []
        """The dropped links that contradict the others."""

    @property
    def graph(self) -> Graph:
        """Of what is still in."""
        return Graph(len(self.fits.nodes), self.fits.node_a, self.fits.node_b)

    def copy(self) -> "Selection":
        """One that later changes do not touch."""
        twin = Selection(self.fits)
        twin.restore(self)
        return twin

    def restore(self, earlier: "Selection") -> None:
        """Go back to a `copy`."""
        self.fits, self.unlocated = earlier.fits, dict(earlier.unlocated)
        self.dropped, self.wrong = list(earlier.dropped), list(earlier.wrong)

    def drop_links(self, links: Bools, reason: Reason, wrong: bool = False) -> None:
        """Leave links out."""
        if links.any():
            names, a, b = self.fits.nodes, self.fits.node_a, self.fits.node_b
            rows = np.flatnonzero(links).tolist()
            dropped = [
                DroppedLink(names[a[row]], names[b[row]], _worded(reason, row)) for row in rows
            ]
            self.dropped += dropped
            self.wrong += dropped if wrong else []
            self.fits = self.fits.select(~links)

    def drop_nodes(self, nodes: Bools, reason: Reason) -> None:
        """Leave nodes out."""
        for index in np.flatnonzero(nodes).tolist():
            self.unlocated[self.fits.nodes[index]] = _worded(reason, index)
        self.fits = self.fits.among(~nodes)

    def drop_unusable(self, window: float, every: float, live: bool) -> None:
        """Leave out links that are doubled, quiet, or cover only a sliver of the window."""
        self.fits = _with_credible_noise(_each_pair_once(self.fits))
        fits = self.fits
        if not len(fits):
            raise NoFixError("no link has enough samples in the window")
        span, away = fits.last - fits.first, np.maximum(np.maximum(-fits.last, fits.first), 0.0)
        interval = span / np.maximum(fits.count - 1, 1)
        patience = np.minimum(np.maximum(_QUIET + every, 8 * interval), window / 2)
        quiet = away > patience
        usual = median(span[~quiet]) if not quiet.all() else 0.0
        needed = min(_WARM_UP, 0.7 * window) - 2 * median(interval)
        if live and 0 < usual < needed:
            # New links may outnumber those that have long given a fix, as when a partition heals.
            settled = span[~quiet & (span > 1.25 * needed)]
            if not len(settled):
                raise StartingError(f"starting up: {usual:.1f} s of ranges so far")
            usual = median(settled)
        sliver = (span < min(usual / 2, _LEAST_SPAN)) | (span < away) | (span <= 0)
        self.drop_links(
            quiet | sliver,
            lambda row: (
                f"quiet: no sample within {away[row]:.1f} s"
                if quiet[row]
                else f"its samples cover only {span[row]:.1f} s of the window"
            ),
        )

    def keep_part(self, members: Bools, dim: int) -> None:
        """Keep the part that is determined, and say what each other node lacks."""
        if members.all():
            return
        graph, names = self.graph, self.fits.nodes
        degrees: Ints = graph.degrees
        joined = next(part for part in components(graph) if (part & members).any())
        lost = {name: link.reason for link in self.dropped for name in (link.node_a, link.node_b)}

        def reason(node: int) -> str:
            # In a swarm of up to dim + 1 nodes, a link to each of the others is enough.
            needed = max(min(dim + 1, int(np.count_nonzero(degrees)) - bool(degrees[node])), 2)
            if degrees[node] < needed and (joined[node] or not degrees[node]):
                text = f"{counted(degrees[node], 'link')}; {needed} are needed"
                text += f" in {dim}D" if needed > dim else ", one to each other node"
                text += ", or it could be mirrored" if degrees[node] == dim else ""
            elif not joined[node]:
                text = SPLIT
            else:
                text = "held to the located part only by a hinge, so it could fold or be mirrored"
            return (
                f"{text} (a link was dropped: {lost[names[node]]})" if names[node] in lost else text
            )

        self.drop_nodes(~members, reason)


def _worded(reason: Reason, index: int) -> str:
    return reason if isinstance(reason, str) else reason(index)


def _with_credible_noise(fits: LinkFits) -> LinkFits:
    """A few samples can agree by chance, and their agent may have no other links to judge by."""
    spare = np.maximum(fits.count - fits.terms, 0)
    if not (spare <= _FEW_SPARE).any():
        return fits
    pooled = np.sqrt((spare * fits.noise**2 + 2 * median(fits.noise) ** 2) / (spare + 2))
    factors = np.where(spare <= _FEW_SPARE, pooled / np.maximum(fits.noise, LEAST_NOISE), 1.0)
    factors = np.maximum(factors, 1.0)
    return replace(fits, noise=fits.noise * factors, weights=fits.weights / factors[:, None])


def _each_pair_once(fits: LinkFits) -> LinkFits:
    """Of two fits of one pair, as when a link changes hands, the newer counts."""
    low, high = np.minimum(fits.node_a, fits.node_b), np.maximum(fits.node_a, fits.node_b)
    pairs = low * len(fits.nodes) + high
    order = np.lexsort((-fits.last, pairs))
    kept = np.ones(len(fits), dtype=bool)
    kept[order[1:]] = pairs[order[1:]] != pairs[order[:-1]]
    kept &= (low != high) & (fits.terms > 0)
    return fits if kept.all() else fits.select(kept)
