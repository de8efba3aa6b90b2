"""Places one node among those that are tracked, from its own recent ranges to them."""

import numpy as np

from swarmfix_core.base.arrays import Floats, row_dot
from swarmfix_fusion.geometry.rigid import rms, thinnest_axis
from swarmfix_fusion.statistics.thresholds import FALSE_DOUBT, SURPRISE, chi_squared_limit
from swarmfix_fusion.track.changes import Guess
from swarmfix_fusion.track.observation import lengths_of
from swarmfix_fusion.track.ranges import Ranges
from swarmfix_fusion.track.state import State

_ITERATIONS = 15
_LEAST_SPEED = 1.0
"""The m/s that a node may have, however still the others are."""
_AMPLE = 9.0
"""The factor on the variances, since the filter will take the same ranges again."""


def placed(
    state: State, node: int, ranges: Ranges, metres: Floats, variances: Floats
) -> Guess | None:
    """The node at the state's time, if exactly one place fits its ranges.

    `ranges` all join it to other nodes of the state. `metres` are those ranges less the biases.
    """
    peers = np.searchsorted(state.nodes, ranges.a + ranges.b - node)
    if len(np.unique(peers)) <= state.dim:
        return None
    times = ranges.time - state.time
    anchors = state.positions_at(peers, times)
    vague = state.variances[peers] + np.einsum("nii->n", state.blocks[1])[peers] * times**2
    weights = 1 / np.sqrt(variances + vague / state.dim)
    speed = max(rms(state.motion[1]), _LEAST_SPEED)

    def descend(position: Floats) -> tuple[float, Floats, Floats]:
        motion, prior = np.stack([position, 0 * position]), np.repeat([1e-12, speed**-2], state.dim)
        for _ in range(_ITERATIONS):
            apart = motion[0] + motion[1] * times[:, None] - anchors
            misses = (metres - lengths_of(apart)) * weights
            slopes = apart * (weights / lengths_of(apart))[:, None]
            slopes = np.hstack([slopes, slopes * times[:, None]])
            normal = slopes.T @ slopes + np.diag(prior + 1e-9 * weights @ weights)
            pull = misses @ slopes - prior * motion.ravel() * (prior > 1e-12)
            step = np.linalg.solve(normal, pull)
            if step @ pull < 0.01:
                break
            motion = motion + step.reshape(2, -1)
        return float(misses @ misses + motion[1] @ motion[1] / speed**2), motion, normal

    # Within the neighbours' best plane the squared ranges are linear. Both sides of it are tried.
    middle, normal = anchors.mean(axis=0), thinnest_axis(anchors)
    flat = anchors - middle - np.outer((anchors - middle) @ normal, normal)
    excess = row_dot(anchors - middle, anchors - middle) - metres**2
    foot = np.linalg.lstsq(2 * flat, excess - excess.mean(), rcond=1e-6)[0]
    height = np.sqrt(max(-excess.mean() - foot @ foot, metres.mean() / weights.mean()))
    sides = (descend(middle + foot + side * height * normal) for side in (1, -1))
    (cost, motion, information), rival = sorted(sides, key=lambda side: side[0])
    apart = (rival[1] - motion).ravel()
    if cost > chi_squared_limit(len(times) - state.dim, FALSE_DOUBT) or (
        apart @ information @ apart > SURPRISE and rival[0] < 2 * (cost + SURPRISE)
    ):
        return None
    spread = np.linalg.inv(information).diagonal().reshape(2, -1).max(axis=1)
    if spread[0] > (metres.min() / 5) ** 2:
        return None
    widths = np.array([_AMPLE * spread[0], _AMPLE * spread[1], speed**2 / 4])
    return Guess(
        state.time, np.array([node]), np.vstack([motion, 0 * foot])[:, None], widths[:, None]
    )
