"""The nodes' range biases, as far as the data gives evidence for them.

Model. The biases are a common part plus a part for each node, each with the prior size that makes
the data likeliest (empirical Bayes). A part that the data does not show gets size nil, and so does
no harm.

Strong signals read short and weak ones long. Ranges show such a bias only as a small negative one
that all share, since the rest of it just scales the swarm. To take off that part alone would
enlarge the swarm further, so it is left.
"""

import math
from typing import NamedTuple

import numpy as np

from swarmfix_core.base.arrays import Floats, median
from swarmfix_fusion.statistics.imitations import LinkEvidence
from swarmfix_fusion.statistics.protection import STRETCH

ASKED_FOR = 6.0
"""Twice the log-likelihood that each part has to earn where the user asked for calibration."""
NOVELTY = 0.03
"""The relative change of the ranges that makes a shape new."""

_SIZES = np.concatenate([[0.0], np.geomspace(1e-3, 1e2, 31)])
_USUAL_SIZES = 0.15, 0.3
"""Metres of the nodes' own parts and of the common one. Larger ones need ever more evidence."""
_LIKELY = 0.15
"""The most metres of common bias that a covariance allows for without evidence."""
_RARITY = 4.0
"""A size n times the usual one is n to this power less likely."""
_TAILS = 2.0
"""The degrees of freedom of the nodes' own parts: radios are alike, but for an odd one."""
_ROUNDS = 4
_LEAST = 2.0
"""The evidence that even a likely part has to earn, as by Akaike's criterion."""
_OWN_WITNESSES = 5
"""Spare links that must be left, or a few blocked paths could pass for the nodes' own parts."""
_LARGEST_COMMON = 0.5
"""The most metres that each radio of a kit is known to add, before it is calibrated."""
_HARMLESS = 0.5
"""Own parts that are under this share of the errors that the links have anyway cost little, even if
they are imitated."""
_ALIKE = 1e-6
_NEVER = 1e100


class Demands(NamedTuple):
    """For the nodes' own parts, and for the common one."""

    evidence: tuple[float, float]
    """Twice the log-likelihood that the part has to earn."""
    least: tuple[float, float] = (0.0, 0.0)
    """Its least size, in metres."""


class Learnt(NamedTuple):
    """The biases of N nodes, in metres."""

    values: Floats
    """(N,) those that are to be taken off."""
    covariance: Floats
    apparent: Floats
    """(N,) the likeliest ones, if nothing imitates them."""


def demands(evidence: float, witnesses: float, nodes: int, least: float = 0.0) -> Demands:
    """With so many spare links as `witnesses`, which also have to show the links' own errors.

    A few can be made to agree by biases that are not there, so they must agree far better, as in
    an F-test. A part that would leave none is not learnt at all.
    """
    own = (witnesses - nodes - 1) * (witnesses - nodes >= _OWN_WITNESSES)
    common = witnesses - 2
    return Demands(
        (_tempered(max(evidence, ASKED_FOR), own), _tempered(max(evidence, _LEAST), common)),
        (least * (own > 0), least * (common > 0)),
    )


def _tempered(evidence: float, freedom: float) -> float:
    return freedom * math.expm1(min(evidence / freedom, 20.0)) if freedom > 0 else _NEVER


def likeliest_biases(
    information: Floats,
    pull: Floats,
    asked: Demands,
    disagreement: float,
    links: LinkEvidence | None,
    *,
    alike: bool = False,
) -> Learnt:
    """From the normal equations of the biases.

    Radios whose links show a `disagreement`, in metres, nearly always have biases as well. The
    covariance allows for that, whether or not they have been learnt.
    The nodes' own parts are Gaussian if they are `alike`, and else follow Student's t.
    Where an imitation could do harm, the `links` must rule it out.
    """
    values, prior = _posterior(information, pull, asked, alike=alike)
    apparent, usual = values, min(max(median(values), 0.0), _LARGEST_COMMON)
    harmless = values.std() <= _HARMLESS * math.hypot(disagreement, 2 * usual) + _ALIKE
    if links and not harmless and not links.shows_own_biases():
        asked = Demands((_NEVER, asked.evidence[1]), (0.0, asked.least[1]))
        values, prior = _posterior(information, pull, asked, alike=True)
    common = float(values.mean())
    unheard_of = np.ptp(values) <= _ALIKE and abs(common) > _LARGEST_COMMON
    stretched = -STRETCH / 2 < common < -values.std()
    if stretched or (links and unheard_of and not links.shows_common_bias()):
        values, prior = 0 * values, 0 * prior
    wide = prior + min(2 * disagreement, _LIKELY) ** 2 * (1 + np.eye(len(pull)) / 4)
    covariance = np.linalg.solve(np.eye(len(pull)) + wide @ information, wide).astype(float)
    return Learnt(values, covariance + np.outer(apparent - values, apparent - values), apparent)


def _posterior(
    information: Floats, pull: Floats, asked: Demands, *, alike: bool
) -> tuple[Floats, Floats]:
    """The biases (N,), and the prior covariance that gave them."""
    spreads = np.ones(len(pull))
    for _ in range(1 if alike else _ROUNDS):
        own, common = _likeliest_sizes(information, pull, spreads, asked)
        prior = np.diag(own * spreads**2) + common
        gain = np.linalg.solve(
            np.eye(len(pull)) + information @ prior, np.column_stack([pull, information])
        )
        if not own:
            break
        # A step of expectation-maximisation for Student's t.
        squares = own * spreads**4 * (gain[:, 0] ** 2 - gain[:, 1:].diagonal()) + spreads**2
        spreads = np.sqrt((_TAILS + np.maximum(squares, 0.0)) / (_TAILS + 1))
    return prior @ gain[:, 0], prior


def _likeliest_sizes(
    information: Floats, pull: Floats, spreads: Floats, asked: Demands
) -> tuple[float, float]:
    """The variances of the nodes' own parts, in units of their `spreads`, and of the common one."""
    values, vectors = np.linalg.eigh(information * np.outer(spreads, spreads))
    values = np.maximum(values, 0.0)
    along = (vectors.T @ (pull * spreads)) * (values > 1e-9 * values.max())
    sizes = np.maximum(_SIZES, np.array(asked.least)[:, None])
    ones, own, common = (1 / spreads) @ vectors, sizes[0, :, None] ** 2, sizes[1] ** 2
    shrink = 1 / (1 + own * values)
    common_pull = (shrink @ (ones * along))[:, None]
    common_gain = common * (shrink @ (ones**2 * values))[:, None]
    evidence = (own * along**2 * shrink + np.log(shrink)).sum(axis=1, keepdims=True)
    evidence = evidence + common * common_pull**2 / (1 + common_gain) - np.log1p(common_gain)
    prices = 2 * _RARITY * np.log(np.maximum(sizes / np.array(_USUAL_SIZES)[:, None], 1.0))
    # Radios that differ from each other have no reason to be right on average.
    entry = np.where(own > 0, asked.evidence[0], asked.evidence[1] * (common > 0))
    evidence -= prices[0, :, None] + prices[1] + entry
    row, column = np.unravel_index(evidence.argmax(), evidence.shape)
    return float(own[row, 0]), float(common[column])
