"""Section VI-A: the whole closed form, and positions at any instant by dynamic MDS."""

from typing import NamedTuple

from numpy.typing import ArrayLike

from swarmfix_core.base.arrays import Floats
from swarmfix_core.base.checks import finite
from swarmfix_core.base.errors import InputError
from swarmfix_fusion.paper import shapes
from swarmfix_fusion.paper.kinematics import kinematic_matrices
from swarmfix_fusion.paper.rotation import least_squares_rotation, orthogonal_rotation
from swarmfix_fusion.paper.scaling import mds


class States(NamedTuple):
    """Positions and velocities (..., N, dim) about their means, in the same axes."""

    positions: Floats
    velocities: Floats


def closed_form(
    ranges: ArrayLike,
    range_rates: ArrayLike,
    range_accels: ArrayLike,
    dim: int,
    *,
    orthogonal: bool = False,
    check: bool = True,
) -> States:
    """Positions and velocities from R, Ṙ and R̈ (..., N, N): two MDS, then the rotation.

    The rotation is `least_squares_rotation`, as published, or else `orthogonal_rotation`. Either
    raises `RotationError` where the data does not determine it, unless `check=False`.
    """
    of_positions, cross, of_velocities = kinematic_matrices(ranges, range_rates, range_accels)
    positions, velocities = mds(of_positions, dim), mds(of_velocities, dim)
    rotation = orthogonal_rotation if orthogonal else least_squares_rotation
    return States(positions, velocities @ rotation(positions, velocities, cross, check=check).mT)


def dynamic_mds(positions: ArrayLike, velocities: ArrayLike, times: ArrayLike) -> Floats:
    """Positions at other instants, all in the same axes: X_k = X + Δt_k Y Hᵀ.

    `positions` and `velocities` (..., N, dim) come from `closed_form`, and `times` (K,) count from
    their instant. Returns (..., K, N, dim), or (..., N, dim) for a single time.
    """
    where, motion = shapes.states(positions, velocities)
    elapsed = finite("times", times)
    if elapsed.ndim > 1:
        raise InputError(f"times has shape {elapsed.shape}; give one time or a vector")
    if elapsed.ndim == 0:
        return where + elapsed * motion
    return where[..., None, :, :] + elapsed[:, None, None] * motion[..., None, :, :]
