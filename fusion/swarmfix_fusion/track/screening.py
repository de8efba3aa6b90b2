"""Tells outliers from manoeuvres, when a step's ranges surprise the filter.

An outlier shows on one link. A manoeuvre shows on all the links of one node, in the pattern that
its geometry demands. Each has a score test (Baarda's data snooping, and `Innovation.swerves`).
The stronger explanation is adopted, the step is made again, and so on until nothing stands out.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats, row_dot
from swarmfix_fusion.geometry.rigid import rms
from swarmfix_fusion.statistics.thresholds import (
    FALSE_ALARM,
    FALSE_BREAK,
    SURPRISE,
    chi_squared_limit,
)
from swarmfix_fusion.track.dynamics import wander
from swarmfix_fusion.track.filter import Innovation, Prediction, Tuning

WILD = 2.5
"""Metres beyond which one range is taken for an outlier, and not for the start of a fault."""
VAGUE = 0.25
"""The share of the swarm's radius from which an error bends the ranges too far for a filter."""

_MOST_ROUNDS = 12
_MANY = 1000
"""Ranges in one step, beyond which false alarms are to come no more often."""
SLANT = 1.5
"""How much further than a link shows its node has usually moved."""
_HARDEST = 30.0
"""The largest acceleration in m/s² that is taken for a manoeuvre rather than for a fault."""


@dataclass(frozen=True)
class Screened:
    """A step in which nothing stands out any more."""

    innovation: Innovation
    rejected: Bools
    """(P,) the outliers."""
    swerved: Bools
    """(N,) the nodes whose agility was raised. A drifting state has none to raise, and stops."""

    @property
    def jolts(self) -> Floats | None:
        """(2, N) metres and m/s by which nodes may be off, if a fault and a swerve were confused.

        A fault that begins on several of a node's links looks just like a swerve, with perhaps an
        outlier beside it. And the first ranges that show a swerve look like outliers, but for two
        signs: a blocked path never reads short, and outliers seldom strike two of a node's links.
        A move that is large for the swarm's size may have ended at another place that fits as well.
        """
        innovation, observation = self.innovation, self.innovation.prediction.observation
        moves = np.linalg.norm(innovation.moves, axis=2)
        far = moves[0] > VAGUE * rms(innovation.prediction.state.motion[0])
        if not (self.swerved.any() or self.rejected.any() or far.any()):
            return None
        misses = (observation.metres - innovation.lengths) * self.rejected
        rows = np.append(observation.starts[1:], len(misses)) - 1
        rows = rows[self.rejected[rows] & (np.abs(misses[rows]) < WILD)]
        ends, misses = np.append(observation.a[rows], observation.b[rows]), np.tile(misses[rows], 2)
        doubted = self.swerved.any() | (np.bincount(ends, minlength=len(self.swerved)) > 0)
        jolts: Floats = moves * (doubted | far)
        likely = (misses < 0) | (np.bincount(ends)[ends] > 1)
        np.maximum.at(jolts[0], ends[likely], SLANT * np.abs(misses[likely]))
        return jolts

    @property
    def log_likelihood(self) -> float:
        """With the price of each manoeuvre."""
        return (
            self.innovation.log_likelihood
            + int(self.swerved.sum()) * float(np.log(FALSE_ALARM)) / 2
        )


def screened(prediction: Prediction, tuning: Tuning, *, rejecting: bool = True) -> Screened:
    """The step without its outliers, and with the agility that its manoeuvres need."""
    state, observation = prediction.state, prediction.observation
    rejected, swerved = np.zeros(len(tuning.weights), bool), np.zeros(len(state.nodes), bool)
    seconds = max(prediction.time - state.time, 1e-9)
    reach = (_HARDEST * seconds**2 / 2) ** 2 + 100 * state.variances
    chance = FALSE_BREAK if state.drifting else FALSE_ALARM
    limit = chi_squared_limit(state.dim, chance)
    # Among so many ranges, a false alarm would cost more than a slight outlier does.
    many = observation.reduced * 2 * math.log(max(len(tuning.weights) / _MANY, 1.0))
    wildest, innovation = SURPRISE + many, Innovation(prediction, tuning)
    for _ in range(_MOST_ROUNDS):
        sizes = innovation.residuals**2 / np.maximum(innovation.redundancy, 1e-6) * rejecting
        scores, _, strayed = innovation.swerves
        swerves = row_dot(scores, scores)
        swerves *= (swerves > limit) & (strayed < reach) & (prediction.time > state.time)
        wild = sizes > wildest
        links = np.add.reduceat(sizes * (sizes > 4), observation.starts)
        links *= np.logical_or.reduceat(wild, observation.starts)
        if swerves.max() > links.max():
            suspects = swerves > swerves.max() / 3
            swerved |= suspects
            if state.drifting:
                break
            needed = strayed / (state.dim * wander(state.vectors, seconds))
            agility = np.where(suspects, np.maximum(3 * tuning.agility, needed), tuning.agility)
            tuning = replace(tuning, agility=agility)
        elif wild.any():
            rejected |= wild & _worst(sizes, links, prediction)
            tuning = replace(tuning, weights=tuning.weights * ~rejected)
        else:
            break
        # An outlier may have bent the estimate so far that it would not find its way back.
        innovation = Innovation(prediction, tuning, innovation if swerved.any() else None)
    return Screened(innovation, rejected, swerved)


def _worst(sizes: Floats, links: Floats, prediction: Prediction) -> Bools:
    """(P,) ranges that are too wild to be the echo of another's error."""
    observation = prediction.observation
    a, b = observation.a[observation.starts], observation.b[observation.starts]
    of_nodes = np.zeros(len(prediction.state.nodes))
    np.maximum.at(of_nodes, a, links)
    np.maximum.at(of_nodes, b, links)
    leading = (links >= np.maximum(of_nodes[a], of_nodes[b])) & (links > links.max() / 4)
    if observation.reduced:  # with so many ranges to spare, echoes are faint
        leading = links > np.maximum(of_nodes[a], of_nodes[b]) / 10
    peaks = np.maximum.reduceat(sizes, observation.starts)
    worst: Bools = leading[observation.link] & (sizes > peaks[observation.link] / 2)
    return worst
