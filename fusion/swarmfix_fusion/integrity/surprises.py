"""Allows for motion that a live fix has had no time to see."""

import math
from dataclasses import replace

import numpy as np

from swarmfix_core.base.arrays import Floats
from swarmfix_fusion.fix import Fix
from swarmfix_fusion.geometry.rigid import rms
from swarmfix_fusion.statistics.thresholds import SAFE
from swarmfix_fusion.track.lag import PRIOR, Lag

BRISK_MEMORY = 120.0
"""Slices for which a swarm that has been brisk may be so again without warning."""

_UNSEEN_SPEED = 0.25
"""The m/s that a node may gain before its ranges show it."""
_YOUTH = 4.0
"""Slices in which that doubt fades. A few seconds of calm do not prove that a swarm is slow."""
_LEAP, _CALM = 1.0, 20.0
"""The m/s² with which a swarm at rest may set off, and the slices in which that doubt fades."""
_MANY = 8
"""It takes longer with fewer nodes than this, since the first of them to turn does so later."""
_HARDER = 2.0
"""The most variance, in units of the filter's, that a turn far harder than the usual adds."""
_HARDEST, _SETTING_OFF = 4.0, 3.0
"""The acceleration of such a turn, over the RMS one that the swarm has shown, or may yet show."""


def harder_turns(interval: float, slice_span: float) -> float:
    """That share where a link gives a range every so many seconds. A turn can hide in between."""
    return _HARDER * min(interval / slice_span, 1.0)


def unproven_acceleration(seconds: float, nodes: int, slice_span: float) -> float:
    """What so many nodes may yet turn out to be capable of, so long after they were first heard."""
    watched = max(seconds, 0.0) / slice_span * min(nodes / _MANY, 1.0)
    return _LEAP / slice_span**2 * math.exp(-watched / _CALM)


def before_a_turn(blocks: Floats, shown: float, unproven: float, interval: float) -> Floats:
    """(N, dim, dim) what velocities lack, for five sigmas of them all to cover one unseen turn.

    `blocks` (2, N, dim, dim) are the covariances of nodes with these RMS accelerations, whose links
    give a range every `interval`. A turn shows once it has moved its node beyond the noise, and a
    range has come.
    """
    (_, count, dim, _), hardest = blocks.shape, max(_HARDEST * shown, _SETTING_OFF * unproven)
    positions, velocities = np.einsum("knii->kn", blocks)
    speeds = np.sqrt(2 * hardest * SAFE * np.sqrt(positions)) + hardest * interval / 2
    lacking = np.maximum(speeds**2 / (5**2 * count) - velocities, 0.0)
    added: Floats = lacking[:, None, None] / dim * np.eye(dim)
    return added


def while_young(fix: Fix, seconds: float, slice_span: float) -> Fix:
    """The fix of a swarm that was first heard so many seconds ago."""
    if seconds > 10 * _YOUTH * slice_span or fix.kind != "swarm":
        return fix
    dim = fix.positions.shape[1]
    unseen = _UNSEEN_SPEED**2 * math.exp(-max(seconds, 0.0) / slice_span / _YOUTH)
    return replace(
        fix,
        velocity_cov=fix.velocity_cov + unseen / slice_span**2 / dim * np.eye(dim),
        exposure=fix.exposure and fix.exposure.plus(variance=unseen),
    )


def perhaps_late(fix: Fix, slice_span: float) -> Fix:
    """A window's fix, which knows nothing of whether the radios smooth their ranges."""
    lag = Lag(PRIOR, rms(fix.velocities) / slice_span * (fix.kind == "swarm"))
    return replace(
        fix,
        velocity_cov=fix.velocity_cov + lag.covariances(fix.velocities, fix.velocity_cov)[1],
        exposure=fix.exposure and fix.exposure.plus(lag.shifts(fix.velocities)),
    )
