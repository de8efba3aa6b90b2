"""Monte Carlo runs on the paper's five nodes: each estimator's squared errors, and the bounds.

Results are keyed by (quantity, series). All are summed over the nodes or links, as in the paper.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from swarmfix import paper
from swarmfix_core.base.arrays import Floats
from swarmfix_core.fitting.fit import fit_links
from swarmfix_core.links.fits import LinkFits
from swarmfix_core.links.polynomial import range_derivatives
from swarmfix_core.links.samples import RangeSamples
from swarmfix_core.settings.options import Method, Options
from swarmfix_fusion.find.motion.linear import linear_fix
from swarmfix_fusion.geometry.rigid import generators
from swarmfix_fusion.paper.kinematics import coefficient_matrices
from swarmfix_fusion.paper.scaling import centred

Squares: TypeAlias = dict[tuple[str, str], Floats | float]

POSITIONS = np.array([[-382, 9], [735, 7], [959, 727], [630, 366], [800, -858]], dtype=float)
VELOCITIES = np.array([[-6, 8], [8, -9], [-1, -7], [-10, -2], [3, -8]], dtype=float)
COEFFICIENTS = ("range", "range_rate", "range_accel")

_NODES, _DIM = POSITIONS.shape
_FIRST, _SECOND = np.triu_indices(_NODES, 1)
_TRUE_COEFFICIENTS = np.array(paper.range_matrices(POSITIONS, VELOCITIES))[:, _FIRST, _SECOND].T


@dataclass(frozen=True)
class Setting:
    """One point of an experiment: K messages a link from -3 to 3 s, and their noise in metres."""

    messages: int
    sigma: float

    @property
    def times(self) -> Floats:
        return np.linspace(-3.0, 3.0, self.messages)

    def tracks(self) -> Floats:
        """(K, N, dim) the true positions."""
        return paper.dynamic_mds(POSITIONS, VELOCITIES, self.times)

    def ranges(self) -> Floats:
        """(links, K) the true ranges."""
        tracks = self.tracks()
        ranges: Floats = np.linalg.norm(tracks[:, _FIRST] - tracks[:, _SECOND], axis=-1).T
        return ranges

    def measure(self, runs: int, seed: np.random.SeedSequence) -> Floats:
        """(runs, links, K) noisy ranges."""
        shape = (runs, len(_FIRST), self.messages)
        return np.random.default_rng(seed).normal(self.ranges(), self.sigma, shape)


def errors_at_centre(setting: Setting, runs: int, seed: np.random.SeedSequence) -> Squares:
    """Squared errors at time 0, summed over the runs."""
    ranges = setting.measure(runs, seed)
    fits = {"paper": _fit(setting, ranges, "paper"), "best": _fit(setting, ranges, "best")}
    coefficients = {series: _coefficients(fit) for series, fit in fits.items()}
    squares: Squares = {}
    for series, found in coefficients.items():
        for order, quantity in enumerate(COEFFICIENTS):
            squares[quantity, series] = np.square(found - _TRUE_COEFFICIENTS)[..., order].sum()

    of_positions, cross, of_velocities = paper.kinematic_matrices(
        *coefficient_matrices(coefficients["paper"])
    )
    scaled = paper.mds(of_positions, _DIM), paper.mds(of_velocities, _DIM)
    estimates = {
        "paper": (*scaled, paper.least_squares_rotation(*scaled, cross, check=False)),
        "paper_orthogonal": (*scaled, paper.orthogonal_rotation(*scaled, cross, check=False)),
        "best": (*_best_states(fits["best"]), np.eye(_DIM)),
    }
    for series, (positions, velocities, turn) in estimates.items():
        errors = paper.aligned_errors(positions, velocities @ turn.mT, POSITIONS, VELOCITIES)
        squares["position", series], squares["velocity", series] = (np.sum(e**2) for e in errors)
        true_turn = paper.procrustes(positions, POSITIONS).mT @ paper.procrustes(
            velocities, VELOCITIES
        )
        squares["rotation", series] = np.sum((turn - true_turn) ** 2)
    squares["velocity", "paper_aligned_apart"] = _aligned_squares(scaled[1], VELOCITIES)
    return squares


def bounds_at_centre(setting: Setting) -> Squares:
    """The least mean squared errors at time 0: of the paper's own steps, and of the raw samples."""
    spread = paper.range_bound(setting.times, setting.sigma)
    of_positions, of_velocities = paper.joint_bound(
        POSITIONS, VELOCITIES, setting.times, setting.sigma
    )
    angles = np.linalg.pinv((centred(VELOCITIES) @ generators(_DIM)).reshape(-1, VELOCITIES.size).T)
    covariances = {
        ("position", "paper_bound"): paper.position_bound(POSITIONS, spread[0, 0]).covariance,
        ("velocity", "paper_bound"): paper.velocity_bound(POSITIONS, VELOCITIES, spread).covariance,
        ("position", "bound"): of_positions.covariance,
        ("velocity", "bound"): of_velocities.covariance,
        # A small turn changes two entries of H by its angle.
        ("rotation", "bound"): 2 * angles @ of_velocities.covariance @ angles.T,
    }
    squares: Squares = {key: np.trace(covariance) for key, covariance in covariances.items()}
    exact = _constant_velocity_bound(setting)
    for order, quantity in enumerate(COEFFICIENTS):
        squares[quantity, "paper_bound"] = len(_FIRST) * spread[order, order]
        squares[quantity, "bound"] = exact[:, order, order].sum()
    return squares


def errors_over_time(setting: Setting, runs: int, seed: np.random.SeedSequence) -> Squares:
    """Squared position errors (K,) at each message's time, summed over the runs."""
    ranges = setting.measure(runs, seed)
    matrices = coefficient_matrices(_coefficients(_fit(setting, ranges, "paper")))
    tracks = {
        "paper": paper.dynamic_mds(*paper.closed_form(*matrices, _DIM, check=False), setting.times),
        "classical_mds": paper.classical_mds(paper.pair_matrix(ranges.mT), _DIM),
        "best": paper.dynamic_mds(*_best_states(_fit(setting, ranges, "best")), setting.times),
    }
    return {
        ("position", s): _aligned_squares(found, setting.tracks()) for s, found in tracks.items()
    }


def bounds_over_time(setting: Setting) -> Squares:
    """The joint bound on the mean squared position error (K,) at each message's time."""
    times, sigma = setting.times, setting.sigma
    bounds = [paper.joint_bound(POSITIONS, VELOCITIES, times, sigma, at=at)[0] for at in times]
    return {("position", "bound"): np.array([bound.root**2 for bound in bounds])}


def _fit(setting: Setting, ranges: Floats, method: Method) -> LinkFits:
    """The agents' own fit, of all the runs as one batch of links."""
    runs, links, messages = ranges.shape
    link = np.repeat(np.arange(runs * links), messages)
    samples = RangeSamples(link, np.tile(setting.times, runs * links), ranges.ravel())
    options = Options(dim=_DIM, method=method, motion="linear", sigma=setting.sigma)
    ends = np.tile(_FIRST, runs), np.tile(_SECOND, runs)
    return fit_links(samples, tuple(f"n{i + 1}" for i in range(_NODES)), *ends, 0.0, options)


def _coefficients(fits: LinkFits) -> Floats:
    """(runs, links, 3)"""
    return range_derivatives(fits)[0].reshape(-1, len(_FIRST), 3)


def _best_states(fits: LinkFits) -> tuple[Floats, Floats]:
    """Positions and velocities (runs, N, dim), each run from a cold start."""
    runs = np.arange(len(fits)).reshape(-1, len(_FIRST))
    states = np.array([linear_fix(fits.select(links), _DIM) for links in runs])
    return states[:, 0], states[:, 1]


def _aligned_squares(found: Floats, truth: Floats) -> Floats:
    """Squared errors of points (runs, ..., N, dim) after Procrustes, summed over runs and nodes."""
    errors = centred(found) @ paper.procrustes(found, truth).mT - centred(truth)
    squares: Floats = np.square(errors).sum(axis=(0, -2, -1))
    return squares


def _constant_velocity_bound(setting: Setting) -> Floats:
    """(links, 3, 3) the bound on [r, ṙ, r̈], given that d² = r² + 2rṙ t + (ṙ² + r r̈) t² exactly."""
    (distance, rate, accel), t = _TRUE_COEFFICIENTS.T[..., None], setting.times
    slopes = [
        distance + rate * t + accel * t**2 / 2,
        distance * t + rate * t**2,
        distance * t**2 / 2,
    ]
    design = np.stack(slopes, axis=-1) / (setting.sigma * setting.ranges()[..., None])
    bound: Floats = np.linalg.inv(design.mT @ design)
    return bound
