"""One estimate against one truth, leaving out what ranges cannot tell.

Ranges show no origin, common velocity, orientation or mirror image, and without a motion model
no rigid spin. All arrays are (N, 2) or (N, 3); a 2D side is taken to lie in the plane z = 0.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from swarmfix_core.base.arrays import Floats, padded

_TIE_BREAK = 1e-9
"""The weight of velocities in the alignment. They decide only what the positions leave open."""

_HILL_MIRRORS = np.array([[1, 1, 1], [1, 1, -1], [-1, -1, 1], [-1, -1, -1]])


@dataclass(frozen=True)
class Comparison:
    """Each node's errors (N, dim) in the estimate's axes, after one alignment."""

    rotation: Floats
    """(dim, dim) takes the centred truth into the estimate's axes: `truth @ rotation`."""
    position_errors: Floats
    velocity_errors: Floats
    """With the rigid spin that fits them best taken out."""
    velocity_errors_with_spin: Floats

    @property
    def position_rms(self) -> float:
        return _rms(self.position_errors)

    @property
    def velocity_rms(self) -> float:
        return _rms(self.velocity_errors)

    @property
    def velocity_rms_with_spin(self) -> float:
        return _rms(self.velocity_errors_with_spin)


def compare(
    positions: Floats, velocities: Floats, true_positions: Floats, true_velocities: Floats
) -> Comparison:
    """Align the positions by Procrustes, reflection allowed, and turn the velocities with them.

    Positions in a plane or on a line fit equally well in several ways; the velocities choose.
    """
    positions, velocities, true_positions, true_velocities = _centred(
        positions, velocities, true_positions, true_velocities
    )
    shape = true_positions.T @ positions
    motion = remove_spin(true_positions, true_velocities).T @ remove_spin(positions, velocities)
    motion += 1e-3 * true_velocities.T @ velocities
    weight = _TIE_BREAK * (np.linalg.norm(shape) or 1.0) / (np.linalg.norm(motion) or 1.0)
    left, _, right = np.linalg.svd(shape + weight * motion)
    rotation = left @ right
    aligned = true_positions @ rotation
    errors = velocities - true_velocities @ rotation
    return Comparison(rotation, positions - aligned, remove_spin(aligned, errors), errors)


def remove_spin(positions: Floats, velocities: Floats) -> Floats:
    """The velocities less the rigid spin about the origin that fits them best."""
    planes = list(combinations(range(positions.shape[1]), 2))
    spins = np.zeros((*positions.shape, len(planes)))
    for column, (first, second) in enumerate(planes):
        spins[:, first, column], spins[:, second, column] = (
            -positions[:, second],
            positions[:, first],
        )
    # Nodes on a line cannot spin about it; the cut-off keeps rounding from posing as a lever.
    rates = np.linalg.lstsq(spins.reshape(-1, len(planes)), velocities.ravel(), rcond=1e-6)[0]
    remainder: Floats = velocities - spins @ rates
    return remainder


def hill_errors(
    positions: Floats,
    velocities: Floats,
    true_positions: Floats,
    true_velocities: Floats,
    *,
    tied: bool = False,
) -> tuple[float, float]:
    """Position and velocity errors over the truth's norms, with no rotation allowed.

    Unless the axes are `tied`, the best mirror image serves both: cross-track may flip, and so may
    the other two axes together.
    Satellites that are at rest in Hill axes have no relative velocity error, which gives NaN.
    """
    states = np.array(_centred(positions, velocities, true_positions, true_velocities))
    estimate, truth = states[:2], states[2:]
    mirrored = _HILL_MIRRORS[: 1 if tied else None, None, None, : states.shape[-1]] * estimate
    sizes = np.linalg.norm(truth, axis=(1, 2))
    errors = np.linalg.norm(mirrored - truth, axis=(2, 3)) / np.where(sizes > 0, sizes, np.nan)
    position, velocity = errors[np.argmin(np.nansum(errors**2, axis=1))]
    return float(position), float(velocity)


def _centred(*arrays: Floats) -> list[Floats]:
    dim = max(array.shape[1] for array in arrays)
    return [padded(array - array.mean(axis=0), dim) for array in arrays]


def _rms(errors: Floats) -> float:
    return float(np.sqrt((errors**2).sum() / len(errors)))
