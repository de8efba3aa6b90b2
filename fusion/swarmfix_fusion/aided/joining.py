"""Starts an aided track from a search, compares the two, and lets nodes leave and join."""

from dataclasses import replace

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats
from swarmfix_fusion.aided.belief import Belief, as_complex, as_pairs
from swarmfix_fusion.aided.hypotheses import WIDEST_ANGLE
from swarmfix_fusion.aided.knowledge import Knowledge
from swarmfix_fusion.aided.learning import Agility, Noise
from swarmfix_fusion.aided.monitor import Monitor
from swarmfix_fusion.aided.rows import Kind, Rows
from swarmfix_fusion.aided.search import Found
from swarmfix_fusion.aided.track import Track
from swarmfix_fusion.fix import NoFixError
from swarmfix_fusion.geometry.rigid import best_turn, centred, thickness
from swarmfix_fusion.statistics.thresholds import SAFE
from swarmfix_fusion.track.lag import LagTest

_AMPLE = 3.0
"""The factor on the errors of a node that joins."""


def started(known: Knowledge, found: Found, span: float, scars: Floats, old: Track | None) -> Track:
    """A new track, whose slices are `span` long. It keeps out what the `old` one has outvoted."""
    roster, sources = len(known.roster), known.sources
    heard = np.where(sources.kind == Kind.BIAS, found.first.time, -np.inf)
    monitor = replace(Monitor.first(sources, roster, known.dim), scars=scars, heard=heard)
    belief = found.first
    if old is not None:
        for source in np.flatnonzero(_outvoted(old)).tolist():
            monitor = monitor.barring(source, old.monitor.misses[source])
        belief = _with_moved_anchors(belief, old)
    return Track(
        known,
        belief,
        found.settled,
        Noise.first(sources, found.noise, found.wild),
        Agility.first(roster, span, found.slow),
        monitor,
        LagTest(sources.links),
        travelled=np.zeros(roster),
        ghosts=np.zeros(roster),
        surges=np.zeros(roster),
        placed=found.first.positions,
    )


def succeeding(track: Track, old: Track | None, *, seamless: bool) -> Track:
    """A new track, once caught up. It may be on the wrong side of the `old` one's ghosts."""
    if old is None:
        return replace(track, placed=track.belief.positions)
    return replace(
        track,
        placed=old.placed if seamless else track.belief.positions,
        monitor=track.monitor.jolted(old.ghosts),
    )


def trusted(rows: Rows, track: Track | None) -> Rows:
    """Without the places that a track has outvoted, or the ranges of such an anchor."""
    if track is None:
        return rows
    sources, outvoted = track.known.sources, _outvoted(track)
    moved = outvoted[sources.all_of(Kind.ANCHOR)]
    return rows.select(~(outvoted | moved[sources.a] | moved[sources.b])[rows.source])


def _outvoted(track: Track) -> Bools:
    """(F,) the anchors and positions that are barred, unless most of those that are heard are."""
    sources, monitor = track.known.sources, track.monitor
    places = sources.kind == Kind.POSITION
    anchors, wrong = track.known.anchors & track.settled.tied, monitor.barred[: sources.links]
    # A move that leaves some of an anchor's links wrong is not the whole story yet.
    for ends in (sources.a, sources.b):
        anchors[ends[: sources.links][wrong]] = False
    places[sources.all_of(Kind.ANCHOR)] = anchors
    barred: Bools = places & monitor.barred
    return barred & bool(2 * barred.sum() <= (places & (monitor.tried > -np.inf)).sum())


def _with_moved_anchors(belief: Belief, old: Track) -> Belief:
    """A search has left those out. They are still near where the `old` track had them."""
    sources = old.known.sources.all_of(Kind.ANCHOR)
    moved = _outvoted(old)[sources] & old.belief.located
    rows, mean = belief.layout.positions[moved], belief.mean.copy()
    mean[rows] = old.belief.mean[rows]
    sigmas = np.linalg.norm(old.monitor.misses[sources[moved]], axis=1).repeat(rows.shape[1])
    belief = replace(belief, mean=mean, located=belief.located | moved)
    return belief.widened(2 * sigmas * np.eye(len(mean))[:, rows.ravel()])


def is_better(found: Found, now: Track) -> bool:
    """Whether a search has settled more than the track, or has put it in the wrong."""
    new, old = found.settled, now.settled
    if old.tied and not new.tied:
        return False
    if new.tied and (not old.tied or now.belief.turn_sigma > WIDEST_ANGLE):
        return True
    more = found.last.located.sum() > now.belief.located.sum()
    if not old.tied and (more or new.aimed > old.aimed or (new.headings & ~old.headings).any()):
        return bool(found.last.located[now.belief.located].all()) or more
    return disagrees(found, now)


def without(track: Track, lost: list[int]) -> Track:
    """Raises NoFixError if too few nodes are left."""
    if not lost:
        return track
    belief = track.belief
    located = belief.located & ~np.isin(np.arange(len(belief.located)), lost)
    if located.sum() < 2 or not (located & ~track.known.anchors).any():
        raise NoFixError("too few nodes are left to track")
    kept = belief.layout.rows_of(located)
    belief = replace(
        belief,
        located=located,
        root=belief.root * kept[:, None],
        slopes=belief.slopes * kept[:, None, None, None],
    )
    settled = replace(track.settled, headings=track.settled.headings & located)
    return replace(track, belief=belief, settled=settled)


def disagrees(found: Found, now: Track) -> bool:
    """Whether it puts some node, or its heading, further from the track's than errors allow."""
    ours, theirs = now.belief, found.last
    common = ours.located & theirs.located
    if common.sum() < 2:
        return False
    turn, shift = _alignment(found, now, common)
    apart = np.linalg.norm(theirs.positions @ turn + shift - ours.positions, axis=1)
    tied = found.settled.tied
    sigmas = [each.site_sigmas if tied else each.shape_sigmas for each in (ours, theirs)]
    if (apart > SAFE * np.hypot(*sigmas) + 3 * found.noise)[common].any():
        return True
    headed, pointers = common & found.settled.headings & now.settled.headings, ours.layout.pointers
    angles = np.angle(
        as_complex(theirs.mean[pointers] @ turn[:2, :2]) * as_complex(ours.mean[pointers]).conj()
    )
    limits = sum(each.heading_sigmas(tied=tied) for each in (ours, theirs))
    return bool((np.abs(angles) > SAFE * limits + 0.1)[headed].any())


def continuing(found: Found, old: Track) -> Found | None:
    """What was found, in the axes of the old track; None if a new start needs a new frame."""
    common, new = old.belief.located & found.last.located, found.settled
    if (new.tied, new.aimed) != (old.settled.tied, old.settled.aimed) or disagrees(found, old):
        return None
    if new.tied:
        return found
    if new.aimed or common.sum() < 2 or not (old.settled.headings & new.headings).any():
        return None
    turn, shift = _alignment(found, old, common)
    level = np.linalg.det(turn) > 0 and np.abs(turn[2:, :2]).sum() < WIDEST_ANGLE / 10
    return replace(found, first=found.first.carried(turn, shift)) if level else None


def joined(kept: Track, now: Track, found: Found) -> Track:
    """The `kept` track, with the nodes and headings that a search adds to what it is `now`.

    A search that is not tied itself can still place a node among the others.
    """
    if found.settled.biased and not kept.settled.biased:
        biases = kept.belief.layout.biases
        room = np.eye(len(kept.belief.mean))[:, biases] * kept.belief.located
        room = np.column_stack([room / 3, room.sum(axis=1)]) * np.abs(found.last.mean[biases]).max()
        settled = replace(kept.settled, biased=True)
        kept = replace(kept, belief=kept.belief.widened(room), settled=settled)
    belief, theirs, layout = kept.belief, found.last, kept.belief.layout
    common = now.belief.located & theirs.located
    if found.settled.tied:
        kept = replace(kept, settled=replace(kept.settled, flat=found.settled.flat))
    elif _leaves_a_mirror(now, common) or disagrees(found, now):
        return kept
    nodes = theirs.located & (~belief.located | ((kept.ghosts > 0) & found.settled.tied))
    headed = found.settled.headings & ~kept.settled.headings
    turn, shift = _alignment(found, now, common)
    headed &= np.linalg.det(turn) > 0
    if not (nodes | headed).any():
        return kept
    theirs = theirs.carried(turn, shift)
    mean = theirs.mean.copy()
    mean[layout.velocities] += (now.belief.mean - mean)[layout.velocities[common]].mean(axis=0) * (
        kept.known.mobile * (not found.settled.tied)
    )
    # The track that is kept is a little behind.
    ago = theirs.time - belief.time
    mean[layout.positions] -= ago * mean[layout.velocities]
    strides = kept.known.strides.between(belief.time, theirs.time)
    back = np.exp(
        -1j * np.bincount(strides.node, strides.turn_rate * strides.seconds, layout.roster)
    )
    mean[layout.pointers] = as_pairs(as_complex(mean[layout.pointers]) * back)

    new = np.zeros(layout.size, dtype=bool)
    new[layout.nodes[nodes]] = new[layout.pointers[headed]] = new[layout.gyros[headed]] = True
    own = _AMPLE * (theirs.root if found.settled.tied else theirs.shape_root)
    own[layout.positions] += ago * own[layout.velocities]
    mean, located = np.where(new, mean, belief.mean), belief.located | nodes
    # It shares the doubt of the whole swarm's place.
    carried = layout.rigid(mean, located)[0] @ belief.rigid[1] @ belief.root
    root = np.hstack([np.where(new[:, None], carried, belief.root), own * new[:, None]])
    slopes = np.where(new[:, None, None, None], theirs.slopes, belief.slopes)
    sources, monitor = kept.known.sources, kept.monitor
    theirs_own = nodes[sources.a] | nodes[sources.b]
    # A search takes two images for one place while they are within its errors of each other.
    told = kept.ghosts > SAFE * theirs.site_sigmas
    return replace(
        kept,
        belief=replace(belief, located=located, mean=mean, root=root, slopes=slopes),
        settled=replace(kept.settled, headings=kept.settled.headings | headed),
        ghosts=kept.ghosts * ~(nodes & (told | ~belief.located)),
        placed=np.where(nodes[:, None], theirs.positions, kept.placed),
        monitor=replace(
            monitor,
            barred=monitor.barred & ~theirs_own,
            strikes=monitor.strikes * ~theirs_own,
            evidence=monitor.evidence.cleared(theirs_own),
        ).jolted(now.ghosts * nodes),
    )


def _leaves_a_mirror(now: Track, common: Bools) -> bool:
    """Whether a node that is placed against these could as well be on their other side."""
    belief = now.belief
    if common.sum() <= belief.layout.dim or now.ghosts[common].any() or now.settled.flat:
        return True
    rows = belief.shape_root[belief.layout.positions[common]]
    return thickness(belief.positions[common], rows @ rows.mT + 1e-12) < SAFE / 2


def _alignment(found: Found, now: Track, common: Bools) -> tuple[Floats, Floats]:
    """The turn and the shift from the search's axes to the track's."""
    ours, theirs, dim = now.belief, found.last, now.belief.layout.dim
    if found.settled.tied:
        return np.eye(dim), np.zeros(dim)
    # The pointers settle the mirror image of two or three nodes.
    headed = found.settled.headings & now.settled.headings
    points, target = (
        np.vstack(
            [
                centred(each.positions[common]),
                np.pad(0.3 * each.mean[each.layout.pointers[headed]], ((0, 0), (0, dim - 2))),
            ]
        )
        for each in (theirs, ours)
    )
    turn = best_turn(points, target)
    return turn, (ours.positions - theirs.positions @ turn)[common].mean(axis=0)
