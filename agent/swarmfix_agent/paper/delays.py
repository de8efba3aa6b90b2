"""The data model of Section II-B: delays from stamps on synchronised clocks, and their noise."""

import numpy as np
from numpy.typing import ArrayLike

from swarmfix_core.base.arrays import Floats
from swarmfix_core.base.checks import finite, positive
from swarmfix_core.base.errors import InputError


def propagation_delays(stamps_i: ArrayLike, stamps_j: ArrayLike, direction: ArrayLike) -> Floats:
    """The delays (K,) of the messages between nodes i and j: τ = E (T_ji - T_ij).

    `direction` is E: +1 for a message from i to j, and -1 for one from j to i, in any sequence. One
    number stands for one-way traffic. Delays are in the stamps' unit; times the signal's speed,
    they are ranges. Integer stamps are subtracted exactly. Floats need a near origin: at Unix size
    they resolve only 71 m of light.
    """
    at_i, at_j = finite("stamps_i", stamps_i), finite("stamps_j", stamps_j)
    signs = finite("direction", direction)
    if at_i.shape != at_j.shape or signs.shape not in ((), at_i.shape):
        raise InputError(
            f"stamps_i is {at_i.shape}, stamps_j is {at_j.shape} and direction is {signs.shape}; "
            "give one of each a message, or one number for direction"
        )
    if (np.abs(signs) != 1).any():
        raise InputError("direction must be +1 (from i to j) or -1 (from j to i)")
    # Python's own numbers neither round integers nor wrap unsigned ones.
    gaps = np.asarray(stamps_j, dtype=object) - np.asarray(stamps_i, dtype=object)
    return signs * np.asarray(gaps, dtype=np.float64)


def pair_sigma(sigma_i: ArrayLike, sigma_j: ArrayLike) -> Floats:
    """The noise of a delay, from that of the stamps at its two ends: Σ_ij = Σ_i + Σ_j.

    Each is one standard deviation, or one a message.
    """
    one, other = finite("sigma_i", sigma_i), finite("sigma_j", sigma_j)
    if one.ndim and other.ndim and one.shape != other.shape:
        raise InputError(f"sigma_i is {one.shape} and sigma_j is {other.shape}; they must agree")
    return np.hypot(one, other)


def distance_sigma(
    ranges: ArrayLike, sigma: float, reference: float, exponent: float = 2.0
) -> Floats:
    """The footnote's distance-dependent noise: variance = sigma² (d / reference)^exponent.

    `sigma` is the noise at the range `reference`, and `exponent` is that of the path loss, 2 in
    free space. Pass the result as a fit's `sigma`.
    """
    ratio = positive("ranges", ranges) / positive("reference", reference)
    return positive("sigma", sigma) * ratio ** (finite("exponent", exponent) / 2)


def broadcast_covariance(
    transmission: ArrayLike, send_sigma: ArrayLike, receive_sigma: ArrayLike
) -> Floats:
    """The covariance Σ (S, S) of S samples, where several nodes may hear one transmission.

    A delay's error is q_receive - q_send, so samples that share a transmit stamp share its error:

        Σ[a, b] = Σ_send [same transmission] + Σ_receive [a = b]

    `transmission` (S,) labels each sample's transmission, by any numbers or strings. The standard
    deviations are one number, or one a sample. With all labels different, Σ is diagonal.
    """
    labels = np.asarray(transmission)
    send, receive = finite("send_sigma", send_sigma), finite("receive_sigma", receive_sigma)
    if labels.ndim != 1 or not {send.shape, receive.shape} <= {(), labels.shape}:
        raise InputError(
            f"transmission is {labels.shape}, send_sigma is {send.shape} and receive_sigma is "
            f"{receive.shape}; give vectors with one entry a sample, or one number for a sigma"
        )
    shared: Floats = (labels[:, None] == labels) * np.outer(send, send)
    return shared + np.eye(len(labels)) * receive**2
