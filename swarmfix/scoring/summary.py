"""Scores of single updates, and their summary over a run."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import msgspec
import numpy as np

from swarmfix.logs.tables import Truth
from swarmfix.scoring.align import Comparison, compare, hill_errors, padded
from swarmfix.scoring.truth import TruthTracks
from swarmfix_core.base.arrays import Floats
from swarmfix_core.wire.update import Update, trace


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

    def truth(self) -> dict[str, list[float]]:
        """Each node's true position in the update's axes."""
        return dict(zip(self.nodes, self.true_positions.tolist(), strict=True))

    def errors(self) -> dict[str, tuple[float, float]]:
        """Each node's position error, and its velocity error with spin removed."""
        positions = np.linalg.norm(self.comparison.position_errors, axis=1).tolist()
        velocities = np.linalg.norm(self.comparison.velocity_errors, axis=1).tolist()
        return dict(zip(self.nodes, zip(positions, velocities, strict=True), strict=True))


class Errors(msgspec.Struct, frozen=True):
    """RMS errors of a part of the run; velocity with spin removed."""

    updates: int
    position_rms: float
    velocity_rms: float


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


def score_update(
    update: Update, names: Sequence[str], true_positions: Floats, true_velocities: Floats
) -> UpdateScore | None:
    """Compare with the truth (N, dim) of `names`, NaN where unknown. It takes two shared nodes."""
    known = np.isfinite(true_positions[:, 0])
    rows = [row for row, name in enumerate(names) if known[row] and name in update.nodes]
    if len(rows) < 2:
        return None
    nodes = tuple(names[row] for row in rows)
    states = [update.nodes[name] for name in nodes]
    positions = np.array([state.position for state in states])
    velocities = np.array([state.velocity for state in states])
    arrays = positions, velocities, true_positions[rows], true_velocities[rows]
    comparison = compare(*arrays)
    aligned = padded(positions, len(comparison.rotation)) - comparison.position_errors
    stated = (
        sum(trace(state.position_cov) for state in states),
        sum(trace(state.velocity_cov) for state in states),
    )
    hill = hill_errors(*arrays) if update.frame.kind == "hill" else None
    return UpdateScore(nodes, comparison, aligned[:, : positions.shape[1]], stated, hill)


class Tally:
    """Adds up scores in constant memory."""

    def __init__(self) -> None:
        self._status: Counter[str] = Counter()
        self._located: set[str] = set()
        # Rows of: updates, nodes, summed squared position errors, and the same of velocity.
        self._by_status: dict[str, Floats] = defaultdict(lambda: np.zeros(4))
        self._by_node: dict[str, Floats] = defaultdict(lambda: np.zeros(4))
        self._with_spin = 0.0
        self._worst = np.zeros(2)
        # Numerators and denominators, each for position and velocity.
        self._honesty, self._hill = np.zeros((2, 2)), np.zeros((2, 2))

    def add(self, update: Update, score: UpdateScore | None) -> None:
        """Count an update, and its errors if it could be scored."""
        self._status[update.status] += 1
        self._located.update(update.nodes)
        if score is None:
            return
        for name, (position, velocity) in score.errors().items():
            self._by_node[name] += (1, 1, position**2, velocity**2)
        count, errors = len(score.nodes), score.comparison
        position, velocity = count * errors.position_rms**2, count * errors.velocity_rms**2
        with_spin = count * errors.velocity_rms_with_spin**2
        self._by_status[update.status] += (1, count, position, velocity)
        self._with_spin += with_spin
        self._worst = np.maximum(self._worst, (errors.position_rms, errors.velocity_rms))
        if min(score.stated) > 0:
            # Only a `swarm` frame leaves the spin out of its covariances.
            claimed = velocity if update.frame.kind == "swarm" else with_spin
            self._honesty += ((position, claimed), score.stated)
        if score.hill is not None:
            self._hill += (np.nan_to_num(score.hill) ** 2, np.isfinite(score.hill))

    def summary(self) -> Summary:
        """All that was added so far."""
        scored, nodes, position, velocity = sum(self._by_status.values(), np.zeros(4))
        return Summary(
            updates=self._status.total(),
            scored=int(scored),
            status={status: self._status[status] for status in ("ok", "degraded", "no_fix")},
            position_rms=_root(position, nodes),
            velocity_rms=_root(velocity, nodes),
            velocity_rms_with_spin=_root(self._with_spin, nodes),
            position_worst=float(self._worst[0]) if scored else None,
            velocity_worst=float(self._worst[1]) if scored else None,
            position_ratio=_root(*self._honesty[:, 0]),
            velocity_ratio=_root(*self._honesty[:, 1]),
            hill_position_error=_root(*self._hill[:, 0]),
            hill_velocity_error=_root(*self._hill[:, 1]),
            by_status={status: _errors(sums) for status, sums in self._by_status.items()},
            nodes={name: _errors(sums) for name, sums in self._by_node.items()},
            without_truth=sorted(self._located - self._by_node.keys()),
        )


def score_updates(updates: Iterable[Update], truth: Truth) -> Summary:
    """Score each update against the truth at its own time.

    Where the truth is in Hill axes, an `inertial` update meets it with the orbit's turn put back.
    """
    updates = list(updates)
    tracks, tally = TruthTracks(truth), Tally()
    rate = tracks.hill_rate()
    states = tracks.at(np.array([update.time for update in updates], dtype=float))
    for update, positions, velocities in zip(updates, *states, strict=True):
        if rate is not None and update.frame.kind == "inertial":
            velocities = velocities + np.cross([0.0, 0.0, rate], positions)
        tally.add(update, score_update(update, truth.nodes, positions, velocities))
    return tally.summary()


def _root(total: float, count: float) -> float | None:
    return math.sqrt(total / count) if count else None


def _errors(sums: Floats) -> Errors:
    return Errors(int(sums[0]), math.sqrt(sums[2] / sums[1]), math.sqrt(sums[3] / sums[1]))
