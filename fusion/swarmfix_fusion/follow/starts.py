"""The fixes that a tracker could start from, the best first."""

from collections.abc import Iterator
from dataclasses import replace

import msgspec

from swarmfix_core.base.arrays import median
from swarmfix_core.links.fits import LinkFits
from swarmfix_core.settings.options import Options
from swarmfix_fusion.find.finder import found_afresh
from swarmfix_fusion.fix import Outcome
from swarmfix_fusion.follow.history import History
from swarmfix_fusion.follow.sketch import sketch

_FEW_RANGES = 15
"""With no more ranges a link, what a window's polynomials miss may have passed for noise."""
_SHARPER = 1.0, 3.0, 9.0
"""Factors by which such a window may have overrated the noise."""
_TURNING = 2.0
"""Slices in which a sketch takes range rates to change by their own size."""


def starts(
    options: Options, history: History, time: float, fits: LinkFits, span: float, found: Outcome
) -> Iterator[Outcome]:
    """`found` is the outcome of `fits`, whose window is `span` long. Each next one costs a search."""
    fix = found.fix
    if fix is None and (not len(fits) or found.starting):
        return
    patchy = len(found.dropped) > len(found.wrong) or history.is_patchy(time, span)
    if fix is not None and fix.start is not None and (fix.kind == "inertial" or not patchy):
        if fix.start.biases is not None:
            again = found_afresh(options, _with_guess(found), time, fits, span)
            yield from [again] * bool(again.fix and again.fix.start)
        yield found
    if options.motion == "linear":
        return
    options = msgspec.structs.replace(options, motion="free")
    few = history.ranges_a_link(time, span) <= _FEW_RANGES
    for factor in _SHARPER if few else _SHARPER[:1]:
        sketched = (
            _sketched(options, history, time, span, ago, median(fits.noise) / factor, found.bias)
            for ago in ((span / 2,) if few else (span / 2, span / 6))
        )
        usable = [each for each in sketched if each is not None]
        yield from sorted(usable, key=lambda each: len(each.unlocated))


def _sketched(
    options: Options,
    history: History,
    time: float,
    span: float,
    ago: float,
    noise: float,
    bias: dict[str, float],
) -> Outcome | None:
    """The outcome of a sketch of the links so many seconds ago, if it gives a start."""
    ranges, seconds = history.since(time - 2 * span), _TURNING * options.slice_span
    if not len(ranges) or ranges.time.min() > time - ago:
        return None
    fits = sketch(ranges, history.roster, time - ago, noise, seconds)
    found = found_afresh(options, bias, time, fits, seconds)
    if found.fix is not None and found.fix.start is not None and found.fix.start.biases is not None:
        found = found_afresh(options, _with_guess(found), time, fits, seconds)
    fix = found.fix
    if (
        fix is None
        or fix.start is None
        or (fix.flat_dimensions and len(fix.nodes) < len({*ranges.a, *ranges.b}))
    ):
        return None
    return replace(found, fix=replace(fix, start=replace(fix.start, since=-ago, origin=-ago)))


def _with_guess(found: Outcome) -> dict[str, float]:
    """The biases of an outcome, plus those that its start suggests."""
    fix = found.fix
    assert fix is not None and fix.start is not None and fix.start.biases is not None  # noqa: PT018
    guessed = zip(fix.nodes, fix.start.biases.tolist(), strict=True)
    return found.bias | {name: found.bias.get(name, 0.0) + more for name, more in guessed}
