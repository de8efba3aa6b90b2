"""Dynamic ranging as in the paper's Sections II and III, as plain functions.

A link's range is a Taylor series about time 0, d(t) = r + ṙ t + r̈ t²/2! + ..., and its first L
coefficients θ = [r, ṙ, r̈, ...] are fitted by weighted least squares:

    θ = (AᵀΣ⁻¹A)⁻¹ AᵀΣ⁻¹ d,   Σ_θ = (AᵀΣ⁻¹A)⁻¹,   A[k, l] = t_k^l / l!

The paper fits delays and scales the result by the signal's speed; here the ranges are in metres
from the start. Agents use `fit_links`, which does the same for many links in one batch.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from swarmfix_core.base.arrays import Floats
from swarmfix_core.base.checks import finite, positive
from swarmfix_core.base.errors import InputError
from swarmfix_core.links.fits import MOST_TERMS


class RangeFit(NamedTuple):
    """Range coefficients [r, ṙ, r̈, ...] at time 0, and their covariance."""

    coefficients: Floats
    covariance: Floats


class Doppler(NamedTuple):
    """Remark 1: measured range rates (m/s) or range accelerations (m/s²), and their noise."""

    times: ArrayLike
    values: ArrayLike
    sigma: ArrayLike


def dynamic_ranging(
    times: ArrayLike,
    ranges: ArrayLike,
    sigma: ArrayLike,
    terms: int = 4,
    *,
    range_rates: Doppler | None = None,
    range_accels: Doppler | None = None,
) -> RangeFit:
    """Section III-A, for one link: coefficients (terms,) and covariance (terms, terms).

    `times` and `ranges` are (K,), in any order, with times that count from the instant of interest.
    `sigma` (m) is one number or one a sample. Doppler values join the same least squares, as
    samples of the series' first and second derivatives.
    """
    groups = [_whitened(times, ranges, sigma, terms)]
    for order, measured in enumerate((range_rates, range_accels), start=1):
        if measured is not None:
            groups.append(_whitened(*measured, terms, order))
    design, values = (np.concatenate(parts) for parts in zip(*groups, strict=True))
    return _solve(design, values)


def range_bound(times: ArrayLike, sigma: ArrayLike, terms: int = 4) -> Floats:
    """Section III-A: the Cramér-Rao bound Σ_θ (terms, terms) on a link's range coefficients.

    `dynamic_ranging` attains it. It is not diagonal: the errors of r and r̈ are correlated.
    """
    return dynamic_ranging(times, np.zeros_like(finite("times", times)), sigma, terms).covariance


def choose_terms(
    times: ArrayLike, ranges: ArrayLike, sigma: ArrayLike, most: int = MOST_TERMS
) -> int:
    """Section III-A: the number of coefficients L, by order-recursive least squares.

    Each new column of A is made orthogonal to those before it, so that it lowers the weighted
    squared error J by its own coefficient squared, with no refit. The L returned has the least
    J + 2 L ln K, so that a term has to stand about three standard deviations out of the noise.
    """
    distinct = len(np.unique(finite("times", times)))
    design, values = _whitened(times, ranges, sigma, max(min(most, distinct), 1))
    if not distinct:
        raise InputError("there are no samples; give at least one")
    basis, _ = np.linalg.qr(design)
    gains = (basis.T @ values)[1:] ** 2 - 2 * math.log(len(values))
    # Summed from the last term down, so that the large first ones do not round the rest away.
    forgone = np.append(np.cumsum(gains[::-1])[::-1], 0.0)
    return int(np.argmin(forgone)) + 1


def distributed_wls(
    times: Sequence[ArrayLike], ranges: Sequence[ArrayLike], sigma: ArrayLike, terms: int = 4
) -> RangeFit:
    """Section III-B: E independent links, each fitted by itself.

    `times` and `ranges` hold one vector a link, and their lengths may differ from link to link.
    `sigma` is one number, or holds a number or a vector for each link. Returns coefficients
    (E, terms) and covariances (E, terms, terms).
    """
    noises = list(sigma) if np.iterable(sigma) else [sigma] * _link_count(times, ranges)
    if len(noises) != _link_count(times, ranges):
        raise InputError(f"sigma has {len(noises)} entries; give one number, or one a link")
    fits = [dynamic_ranging(*link, terms) for link in zip(times, ranges, noises, strict=True)]
    return RangeFit(*(np.array(parts) for parts in zip(*fits, strict=True)))


def global_wls(
    times: Sequence[ArrayLike], ranges: Sequence[ArrayLike], covariance: ArrayLike, terms: int = 4
) -> RangeFit:
    """Section III-A: all E links together, where their errors are correlated.

    `times` and `ranges` are as for `distributed_wls`. `covariance` (m²) is Σ of all the samples,
    link after link, such as `broadcast_covariance` gives. Returns coefficients (E, terms) and their
    joint covariance (E, terms, E, terms), which is also their Cramér-Rao bound.
    """
    links = _link_count(times, ranges)
    groups = [_whitened(*link, 1.0, terms) for link in zip(times, ranges, strict=True)]
    blocks, values = (np.concatenate(parts) for parts in zip(*groups, strict=True))
    rows = len(values)
    design = np.zeros((rows, links, terms))
    design[np.arange(rows), np.repeat(np.arange(links), [len(d) for d, _ in groups])] = blocks
    white = np.linalg.solve(
        _noise_root(covariance, rows), np.column_stack([design.reshape(rows, -1), values])
    )
    coefficients, spread = _solve(white[:, :-1], white[:, -1])
    return RangeFit(coefficients.reshape(links, terms), spread.reshape(links, terms, links, terms))


def _link_count(times: Sequence[ArrayLike], ranges: Sequence[ArrayLike]) -> int:
    if not (np.iterable(times) and np.iterable(ranges) and len(times) == len(ranges) > 0):
        raise InputError("give times and ranges as one vector a link, for one link or more")
    return len(times)


def _noise_root(covariance: ArrayLike, rows: int) -> Floats:
    spread = finite("covariance", covariance)
    if spread.shape != (rows, rows):
        raise InputError(
            f"covariance has shape {spread.shape}; give {(rows, rows)}, a row a sample"
        )
    try:
        if np.abs(spread - spread.T).max(initial=0) <= 1e-9 * np.abs(spread).max(initial=0):
            return np.linalg.cholesky(spread).astype(np.float64)
    except np.linalg.LinAlgError:
        pass
    raise InputError("covariance must be symmetric and positive definite")


def _whitened(
    times: ArrayLike, values: ArrayLike, sigma: ArrayLike, terms: int, order: int = 0
) -> tuple[Floats, Floats]:
    """The rows of A (K, terms) and the data (K,) for one derivative of the range, over sigma."""
    name = ("ranges", "range_rates", "range_accels")[order]
    elapsed, measured, noise = (
        finite("times", times),
        finite(name, values),
        positive("sigma", sigma),
    )
    if (
        elapsed.ndim != 1
        or measured.shape != elapsed.shape
        or noise.shape not in ((), elapsed.shape)
    ):
        raise InputError(
            f"times is {elapsed.shape}, {name} is {measured.shape} and sigma is {noise.shape}; "
            "give vectors of one length for a link, or one number for sigma"
        )
    if not isinstance(terms, int | np.integer) or terms <= order:
        raise InputError(
            f"terms is {terms!r}; give a whole number, at least {order + 1} for {name}"
        )
    design = np.zeros((len(elapsed), terms))
    for power in range(terms - order):
        design[:, order + power] = elapsed**power / math.factorial(power) / noise
    return design, measured / noise


def _solve(design: Floats, values: Floats) -> RangeFit:
    """Least squares on whitened rows, by the SVD of the design with its columns balanced."""
    sizes = np.linalg.norm(design, axis=0)
    left, strengths, right = np.linalg.svd(
        design / np.where(sizes > 0, sizes, 1.0), full_matrices=False
    )
    if len(strengths) < design.shape[1] or strengths[-1] <= 1e-12 * strengths[0]:
        raise InputError(
            "the samples do not determine that many terms: a link needs as many distinct times "
            "as terms, counted from an instant near them"
        )
    root = right.T / strengths / sizes[:, None]
    return RangeFit(root @ (left.T @ values), root @ root.T)
