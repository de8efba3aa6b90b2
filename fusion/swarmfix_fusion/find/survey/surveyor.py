"""Distances and aids in, one update out."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
from msgspec import structs

from swarmfix_core.aids.readings import Aid
from swarmfix_core.base.arrays import Bools, median
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.wording import counted, some
from swarmfix_core.wire.update import DroppedLink, Frame, NodeState, Update
from swarmfix_fusion.find.survey.distances import Distances
from swarmfix_fusion.find.survey.flatness import Solved, solved
from swarmfix_fusion.find.survey.model import link_misses, usual_lasting
from swarmfix_fusion.find.survey.placing import plain_axes
from swarmfix_fusion.find.survey.site import Site, stated_coordinates
from swarmfix_fusion.find.survey.verdict import FEW_LINKS, Verdict, determined, judge
from swarmfix_fusion.fix import padded, padded_covariances
from swarmfix_fusion.geometry.graph import components, peers_by_name
from swarmfix_fusion.reasons import NEARLY_FLAT, SPLIT, disagreement, is_discordant, miss
from swarmfix_fusion.statistics.thresholds import SAFE

MOST_NODES = 200

_NO_LINKS = "no range to it was measured"
_RADIO_NOISE = 0.05
"""Metres. No noise is taken to be less when the links' disagreement is judged."""


def survey(distances: Distances, aids: Iterable[Aid], dim: int, time: float = 0.0) -> Update:
    """Where the nodes stand. Raises InputError if they are too many."""
    nodes, graph, usable = distances.nodes, distances.graph, distances.usable
    if len(nodes) > MOST_NODES:
        raise InputError(f"there are {len(nodes)} nodes; survey at most {MOST_NODES} at a time")
    whole = Site(
        graph.select(usable), distances.ranges[usable], distances.variances[usable],
        np.zeros(usable.sum()), *stated_coordinates(nodes, aids),
    )  # fmt: skip
    whole = whole.without_last_axis() if dim == 2 else whole
    members = determined(whole) if usable.any() else np.zeros(len(nodes), dtype=bool)
    update = Update(
        seq=1, time=time, status="no_fix", reason="no link has a steady range", dim=dim,
        motion="still", frame=Frame(1, "swarm"), nodes={},
        unlocated=_outsiders(distances, whole, members),
        dropped_links=[
            DroppedLink(nodes[graph.a[link]], nodes[graph.b[link]], why)
            for link, why in sorted(distances.faults.items())
        ],
    )  # fmt: skip
    names, site = list(compress(nodes, members)), whole.among(members)
    if not len(site.graph):
        reason = "too few links hold any node" if usable.any() else update.reason
        unlocated = dict.fromkeys(nodes, FEW_LINKS) | update.unlocated
        return structs.replace(update, reason=reason, unlocated=unlocated)
    found = solved(site)
    verdict = judge(found.site, found.layouts)
    if found.site.dim < dim:
        # Any dim + 1 nodes fit some shape, so a flat one of so few proves nothing.
        unproven = np.inf if len(names) <= dim + 1 else 0.0
        verdict = replace(verdict, tied=False, protection=verdict.protection + unproven)
    unlocated = update.unlocated | {names[node]: why for node, why in verdict.unlocated.items()}
    if verdict.located.sum() < max(min(dim + 2, len(names) / 2), 2):
        reason = "the links fit several shapes; measure more pairs"
        unlocated = dict.fromkeys(nodes, "no fix") | unlocated
        return structs.replace(update, reason=reason, unlocated=unlocated)

    states, wrong = _states(names, site, found, verdict), _wrong_links(names, found.site, verdict)
    doubts = _aid_doubts(names, found.site, verdict) + _frame_doubts(site, found, verdict)
    doubts += _shape_doubts(distances, found, verdict, dim)
    if pairs := [f"{link.node_a}-{link.node_b}" for link in wrong]:
        doubts.append(f"left out {counted(len(pairs), 'wrong link')}: {some(pairs)}")
    if 3 * len(states) <= 2 * len(nodes):
        doubts.append(f"only {len(states)} of {len(nodes)} nodes are located")
    if unchecked := [name for name, state in states.items() if state.protection is None]:
        which = "all nodes" if len(unchecked) == len(states) else some(unchecked)
        doubts.append(f"a fault could hide in the links of {which}; more links would check them")
    used = site.graph.select(_among_located(site, verdict) & (verdict.best.clear[0] > 0.5))
    bias = round(float(verdict.best.bias[0]) / 2, 6)
    return structs.replace(
        update,
        status="degraded" if doubts else "ok",
        reason="; ".join(doubts) or None,
        frame=Frame(1, "site", tied=True) if verdict.tied else update.frame,
        nodes=states,
        unlocated={name: unlocated[name] for name in nodes if name in unlocated},
        links=peers_by_name(names, used.a, used.b),
        dropped_links=update.dropped_links + wrong,
        bias=dict.fromkeys(states, bias) if bias else {},
    )


def _outsiders(distances: Distances, whole: Site, members: Bools) -> dict[str, str]:
    """Why each node that the links do not determine is unlocated."""
    graph, reasons = distances.graph, {}
    joined = np.any([part & (part & members).any() for part in components(whole.braced()[0])], 0)
    for node in np.flatnonzero(~members):
        own = np.flatnonzero((graph.a == node) | (graph.b == node)).tolist()
        faults = [distances.faults[link] for link in own if link in distances.faults]
        if 2 * len(faults) > len(own):
            why = f"its ranges are {max(faults, key=faults.count)}"
        else:
            why = _NO_LINKS if not own else FEW_LINKS if joined[node] else SPLIT
        reasons[distances.nodes[node]] = why
    return reasons


def _states(
    names: Sequence[str], site: Site, found: Solved, verdict: Verdict
) -> dict[str, NodeState]:
    """In all of `site`'s dimensions, though `found` may have fewer."""
    positions, covariances = verdict.best.positions[0], verdict.covariances
    if not verdict.tied:
        turn, shift = plain_axes(found.site, positions, verdict.located)
        positions, covariances = positions @ turn + shift, turn.T @ covariances @ turn
    positions = padded(positions, site.dim).round(9) + 0.0
    if found.site.dim < site.dim and site.given[:, -1].any():
        positions[:, -1] = median(site.known[site.given[:, -1], -1])
    covariances = padded_covariances((covariances + covariances.mT) / 2, found.depth, site.dim)
    levels, nil = np.hypot(verdict.protection, SAFE * found.depth), np.zeros_like(covariances[0])
    return {
        names[node]: NodeState(
            positions[node].tolist(), nil[0].tolist(), covariances[node].tolist(), nil.tolist(),
            age=0.0, protection=float(levels[node]) if np.isfinite(levels[node]) else None,
        )
        for node in np.flatnonzero(verdict.located).tolist()
    }  # fmt: skip


def _among_located(site: Site, verdict: Verdict) -> Bools:
    both: Bools = verdict.located[site.graph.a] & verdict.located[site.graph.b]
    return both


def _wrong_links(names: Sequence[str], site: Site, verdict: Verdict) -> list[DroppedLink]:
    """Those between located nodes. Of the others, nobody knows which are wrong."""
    misses, graph = link_misses(site, verdict.best)[0], site.graph
    wrong = np.flatnonzero(_among_located(site, verdict) & (verdict.best.clear[0] <= 0.5))
    return [DroppedLink(names[graph.a[k]], names[graph.b[k]], miss(misses[k])) for k in wrong]


def _aid_doubts(names: Sequence[str], site: Site, verdict: Verdict) -> list[str]:
    offsets = np.linalg.norm((verdict.best.positions[0] - site.known) * site.given, axis=1)
    wrong = verdict.best.sound[0] < 0.5
    doubts = [
        f"left out the {'anchor' if site.placed[node] else 'height of'} {names[node]}, which is "
        f"{offsets[node]:.2g} m from where the ranges and the other aids put it"
        for node in np.flatnonzero(wrong).tolist()
    ]
    if doubts and (others := list(compress(names, verdict.suspects & ~wrong))):
        doubts.append(f"the fault may instead be in the aids of {some(others)}")
    return doubts


def _frame_doubts(site: Site, found: Solved, verdict: Verdict) -> list[str]:
    """What the aids lack to tie the axes. Heights that only take the slant out lack nothing."""
    if verdict.tied or not site.given.any():
        return []
    placed = int((site.placed & (verdict.best.sound[0] > 0.5)).sum())
    if placed == 0 and site.placed.any():
        lack = "no anchor agrees with the ranges; check their names and units"
    elif placed == 0:
        lack = "heights alone leave the origin, the heading and a mirror image open; add 3 anchors"
    elif placed == 1:
        lack = "one anchor leaves the heading and a mirror image open; add 2 more"
    elif site.dim == 3 and not site.given[:, 2].any():
        lack = "no aid gives a height; add z to the anchors, or try dim 2"
    elif found.site.dim < site.dim:
        lack = "in a flat layout nothing tells up from down"
    else:
        flat = "line" if site.dim == 2 or placed == 2 else "plane"
        left = "a mirror image or another placing" if verdict.held else "a turn or a mirror image"
        lack = (
            f"the aids leave {left} open; add an anchor or a rough position well off the "
            f"{flat} of the {placed} that there are"
        )
    return [f"the axes are not the site's: {lack}"]


def _shape_doubts(distances: Distances, found: Solved, verdict: Verdict, dim: int) -> list[str]:
    doubts, lasting = [], float(verdict.best.lasting[0])
    if found.site.dim < min(dim, found.site.graph.count - 1):
        line = "the nodes stand nearly in a line, so their offsets from it are in doubt"
        doubts.append(NEARLY_FLAT if found.site.dim == 2 else line)
    noise = max(median(distances.noise[distances.usable]), _RADIO_NOISE)
    if lasting > usual_lasting(found.site) and is_discordant(lasting, noise, verdict.spare):
        causes = "blocked paths, range biases or unequal heights?"
        doubts.append(disagreement("the links", lasting, causes))
    return doubts
