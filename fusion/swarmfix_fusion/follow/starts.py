"""The fixes that a tracker could start from, the best first."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from swarmfix_core.base.arrays import median
from swarmfix_core.links.fits import LinkFits
from swarmfix_core.settings.options import Options
from swarmfix_fusion.find.finder import found_afresh, freely
from swarmfix_fusion.fix import Outcome, Start
from swarmfix_fusion.follow.history import History
from swarmfix_fusion.follow.sketch import sketch
from swarmfix_fusion.reasons import REAL_ERROR, is_discordant
from swarmfix_fusion.track.ranges import Ranges

_FEW_RANGES = 15
"""With no more ranges a link, what a window's polynomials miss may have passed for noise."""
_SHARPER = 1.0, 3.0, 9.0
"""Factors by which such a window may have overrated the noise."""
_TURNING = 2.0
"""Slices in which a sketch takes range rates to change by their own size."""


class Starts:
    """Offers them one at a time, since each costs a search."""

    def __init__(self, options: Options, history: History, *, quick: bool = False) -> None:
        """`quick` ones are not searched for a second shape, and only serve to compare with."""
        self._options, self._history = options, history
        self._find = partial(found_afresh, quick=quick)
        self._disagreeing_since, self._sketched_at, self._rest = math.inf, -math.inf, 0.0

    def offered(
        self, time: float, fits: LinkFits, span: float, found: Outcome
    ) -> Iterator[Outcome]:
        """`found` is the outcome of `fits`, whose window is `span` long."""
        if found.fix is None and (not len(fits) or found.starting):
            return
        patchy = len(found.dropped) > len(found.wrong) or self._history.is_patchy(time, span)
        few = self._history.ranges_a_link(time, span) <= _FEW_RANGES
        # With links missing, a wrong shape looks like biases. True ones will still be there later.
        wary = patchy and time - self._disagreeing_since < span
        windows = self._from_window(time, fits, span, found, patchy=patchy)
        for each in chain(
            windows, self._from_sketches(time, span, median(fits.noise), found.bias, few=few)
        ):
            calibrated = each.bias != found.bias
            clean = not (_start_of(each).discord or calibrated or each.wrong)
            self._disagreeing_since = math.inf if clean else min(self._disagreeing_since, time)
            if clean or not wary:
                yield _as_noise(each) if few and not calibrated else each

    def _from_window(
        self, time: float, fits: LinkFits, span: float, found: Outcome, *, patchy: bool
    ) -> Iterator[Outcome]:
        if found.fix and found.fix.start and (found.fix.kind == "inertial" or not patchy):
            if found.fix.start.biases is not None:
                again = self._find(self._options, _with_guess(found), time, fits, span)
                yield from [again] * bool(again.fix and again.fix.start)
            yield found

    def _from_sketches(
        self, time: float, span: float, noise: float, bias: dict[str, float], *, few: bool
    ) -> Iterator[Outcome]:
        """Of the window's middle, and of near its end, which comes after any take-off or gap."""
        if self._options.motion == "linear" or abs(time - self._sketched_at) < self._rest:
            return
        rest, self._sketched_at, self._rest = self._rest, time, 0.0
        ranges, agos = self._history.trusted(time - 2 * span), [span / 2] + [span / 6] * (not few)
        agos = [ago for ago in agos if ranges.time.min(initial=math.inf) <= time - ago]
        for factor in _SHARPER if few else _SHARPER[:1]:
            incomplete = []
            for ago in agos:
                if found := self._sketched(time, ago, ranges, noise / factor, bias):
                    incomplete += [found] * bool(found.unlocated)
                    yield from [found] * (not found.unlocated)
            yield from sorted(incomplete, key=lambda each: len(each.unlocated))
        # None of them was taken. The search is long, so it is made ever more seldom.
        self._rest = min(max(1.5 * rest, self._options.slice_span / 2), span)

    def _sketched(
        self, time: float, ago: float, ranges: Ranges, noise: float, bias: dict[str, float]
    ) -> Outcome | None:
        """The outcome of a sketch of the links so many seconds ago, if it gives a start."""
        options, seconds = freely(self._options), _TURNING * self._options.slice_span
        # A node that has been silent since then could not be followed to the present.
        active = np.zeros(len(self._history.roster), dtype=bool)
        since = ranges.select(ranges.time >= time - ago)
        active[since.a] = active[since.b] = True
        ranges = ranges.select(active[ranges.a] & active[ranges.b])
        if not len(ranges):
            return None
        fits = sketch(ranges, self._history.roster, time - ago, noise, seconds)
        found = self._find(options, bias, time, fits, seconds)
        if found.fix and found.fix.start and found.fix.start.biases is not None:
            found = self._find(options, _with_guess(found), time, fits, seconds)
        fix = found.fix
        if fix is None or fix.start is None:
            return None
        if fix.flat_dimensions and len(fix.nodes) < active.sum():
            return None
        return _with_start(found, replace(fix.start, since=-ago, origin=-ago))


def _start_of(found: Outcome) -> Start:
    """That of an outcome which is known to have one."""
    assert found.fix is not None
    assert found.fix.start is not None
    return found.fix.start


def _with_start(found: Outcome, start: Start) -> Outcome:
    assert found.fix is not None
    return replace(found, fix=replace(found.fix, start=start))


def _as_noise(found: Outcome) -> Outcome:
    """With what the links disagree by taken for noise, which so few ranges may have underrated.

    A gross disagreement stays one, or a wrong shape would pass for a noisy one.
    """
    start = _start_of(found)
    if start.discord > REAL_ERROR and is_discordant(start.discord, start.noise, 0):
        return found
    return _with_start(
        found, replace(start, noise=math.hypot(start.noise, start.discord), discord=0.0)
    )


def _with_guess(found: Outcome) -> dict[str, float]:
    """The biases of an outcome, plus those that its start suggests."""
    fix = found.fix
    assert fix is not None
    assert fix.start is not None
    assert fix.start.biases is not None
    guessed = zip(fix.nodes, fix.start.biases.tolist(), strict=True)
    return found.bias | {name: found.bias.get(name, 0.0) + more for name, more in guessed}
