"""Links and nodes whose radios have failed, from what agents report and what windows show."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from swarmfix_core.base.arrays import Bools, Ints, median
from swarmfix_core.links.fits import LinkFits
from swarmfix_core.wire.messages import LinkFault
from swarmfix_core.wire.update import DroppedLink
from swarmfix_fusion import reasons
from swarmfix_fusion.fix import Outcome
from swarmfix_fusion.integrity.twins import Twins

Reported: TypeAlias = Iterable[tuple[str, str, LinkFault]]
"""Links at fault, by their nodes."""

_FLAT = 1e-9
"""The share of its value within which the fit of a repeated value stays."""
_FEWEST_REPEATS = 5
_REAL_NOISE = 2e-3
"""Metres. Where ranges are more exact than this, one that stays the same may well be right."""


@dataclass(frozen=True)
class Failures:
    """What is to be left out before anything is solved."""

    stuck: dict[tuple[int, int], float] = field(default_factory=dict)
    """The value of each stuck link, by its nodes' places in the roster, the lower first."""
    nodes: dict[int, str] = field(default_factory=dict)
    """Why each failed node cannot be located."""
    doubted: dict[int, str] = field(default_factory=dict)
    """The nodes that stay in though their radios may have failed, and why."""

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
        fix = outcome.fix
        located = fix.nodes if fix else ()
        if fix and (more := [why for n, why in self.doubted.items() if roster[n] in located]):
            doubts = dict.fromkeys([*fix.doubts, *more])
            outcome = replace(outcome, fix=replace(fix, doubts=list(doubts)))
        if not self:
            return outcome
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


def failures(
    fits: LinkFits,
    reported: Reported,
    dim: int,
    *,
    tracked: bool = False,
    held: Callable[[dict[int, str]], dict[int, str]] = dict,
) -> Failures:
    """Given the latest windows, whose `nodes` are the roster. See `Twins.doubted` for `tracked`.

    `held` adds the nodes that were lately two radios to those that are now.
    """
    flat = _flat(fits)
    flagged: dict[str, dict[tuple[int, int], float]] = {
        "stuck": _stuck_among(fits, flat),
        "two values": {},
    }
    places = {name: place for place, name in enumerate(fits.nodes)} if reported else {}
    for one, other, fault in reported:
        if fault.kind in flagged and one in places and other in places:
            low, high = sorted((places[one], places[other]))
            flagged[fault.kind][low, high] = fault.metres
    stuck = flagged["stuck"]
    sound = Failures(stuck).sound(fits)
    twins = Twins(sound)
    nodes = held(dict(twins.lost(flagged["two values"])))
    if nodes:
        twins = Twins(Failures(nodes=nodes).sound(sound))
    for node, values in _by_node(stuck).items():
        if np.count_nonzero((sound.node_a == node) | (sound.node_b == node)) < min(
            len(values), dim
        ):
            nodes.setdefault(node, f"its ranges are {_stuck(values)}")
    torn = twins.doubted(tracked=tracked)
    doubted = {} if torn is None else {torn: reasons.torn(fits.nodes[torn])}
    return Failures(stuck, nodes, doubted | _frozen_hub(fits, flat))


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


def _flat(fits: LinkFits) -> Bools:
    """The links that repeat one value. Not every agent screens them."""
    first, second = fits.values[:, 0], fits.values[:, min(1, fits.values.shape[1] - 1)]
    flat: Bools = np.abs(second - first) <= _FLAT * np.abs(first)
    if flat.any():
        strays = np.abs(fits.values - fits.values[:, :1]) * (fits.weights > 0)
        flat = (strays.max(axis=1) <= _FLAT * np.abs(first)) & (fits.terms > 1)
        flat &= fits.count >= _FEWEST_REPEATS
    return flat


def _stuck_among(fits: LinkFits, flat: Bools) -> dict[tuple[int, int], float]:
    """The values of the flat links, if the others have noise."""
    if not flat.any() or flat.all() or median(fits.noise[~flat]) < _REAL_NOISE:
        return {}
    ends = np.sort([fits.node_a[flat], fits.node_b[flat]], axis=0).T.tolist()
    values = np.abs(fits.values[flat, 0]) ** (0.5 if fits.squared else 1.0)
    return {(a, b): round(metres, 3) for (a, b), metres in zip(ends, values.tolist(), strict=True)}


def _frozen_hub(fits: LinkFits, flat: Bools) -> dict[int, str]:
    """A node that has all the links, where all are flat.

    Ranges that never change pass for surveyed ones, unless one stuck radio would explain them all.
    """
    if len(flat) < 2 or not flat.all():
        return {}
    degrees = np.bincount(np.append(fits.node_a, fits.node_b))
    hubs = np.flatnonzero(degrees == len(flat)).tolist()
    return {node: reasons.unchanging(fits.nodes[node]) for node in hubs}
