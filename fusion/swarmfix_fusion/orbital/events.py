"""Explains a run of surprising ranges: by a burn, a jump in a satellite's bias, or one link's.

This is the generalised likelihood-ratio test of Willsky and Jones, from a track that is older than
the trouble, over every satellite or link and every time of onset.
"""

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats, row_dot
from swarmfix_fusion.geometry.graph import pair_index
from swarmfix_fusion.orbital.model import Event, Stride
from swarmfix_fusion.orbital.noise import Weighed
from swarmfix_fusion.orbital.track import LEVELS, Track
from swarmfix_fusion.statistics.thresholds import FALSE_BREAK, SURPRISE, chi_squared_limit

_ONSETS = 14
_ALIKE = 3.0
"""A link's drift over the span is worth so many independent errors."""
_EXPLAINED = 0.7
"""The share of the excess cost that an event must account for."""
_RIDGE = 1e-3
"""Keeps a burn's size to the part that the ranges show."""
_STANDS_OUT = 25.0
"""How many times a burn must exceed the random forces' change of velocity."""
_LEAST_BURN = 1e-3
"""In m/s. A change in drag can do as much."""


def explanation(track: Track, time: float, ranges: Weighed, noise: float) -> Event | None:
    """The event that these later ranges show, if any. One link among many is just left out."""
    test = _Test(track, time, ranges, noise)
    ages = np.geomspace(time - track.time, max(np.median(ranges.gap) / 4, 1e-3), _ONSETS)
    onsets = np.sort(np.clip(time - np.nan_to_num(ages, posinf=0.0), track.time, time))
    for _ in range(2):
        best = int(np.argmax([test.burns(onset)[0].max() for onset in onsets]))
        near = onsets[max(best - 1, 0)], onsets[min(best + 1, len(onsets) - 1)]
        onsets = np.union1d(onsets, np.linspace(*near, _ONSETS // 2))
    gains, sizes = np.array([test.burns(onset) for onset in onsets]).swapaxes(0, 1)
    jump_gain, jump = test.best_jump()
    gain = max(gains.max(), jump_gain)
    if gain < max(chi_squared_limit(3, FALSE_BREAK), _EXPLAINED * (test.cost - len(ranges))):
        return None
    if jump_gain > gains.max() - SURPRISE / 4:
        return jump
    likely = gains > gains.max() - max(SURPRISE, test.cost - gain - len(ranges))
    size, rows = float(sizes.flat[gains.argmax()]), np.flatnonzero(likely.any(axis=1))
    if size < max(_STANDS_OUT * test.wander, _LEAST_BURN):
        return None
    nodes = [node for node in np.argsort(-gains.max(axis=0)).tolist() if likely[:, node].any()]
    edges = np.concatenate([[track.time], onsets, [time]])
    return Event(
        True, tuple(nodes), edges[rows[0]], max(edges[rows[-1] + 2], edges[1] + 1e-3), size
    )


class _Test:
    """The ranges against a track that coasts through them."""

    def __init__(self, track: Track, time: float, ranges: Weighed, noise: float) -> None:
        model, level = track.model, LEVELS[track.level]
        self._track, self._ranges, self._burns = track, ranges, dict[float, Floats]()
        self._stride = stride = Stride(model, track.mean, track.time, time, track.time)
        excess, slopes, apart = stride.ranges(ranges)
        self.wander = level * float(np.sqrt(stride.intensity * (time - track.time)))
        variances = (noise * ranges.share) ** 2 + track.curvature(ranges, apart, stride.rate)
        alike = len(ranges) / model.links / _ALIKE
        variances += alike * track.drift(stride, ranges.time - track.time, noise)
        self._weights = variances**-0.5
        if track.offset is not None:
            excess -= slopes @ (stride.transition @ track.offset)
        slopes *= self._weights[:, None]
        self._by_node = (slopes[:, model.parts[0]] @ model.differences).reshape(len(ranges), -1, 6)
        scales = np.sqrt(track.covariance.diagonal()) + 1e-30
        values, vectors = np.linalg.eigh(track.covariance / scales / scales[:, None])
        root = scales[:, None] * vectors * np.sqrt(np.maximum(values, 0.0))
        basis, strengths, _ = np.linalg.svd(slopes @ stride.transition @ root, full_matrices=False)
        self._absorbed = basis * strengths / np.hypot(1, strengths)
        """The inverse of the innovations' covariance is the identity less its square."""
        excess *= self._weights
        self._residuals = excess - self._absorbed @ (excess @ self._absorbed)
        self.cost = float(self._residuals @ excess)

    def burns(self, onset: float) -> Floats:
        """(2, N) the cost that a burn of each satellite at this time would save, and its size."""
        if onset not in self._burns:
            count = self._track.model.count
            slopes = self._stride.paths.positions(np.full(count, onset), np.arange(count))[:, 1:]
            # A transition matrix is symplectic, so its position rows give its inverse's columns.
            kicks = self._stride.onward @ np.concatenate([-slopes[:, 3:], slopes[:, :3]], axis=1)
            after = self._ranges.time > onset
            signatures = self._by_node[after].swapaxes(0, 1) @ kicks
            taken, scores = (
                self._absorbed[after].T @ signatures,
                self._residuals[after] @ signatures,
            )
            seen = signatures.mT @ signatures - taken.mT @ taken
            ridge = (np.einsum("nii->n", seen)[:, None, None] + 1e-9) * np.eye(3)
            exact, shown = (
                np.linalg.solve(seen + share * ridge, scores[..., None])[..., 0]
                for share in (1e-9, _RIDGE)
            )
            self._burns[onset] = np.array([row_dot(exact, scores), np.linalg.norm(shown, axis=1)])
        return self._burns[onset]

    def best_jump(self) -> tuple[float, Event | None]:
        """The cost that the likeliest jump would save, and that jump as one of bias."""
        ranges, count = self._ranges, self._track.model.count
        links = pair_index(ranges.a, ranges.b)
        choices: list[tuple[Bools, tuple[int, ...]]] = [
            ((ranges.a == node) | (ranges.b == node), (node,)) for node in range(count)
        ]
        # Among three satellites, any error of a link is one of their biases.
        choices += [(links == link, (0, 1, 2)[:count] * (count <= 3)) for link in np.unique(links)]
        best: tuple[float, Event | None] = 0.0, None
        for touched, nodes in choices:
            if not len(rows := np.flatnonzero(touched)[::-1]):
                continue
            weights = self._weights[rows]
            scores = np.cumsum(weights * self._residuals[rows])
            taken = np.cumsum(weights[:, None] * self._absorbed[rows], axis=0)
            seen = np.maximum(np.cumsum(weights**2) - row_dot(taken, taken), 1e-12)
            first = int((scores**2 / seen).argmax())
            if (gain := float(scores[first] ** 2 / seen[first])) > best[0]:
                end, size = float(ranges.time[rows[first]]), abs(scores[first]) / seen[first]
                start = max(end - ranges.gap[rows[first]] - 1e-3, self._track.time)
                best = gain, Event(False, nodes, start, end, float(size)) if nodes else None
        return best
