"""Learns each node's range bias, as state that is kept apart from the rest (Friedland's filter).

A filter carries the derivative of its estimate by each bias, and hands over what its innovations
say about them. So the biases can be left at nil until there is evidence for them, and can then be
put in as if they had been known all along.
"""

import math
from collections.abc import Sequence

import numpy as np

from swarmfix_core.base.arrays import Floats, median
from swarmfix_fusion.geometry.graph import Graph
from swarmfix_fusion.statistics.biases import NOVELTY, demands, likeliest_biases
from swarmfix_fusion.statistics.imitations import MOST_NODES, LinkEvidence
from swarmfix_fusion.track.dynamics import LIFETIME
from swarmfix_fusion.track.filter import Innovation

_MEMORY = 600.0
"""Slices in which the evidence fades, since biases change with temperature."""
_IDLE = 5.0
"""Slices between two looks, once there has been no sign of a bias for that long."""


class Biases:
    """Metres that each node of the roster adds to its ranges, beyond those that were given."""

    def __init__(self, roster: int, slice_span: float) -> None:
        self.values, self.covariance = np.zeros(roster), np.zeros((roster, roster))
        self.apparent = self.values
        """With any that are not taken off, since something else may be imitating them."""
        self._information, self._pull = np.zeros((roster, roster)), np.zeros(roster)
        self._seconds = 0.0
        self._spare, self._shapes, self._lengths = 0, 1, np.zeros(0)
        """The most spare links, how many different shapes there have been, and the last of them."""
        self._links = LinkEvidence.none(roster) if roster <= MOST_NODES else None
        self._inherited = self._evidence
        self._slice_span = slice_span

    @property
    def _evidence(self) -> tuple[Floats, Floats, float, int, LinkEvidence | None]:
        return self._information, self._pull, self._seconds, self._shapes, self._links

    def inherit(self, other: "Biases") -> None:
        """Start from the evidence that another has gathered."""
        self._inherited = other._evidence

    def begin_again(self) -> None:
        """Keep the values only as a start, since the same ranges are about to come again."""
        self._information, self._pull, self._seconds, self._shapes, self._links = self._inherited
        self._lengths = np.zeros(0)

    @property
    def unproven(self) -> Floats:
        """(R,) the part of each node's own bias that a wrong link could have given as well."""
        return (self.values - median(self.values)) / self._shapes

    def learn(self, innovation: Innovation, positions: Floats, variances: Floats) -> None:
        """Take a step, the shape that it led to, and the variances (P,) of its ranges' noise."""
        prediction, products = innovation.prediction, innovation.products
        seconds = prediction.time - prediction.state.time
        spare = prediction.state.spare_links(len(prediction.observation.starts))
        kept = math.exp(-seconds / (_MEMORY * self._slice_span))
        if self._links:
            self._links = self._with_links(
                self._links.faded(kept), innovation, positions, variances
            )
        self._information = kept * self._information + products[1:, 1:]
        self._pull = kept * self._pull + products[1:, 1:] @ self.values - products[1:, 0]
        self._seconds, self._spare = kept * self._seconds + seconds, max(self._spare, spare)
        lengths = np.linalg.norm(positions[:, None] - positions, axis=2)
        if len(lengths) != len(self._lengths):
            self._lengths = lengths
        elif np.linalg.norm(lengths - self._lengths) > NOVELTY * np.linalg.norm(lengths):
            self._lengths, self._shapes = lengths, self._shapes + 1

    def _with_links(
        self, links: LinkEvidence, innovation: Innovation, positions: Floats, variances: Floats
    ) -> LinkEvidence:
        observation, nodes = innovation.prediction.observation, innovation.prediction.state.nodes
        biases = self.values[observation.ranges.a] + self.values[observation.ranges.b]
        masses = (innovation.tuning.weights > 0) / variances
        misses = (observation.metres + biases - innovation.lengths) * masses
        masses, misses = np.add.reduceat([masses, misses], observation.starts, axis=1)
        rows, heard = observation.starts[masses > 0], masses > 0
        graph = Graph(len(nodes), observation.a[rows], observation.b[rows])
        return links.with_shape(
            nodes, graph, positions, misses[heard] / masses[heard], 1 / masses[heard]
        )

    def settle(self, evidence: float, slow: float, *, hopeful: bool) -> Floats:
        """Estimate the values anew, where links have `slow` errors. Returns their change (R,).

        Some such errors last far longer than the filter assumes, and only change with the shape.
        So n lifetimes of evidence count as √n, and as no more than the root of the shapes seen.
        """
        lifetimes = max(self._seconds / LIFETIME, 1.0)
        worth = min(lifetimes, self._shapes) ** 0.5 / lifetimes if slow else 1.0
        asked = demands(evidence, self._spare * self._shapes**0.5, len(self.values), hopeful * slow)
        before = self.values
        self.values, self.covariance, self.apparent = likeliest_biases(
            worth * self._information, worth * self._pull, asked, slow, self._links
        )
        return self.values - before

    def leisure(self, cost: float) -> float:
        """Seconds between two estimates, which each cost so many times a small swarm's."""
        idle = not self.apparent.any() and self._seconds > _IDLE * self._slice_span
        return 0.7 * self._slice_span * max(cost, _IDLE if idle else 1.0)

    def by_name(self, roster: Sequence[str], given: dict[str, float]) -> dict[str, float]:
        """The biases that were `given`, plus any that have been learnt."""
        learnt = zip(roster, self.values.tolist(), strict=True) if self.values.any() else ()
        return given | {name: given.get(name, 0.0) + metres for name, metres in learnt}
