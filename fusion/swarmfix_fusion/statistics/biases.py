"""The nodes' range biases, as far as the data gives evidence for them.

Model. The biases are a common part plus a part for each node, each with the prior size that makes
the data likeliest (empirical Bayes). A part that the data does not show gets size nil, and so does
no harm.
"""

import numpy as np

from swarmfix_core.base.arrays import Floats

ASKED_FOR = 6.0
"""Twice the log-likelihood that each part has to earn where the user asked for calibration."""


_SIZES = np.concatenate([[0.0], np.geomspace(1e-3, 1e2, 31)])
_TAILS = 2.0
"""The degrees of freedom of the nodes' own parts: radios are alike, but for an odd one."""
_ROUNDS = 4


def likeliest_biases(
    information: Floats, pull: Floats, threshold: float, least: float = 0.0, *, alike: bool = False
) -> tuple[Floats, Floats]:
    """The posterior mean (N,) and covariance, from the normal equations of the biases.

    `threshold` is twice the log-likelihood that each part has to earn, and `least` its least size.
    The nodes' own parts are Gaussian if they are `alike`, and else follow Student's t.
    """
    spreads = np.ones(len(pull))
    for _ in range(1 if alike else _ROUNDS):
        own, common = _likeliest_sizes(information, pull, spreads, threshold, least)
        prior = np.diag(own * spreads**2) + common
        if not prior.any():
            return np.zeros(len(pull)), prior
        gain = np.linalg.solve(
            np.eye(len(pull)) + information @ prior, np.column_stack([pull, information])
        )
        if not own:
            break
        # A step of expectation-maximisation for Student's t.
        squares = own * spreads**4 * (gain[:, 0] ** 2 - gain[:, 1:].diagonal()) + spreads**2
        spreads = np.sqrt((_TAILS + np.maximum(squares, 0.0)) / (_TAILS + 1))
    return prior @ gain[:, 0], prior - prior @ gain[:, 1:] @ prior


def _likeliest_sizes(
    information: Floats, pull: Floats, spreads: Floats, threshold: float, least: float
) -> tuple[float, float]:
    """The variances of the nodes' own parts, in units of their `spreads`, and of the common one."""
    values, vectors = np.linalg.eigh(information * np.outer(spreads, spreads))
    values = np.maximum(values, 0.0)
    along = (vectors.T @ (pull * spreads)) * (values > 1e-9 * values.max())
    ones, common = (1 / spreads) @ vectors, np.maximum(_SIZES, least) ** 2
    own = common[:, None]
    shrink = 1 / (1 + own * values)
    common_pull = (shrink @ (ones * along))[:, None]
    common_gain = common * (shrink @ (ones**2 * values))[:, None]
    evidence = (own * along**2 * shrink + np.log(shrink)).sum(axis=1, keepdims=True)
    evidence = evidence + common * common_pull**2 / (1 + common_gain) - np.log1p(common_gain)
    evidence -= threshold * ((own > 0) * 1.0 + (common > 0))
    row, column = np.unravel_index(evidence.argmax(), evidence.shape)
    return float(common[row]), float(common[column])
