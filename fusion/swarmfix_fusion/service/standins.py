"""Stand-in slices for an agent that sends only windows, so that the engine need not know.

Each new window stands in only for the stretch since its link's last stand-in. That gets one or two
points of the window's polynomial, weighted as the samples that fell there. A window does not say
when its samples fell, so their number is the lesser of two: the stretch's share of the window's
count, and what is left of that count after the earlier stand-ins in the window.
"""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from swarmfix_core.base.arrays import Floats, Ints
from swarmfix_core.links.fits import LinkFits
from swarmfix_core.links.polynomial import taylor
from swarmfix_core.settings.options import Options
from swarmfix_core.wire import linktable
from swarmfix_fusion.service.inbox import Arrival

_GAUSS_POINTS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
"""Of evenly spread samples, as shares of their stretch."""
_FOR_TWO_POINTS = 4
"""Measurements that must be of at least two exchanges."""
_ROUNDING = 0.25
"""By so much may a count fall short of a whole number and be taken for it, as spacing jitters."""
_LEDGER_LENGTH = 256


class _Stretch(NamedTuple):
    """For each link, the times (start, end] on the agent's clock and their measurements."""

    start: Floats
    end: Floats
    size: Floats


class StandIns:
    """Turns one agent's successive windows into slices that do not overlap."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._peers: list[str] = []
        self._covered = np.zeros(0)
        """For each link, the time of the last sample that has been stood in for."""
        self._ledger: deque[_Stretch] = deque(maxlen=_LEDGER_LENGTH)
        self._clock = -np.inf

    def take(self, clock: float, peers: list[str], table: Floats) -> Arrival:
        """The slices for what is new in this table of windows, whose times count from `clock`."""
        if clock <= self._clock:
            return Arrival(clock, [], linktable.blank_table(0))
        if peers != self._peers:
            covered = dict(zip(self._peers, self._covered.tolist(), strict=True))
            self._covered = np.array([covered.get(peer, -np.inf) for peer in peers])
            self._peers = peers
            self._ledger.clear()
        stretch = self._new_stretch(clock, table)
        self._clock = clock
        self._covered = np.where(stretch.size > 0, stretch.end, self._covered)
        while self._ledger and (self._ledger[0].end < clock - self._options.span).all():
            self._ledger.popleft()
        self._ledger.append(stretch)
        if not stretch.size.any():
            return Arrival(clock, [], linktable.blank_table(0))

        link, pieces = _cut(stretch, self._options)
        windows = linktable.to_fits(table[link], (), link, link, self._options.squared)
        rows = linktable.to_table(_points(windows, pieces, clock))
        sound = linktable.sound_rows(rows) & linktable.fitted(rows)
        return Arrival(clock, [peers[each] for each in link[sound]], rows[sound])

    def _new_stretch(self, clock: float, table: Floats) -> _Stretch:
        count, rate = table[:, linktable.COUNT], table[:, linktable.RATE]
        first, end = clock + table[:, linktable.FIRST], clock + table[:, linktable.LAST]
        length = np.maximum(end - first, 1e-3)
        # A sample stands for the time since the one before, and so does the window's first.
        spacing = np.clip(1 / np.maximum(rate, 1e-9), length / np.maximum(count, 1), length)
        begin = first - spacing
        # What the last window lacked is no older than that window, unless it came late.
        start = np.maximum(np.maximum(self._covered, begin), np.minimum(self._clock, end) - spacing)
        share = count * (end - start) / (length + spacing)
        left = count
        if self._ledger:
            starts, ends, counts = np.array(self._ledger).transpose(1, 0, 2)
            inside = (ends - begin) / np.maximum(ends - starts, 1e-9)
            left = count - (counts * np.clip(inside, 0.0, 1.0)).sum(axis=0)
        new = np.maximum(np.floor(np.minimum(share, left) + _ROUNDING), 0.0)
        return _Stretch(start, end, new * (linktable.fitted(table) & (end > start)))


def _cut(stretch: _Stretch, options: Options) -> tuple[Ints, _Stretch]:
    """The stretches that have measurements, in pieces no longer than a slice, and their links."""
    length = np.minimum(stretch.end - stretch.start, 2 * options.span)
    wanted = np.maximum(np.ceil(length / (1.25 * options.slice_span)), 1)
    parts = np.minimum(wanted, stretch.size).astype(np.int64)
    link = np.repeat(np.arange(len(parts)), parts)
    place = np.arange(len(link)) - (np.cumsum(parts) - parts)[link]
    shares = np.stack([place, place + 1]) / parts[link]
    start, end = stretch.end[link] - (1 - shares) * length[link]
    before, after = np.floor(shares * stretch.size[link])
    return link, _Stretch(start, end, after - before)


def _points(windows: LinkFits, pieces: _Stretch, clock: float) -> LinkFits:
    """A slice for each piece, from the window in its row. A lone point is at the last sample."""
    two = (pieces.size >= _FOR_TWO_POINTS)[:, None]
    start, end = pieces.start - clock, pieces.end - clock
    times = start[:, None] + np.where(two, _GAUSS_POINTS, 1.0) * (end - start)[:, None]
    times = np.maximum(times, windows.first[:, None])
    real = (two & (times[:, 1:] > times[:, :1])) | np.array([True, False])
    with np.errstate(all="ignore"):  # An absurd window gives rows that are not sound.
        values = np.column_stack([taylor(windows.shifted(-at), 1)[0] for at in times.T])
        weights = np.sqrt(pieces.size / real.sum(axis=1)) / windows.noise
    return replace(
        windows,
        times=times * real,
        values=np.where(real, np.sqrt(values.clip(0.0)) if windows.squared else values, 0.0),
        weights=np.where(real, weights[:, None], 0.0),
        count=pieces.size.astype(np.int64),
        rejected=np.zeros_like(windows.rejected),
        first=times[:, 0],
        last=np.maximum(end, times[:, 0]),
        clock_offset=np.full(len(times), np.nan),
        squared=False,
    )
