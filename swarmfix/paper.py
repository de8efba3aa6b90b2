"""The paper's estimators and bounds, as plain functions on numpy arrays.

R. T. Rajan, G. Leus and A.-J. van der Veen, "Joint relative position and velocity estimation for
an anchorless network of mobile nodes". Positions and velocities are (N, dim), one row a node, and
units are metres and seconds. docs/paper.md maps the paper's sections to these functions.
"""

from swarmfix_agent.paper.delays import (
    broadcast_covariance,
    distance_sigma,
    pair_sigma,
    propagation_delays,
)
from swarmfix_agent.paper.ranging import (
    Doppler,
    RangeFit,
    choose_terms,
    distributed_wls,
    dynamic_ranging,
    global_wls,
    range_bound,
)
from swarmfix_core.base.time import LIGHT_SPEED
from swarmfix_fusion.paper.bounds import Bound, joint_bound, position_bound, velocity_bound
from swarmfix_fusion.paper.dynamic import States, closed_form, dynamic_mds
from swarmfix_fusion.paper.kinematics import kinematic_matrices, pair_matrix, range_matrices
from swarmfix_fusion.paper.rotation import (
    RotationError,
    least_squares_rotation,
    orthogonal_rotation,
)
from swarmfix_fusion.paper.scaling import aligned_errors, classical_mds, mds, procrustes

__all__ = [
    "LIGHT_SPEED",
    "Bound",
    "Doppler",
    "RangeFit",
    "RotationError",
    "States",
    "aligned_errors",
    "broadcast_covariance",
    "choose_terms",
    "classical_mds",
    "closed_form",
    "distance_sigma",
    "distributed_wls",
    "dynamic_mds",
    "dynamic_ranging",
    "global_wls",
    "joint_bound",
    "kinematic_matrices",
    "least_squares_rotation",
    "mds",
    "orthogonal_rotation",
    "pair_matrix",
    "pair_sigma",
    "position_bound",
    "procrustes",
    "propagation_delays",
    "range_bound",
    "range_matrices",
    "velocity_bound",
]
