"""Scores of single updates, and their summary over a run."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import msgspec
import numpy as np

from swarmfix.logs.tables import Truth
from swarmfix.scoring.align import Comparison, hill_errors
from swarmfix.scoring.claims import Claims
from swarmfix.scoring.frames import States, match
from swarmfix.scoring.truth import TruthTracks
from swarmfix_core.base.arrays import Floats, padded
from swarmfix_core.base.wording import in_order
from swarmfix_core.wire.update import Centroid, Status, Update, trace
from swarmfix_fusion.orbital.axes import from_hill


@dataclass(frozen=True)
class UpdateScore:
    """The errors of one update, over the nodes that it locates and that have truth."""

    nodes: tuple[str, ...]
    comparison: Comparison
    true_positions: Floats
    """(N, the update's dim) in the update's axes."""
    stated: tuple[float, float]
    """The summed position and velocity variances that the update states."""
    hill: tuple[float, float] | None
    """Relative position and velocity errors, for a frame in Hill axes."""
    false_ok: bool = False
    """Whether the update is `ok`, yet further off than it states: see `Claims.are_false`."""
    tied: bool = False
    """Whether nothing was aligned, and no spin removed."""
    heading_errors: Floats | None = None
    """(N,) in radians; NaN where the update or the truth has no heading."""
    viewer: str | None = None
    """The node that the others are relative to, which is not among `nodes`."""

    def truth(self) -> dict[str, list[float]]:
        """Each node's true position in the update's axes."""
        return dict(zip(self.nodes, self.true_positions.tolist(), strict=True))

    def errors(self) -> dict[str, tuple[float, float]]:
        """Each node's position error, and its velocity error with spin removed unless `tied`."""
        positions = np.linalg.norm(self.comparison.position_errors, axis=1).tolist()
        velocities = np.linalg.norm(self.comparison.velocity_errors, axis=1).tolist()
        return dict(zip(self.nodes, zip(positions, velocities, strict=True), strict=True))


class Errors(msgspec.Struct, frozen=True):
    """RMS errors of a part of the run; velocity with spin removed."""

    updates: int
    position_rms: float
    velocity_rms: float
    position_ratio: float | None = None
    """Actual error over stated error; None where no covariance is stated."""
    velocity_ratio: float | None = None


class NodeError(msgspec.Struct, frozen=True):
    """One node's position error in one update."""

    name: str
    time: float
    status: Status | None
    """None where the updates came from a table, which has no status."""
    error: float
    """In metres."""
    ratio: float | None
    """The error over the node's sigma; None where that is missing or zero."""
    protection: float | None


class Summary(msgspec.Struct, frozen=True):
    """A run's errors. An RMS is per node, over all scored updates; None where there is none."""

    updates: int
    scored: int
    status: dict[str, int]
    position_rms: float | None
    velocity_rms: float | None
    velocity_rms_with_spin: float | None
    position_worst: float | None
    """The RMS of the worst update."""
    velocity_worst: float | None
    position_ratio: float | None
    """Actual error over stated error: 1 where the covariances are honest."""
    velocity_ratio: float | None
    hill_position_error: float | None
    """The RMS of the relative errors of updates in Hill axes: 0.01 is 1%."""
    hill_velocity_error: float | None
    by_status: dict[str, Errors]
    nodes: dict[str, Errors]
    without_truth: list[str]
    false_ok: int = 0
    """How many `ok` updates were false."""
    judged_ok: int = 0
    """How many `ok` updates could have been found false: they have truth and a covariance."""
    first_false_ok: float | None = None
    """The time of the first false one."""
    protected: int = 0
    """How many scored nodes stated a protection level, counted once in each update."""
    beyond_protection: int = 0
    """How many of those were further off than it."""
    worst_node: NodeError | None = None
    """The largest error in sigmas; or in metres, if no sigma is stated."""
    furthest_node: NodeError | None = None
    """The largest error in metres."""
    tied: int = 0
    """How many updates were scored with nothing aligned."""
    heading_rms: float | None = None
    """In radians."""
    heading_ratio: float | None = None
    without_anchors: Errors | None = None
    """Of the other nodes, where there are anchors, whose small errors flatter the rest."""


def score_update(
    update: Update,
    names: Sequence[str],
    true_positions: Floats,
    true_velocities: Floats,
    true_headings: Floats | None = None,
) -> UpdateScore | None:
    """Compare with the truth (N, dim) of `names`, NaN where unknown.

    It takes two shared nodes or, in a site's tied axes, one.
    """
    known = np.isfinite(true_positions[:, 0])
    rows = [row for row, name in enumerate(names) if known[row] and name in update.nodes]
    headings = np.full(len(names), np.nan) if true_headings is None else true_headings
    truth = States(true_positions[rows], true_velocities[rows], headings[rows])
    if not rows or (found := match(update, [names[row] for row in rows], truth)) is None:
        return None
    viewer = None if found.viewer is None else names[rows.pop(found.viewer)]
    nodes = tuple(names[row] for row in rows)
    states = [update.nodes[name] for name in nodes]
    positions = np.array([state.position for state in states])
    velocities = np.array([state.velocity for state in states])
    arrays = positions, velocities, true_positions[rows], true_velocities[rows]
    comparison = found.comparison
    aligned = padded(positions, len(comparison.rotation)) - comparison.position_errors
    stated = (
        sum(trace(state.position_cov) for state in states),
        sum(trace(state.velocity_cov) for state in states),
    )
    hill = hill_errors(*arrays, tied=found.tied) if update.frame.kind == "hill" else None
    false_ok = update.status == "ok" and Claims.of(update, nodes, comparison).are_false()
    return UpdateScore(
        nodes,
        comparison,
        aligned[:, : positions.shape[1]],
        stated,
        hill,
        false_ok,
        found.tied,
        found.heading_errors,
        viewer,
    )


class Tally:
    """Adds up scores in constant memory."""

    def __init__(self) -> None:
        self._status: Counter[str] = Counter()
        self._located: set[str] = set()
        # Rows of: updates, nodes, summed squared position errors, the same of velocity, and the
        # four sums of `Claims.squares`.
        self._by_status: dict[str, Floats] = defaultdict(lambda: np.zeros(8))
        self._by_node: dict[str, Floats] = defaultdict(lambda: np.zeros(8))
        self._anchors: set[str] = set()
        self._tied = 0
        # Of headings: their count and squared errors; squared errors and variances where stated.
        self._headings = np.zeros(4)
        self._with_spin = 0.0
        self._worst = np.zeros(2)
        # Numerators and denominators, each for position and velocity.
        self._hill = np.zeros((2, 2))
        self._false_ok = self._judged_ok = self._protected = self._beyond_protection = 0
        self._first_false_ok: float | None = None
        self._worst_node: NodeError | None = None
        self._furthest_node: NodeError | None = None

    def add(self, update: Update, score: UpdateScore | None) -> None:
        """Count an update, and its errors if it could be scored."""
        self._status[update.status] += 1
        self._located.update(update.nodes.keys() - {score.viewer if score else None})
        self._anchors.update(update.anchors)
        if score is None:
            return
        self._tied += score.tied
        self._add_headings(update, score)
        count, errors = len(score.nodes), score.comparison
        claims = Claims.of(update, score.nodes, errors)
        squares = np.square([errors.position_errors, errors.velocity_errors]).sum(axis=2).T
        rows = np.hstack([np.ones((count, 2)), squares, claims.squares()])
        for name, row in zip(score.nodes, rows, strict=True):
            self._by_node[name] += row
        self._by_status[update.status] += (1, *rows[:, 1:].sum(axis=0))
        self._with_spin += count * errors.velocity_rms_with_spin**2
        self._worst = np.maximum(self._worst, (errors.position_rms, errors.velocity_rms))
        if score.hill is not None:
            self._hill += (np.nan_to_num(score.hill) ** 2, np.isfinite(score.hill))
        self._count_broken_claims(update, score, claims)
        self._keep_worst_nodes(update, score.nodes, claims)

    def _add_headings(self, update: Update, score: UpdateScore) -> None:
        if score.heading_errors is None:
            return
        for name, error in zip(score.nodes, score.heading_errors.tolist(), strict=True):
            if not math.isnan(error):
                sigma = update.nodes[name].heading_sigma or 0.0
                self._headings += (1, error**2, error**2 * bool(sigma), sigma**2)

    def _count_broken_claims(self, update: Update, score: UpdateScore, claims: Claims) -> None:
        self._judged_ok += update.status == "ok" and not np.isnan(claims.sigmas).all()
        self._false_ok += score.false_ok
        if score.false_ok and self._first_false_ok is None:
            self._first_false_ok = update.time
        self._protected += int((~np.isnan(claims.protection)).sum())
        self._beyond_protection += int((claims.errors[:, 0] > claims.protection).sum())

    def _keep_worst_nodes(self, update: Update, nodes: Sequence[str], claims: Claims) -> None:
        metres, ratios = claims.errors[:, 0], claims.position_ratios()
        found = [node for node in (self._worst_node, self._furthest_node) if node is not None]
        for row in (int(metres.argmax()), int(np.nan_to_num(ratios, nan=-1.0).argmax())):
            name, error = nodes[row], float(metres[row])
            ratio = None if np.isnan(ratios[row]) else float(ratios[row])
            protection = update.nodes[name].protection
            found.append(NodeError(name, update.time, update.status, error, ratio, protection))
        self._worst_node = max(found, key=lambda node: (node.ratio or 0.0, node.error))
        self._furthest_node = max(found, key=lambda node: node.error)

    def summary(self) -> Summary:
        """All that was added so far."""
        sums = sum(self._by_status.values(), np.zeros(8))
        scored, nodes, position, velocity = sums[:4]
        position_ratio, velocity_ratio = _ratios(sums)
        others = [row for name, row in self._by_node.items() if name not in self._anchors]
        mobile = None
        if 0 < len(others) < len(self._by_node):
            mobile = _errors(np.append(max(row[0] for row in others), np.sum(others, axis=0)[1:]))
        return Summary(
            updates=self._status.total(),
            scored=int(scored),
            status={status: self._status[status] for status in ("ok", "degraded", "no_fix")},
            position_rms=_root(position, nodes),
            velocity_rms=_root(velocity, nodes),
            velocity_rms_with_spin=_root(self._with_spin, nodes),
            position_worst=float(self._worst[0]) if scored else None,
            velocity_worst=float(self._worst[1]) if scored else None,
            position_ratio=position_ratio,
            velocity_ratio=velocity_ratio,
            hill_position_error=_root(*self._hill[:, 0]),
            hill_velocity_error=_root(*self._hill[:, 1]),
            by_status={status: _errors(sums) for status, sums in self._by_status.items()},
            nodes={name: _errors(sums) for name, sums in self._by_node.items()},
            without_truth=in_order(self._located - self._by_node.keys()),
            false_ok=self._false_ok,
            judged_ok=self._judged_ok,
            first_false_ok=self._first_false_ok,
            protected=self._protected,
            beyond_protection=self._beyond_protection,
            worst_node=self._worst_node,
            furthest_node=self._furthest_node,
            tied=self._tied,
            heading_rms=_root(self._headings[1], self._headings[0]),
            heading_ratio=_root(self._headings[2], self._headings[3]),
            without_anchors=mobile,
        )


def score_updates(updates: Iterable[Update], truth: Truth) -> Summary:
    """Score each update against the truth at its own time.

    Where the truth is in Hill axes, an `inertial` update meets it with the orbit's turn put back.
    """
    updates = list(updates)
    tracks, tally = TruthTracks(truth), Tally()
    rate = tracks.hill_rate()
    times = np.array([update.time for update in updates], dtype=float)
    states = *tracks.at(times), tracks.headings_at(times)
    for update, positions, velocities, headings in zip(updates, *states, strict=True):
        if update.frame.kind == "inertial" and update.centroid is not None:
            positions, velocities = _out_of_hill_axes(update.centroid, positions, velocities)
        elif rate is not None and update.frame.kind == "inertial":
            velocities = velocities + np.cross([0.0, 0.0, rate], positions)
        tally.add(update, score_update(update, truth.nodes, positions, velocities, headings))
    return tally.summary()


def _out_of_hill_axes(centroid: Centroid, *states: Floats) -> list[Floats]:
    """The truth in the orbit file's axes. One that is far from its origin is in those already."""
    if states[0].shape[1] < 3 or (np.abs(states[0]) > math.hypot(*centroid.position) / 2).any():
        return list(states)
    return np.hsplit(np.hstack(states) @ from_hill(centroid).T, 2)


def _root(total: float, count: float) -> float | None:
    return math.sqrt(total / count) if count else None


def _ratios(sums: Floats) -> tuple[float | None, float | None]:
    return _root(sums[4], sums[6]), _root(sums[5], sums[7])


def _errors(sums: Floats) -> Errors:
    position, velocity = math.sqrt(sums[2] / sums[1]), math.sqrt(sums[3] / sums[1])
    return Errors(int(sums[0]), position, velocity, *_ratios(sums))
