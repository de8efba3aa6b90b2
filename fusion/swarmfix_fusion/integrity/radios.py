"""Links and nodes whose radios have failed, from what agents report and what windows show."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from swarmfix_core.base.arrays import Bools, Ints, median
from swarmfix_core.links.fits import LinkFits
from swarmfix_core.wire.messages import LinkFault
from swarmfix_core.wire.update import DroppedLink
from swarmfix_fusion import reasons
from swarmfix_fusion.fix import Outcome
from swarmfix_fusion.geometry.graph import Graph

Reported: TypeAlias = Iterable[tuple[str, str, LinkFault]]
"""Links at fault, by their nodes."""

_FLAT = 1e-9
"""The share of its value within which the fit of a repeated value stays."""
_TORN, _SPLIT = 0.1, 0.22
"""The shares of a link's samples that are many outliers, and that suggest a second value."""
_FEWEST_REPEATS = 5
_REAL_NOISE = 2e-3
"""Metres. Where ranges are more exact than this, one that stays the same may well be right."""
_WILD, _LEAST_WILD, _WILD_SHARE = 6.0, 0.5, 0.04
"""A node's links are wild if they scatter so many times more than the others, by so many metres,
and by such a share of their length, which is more than a manoeuvre leaves in a fit."""


@dataclass(frozen=True)
class Failures:
    """What is to be left out before anything is solved."""

    stuck: dict[tuple[int, int], float] = field(default_factory=dict)
    """The value of each stuck link, by its nodes' places in the roster, the lower first."""
    nodes: dict[int, str] = field(default_factory=dict)
    """Why each failed node cannot be located."""

    def __bool__(self) -> bool:
        return bool(self.stuck or self.nodes)

    def spares(self, a: Ints, b: Ints) -> Bools:
        """Which of the links between these places may be used."""
        size, nodes = max(a.max(initial=0), b.max(initial=0)) + 1, list(self.nodes)
        stuck = [low * size + high for low, high in self.stuck if high < size]
        barred = np.isin(np.minimum(a, b) * size + np.maximum(a, b), stuck)
        return ~(barred | np.isin(a, nodes) | np.isin(b, nodes))

    def sound(self, fits: LinkFits) -> LinkFits:
        """The fits of the links that may be used."""
        return fits.select(self.spares(fits.node_a, fits.node_b)) if self else fits

    def named_in(self, outcome: Outcome, roster: tuple[str, ...]) -> Outcome:
        """The outcome, with these failures as the reasons for what it lacks."""
        if not self:
            return outcome
        located = outcome.fix.nodes if outcome.fix else ()
        unlocated = dict(outcome.unlocated)
        for node, links in Counter(node for pair in self.stuck for node in pair).items():
            if roster[node] in unlocated:
                unlocated[roster[node]] += f" (stuck links: {links})"
        unlocated |= {roster[n]: why for n, why in self.nodes.items() if roster[n] not in located}
        stuck = [
            DroppedLink(roster[a], roster[b], _stuck([metres]))
            for (a, b), metres in sorted(self.stuck.items())
        ]
        refusal = outcome.refusal and f"{outcome.refusal}; {self._summary(roster)}"
        return replace(
            outcome, refusal=refusal, unlocated=unlocated, dropped=[*stuck, *outcome.dropped]
        )

    def _summary(self, roster: tuple[str, ...]) -> str:
        if len(self.nodes) == 1:
            return "; ".join(f"{roster[node]}: {why}" for node, why in self.nodes.items())
        return f"links are {_stuck(self.stuck.values())}" if self.stuck else "radios have failed"


def failures(fits: LinkFits, reported: Reported, dim: int) -> Failures:
    """Given the latest windows, whose `nodes` are the roster."""
    flagged: dict[str, dict[tuple[int, int], float]] = {"stuck": _flat(fits), "two values": {}}
    places = {name: place for place, name in enumerate(fits.nodes)} if reported else {}
    for one, other, fault in reported:
        if fault.kind in flagged and one in places and other in places:
            low, high = sorted((places[one], places[other]))
            flagged[fault.kind][low, high] = fault.metres
    stuck, nodes = flagged["stuck"], dict(_wild(fits))
    if not (stuck or flagged["two values"]):
        return Failures({}, nodes)
    sound = Failures(stuck).sound(fits)
    degrees = Graph(len(fits.nodes), sound.node_a, sound.node_b).degrees
    for node, values in _by_node(stuck).items():
        if degrees[node] < min(len(values), dim):
            nodes[node] = f"its ranges are {_stuck(values)}"
    for node, gaps in _by_node(flagged["two values"]).items():
        elsewhere = len(flagged["two values"]) - len(gaps)
        most = 2 * len(gaps) >= max(degrees[node], 4) and 2 * elsewhere < len(gaps)
        # Fast motion can pass for two values on a few links, but it leaves their fits no outliers.
        if most or (
            len(fits) and not elsewhere and _spoilt(fits, flagged["two values"]) == len(gaps) > 1
        ):
            nodes[node] = (
                f"its links have two values each, up to {max(gaps):.2g} m apart; "
                "check that no second radio has its address"
            )
    return Failures(stuck, nodes)


def _spoilt(fits: LinkFits, links: Iterable[tuple[int, int]]) -> int:
    """How many of these links have outliers, or a scatter that could be made of them."""
    spoilt = (fits.rejected > 0) | (fits.noise > max(_WILD * median(fits.noise), _LEAST_WILD))
    ends = np.sort([fits.node_a[spoilt], fits.node_b[spoilt]], axis=0).T.tolist()
    return len({(a, b) for a, b in ends} & set(links))


def _stuck(values: Iterable[float]) -> str:
    first, *others = set(values)
    if others:
        return "stuck, each at its last value; restart the radio"
    return f"stuck at {first:.6g} m" + (", as when a peer is out of reach or dead" * (not first))


def _by_node(links: dict[tuple[int, int], float]) -> dict[int, list[float]]:
    values: dict[int, list[float]] = {}
    for pair, metres in links.items():
        for node in pair:
            values.setdefault(node, []).append(metres)
    return values


def _flat(fits: LinkFits) -> dict[tuple[int, int], float]:
    """Links that repeat one value among others that have noise. Not every agent screens them."""
    first, second = fits.values[:, 0], fits.values[:, min(1, fits.values.shape[1] - 1)]
    if not (np.abs(second - first) <= _FLAT * np.abs(first)).any():
        return {}
    strays = np.abs(fits.values - fits.values[:, :1]) * (fits.weights > 0)
    flat = (strays.max(axis=1) <= _FLAT * np.abs(fits.values[:, 0])) & (fits.terms > 1)
    flat &= fits.count >= _FEWEST_REPEATS
    if not flat.any() or flat.all() or median(fits.noise[~flat]) < _REAL_NOISE:
        return {}
    ends = np.sort([fits.node_a[flat], fits.node_b[flat]], axis=0).T.tolist()
    values = np.abs(fits.values[flat, 0]) ** (0.5 if fits.squared else 1.0)
    return {(a, b): round(metres, 3) for (a, b), metres in zip(ends, values.tolist(), strict=True)}


def _wild(fits: LinkFits) -> Iterator[tuple[int, str]]:
    """A node whose ranges are no use. Where ranging is slow, two values look like that."""
    if fits.noise.max(initial=0.0) < _LEAST_WILD:
        return
    graph = Graph(len(fits.nodes), fits.node_a, fits.node_b)
    scatters = np.where(graph.degrees > 1, graph.median(fits.noise), 0.0)
    node = int(scatters.argmax())
    others = fits.noise[(graph.a != node) & (graph.b != node)]
    ranges = np.abs(fits.values[(graph.a == node) | (graph.b == node), 0]) ** (
        0.5 if fits.squared else 1
    )
    if (
        len(others) > 1
        and len(ranges)
        and scatters[node] > max(_WILD * median(others), _LEAST_WILD, _WILD_SHARE * median(ranges))
    ):
        yield node, (
            f"its ranges scatter by {scatters[node]:.2g} m, and the others' by "
            f"{median(others):.2g} m; check its radio, and that no second one has its address"
        )  # fmt: skip


def torn(fits: LinkFits, located: tuple[str, ...], *, young: bool) -> list[str]:
    """The doubt of a node whose links have far more outliers than the others', if there is one.

    Two radios with one address give that, and the fits may have kept the wrong one. A tracker soon
    sees it for itself if that is on most links,
    so only a `young` fix is doubted for a few outliers.
    """
    if not len(fits) or not (young or fits.rejected.any() or fits.noise.max() > _LEAST_WILD):
        return []
    shares, graph = (
        fits.rejected / np.maximum(fits.count, 1),
        Graph(len(fits.nodes), fits.node_a, fits.node_b),
    )
    wild = (shares > _SPLIT) | (fits.noise > max(_WILD * median(fits.noise), _LEAST_WILD))
    degrees = graph.select(wild).degrees
    if not 1 < degrees.max() == wild.sum():
        degrees = graph.select(wild := young & (shares > _TORN)).degrees
        if 2 * degrees.max() < max(graph.degrees[degrees.argmax()], 3, wild.sum() + 1):
            return []
    name = fits.nodes[degrees.argmax()]
    return [reasons.torn(name)] * (name in located)
