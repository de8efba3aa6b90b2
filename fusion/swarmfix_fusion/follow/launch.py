"""Starts a tracker from the finder's fix, and tunes it on the ranges that gave that fix."""

import numpy as np

from swarmfix_core.base.arrays import Ints
from swarmfix_core.settings.options import Options
from swarmfix_fusion.fix import Fix, NoFixError, Outcome, Start
from swarmfix_fusion.follow.tracker import Tracker
from swarmfix_fusion.geometry.graph import pair_index
from swarmfix_fusion.geometry.polynomials import carried
from swarmfix_fusion.geometry.rigid import centred, rms
from swarmfix_fusion.track.bank import SMALL
from swarmfix_fusion.track.changes import Guess

_PASSES = 6
"""The most that a small swarm makes over those ranges, only to learn its tuning."""
_SETTLED = 0.25
"""The share of the links' errors by which they and the biases may change in the last pass."""
_CALMED = 0.4
"""The factor by which the agility may fall in it."""
_LARGE_REPLAY = 3.0
"""Slices that a large swarm takes again. So many nodes soon teach it all it needs."""
_LONG_DRIFT, _BRIEF_DRIFT = 20.0, 200.0
"""How far nodes must have drifted, in units of the noise: over windows, or within one."""
_AMPLE = 25.0
"""The factor on the finder's variances, since the filter will take the same ranges again."""


def is_sure_drift(fix: Fix, options: Options) -> bool:
    """Whether its nodes have held their velocities for so far that manoeuvres would have shown.

    A few noisy ranges can fit a straight line by chance, and so can vehicles for a few seconds.
    """
    if fix.kind != "inertial" or fix.start is None:
        return False
    seconds = -fix.start.since
    least = _LONG_DRIFT if seconds > 1.5 * options.span else _BRIEF_DRIFT
    return options.motion == "linear" or rms(fix.velocities) * seconds > least * fix.start.noise


def is_unsure_drift(fix: Fix | None, options: Options) -> bool:
    """Whether a fix that could start a tracker has constant velocities, perhaps by chance."""
    return bool(fix and fix.start and fix.kind == "inertial" and not is_sure_drift(fix, options))


def launch(tracker: Tracker, options: Options, time: float, found: Outcome, start: Start) -> None:
    """Bring a new tracker up to `time`, from an outcome whose fix has this start."""
    fix, bank, errors = found.fix, tracker.bank, tracker.bank.errors
    assert fix is not None
    places = {name: place for place, name in enumerate(tracker.roster)}
    for link in found.wrong:
        tracker.supervisor.links.convict(
            pair_index(*np.sort([places[link.node_a], places[link.node_b]]))
        )
    tracker.supervisor.reasons = dict(found.unlocated)
    errors.discordant = bool(start.discord) or found.bias != options.bias
    errors.slow[:] = start.discord**2
    bank.biases.values = np.array(
        [found.bias.get(name, 0.0) - options.bias.get(name, 0.0) for name in places]
    )

    drifting, small = fix.kind == "inertial", len(fix.nodes) <= SMALL
    batch = drifting and not start.discord
    since = start.since if small or batch else max(start.since, -_LARGE_REPLAY * options.slice_span)
    nodes = np.array([places[name] for name in fix.nodes])
    guess = _guess(fix, start, nodes, time, 0.0 if batch else since)
    for _ in range(_PASSES if small and not batch else 0):
        before, biases, agility = errors.usual, bank.biases.values, bank.agility
        tracker.replay(guess, time + since, time, drifting=drifting, judging=False)
        moved = np.abs(bank.biases.values - biases).max() + abs(errors.usual - before)
        if moved < _SETTLED * errors.usual and (drifting or bank.agility >= _CALMED * agility):
            break
    tracker.replay(guess, time + since, time, drifting=drifting, judging=True)
    tracker.supervisor.note_depth(tracker.state, bank.biases)
    if tracker.supervisor.shallow:
        raise NoFixError("the swarm is too flat to start on")


def _guess(fix: Fix, start: Start, nodes: Ints, time: float, seconds: float) -> Guess:
    """The finder's tracks at so many seconds after `time`, which is that of its fix."""
    tracks = np.pad(start.tracks, ((0, 0), (0, max(3 - start.tracks.shape[1], 0)), (0, 0)))
    motion = centred(carried(tracks, seconds - start.origin))[:, :3].transpose(1, 0, 2)
    motion[2] *= 2
    position, velocity = _AMPLE * np.einsum("knii->kn", [fix.position_cov, fix.velocity_cov])
    acceleration = rms(motion[2]) ** 2 + velocity / start.since**2
    return Guess(time + seconds, nodes, motion, np.array([position, velocity, acceleration]))
