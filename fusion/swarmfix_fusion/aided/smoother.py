"""Smooths an aided track with what came later (the Rauch-Tung-Striebel smoother)."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from swarmfix_fusion.aided.belief import Belief, compact
from swarmfix_fusion.aided.follower import Judged
from swarmfix_fusion.aided.monitor import MEMORIES
from swarmfix_fusion.aided.rows import Kind
from swarmfix_fusion.aided.track import Passage, Track
from swarmfix_fusion.fix import Outcome
from swarmfix_fusion.track.smoother import hermite


def smoothed(
    trail: Sequence[tuple[Track, Judged]], instants: Sequence[float]
) -> Iterator[tuple[float, Outcome]]:
    """The outcomes at those of the rising `instants` that the trail covers, the latest first.

    Where a new track has taken the same time again, only that one counts.
    """
    waiting, later, room = list(instants), None, np.zeros(0)
    for track, judged in _forewarned(trail):
        passage, belief = track.passage, track.belief
        assert passage is not None
        if (
            later is not None
            and abs(later.time - belief.time) < 1e-9
            and later.layout is belief.layout
        ):
            held = belief.layout.rows_of(later.located)
            root = np.hstack([later.root * held[:, None], belief.root * ~held[:, None]])
            belief = replace(belief, mean=np.where(held, later.mean, belief.mean), root=root)
            passage = passage.widened(room)
        later, room = _earlier(passage, track.belief, belief), passage.room
        while waiting and waiting[-1] > later.time + 1e-9:
            if (time := waiting.pop()) <= belief.time + 1e-9:
                yield time, judged(replace(track, belief=_between(later, belief, time)))


def _forewarned(trail: Sequence[tuple[Track, Judged]]) -> Iterator[tuple[Track, Judged]]:
    """The steps, the latest first. An aid that was found to be wrong was so a little earlier."""
    sources = trail[-1][0].monitor.sources
    found, misses = np.full(len(sources), np.inf), trail[-1][0].monitor.misses
    for track, judged in reversed(trail):
        monitor, time = track.monitor, track.belief.time
        wrong = monitor.barred & (sources.kind != Kind.LINK)
        found = np.where(wrong, time, found)
        soon = found - time < MEMORIES[1] * track.agility.span
        misses = np.where(soon[:, None] > wrong[:, None], misses, monitor.misses)
        strikes, tried = np.maximum(monitor.strikes, soon), np.where(soon, time, monitor.tried)
        monitor = replace(monitor, strikes=strikes, tried=tried, misses=misses)
        yield replace(track, monitor=monitor), judged


def _earlier(passage: Passage, filtered: Belief, later: Belief) -> Belief:
    scales = np.linalg.norm(passage.after_root, axis=1)
    rows = np.flatnonzero((scales > 0) & filtered.layout.rows_of(filtered.located))
    after = passage.after_root[rows] / scales[rows, None]
    gain = np.linalg.solve(
        after @ after.T + 1e-12 * np.eye(len(rows)), after @ passage.before_root.T
    ).T
    rest, gain = passage.before_root - gain @ after, gain / scales[rows]
    mean = passage.before + gain @ (later.mean - filtered.mean)[rows]
    root = compact(np.hstack([rest, gain @ later.root[rows]]))
    return replace(filtered, time=passage.time, mean=mean, root=root)


def _between(earlier: Belief, later: Belief, time: float) -> Belief:
    seconds, layout = later.time - earlier.time, later.layout
    share = min((time - earlier.time) / seconds, 1.0)
    mean, rows = (
        (1 - share) * earlier.mean + share * later.mean,
        np.stack([layout.positions, layout.velocities]),
    )
    mean[rows] = hermite(earlier.mean[rows], later.mean[rows], seconds, share)
    root = np.hstack([(1 - share) ** 0.5 * earlier.root, share**0.5 * later.root])
    return replace(later, time=time, mean=mean, root=root)
