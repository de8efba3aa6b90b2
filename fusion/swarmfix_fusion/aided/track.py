"""All that is known of an aided swarm at one instant, and how it goes on to the next.

A track is never changed. So an update can come from a trial step, which is then thrown away.
"""

import copy
import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats
from swarmfix_fusion.aided.belief import Belief, compact
from swarmfix_fusion.aided.evidence import Evidence
from swarmfix_fusion.aided.hypotheses import WIDEST_ANGLE
from swarmfix_fusion.aided.knowledge import Knowledge
from swarmfix_fusion.aided.learning import Agility, Noise
from swarmfix_fusion.aided.monitor import MEMORIES, Monitor
from swarmfix_fusion.aided.rows import Kind, Rows, Strides
from swarmfix_fusion.aided.solution import MOVE_PRIOR, Screened
from swarmfix_fusion.aided.step import Step
from swarmfix_fusion.aided.wheels import surges
from swarmfix_fusion.fix import NoFixError
from swarmfix_fusion.track.lag import LagTest

_MOST_MOVED = 3


@dataclass(frozen=True)
class Settled:
    """What a search has put beyond doubt."""

    tied: bool
    aimed: bool
    """Whether its axes point as the site's do, wherever its origin is."""
    headings: Bools
    """(R,) the nodes whose headings are known."""
    biased: bool = False
    """Whether the ranges have shown a bias."""
    flat: bool = False
    """Whether it is tied only because its nodes are so flat that their mirror image is no error."""


@dataclass(frozen=True)
class Passage:
    """What a smoother needs of a step: the state before it, and that after it, given its rows."""

    time: float
    before: Floats
    before_root: Floats
    after_root: Floats
    room: Floats
    """(n, k) the doubt that was added just before it, for still nodes that had moved."""

    def widened(self, columns: Floats) -> Self:
        """With further independent errors (n, k) of the state after it."""
        return replace(
            self,
            before_root=np.hstack([self.before_root, 0 * columns]),
            after_root=np.hstack([self.after_root, columns]),
        )


@dataclass(frozen=True)
class Track:
    """The belief, with what has been learnt and noticed."""

    known: Knowledge
    belief: Belief
    settled: Settled
    noise: Noise
    agility: Agility
    monitor: Monitor
    lag: LagTest
    travelled: Floats
    """(R,) metres that each node has gone with no known heading."""
    ghosts: Floats
    """(R,) metres to a node's mirror image, if it may have passed through its neighbours' plane."""
    surges: Floats
    """(R,) as `wheels.surges`."""
    placed: Floats
    """(R, dim) where a search or a fault last put each node; NaN once it has gone far since."""
    fresh: tuple[Floats, ...] = ()
    """The last step's evidence of new faults, as `Monitor.exposure` takes it."""
    passage: Passage | None = None
    strides: Strides = field(default_factory=lambda: Strides.of([]))
    """Those of the last step, and of a slice before it."""
    spare: float = 0.0
    """The share of the last step's ranges that the belief did not need."""

    def advanced(self, end: float, rows: Rows) -> Self:
        """After these rows, and the strides up to `end`."""
        track = self
        for _ in range(_MOST_MOVED):
            found, sigmas = track._solved(end, rows)
            if not found.moved.any():
                return track._after(found, sigmas, self.belief.root.shape[1])._mended()
            node = int(np.abs(found.moved).max(axis=1).argmax())
            layout, source = self.belief.layout, self.known.sources.all_of(Kind.ANCHOR)[node]
            room = np.eye(layout.size)[:, layout.positions[node]] * np.linalg.norm(found.moved)
            # Whatever stood against the others may have been its echo.
            monitor = track.monitor.barring(source, -found.moved[node])
            evidence = monitor.evidence.cleared(np.ones_like(monitor.barred))
            monitor = replace(monitor, evidence=evidence)
            track = replace(track, belief=track.belief.widened(2 * room), monitor=monitor)
        raise NoFixError("the nodes that are to stand still keep moving")

    def _solved(self, end: float, rows: Rows) -> tuple[Screened, Floats]:
        known, belief, monitor = self.known, self.belief, self.monitor
        sources, agitation = known.sources, self.agility.agitation
        moved = known.fixed.select(monitor.barred[known.fixed.source])
        rows = rows.plus(replace(moved, time=np.full(len(moved), end)))
        usable = belief.located[sources.a] & belief.located[sources.b]
        usable &= (sources.kind != Kind.POSITION) | self.settled.tied
        usable &= (sources.kind != Kind.VELOCITY) | self.settled.aimed
        strides = known.strides.between(belief.time, end)
        strides = strides.select(belief.located[strides.node])
        agitation = agitation.led_by(
            strides.node[~monitor.barred[sources.of(Kind.ODOMETRY, strides.node)]],
            self.agility.span,
        )
        step = Step(known, belief, end, rows.select(usable[rows.source]), strides)
        # What comes too late for its own step is carried back, as if its nodes had not swerved.
        late = np.maximum(belief.time - step.time, 0.0) ** np.where(step.is_rate, 1, 3)
        late *= agitation.own[step.a] * ~known.still[step.a] + agitation.own[step.b] * step.is_range
        sigmas = np.sqrt((step.sigma * self.noise.factors[step.source]) ** 2 + late)
        weights = ~monitor.barred[step.source] / sigmas
        return Screened(step, agitation, weights, monitor.tolerated, self.noise.wild), sigmas

    def _after(self, found: Screened, sigmas: Floats, columns: int) -> Self:
        """The belief's root had so many `columns` before any room was made in it."""
        solution, step, before = found.solution, found.solution.step, self.belief
        layout, count, slices = before.layout, len(before.mean), step.seconds / self.agility.span
        mean, onward, added = solution.ended
        root = onward @ solution.root
        # The doubt of the whole swarm's turn has to follow the estimate, or ranges would seem to
        # show it.
        expected, to_angles = step.foreseen, before.rigid[1][: -layout.dim]
        angles = to_angles @ solution.root[:count]
        turned = layout.turns(mean - expected, before.located) @ angles

        effects = found.effects[:, None] - np.tensordot(
            solution.slopes[:, :count], before.slopes, 1
        )
        white, taken = solution.signatures(effects)
        evidence = Evidence.of(white, taken, solution.residuals)
        slopes = np.tensordot(onward[:, :count], before.slopes, 1) + np.tensordot(root, taken, 1)
        slopes[:, 1] *= math.exp(-slices / MEMORIES[1])
        whole = compact(np.hstack([root + turned, added]))
        belief = replace(before, time=step.end, mean=mean, root=whole, slopes=slopes)

        kinds, used = self.known.sources.kind[step.source], solution.weights > 0
        grounded = self.known.still[before.located].any() or (kinds[used] > Kind.HEIGHT).any()
        if positioned := (kinds[used] == Kind.POSITION).any():
            # Positions that come back after a gap may turn the swarm further than a filter can.
            swing = to_angles @ (solution.unknowns - step.expected)[:count]
            if np.linalg.norm(swing) > 2 * WIDEST_ANGLE:
                raise NoFixError("the positions show the swarm's axes to be far off")
        held = self.known.is_grounded(before.located) or self.settled.aimed
        lag, ranges = copy.deepcopy(self.lag), np.flatnonzero(step.is_range & used)
        ranges = ranges[np.lexsort((step.time[ranges], step.source[ranges]))]
        lag.learn(step.source[ranges], solution.residuals[ranges])
        return replace(
            self,
            belief=belief if self.settled.tied else belief.steadied(grounded=held),
            noise=self.noise.learnt(found, slices),
            agility=self.agility.learnt(found, slices, grounded=bool(grounded or positioned)),
            monitor=self.monitor.stepped(found, sigmas, evidence, slices),
            lag=lag,
            strides=self.known.strides.between(before.time - self.agility.span, step.end),
            travelled=(self.travelled + step.walked) * ~self.settled.headings,
            surges=surges(self.known.strides, step.end, layout.roster),
            fresh=(*found.evidence[:2], np.tensordot(root, found.evidence[2], 1)),
            passage=Passage(
                before.time,
                solution.unknowns[:count],
                np.hstack([solution.root[:count], 0 * added]),
                np.hstack([root + turned, added]),
                before.root[:, columns:],
            ),
            spare=float(solution.redundancy[ranges].mean()) if len(ranges) else self.spare,
        )

    def _mended(self) -> Self:
        """Without what an old fault has done, if one has now been shown."""
        if (fault := self.monitor.old_fault(self.surges)) is None:
            return self
        (age, source, size, doubt), belief, sources = fault, self.belief, self.known.sources
        moves, node, kind = -belief.slopes[:, age, source], sources.a[source], sources.kind[source]
        if kind == Kind.ANCHOR:
            moves[belief.layout.positions[node]] += np.eye(len(size))
        elif kind == Kind.BIAS:
            moves[belief.layout.biases[node], 0] += 1.0
        # It may have been another fault, which has then moved the state by this mend too.
        prior = MOVE_PRIOR * (kind == Kind.ANCHOR)
        evidence, echoes = self.monitor.evidence.given((age, source), prior)
        slopes = belief.slopes + np.tensordot(moves, echoes, 1)
        slopes[:, :, source] *= kind in (Kind.ANCHOR, Kind.BIAS)
        jolts = np.linalg.norm((moves @ size)[belief.layout.positions], axis=1)
        monitor = self.monitor.barring(source, -size if kind == Kind.ANCHOR else size)
        belief = replace(belief, mean=belief.mean + moves @ size, slopes=slopes)
        return replace(
            self,
            belief=belief.widened(moves @ doubt),
            passage=self.passage and self.passage.widened(moves @ doubt),
            monitor=replace(monitor, evidence=evidence).jolted(jolts),
        )
