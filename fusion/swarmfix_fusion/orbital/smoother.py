"""A Rauch-Tung-Striebel smoother over a course's trail."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from swarmfix_core.base.arrays import Floats
from swarmfix_fusion.orbital.chart import Chart
from swarmfix_fusion.orbital.course import Moment
from swarmfix_fusion.orbital.model import Stride
from swarmfix_fusion.orbital.track import Track

_SAME_TIME = 1e-6


def smoothed(trail: Sequence[Moment], instants: Sequence[float]) -> Iterator[tuple[float, Moment]]:
    """The moment at each of the rising `instants` that the trail covers, the latest first."""
    later, end = trail[-1], bisect_left(instants, trail[-1].track.time + _SAME_TIME)
    move = np.zeros(later.track.model.size) if later.track.offset is None else later.track.offset
    for moment in reversed(trail[:-1]):
        if not end:
            return
        margin = -_SAME_TIME if moment is trail[0] else _SAME_TIME
        start = bisect_left(instants, moment.track.time + margin, hi=end)
        track = _moved(later.track, move) if start < end else later.track
        for time in reversed(instants[start:end]):
            yield time, replace(later, track=_carried(track, time))
        before, move = _smoothed(moment.track, later.track, move)
        events = tuple(dict.fromkeys((*moment.events, *later.events)))
        later, end = replace(moment, track=before, events=events), start


def _smoothed(track: Track, later: Track, move: Floats) -> tuple[Track, Floats]:
    """With its smoothed errors about its filtered mean, and the move from that to the smoothed."""
    assert later.prediction is not None
    transition, covariance, correction, carry = later.prediction
    back = np.eye(len(move)) if carry is None else np.linalg.inv(carry)
    used = covariance.diagonal() > 0
    scales = np.sqrt(covariance.diagonal()[used])[:, None]
    correlation = covariance[np.ix_(used, used)] / scales / scales.T + 1e-13 * np.eye(len(scales))
    gain = np.zeros_like(covariance)
    across = (transition @ track.covariance)[used] / scales
    gain[:, used] = (np.linalg.solve(correlation, across) / scales).T
    # Joseph's form, since the plain one takes a small difference of large numbers.
    kept = np.eye(len(gain)) - gain @ transition
    spread = covariance - transition @ track.covariance @ transition.T
    spread += back @ later.covariance @ back.T
    ledger = track.ledger
    if ledger.edition == later.ledger.edition:
        effects = kept @ ledger.effects + gain @ back @ later.ledger.effects
        ledger = replace(later.ledger, effects=effects)
    track = replace(
        track,
        covariance=kept @ track.covariance @ kept.T + gain @ spread @ gain.T,
        ledger=ledger,
        refused=np.where(later.refused > 0, track.refused, 0),
    )
    move = back @ move + (0.0 if correction is None else correction)
    return track, gain @ move + (0.0 if track.offset is None else kept @ track.offset)


def _moved(track: Track, move: Floats) -> Track:
    return track.carried(*Chart(track.model, track.mean).moved(move))


def _carried(track: Track, time: float) -> Track:
    """Back to an instant within its last stride."""
    if abs(time - track.time) < _SAME_TIME:
        return track
    stride = Stride(track.model, track.mean, track.time, time, time)
    return replace(track.carried(stride.mean, stride.transition), time=time)
