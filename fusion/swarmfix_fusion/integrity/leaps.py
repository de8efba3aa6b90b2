"""Remembers the links that grew by metres at a stroke, while their nodes' other links did not.

No node moves so. Such a link is wrong whatever shape it would fit, and a mirrored node fits about
one in a hundred. So the record outlasts its nodes' tracks, until the link fits or falls back.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from swarmfix_core.base.arrays import Bools
from swarmfix_core.wire.update import DroppedLink
from swarmfix_fusion.fix import Outcome
from swarmfix_fusion.geometry.graph import pair_ends
from swarmfix_fusion.integrity.links import LinkWatch
from swarmfix_fusion.track.ranges import Ranges
from swarmfix_fusion.track.screening import WILD


class Leaps:
    """Of a roster's links, by `pair_index`."""

    def __init__(self, roster: int) -> None:
        pairs = roster * (roster - 1) // 2
        self.wrong: Bools = np.zeros(pairs, dtype=bool)
        self._sizes, self._judged = np.zeros(pairs), np.full(pairs, -np.inf)
        """Metres of each leap, and when a track last judged the link."""

    def __bool__(self) -> bool:
        return bool(self.wrong.any())

    def note(self, links: LinkWatch, fitted: Bools) -> None:
        """Take a track's record after a step, and the links that had just `fitted` before it."""
        new = links.tried > self._judged
        began = new & fitted & (links.misses > WILD)
        sizes = np.where(began, links.misses, self._sizes) * (~new | (links.strikes > 0))
        self._sizes, self._judged = sizes, np.maximum(self._judged, links.tried)
        self.wrong = sizes > 0
        if self:
            alone = links.degrees(self.wrong) == 1
            self.wrong &= alone[links.a] & alone[links.b]

    def review(self, before: float, since: Callable[[float], Ranges]) -> None:
        """Look at the own ranges of the wrong links that no track has judged since `before`.

        One is cleared if they have fallen back, or if those of its last trial are forgotten.
        """
        for pair in np.flatnonzero(self.wrong & (self._judged < before)).tolist():
            ranges = since(self._judged[pair])
            own = ranges.select(ranges.pair == pair)
            falls = -np.diff(own.metres[np.argsort(own.time)])
            forgotten = own.time.min(initial=np.inf) > self._judged[pair]
            if forgotten or falls.max(initial=0.0) > self._sizes[pair] / 2:
                self.wrong[pair], self._sizes[pair] = False, 0.0

    def named_in(self, outcome: Outcome, roster: Sequence[str]) -> Outcome:
        """The outcome of a window that was solved without them."""
        a, b = pair_ends(len(roster))
        links = [
            DroppedLink(
                roster[a[pair]],
                roster[b[pair]],
                f"it grew by {self._sizes[pair]:.3g} m at a stroke",
            )
            for pair in np.flatnonzero(self.wrong).tolist()
        ]
        return replace(outcome, dropped=[*outcome.dropped, *links], wrong=[*outcome.wrong, *links])
