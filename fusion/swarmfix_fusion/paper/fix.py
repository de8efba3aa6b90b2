"""`--method paper`: the closed form on link fits, with its own errors and doubts.

The estimate is the published one, untouched. Its covariances come from running it again on
ranges that such a swarm would give, with noise of the fits' covariance added. The same trials
show how large a misfit noise alone causes.
"""

import numpy as np

from swarmfix_core.base.arrays import Floats
from swarmfix_core.links.fits import LinkFits
from swarmfix_core.links.polynomial import range_derivatives
from swarmfix_fusion.fix import Fix, NoFixError
from swarmfix_fusion.geometry.cliques import clique
from swarmfix_fusion.geometry.graph import Graph
from swarmfix_fusion.paper.dynamic import States, closed_form
from swarmfix_fusion.paper.kinematics import coefficient_matrices, range_matrices
from swarmfix_fusion.paper.rotation import RotationError
from swarmfix_fusion.paper.scaling import aligned_errors

_MOST_TRIALS, _FEWEST_TRIALS = 200, 32
_TRIAL_LINKS = 20_000
"""Trials times links: larger swarms get fewer trials."""
_PLAIN_MISFIT = 8.0
"""Standard deviations by which a misfit has to exceed those of the trials."""
_VAGUE = 1 / 3
"""The share of the velocities that their errors may reach in a fix without doubts."""
_FLOOR = 1e-18
"""A variance that keeps covariances positive definite on exact data."""


def paper_fix(fits: LinkFits, dim: int) -> Fix:
    """The closed form at time 0, on the largest set of nodes found that has all its links.

    Raises `NoFixError` where that set is too small to span `dim` dimensions.
    """
    fits = _complete_part(fits, dim)
    measured, covariance = _coefficients(fits)
    matrices, doubts = coefficient_matrices(measured), []
    try:
        estimate = closed_form(*matrices, dim)
    except RotationError as error:
        estimate = closed_form(*matrices, dim, check=False)
        doubts.append(str(error))

    # Where least squares loses part of the velocities, the orthogonal rotation keeps their size.
    # With that swarm as their truth, the trials show the loss as error.
    likely = closed_form(*matrices, dim, orthogonal=True, check=False)
    trials = _predicted(likely) + _noise(covariance)
    repeats = closed_form(*coefficient_matrices(trials), dim, check=False)
    position_cov, velocity_cov = map(_scatter, aligned_errors(*repeats, *likely))
    if not doubts and np.einsum("nii->", velocity_cov) > _VAGUE**2 * (likely.velocities**2).sum():
        doubts.append("the velocities' rotation is poorly determined: their errors rival them")

    excess = _excess(_misfit(measured, estimate, covariance), _misfit(trials, repeats, covariance))
    of_shape, of_motion = excess[0], excess[1:].max()
    if of_motion > 1 and len(fits.nodes) >= 2 * dim:
        doubts = []  # the misfit is what leaves the rotation in doubt
    doubts = _misfit_doubts(of_shape, of_motion, dim) + doubts
    if (fits.terms < 3).all():
        doubts.append("no link's fit has the 3 terms that the paper's velocities need")
    covariances = position_cov * of_shape, velocity_cov * of_motion
    return Fix(fits.nodes, *estimate, *covariances, "inertial", "linear", doubts)


def _complete_part(fits: LinkFits, dim: int) -> LinkFits:
    """The fits among nodes that are all linked to each other, in the order of `pair_matrix`."""
    graph = Graph(len(fits.nodes), fits.node_a, fits.node_b)
    members = clique(graph) & (graph.degrees > 0)
    if members.sum() <= dim:
        raise NoFixError(
            f"the paper's method needs {dim + 1} nodes in {dim}D with a link between every pair, "
            f"and found {members.sum()}"
        )
    fits = fits.among(members)
    low, high = np.sort([fits.node_a, fits.node_b], axis=0)
    return fits.select(np.unique(low * len(fits.nodes) + high, return_index=True)[1])


def _coefficients(fits: LinkFits) -> tuple[Floats, Floats]:
    """[r, ṙ, r̈] (E, 3) and their covariance (E, 3, 3)."""
    measured, covariance = range_derivatives(fits)
    # A term that a fit left out is zero only to within what evenly spread samples would show.
    span = np.maximum(fits.last - fits.first, 1e-3)
    for order, factor in ((1, 12), (2, 720)):
        unseen = factor * covariance[:, 0, 0] / span ** (2 * order)
        covariance[:, order, order] += np.where(fits.terms <= order, unseen, 0.0)
    return measured, covariance + _FLOOR * np.eye(3)


def _predicted(states: States) -> Floats:
    """[r, ṙ, r̈] (..., E, 3) of nodes in these states."""
    first, second = np.triu_indices(states.positions.shape[-2], 1)
    return np.stack([matrix[..., first, second] for matrix in range_matrices(*states)], axis=-1)


def _noise(covariance: Floats) -> Floats:
    """(trials, E, 3) errors of this covariance; the same draws each time, so that fixes repeat."""
    trials = int(np.clip(_TRIAL_LINKS // len(covariance), _FEWEST_TRIALS, _MOST_TRIALS))
    values, vectors = np.linalg.eigh(covariance)
    draws = np.random.default_rng(0).standard_normal((len(covariance), 3, trials))
    errors: Floats = vectors * np.sqrt(np.maximum(values, 0.0))[:, None] @ draws
    return np.moveaxis(errors, -1, 0)


def _scatter(errors: Floats) -> Floats:
    """Each node's mean outer product (N, dim, dim) of errors (trials, N, dim)."""
    scatter: Floats = np.einsum("tni,tnj->nij", errors, errors) / len(errors)
    return scatter + _FLOOR * np.eye(errors.shape[-1])


def _misfit(coefficients: Floats, states: States, covariance: Floats) -> Floats:
    """(..., 3) the mean squared residuals of r, ṙ and r̈, each over its variance."""
    variances = np.diagonal(covariance, axis1=1, axis2=2)
    misfit: Floats = ((coefficients - _predicted(states)) ** 2 / variances).mean(axis=-2)
    return misfit


def _excess(misfit: Floats, trials: Floats) -> Floats:
    """(3,) the misfit over the trials' mean where it is plainly more than theirs, or else 1."""
    usual = np.maximum(trials.mean(axis=0), 1e-3)
    limit = np.sqrt(usual) + _PLAIN_MISFIT * np.sqrt(trials).std(axis=0)
    return np.where(np.sqrt(misfit) > np.maximum(limit, 1.5 * np.sqrt(usual)), misfit / usual, 1.0)


def _misfit_doubts(of_shape: float, of_motion: float, dim: int) -> list[str]:
    causes = {
        f"the ranges fit no {dim}D shape": of_shape,
        "constant velocity does not fit": of_motion,
    }
    return [
        f"{cause}: the misfit is {excess**0.5:.1f} times the noise"
        for cause, excess in causes.items()
        if excess > 1
    ]
