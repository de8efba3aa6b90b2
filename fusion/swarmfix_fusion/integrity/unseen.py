"""What faults that have not been noticed, or not yet, may be doing to a tracked swarm."""

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats, median
from swarmfix_fusion.integrity.links import LinkWatch
from swarmfix_fusion.statistics.protection import FAR, Exposure, exposure, unusual
from swarmfix_fusion.statistics.thresholds import SAFE
from swarmfix_fusion.track.link_errors import LinkErrors
from swarmfix_fusion.track.screening import WILD, Screened
from swarmfix_fusion.track.state import State

_JOLT_MEMORY = np.array([[2.0], [0.5]])
"""Slices for which a sudden move, and a sudden change of velocity, may yet prove to be a fault."""


class Unseen:
    """Keeps the recent jolts of a roster's nodes: moves that a new fault could have made."""

    def __init__(self, links: LinkWatch, errors: LinkErrors, roster: int, span: float) -> None:
        self._links, self._errors, self._span = links, errors, span
        self.jolts = np.zeros((2, roster))
        """Metres and m/s, fading."""
        self.swerved = False
        """Whether the last step took a node to have swerved."""
        self._first = np.full(len(links.a), np.nan)
        self._change = 0.0
        """Each link's length when it was first used, and the most by which they have changed."""
        self._shown = np.full(roster, np.inf)

    def note(self, before: State, time: float, step: Screened) -> None:
        """Take a step from this state to `time`."""
        self.swerved, jolts = bool(step.swerved.any()), step.jolts
        self.jolts *= np.exp(min(before.time - time, 0.0) / _JOLT_MEMORY / self._span)
        if jolts is not None:
            self.jolts[:, before.nodes] = np.maximum(self.jolts[:, before.nodes], jolts)

    def exposure(self, state: State, present: Bools, failing: Bools, unproven: Floats) -> Exposure:
        """By the links' last ranges, in which a new fault shows as an old one does.

        Where several links of a node fail, the wrong ones may have been blamed, so all count.
        `unproven` (R,) are the parts of the learnt biases that may only stand for a fault.
        """
        links, errors = self._links, self._errors
        suspect = failing & ((np.abs(links.misses) < WILD) | (links.strikes > 1))
        crowded = links.degrees(suspect) > 1
        suspect &= crowded[links.a] | crowded[links.b]
        if links.wrong[suspect].all() and (links.misses[suspect] > 0).all():
            suspect[:] = False
        used = present | suspect
        noise, newest = errors.noise[used], links.newest[used]
        # A mean would water down a fault that has only just begun.
        sudden = (newest**2 > SAFE**2 * (noise**2 + errors.slow[used])) & (np.abs(newest) < WILD)
        misses = np.where(sudden, newest, links.residuals[used])
        misses = np.where(suspect[used], links.misses[used], misses)
        misses += unproven[links.a[used]] + unproven[links.b[used]]
        variances = noise**2 / np.maximum(links.counts[used], 1) + errors.slow[used]
        graph = links.graph(state, used)
        moved = self._has_moved(used, np.linalg.norm(graph.across(state.motion[0]), axis=1))
        found = exposure(graph, state.motion[0], misses, variances + unusual(noise), moved=moved)
        # A fault that has come to show has moved the nodes, and that has passed for velocity.
        nodes = state.nodes
        self.jolts[0, nodes] = np.maximum(self.jolts[0, nodes], found.shown - self._shown[nodes])
        self._shown[nodes] = found.shown
        return found

    def _has_moved(self, used: Bools, lengths: Floats) -> bool:
        """Whether the shape has changed by far more than these links have come to disagree."""
        if not len(lengths):
            return False
        self._first[used] = np.where(np.isnan(self._first[used]), lengths, self._first[used])
        self._change = max(self._change, median(np.abs(lengths - self._first[used])))
        errors = self._errors.slow[used] + self._errors.noise[used] ** 2 / 4
        return self._change**2 > FAR**2 * float(errors.mean())
