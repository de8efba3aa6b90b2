"""Judges an aided track: which nodes are lost or may be mirrored, and its outcome."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats, median, row_dot
from swarmfix_core.base.wording import some
from swarmfix_core.settings.options import Options
from swarmfix_core.wire.update import DroppedLink
from swarmfix_fusion import reasons
from swarmfix_fusion.aided.estimate import fix_of
from swarmfix_fusion.aided.hypotheses import USELESS, WIDEST_ANGLE, usual_distances
from swarmfix_fusion.aided.rows import Kind
from swarmfix_fusion.aided.track import Track
from swarmfix_fusion.aided.window import LEAST_WALK
from swarmfix_fusion.fix import NoFixError, Outcome
from swarmfix_fusion.geometry.graph import Graph, peers_by_name
from swarmfix_fusion.geometry.rigid import mirror_moves, thinnest_axis
from swarmfix_fusion.statistics.protection import FAR, flips
from swarmfix_fusion.statistics.thresholds import SAFE

_PATIENCE = 3.0
"""Slices for which a source counts as being there, unless it is known to be slower."""
_FAINTEST_BIAS = 0.03
"""Metres below which biases are not worth telling."""
_LEAST_ERROR = 0.05
"""Metres by which a link may always be off, beyond its noise."""
_FAULTS = {
    Kind.ANCHOR: "{node} is {size:.2g} m from where it was to stand",
    Kind.POSITION: "the position given for {node} is {size:.2g} m off",
    Kind.HEIGHT: "the height given for {node} is {size:.2g} m off",
    Kind.VELOCITY: "the velocity given for {node} is {size:.2g} m/s off",
    Kind.ODOMETRY: "the odometry of {node} is {size:.2g} m/s off, as when a wheel slips",
}


class Verdict:
    """Of one track."""

    def __init__(self, track: Track, options: Options, interval: float) -> None:
        """`interval` is the usual seconds between two ranges of a link."""
        self.track, self._options = track, options
        self._interval = interval
        self._patience = max(2.5 * interval, _PATIENCE * options.slice_span)
        belief, monitor, sources = track.belief, track.monitor, track.known.sources
        held = belief.located[sources.a] & belief.located[sources.b]
        self._present = held & (monitor.heard > belief.time - self._patience)
        self._failing = (
            held & (monitor.tried > belief.time - self._patience) & (monitor.strikes > 0)
        )
        self._links = sources.kind == Kind.LINK
        self._ages = np.full(len(belief.located), np.inf)
        for ends in (sources.a, sources.b):
            np.minimum.at(self._ages, ends, belief.time - monitor.heard)

    @property
    def troubled(self) -> bool:
        """Whether something is amiss that a new search might mend."""
        return bool(self._failing.any() or self.track.ghosts.any() or self._aimless.any())

    @property
    def _aimless(self) -> Bools:
        return self.track.belief.located & (self.track.travelled > LEAST_WALK)

    def _graph(self, sources: Bools) -> Graph:
        ends, links = self.track.known.sources, sources & self._links
        return Graph(len(self._ages), ends.a[links], ends.b[links])

    def _has(self, *kinds: Kind) -> Bools:
        """(R,) the nodes that have lately had such an aid."""
        sources = self.track.known.sources
        has: Bools = np.any([self._present[sources.all_of(kind)] for kind in kinds], axis=0)
        return has

    @property
    def _levelled(self) -> Bools:
        """(R,) the nodes of a 3D swarm whose heights are known."""
        known = self.track.known
        levelled: Bools = (self._has(Kind.HEIGHT) | ~known.mobile[:, -1]) & (known.dim == 3)
        return levelled

    @property
    def _unguided(self) -> Bools:
        """(R,) the nodes that move, with no aid to tell them from their mirror images."""
        return ~(self._has(Kind.POSITION, Kind.VELOCITY, Kind.ODOMETRY) | self.track.known.still)

    def _flips(self, graph: Graph) -> Floats:
        """(R,) how far off a wrong link may have put each node that has not gone far since."""
        fresh = self._unguided & ~np.isnan(self.track.placed[:, 0])
        if not fresh.any():
            return np.zeros(len(fresh))
        positions = self.track.belief.positions
        level = flips(graph, positions[:, :2]) if self._levelled.any() else 0.0
        return np.where(self._levelled, level, flips(graph, positions)) * fresh

    def lost(self, failed: dict[int, str]) -> dict[int, str]:
        """The nodes that it is no use to follow, given those whose radios have failed."""
        belief, known = self.track.belief, self.track.known
        lost = {node: why for node, why in failed.items() if not known.anchors[node]}
        limit = max(self._options.span, 2 * self._patience)
        for node in np.flatnonzero((self._ages > limit) & ~known.still).tolist():
            lost[node] = f"it has not been measured for {limit:.0f} s"
        wrong = self._graph(self._failing & self.track.monitor.barred).degrees
        strife = wrong - self._graph(self._present & ~self._failing).degrees
        if (strife := strife * ~known.anchors).max() > 0:
            lost[int(strife.argmax())] = "most of its links contradict the others"
        bearable = 2 * USELESS * usual_distances(belief.positions, belief.located)
        strain = belief.shape_sigmas / (bearable + 4 * self._noise) * ~known.still * belief.located
        if strain.max() > 1:
            node = int(strain.argmax())
            lost[node] = f"its place is uncertain by {belief.shape_sigmas[node]:.2g} m"
        return {node: why for node, why in lost.items() if belief.located[node]}

    @property
    def _noise(self) -> float:
        return median(self.track.noise.factors[self._links])

    def watched(self) -> Track:
        """The track, with its new doubts of headings and of mirror images."""
        track, belief, known = self.track, self.track.belief, self.track.known
        graph, positions, tied = self._graph(self._present), belief.positions, track.settled.tied
        weights = np.full(len(graph), math.hypot(self._noise, _LEAST_ERROR) ** -1)
        levelled, free = self._levelled, self._unguided
        moves, costs = mirror_moves(graph, positions, weights, distinct=True, levelled=levelled)
        lengths = np.linalg.norm(moves, axis=1)
        free &= (
            belief.located & (graph.degrees > 0) & (tied | (belief.located.sum() > known.dim + 1))
        )
        fits = free & (costs < SAFE**2)
        # A fast node may have been at the plane in the course of the step, and far off at its ends.
        velocities = belief.mean[belief.layout.velocities]
        across = np.abs(row_dot(velocities - velocities[belief.located].mean(axis=0), moves))
        seconds = belief.time - track.passage.time if track.passage else 0.0
        near = lengths / 2 < SAFE * belief.shape_sigmas + across / (lengths + 1e-9) * seconds
        ghosts = np.maximum(lengths, 1e-3) * (fits & (near | (track.ghosts > 0)))

        posts = positions[known.still & belief.located & (graph.degrees > 0)]
        movers = belief.located & ~known.still
        if (
            tied
            and len(posts) >= known.dim
            and movers.sum() > 1
            and (free & ~levelled)[movers].all()
        ):
            heights = np.abs((positions - posts.mean(axis=0)) @ thinnest_axis(posts))
            if (heights < SAFE / 2 * (belief.shape_sigmas + self._noise))[belief.located].all():
                raise NoFixError("the swarm may have passed through the plane of its anchors")
        # Nodes that pass close by each other have no bearing for a moment.
        closeness = 4 * self._noise / (usual_distances(positions, belief.located) + 1e-9)
        sure = belief.heading_sigmas(tied=False) < 2 * WIDEST_ANGLE + closeness
        settled = replace(track.settled, headings=track.settled.headings & sure)
        return replace(track, ghosts=ghosts, settled=settled, placed=self._placed())

    def _placed(self) -> Floats:
        """The new `Track.placed`. A jump or a wrong link may have put a node anywhere, too."""
        belief, monitor, placed = self.track.belief, self.track.monitor, self.track.placed
        far = FAR * math.sqrt(monitor.lasting + self._noise**2 / 4 + _LEAST_ERROR**2)
        gone = np.linalg.norm(belief.positions - placed, axis=1) > far + SAFE * belief.shape_sigmas
        anew = (monitor.jolts > far) | (self._graph(self._failing & monitor.barred).degrees > 0)
        return np.where(anew[:, None], belief.positions, np.where(gone[:, None], np.nan, placed))

    def outcome(self, number: int, missing: str | None, unlocated: dict[int, str]) -> Outcome:
        """For the track of this number. `missing` is what it would take to tie the frame."""
        track, names, sources = self.track, self.track.known.roster, self.track.known.sources
        belief, monitor, located = track.belief, track.monitor, track.belief.located
        wrong = [
            DroppedLink(
                names[sources.a[link]],
                names[sources.b[link]],
                reasons.miss(monitor.misses[link, 0]),
            )
            for link in np.flatnonzero(self._failing & monitor.barred & self._links).tolist()
        ]
        graph, given = self._graph(self._present), self._options.bias
        biases = belief.mean[belief.layout.biases]
        shown = np.abs(biases).max() > _FAINTEST_BIAS
        learnt = zip(names, biases.tolist(), strict=True) if shown else ()
        guided = self._has(Kind.ODOMETRY, Kind.VELOCITY)
        guided &= ~self._failing[sources.all_of(Kind.ODOMETRY)]
        # Its number is apart from those of the tracks of ranges alone.
        fix = fix_of(track, guided, self._interval, self._flips(graph))
        fix = replace(fix, doubts=list(self._doubts()), track=-number)
        return Outcome(
            track.known.untied(fix, missing) if missing else fix,
            ages=np.where(self._ages < np.inf, np.maximum(self._ages, 0.0), 0.0)[located],
            links=peers_by_name(names, graph.a, graph.b),
            unlocated={
                names[node]: unlocated.get(node, "it has not been found yet")
                for node in np.flatnonzero(~located).tolist()
            },
            anchors=tuple(compress(names, track.known.anchors & located)),
            dropped=wrong,
            wrong=wrong,
            bias=given | {name: given.get(name, 0.0) + more for name, more in learnt if more},
        )

    def _doubts(self) -> Iterator[str]:
        track, names, sources = self.track, self.track.known.roster, self.track.known.sources

        def named(nodes: Bools) -> str:
            return some([names[node] for node in np.flatnonzero(nodes & track.belief.located)])

        for source in np.flatnonzero(self._failing & ~self._links).tolist():
            size = np.linalg.norm(track.monitor.misses[source])
            yield _FAULTS[Kind(sources.kind[source])].format(
                node=names[sources.a[source]], size=size
            )
        silent = (self._ages > self._patience) & ~track.known.still & track.belief.located
        if silent.any():
            yield f"{named(silent)} not measured for {self._ages[silent].max():.0f} s, and coasting"
        if (track.ghosts * track.belief.located).any():
            yield f"{named(track.ghosts > 0)} may have crossed the plane of its neighbours"
        if self._aimless.any():
            yield f"the heading of {named(self._aimless)} is not settled; varied motion will do it"
        if track.settled.tied and track.belief.turn_sigma > WIDEST_ANGLE:
            yield (
                f"the site's axes are uncertain by {track.belief.turn_sigma:.2g} rad, "
                "until anchors or positions are heard again"
            )
