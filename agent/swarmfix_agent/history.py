"""The sliding window of an agent's measurements, its fit, and the slices of what is new."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from swarmfix_agent.backlog import Backlog
from swarmfix_agent.clocks.twoway import range_samples
from swarmfix_agent.lapses import Lapses
from swarmfix_agent.rows import MESSAGE, RANGE, Rows, joined, ready_samples, renumbered
from swarmfix_core.base.arrays import Floats
from swarmfix_core.base.time import PICOSECONDS, Stamp
from swarmfix_core.fitting.fit import fit_links
from swarmfix_core.fitting.screen import Screen
from swarmfix_core.fitting.slices import fit_slices
from swarmfix_core.links.fits import LinkFits
from swarmfix_core.links.samples import Messages, RangeSamples
from swarmfix_core.runtime.recording import Raw
from swarmfix_core.settings.options import Options
from swarmfix_core.wire import linktable
from swarmfix_core.wire.messages import LinkFault, split_stamp

_WORD = 2**64 - 1
_NO_SLICES = LinkFits.empty(squared=False)


class History:
    """Measurements of the links that one agent owns, dated in seconds on its clock.

    Stamps are kept modulo 2**64. Subtracting a recent stamp of the same clock, again modulo
    2**64, then gives exact differences however large the stamps and however long the run.
    """

    def __init__(
        self, options: Options, lifetime: float, *, own_stamps: bool, recording: bool = False
    ) -> None:
        """A measurement waits `lifetime` seconds for its slice, even if it has left the window.

        With `own_stamps`, our stamps are on the agent's clock, and each ping is added with its
        pong straight after it. Otherwise they are on a radio's.
        """
        self.peers: list[str] = []
        self.grace = 0.0
        """Seconds by which a slow link's window may end early, since its last messages are late."""
        self._options, self._own_stamps = options, own_stamps
        self._links: dict[str, int] = {}
        self._messages, self._ranges = np.zeros(0, MESSAGE), np.zeros(0, RANGE)
        self._new_messages: list[tuple[int, float, bool, int, int, bool]] = []
        self._new_ranges: list[tuple[int, float, float, float]] = []
        self._latest_stamps: dict[str, tuple[int, int]] = {}
        self._latest_time: dict[str, float] = {}
        self._first_time: dict[str, float] = {}
        self._raw = Raw(0.0, [], []) if recording else None
        self._backlog = Backlog(options, lifetime, paired=own_stamps) if options.tracked else None
        self._screen = Screen[str]()
        self._lapses = defaultdict[str, Lapses](Lapses)
        self._noise = np.zeros(0)
        """Each link's noise when its window was last fitted; 0 if it never was."""
        self._skew, self._skew_time = np.zeros(0), -np.inf
        """Each link's skew, or NaN, as the windows last showed it, and when that was."""

    def set_peers(self, peers: Sequence[str]) -> None:
        """Keep the links to these peers, and forget the others."""
        self._take_new()
        self._links = {peer: link for link, peer in enumerate(peers)}
        moved = np.array([self._links.get(peer, -1) for peer in self.peers], dtype=np.int64)
        self._messages = renumbered(self._messages, moved)
        self._ranges = renumbered(self._ranges, moved)
        if self._backlog is not None:
            self._backlog.renumber(moved)
        noise = dict(zip(self.peers, self._noise.tolist(), strict=True))
        self._noise = np.array([noise.get(peer, 0.0) for peer in peers])
        self._skew = np.full(len(peers), np.nan)
        self.peers = list(peers)

    def add_message(self, peer: str, time: float, outbound: bool, own: int, theirs: int) -> None:
        """Add a message with our stamp and the peer's."""
        row = self._links[peer], time, outbound, own & _WORD, theirs & _WORD, True
        self._new_messages.append(row)
        self._latest_stamps[peer], self._latest_time[peer] = (own, theirs), time
        self._first_time.setdefault(peer, time)
        if self._raw is not None:
            self._raw.messages.append((peer, time, outbound, split_stamp(own), split_stamp(theirs)))

    def add_range(self, peer: str, time: float, metres: float, sigma: float | None) -> None:
        """Add a ready range. One that is no measurement is only recorded."""
        if (measured := self._screen.take(peer, time, metres)) is not None:
            self._new_ranges.append((self._links[peer], time, measured, sigma or np.nan))
        self._lapses[peer].add(metres, kept=measured is not None)
        self._latest_time[peer] = time
        self._first_time.setdefault(peer, time)
        if self._raw is not None:
            self._raw.ranges.append((peer, time, metres, sigma))

    def faults(self, now: Stamp) -> dict[str, LinkFault]:
        """The links whose ready ranges are at fault, by peer."""
        faults = self._screen.faults(now / PICOSECONDS)
        for peer, lapses in self._lapses.items():
            if peer in faults:
                lapses.forget()
            elif fault := lapses.fault():
                faults[peer] = fault
        return {peer: fault for peer, fault in faults.items() if peer in self._links}

    def expire(self, clock: float) -> None:
        """Forget what neither a window nor a slice can use from `clock` on."""
        self._slide(clock)
        if self._backlog is not None:
            self._backlog.expire(clock)

    def clear(self) -> None:
        """Forget everything: the clock that dated it has stepped."""
        self.expire(np.inf)
        self._latest_time.clear()
        self._first_time.clear()
        self._screen = Screen()
        self._lapses.clear()

    def take_raw(self, clock: float, axis_time: float) -> Raw | None:
        """What is still to be recorded, given what fusion's axis reads at `clock`."""
        raw = self._raw
        if raw is None or not (raw.messages or raw.ranges):
            return None
        self._raw = Raw(0.0, [], [])
        messages = [(row[0], row[1] - clock, *row[2:]) for row in raw.messages]
        return Raw(axis_time, messages, [(row[0], row[1] - clock, *row[2:]) for row in raw.ranges])

    def table(self, now: Stamp) -> Floats:
        """Fit the window that ends `now`. The table has a row for each peer, fitted or not."""
        clock = now / PICOSECONDS
        self._slide(clock)
        # A radio that gives both stamps and a range has still measured only once.
        stamped = np.bincount(self._messages["link"], minlength=len(self.peers))
        ranges = self._ranges[stamped[self._ranges["link"]] == 0]
        ready = self._fit(ready_samples(ranges, clock)) if len(ranges) else LinkFits.empty()
        fits = LinkFits.join((), [self._fit_messages(now), ready])
        rows = linktable.to_table(fits)
        sound = linktable.sound_rows(rows)
        table = linktable.blank_table(len(self.peers), linktable.terms_of(rows))
        table[fits.node_b[sound]] = rows[sound]
        self._noise[fits.node_b[sound]] = fits.noise[sound]

        latest = np.array([self._latest_time.get(peer, np.nan) for peer in self.peers])
        age = np.clip(clock - latest, 0.0, 1e9)
        table[:, linktable.AGE] = np.where(np.isnan(age), linktable.UNKNOWN, age)
        counts = stamped / 2 + np.bincount(ranges["link"], minlength=len(self.peers))
        window = self._options.span
        lifetimes = [clock - self._first_time.get(peer, -np.inf) for peer in self.peers]
        table[:, linktable.RATE] = counts / np.clip(lifetimes, min(window, 1.0), window)
        return table

    def slices(self, now: Stamp) -> LinkFits:
        """Fit what no slice has had yet, with each link's own number as its `node_b`."""
        self._take_new()
        clock = now / PICOSECONDS
        if self._backlog is None or not self._backlog.waiting(clock):
            return _NO_SLICES
        if abs(clock - self._skew_time) > self._options.slice_span:
            self._skew[:] = np.nan
        with np.errstate(all="ignore"):  # A peer's absurd stamps give rows that are not sound.
            fresh = self._backlog.take(clock, lambda rows: self._stamps(rows, now), self._skew)
            links = np.arange(len(self.peers))
            parts = [
                fit_slices(samples, (), links, links, 0.0, self._noise, self._options)
                for samples in fresh
            ]
        return LinkFits.join((), parts) if len(parts) > 1 else next(iter(parts), _NO_SLICES)

    def _slide(self, clock: float) -> None:
        self._take_new()
        window = self._options.span
        end: Floats | float = clock
        if self.grace and math.isfinite(clock):
            latest = np.array([self._latest_time.get(peer, clock) for peer in self.peers])
            end = np.clip(latest, clock - self.grace, clock)[self._messages["link"]]
        self._messages = self._messages[np.abs(self._messages["time"] - end) <= window]
        self._ranges = self._ranges[np.abs(self._ranges["time"] - clock) <= window]

    def _take_new(self) -> None:
        if not (self._new_messages or self._new_ranges):
            return
        messages, ranges = np.array(self._new_messages, MESSAGE), np.array(self._new_ranges, RANGE)
        self._new_messages, self._new_ranges = [], []
        if len(messages):
            self._messages = joined(self._messages, messages)
        if len(ranges):
            self._ranges = joined(self._ranges, ranges)
        if self._backlog is not None:
            self._backlog.add(messages, ranges)

    def _stamps(self, rows: Rows, now: Stamp) -> Messages:
        """The rows with small stamps, on a time axis that counts from `now`."""
        origins = [self._origins(peer, now) for peer in self.peers]
        words = np.array([(own & _WORD, theirs & _WORD) for own, theirs in origins], np.uint64)
        link = rows["link"].copy()
        return Messages(
            link=link,
            outbound=rows["out"],
            stamp_a=(rows["own"] - words[link, 0]).view(np.int64),
            stamp_b=(rows["peer"] - words[link, 1]).view(np.int64),
            time=None if self._own_stamps else rows["time"] - now / PICOSECONDS,
        )

    def _fit_messages(self, now: Stamp) -> LinkFits:
        if not len(self._messages):
            return LinkFits.empty()
        samples = range_samples(self._stamps(self._messages, now), self._options)
        fits = self._fit(samples)
        self._keep_skews(samples, fits, now / PICOSECONDS)
        origins = [self._origins(peer, now) for peer in self.peers]
        apart = np.array([(theirs - own) / PICOSECONDS for own, theirs in origins])
        return replace(fits, clock_offset=fits.clock_offset + apart[fits.node_b])

    def _keep_skews(self, samples: RangeSamples, fits: LinkFits, clock: float) -> None:
        """Crystals wander, so the newest skew is best. Sound's is so noisy that the median is."""
        self._skew[:], self._skew_time = np.nan, clock
        if self._options.slow_signal:
            self._skew[fits.node_b] = fits.clock_skew
        elif samples.clock_skew is not None and len(fits):
            newest = np.searchsorted(samples.link, fits.node_b, side="right") - 1
            self._skew[fits.node_b] = samples.clock_skew[newest]

    def _origins(self, peer: str, now: Stamp) -> tuple[int, int]:
        """What to subtract from our stamps and the peer's. The two are read at the same instant."""
        if self._options.tick is not None:
            return 0, 0
        own, theirs = self._latest_stamps.get(peer, (0, 0))
        origin = now if self._own_stamps else own
        return origin, origin + (0 if self._options.clocks == "synced" else theirs - own)

    def _fit(self, samples: RangeSamples) -> LinkFits:
        """The fits, with each link's own number as its `node_b`."""
        links = np.arange(len(self.peers))
        with np.errstate(all="ignore"):  # A peer's absurd stamps give rows that are not sound.
            return fit_links(samples, (), links, links, 0.0, self._options)
