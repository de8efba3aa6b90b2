"""A track as an outcome: its axes, its errors and protection, and the reasons for doubt."""

import math
from itertools import compress

import numpy as np

from swarmfix_core.aids.orbits import RoughOrbits
from swarmfix_core.base.arrays import Bools, Floats, median, row_dot
from swarmfix_core.base.wording import some
from swarmfix_core.settings.options import Options
from swarmfix_core.wire.update import Centroid, DroppedLink
from swarmfix_fusion import reasons
from swarmfix_fusion.fix import Fix, Outcome, padded_joint
from swarmfix_fusion.geometry.graph import pair_ends, peers_by_name
from swarmfix_fusion.geometry.hill import mirror_images
from swarmfix_fusion.orbital.axes import images, to_hill
from swarmfix_fusion.orbital.course import STREAK, Moment
from swarmfix_fusion.orbital.model import Event, extent
from swarmfix_fusion.orbital.starts import FEW, UNLIKELY
from swarmfix_fusion.orbital.track import CAUTIOUS_LEVEL, LEVELS
from swarmfix_fusion.statistics.protection import Exposure
from swarmfix_fusion.statistics.thresholds import SAFE

UNTIED = (
    "ranges cannot tell up from down in orbit, so the axes may be reversed; "
    "rough orbits of two or more satellites, good to a part of their distance, would settle that"
)
_UNCONFIRMED = "the ranges have not yet confirmed the orbits"
_UNGUIDED = "other motions of two satellites give the same ranges; better rough orbits settle it"
_MISSED = 5
"""Ranges that a link may miss before it is silent."""
_LINEAR, _CONFIRMED = 0.03, 0.08
"""Shares of the formation's extent: the most error that a filter can be believed about, and the
most that it may have if the rough orbits are worse than they state."""
_TIDE_SHOWS = 0.25
"""Radians after which the tide would have shown that a whole formation is given askew."""
_DOUBTFUL_MISFIT = 2.0
_ASKEW = 3.0
"""Radians by which an unmodelled gradient may turn a formation, for each share of the tide."""
_NUDGE = 1e-6


class Verdict:
    """Of one moment."""

    def __init__(self, moment: Moment, options: Options) -> None:
        self._moment, self._options, self._track = moment, options, moment.track
        track, self._names = moment.track, moment.origin.names
        self._a, self._b = pair_ends(track.model.count)
        self._gap = median(track.gaps[track.gaps > 0]) if track.gaps.any() else options.span
        patience = _MISSED * np.maximum(track.gaps, self._gap) + 2 * options.every
        self._used = track.time - track.heard <= patience
        self._coasting = not self._used.any()
        self._located = self._degrees(self._used | self._coasting & np.isfinite(track.heard)) > 0

    @property
    def located(self) -> tuple[str, ...]:
        """The satellites that are being measured or, if none is, all that have been."""
        return tuple(compress(self._names, self._located))

    @property
    def confirmed(self) -> bool:
        """Whether the ranges alone determine the orbits, near where the track has them."""
        return bool(self._located.any()) and _UNCONFIRMED not in self._fix(0, 0.0).doubts

    def outcome(self, number: int, scale_error: float) -> Outcome:
        """`number` is the track's. `scale_error` is that of the clocks' common rate."""
        track, names, located = self._track, self._names, self._located
        if not located.any():
            return Outcome(None, "no range has fitted the orbits yet", starting=True)
        wrong = self._wrong()
        latest = np.full(len(names), -np.inf)
        for end in (self._a, self._b):
            np.maximum.at(latest, end, track.heard)
        refused = self._degrees(track.refused >= STREAK) > 0
        given = self._options.bias
        learnt = zip(names, track.mean[track.model.parts[3]].tolist(), strict=True)
        return Outcome(
            self._fix(number, scale_error),
            ages=np.maximum(track.time - latest[located], 0.0),
            links=peers_by_name(names, self._a[self._used], self._b[self._used]),
            unlocated={
                names[node]: "its ranges fit no orbit" if refused[node] else "it is not measured"
                for node in np.flatnonzero(~located)
            },
            dropped=wrong,
            wrong=wrong,
            bias=given | {name: given.get(name, 0.0) + bias for name, bias in learnt if bias},
        )

    def _fix(self, number: int, scale_error: float) -> Fix:
        track, options, count = self._track, self._options, int(self._located.sum())
        states, orbits = track.model.states(track.mean)[self._located], track.model.parts[0]
        centre = states.mean(axis=0)
        pull = track.model.gravity.acceleration(track.time, centre[:3])
        shown, slopes = self._shown(states - centre, centre, pull)
        joint = slopes @ track.covariance[orbits, orbits] @ slopes.T * max(track.misfit, 1.0)
        joint *= track.caution
        blocks = np.einsum("knikmj->knmij", joint.reshape(2, count, 3, 2, count, 3))
        blocks = blocks[:, np.arange(count), np.arange(count)] + _outer(scale_error * shown)
        # A gradient that keeps its place in the orbit's axes would pass for a turn of those.
        feared = track.feared if self._moment.origin.tied else max(track.feared, CAUTIOUS_LEVEL)
        askew = _ASKEW * track.model.gradients(LEVELS)[feared] * shown
        blocks += (row_dot(askew, askew)[..., None, None] * np.eye(3) - _outer(askew)) / 2
        size = float(extent(track.model.gravity, states, centre))
        rival = 1.0 if self._moment.origin.unguided else self._moment.origin.rival
        ghost = min(rival, _CONFIRMED) * size
        rate = track.model.gravity.rate(centre)
        blocks += (ghost * np.array([1.0, rate]))[:, None, None, None] ** 2 * np.eye(3) / 3
        moves = (slopes[: 3 * count] @ track.ledger.effects[orbits]).reshape(count, 3, -1)
        exposure, unaided = self._exposure(moves)
        doubts, remarks = self._doubts()
        error = math.sqrt(joint.diagonal()[: 3 * count].sum() / count)
        # Large forces let a wrong motion of few satellites fit their ranges.
        forced = track.model.count <= FEW and LEVELS[track.level] > LEVELS[CAUTIOUS_LEVEL]
        unsure = forced or rival > _CONFIRMED
        if unsure or unaided > _CONFIRMED * size or error > _LINEAR * size:
            doubts += [_UNCONFIRMED] + [_UNGUIDED] * self._moment.origin.unguided
        for signs in self._open_images():
            mirrored = self._shown(images(centre, states - centre)[signs], centre, pull)[0]
            blocks += _outer((mirrored - shown) / 2)
        if not self._moment.origin.tied:
            remarks.append(UNTIED)
        centroid = None
        if isinstance(options.orbits, RoughOrbits):
            vectors = np.append(centre, pull).reshape(3, 3).tolist()
            centroid = Centroid(options.body, options.orbits.frame, *vectors)
        return Fix(
            self.located,
            shown[0],
            shown[1],
            blocks[0],
            blocks[1],
            options.axes,
            "orbit",
            doubts,
            track=number,
            exposure=exposure,
            joint=lambda: padded_joint(joint, count, 3),
            grounded=True,
            remark="; ".join(remarks) or None,
            tied=self._moment.origin.tied,
            centroid=centroid,
        )

    def _shown(self, offsets: Floats, centre: Floats, pull: Floats) -> tuple[Floats, Floats]:
        """The positions and velocities (2, N, 3) as published, and their slopes by the orbits."""
        count, model = len(offsets), self._track.model
        own = np.eye(model.count)[self._located]
        own[:, 0] = 0.0
        matrix, turned = np.eye(6), np.zeros((count, 6, 6))
        if self._options.axes == "hill":
            nudges = _NUDGE * np.repeat(np.linalg.norm(centre.reshape(2, 3), axis=1), 3)
            matrices = to_hill(centre + np.vstack([np.zeros(6), np.diag(nudges)]), pull)
            matrix = matrices[0]
            turned = ((matrices[1:] - matrix) @ offsets.T).T / nudges
        slopes = (own - own.mean(axis=0))[:, None, :, None] * matrix[:, None]
        slopes += turned[:, :, None] * (own.mean(axis=0) + np.eye(model.count)[0])[:, None]
        shown = (offsets @ matrix.T).reshape(count, 2, 3).swapaxes(0, 1)
        return shown, slopes.reshape(count, 2, 3, -1).swapaxes(0, 1).reshape(6 * count, -1)

    def _exposure(self, moves: Floats) -> tuple[Exposure, float]:
        """From each fault's `moves` (N, 3, F). Also the RMS error by the ranges alone."""
        ledger, widening = self._track.ledger, math.sqrt(max(self._track.misfit, 1.0))
        reaches = np.linalg.norm(moves[..., ledger.links] @ ledger.patterns, axis=1)
        sizes, sigmas = ledger.range_faults
        errors, root = ledger.unaided(self._track.angle > _TIDE_SHOWS)
        rest = moves[..., ledger.links.stop :]
        unaided = np.linalg.norm(rest @ root, axis=(1, 2))
        shifts = np.column_stack([reaches * np.abs(sizes), np.linalg.norm(rest @ errors, axis=1)])
        spreads = widening * np.column_stack([reaches * sigmas, unaided])
        worst = np.arange(len(moves)), (shifts + SAFE * spreads).argmax(axis=1)
        return Exposure(shifts[worst], spreads[worst] ** 2), math.sqrt(np.mean(unaided**2))

    def _open_images(self) -> list[int]:
        """In tied axes, the mirror images that the rough orbits do not rule out."""
        origin = self._moment.origin
        if not origin.tied:
            return []
        odds = origin.rough.log_odds(origin.rough.image_misses(origin.corrected(self._track)))
        return [image for image in range(1, len(mirror_images(3))) if odds[image] > UNLIKELY]

    def _doubts(self) -> tuple[list[str], list[str]]:
        """The reasons for doubt, and the remarks that are none."""
        track, doubts, remarks = self._track, list[str](), list[str]()
        for event in self._moment.events:
            age = track.time - event.end
            if event.start <= track.time and age < max(self._options.span, 10 * self._gap):
                (doubts if age < 2 * _MISSED * self._gap else remarks).append(self._told(event))
        refused = self._degrees((track.refused > 0) & self._used)
        if (2 * refused > self._degrees(self._used)).any() and not doubts:
            names = list(compress(self._names, refused == refused.max()))
            doubts.append(f"the last ranges of {some(names)} do not fit: a burn, or outliers?")
        if self._coasting:
            doubts.append(f"no range has been used for {track.time - track.heard.max():.0f} s")
        if track.misfit > _DOUBTFUL_MISFIT:
            doubts.append(
                f"the ranges miss the orbits by {track.misfit**0.5:.2g} times their noise"
            )
        return list(dict.fromkeys(doubts)), list(dict.fromkeys(remarks))

    def _told(self, event: Event) -> str:
        who = " or ".join(self._names[node] for node in sorted(event.nodes))
        age = max(self._track.time - (event.start + event.end) / 2, 0.0)
        if event.burn:
            return f"{who} made a burn of about {event.size:.2g} m/s or more, {age:.0f} s ago"
        return f"the ranges of {who} jumped by {event.size:.2g} m, {age:.0f} s ago"

    def _wrong(self) -> list[DroppedLink]:
        track, both = self._track, self._located[self._a] & self._located[self._b]
        misses = {int(link): track.misses[link] for link in np.flatnonzero(track.refused >= STREAK)}
        misses |= {link: bar[1] for link, bar in self._moment.barred.items()}
        return [
            DroppedLink(self._names[self._a[link]], self._names[self._b[link]], reasons.miss(miss))
            for link, miss in sorted(misses.items())
            if both[link]
        ]

    def _degrees(self, links: Bools) -> Floats:
        return np.bincount(np.append(self._a, self._b), np.tile(links, 2)).astype(float)


def _outer(vectors: Floats) -> Floats:
    return vectors[..., :, None] * vectors[..., None, :]
