"""Flies the tracks of a truth file."""

import math

import numpy as np

from swarmfix.emulator.flight import grid_piece
from swarmfix.emulator.spec import Recorded
from swarmfix.logs.tables import Truth
from swarmfix.scoring.truth import TruthTracks, hermite
from swarmfix_core.base.arrays import Floats
from swarmfix_core.base.errors import InputError

_MOST_STEPS = 1_000_000


def resample(truth: Truth) -> Recorded:
    """The tracks at even steps, over the time that all the nodes share."""
    tracks = TruthTracks(truth, bridge_gaps=True)
    start, end = max(t[0] for t in tracks.times), min(t[-1] for t in tracks.times)
    if end <= start:
        raise InputError("its nodes share no stretch of time; give each node rows over one span")
    usual = min(float(np.median(np.diff(times))) for times in tracks.times)
    steps = min(max(round((end - start) / usual), 1), _MOST_STEPS)
    positions, velocities = tracks.at(np.linspace(start, end, steps + 1))
    return Recorded(
        truth.nodes, float(end - start) / steps, positions.tolist(), velocities.tolist()
    )


class FlownFlight:
    """A `Flight` that plays recorded tracks forwards, then backwards, and so on for ever."""

    def __init__(self, recorded: Recorded) -> None:
        tracks = np.array([recorded.positions, recorded.velocities])
        self.dim = tracks.shape[-1]
        self._positions, self._velocities = np.pad(tracks, [(0, 0)] * 3 + [(0, 3 - self.dim)])
        self._step = recorded.step
        self._times = recorded.step * np.arange(len(self._positions), dtype=float)
        self.length = float(self._times[-1])

    def states(self, times: Floats) -> tuple[Floats, Floats]:
        phase = times % (2 * self.length)
        backwards = phase > math.nextafter(self.length, math.inf)
        played = np.where(backwards, 2 * self.length - phase, phase)
        positions, velocities = hermite(self._times, self._positions, self._velocities, played)
        return positions, np.where(backwards[:, None, None], -velocities, velocities)

    def piece(self, time: float) -> tuple[float, float]:
        return grid_piece(time, self._step)
