"""What the layouts of a site settle: which nodes are located, how well, and whether in site axes.

A node is located if every layout that puts it elsewhere has odds below `RISK` against the best.
Less probable layouts, down to those that take one more wrong link, go into its protection. So do
unlikely layouts that need a fault where the best needs none, or no small site could be located.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import distance_matrix

from swarmfix_core.base.arrays import Bools, Floats
from swarmfix_fusion.find.shape.rigidity import determined_part
from swarmfix_fusion.find.survey.errors import Sensitivity
from swarmfix_fusion.find.survey.model import PRIOR_LINKS, Layouts, descended, link_misses
from swarmfix_fusion.find.survey.site import Site
from swarmfix_fusion.geometry.rigid import centred, nearest_orthogonal
from swarmfix_fusion.statistics.thresholds import FALSE_DOUBT, RISK, SAFE, SURPRISE, student_limit

FEW_LINKS = "too few links hold it, so it could be mirrored or folded; measure more of its pairs"
_FEW_CLEAR = "without its wrong links too few hold it, so it could be mirrored or folded"
_LOOSE = "its links run nearly in one line or plane, and hardly hold it across that"
_PLAUSIBLE = -2 * math.log(RISK)
"""The cost above the best at which a layout has the odds `RISK`."""
_UNLIKELY = -2 * math.log(0.1)
"""The same for a layout that needs a fault where the best needs none."""
_SPARSE = 40.0
"""Where coordinates outnumber twice the spare links by so many, a rival's cost counts half. Blocked
links can then hide in so many ways that each rival stands for a crowd that was not found."""
_LONG_BY_CHANCE = 0.1
"""The level of the test for ranges that all read long. Delays and echoes make that usual, whereas
ranges that all read short take strong evidence."""
_BENT = 1.5
"""An error of so many times the longest link bends the layout beyond any bound."""
_APART = 2 * SAFE
"""Standard deviations at which two places are not one, since their regions of error part."""


@dataclass(frozen=True)
class Verdict:
    """Arrays are of all the site's N nodes."""

    best: Layouts
    unlocated: dict[int, str]
    covariances: Floats
    protection: Floats
    """Infinite where nothing checks the node."""
    held: bool
    """Whether the aids keep the whole from shifting and turning."""
    tied: bool
    """Whether they also leave one way only to set it down."""
    suspects: Bools
    """The nodes whose aids some plausible layout takes for wrong."""
    spare: float

    @property
    def located(self) -> Bools:
        """(N,)"""
        return ~np.isin(np.arange(len(self.protection)), list(self.unlocated))


def determined(site: Site, links: Bools | None = None) -> Bools:
    """(N,) the largest part that these links, or all, leave one shape with no special geometry."""
    rank = 2 if site.dim == 3 and site.given[:, 2].any() else site.dim
    return determined_part(site.braced(links)[0], rank)


def judge(site: Site, layouts: Layouts) -> Verdict:
    """For layouts in order of cost."""
    errors, gaps = Sensitivity(site, layouts), layouts.cost - layouts.cost[0]
    gaps /= 1 + max(site.known.size - 2 * errors.spare, 0.0) / _SPARSE
    covered = gaps < SAFE**2 - 2 * math.log(layouts.blocked_share[0])
    layouts, gaps = layouts[covered], gaps[covered]
    positions, plausible = layouts.positions[0], _plausible(site, layouts, gaps)
    firm = determined(site, layouts.clear[0] > 0.5)
    reach = _APART * _sigmas(errors.covariances(firm))
    core = _common_part(layouts.positions[plausible], reach, firm)
    reach = np.maximum(reach * core, _APART * _sigmas(errors.covariances(core)))
    moves = _aligned_moves(layouts.positions, core)

    extent = float(np.linalg.norm(centred(positions)))
    held = bool(site.given.any(axis=0).all()) and SAFE * errors.frame_sigma() < extent
    own_reach, own_moves = _APART * _sigmas(errors.covariances(None)), layouts.positions - positions
    same_shape = (np.linalg.norm(moves, axis=2) <= reach)[:, firm].all(axis=1)
    elsewhere = (np.linalg.norm(own_moves, axis=2) > own_reach / 2)[:, firm].any(axis=1)
    handed = int(firm.sum()) > site.dim  # fewer nodes are their own mirror image
    if tied := held and handed and not (plausible & same_shape & elsewhere).any():
        moves, reach = own_moves, own_reach

    jumps = np.linalg.norm(moves, axis=2)
    furthest = jumps[plausible].max(axis=0)
    unlocated = dict.fromkeys(np.flatnonzero(reach > 2 * site.size).tolist(), _LOOSE)
    unlocated |= dict.fromkeys(np.flatnonzero(~firm).tolist(), _FEW_CLEAR)
    for node in np.flatnonzero(furthest > reach).tolist():
        unlocated[node] = (
            f"it could be mirrored or folded: its links also fit a place {furthest[node]:.2g} m "
            "away; measure more of its pairs"
        )
    located = ~np.isin(np.arange(len(positions)), list(unlocated))
    aligned = None if tied or not located.any() else located
    covariances, protection = _stated_errors(errors, aligned, layouts.lasting[0], jumps.max(axis=0))
    protection[protection > _BENT * site.ranges.max()] = np.inf
    weighted = moves[plausible] / np.sqrt(1 + np.exp(gaps[plausible] / 2))[:, None, None]
    spread = weighted[np.linalg.norm(weighted, axis=2).argmax(axis=0), np.arange(len(positions))]
    covariances += spread[:, :, None] * spread[:, None, :]

    best, suspects = layouts[:1], layouts.sound[plausible].min(axis=0) < 0.5
    chance = _LONG_BY_CHANCE if best.bias[0] > 0 else FALSE_DOUBT
    limit = student_limit(round(errors.spare + PRIOR_LINKS), chance)
    if abs(best.bias[0]) < limit * errors.bias_sigma:
        # Student's test does not show the bias. It is left in, and its effect counts as an error.
        best = descended(site, best, biased=False)
        both = np.array([best.positions[0], positions])
        shifts = both[1] - both[0] if aligned is None else _aligned_moves(both, aligned)[1]
        covariances += shifts[:, :, None] * shifts[:, None, :]
        protection += np.linalg.norm(shifts, axis=1)
    return Verdict(best, unlocated, covariances, protection, held, tied, suspects, errors.spare)


def _stated_errors(
    errors: Sensitivity, aligned: Bools | None, lasting: float, jumps: Floats
) -> tuple[Floats, Floats]:
    """The covariances and protection levels, for nodes that other layouts move by `jumps`."""
    covariances, hidden = errors.covariances(aligned), errors.hidden(aligned)
    noise = np.hypot(errors.limit * _sigmas(covariances), SAFE * _sigmas(hidden))
    # Only anchors show a bias that grows with distance. It is taken to be like the other errors.
    stretch = errors.stretch(aligned) * lasting
    protection = np.hypot(errors.worst_faults(aligned), noise)
    protection += errors.limit * np.linalg.norm(stretch, axis=1)
    covariances *= 1 + 2 / max(errors.spare, 1.0)  # the variance of Student's t
    covariances += hidden + stretch[:, :, None] * stretch[:, None, :]
    return covariances, np.maximum(protection, jumps + noise)


def _plausible(site: Site, layouts: Layouts, gaps: Floats) -> Bools:
    """(H,) the layouts that keep a node from being located if they put it elsewhere."""
    if min(layouts.clear[0].min(), layouts.sound[0].min()) <= 0.5:
        return gaps < _PLAUSIBLE
    misses = link_misses(site, layouts) + (layouts.bias - layouts.bias[0])[:, None]
    squares = (misses**2 / (site.variances + layouts.lasting[0] ** 2)).sum(axis=1)
    return gaps < np.where(squares < squares[0] + SURPRISE, _PLAUSIBLE, _UNLIKELY)


def _sigmas(covariances: Floats) -> Floats:
    sigmas: Floats = np.sqrt(np.maximum(np.einsum("nii->n", covariances), 1e-18))
    return sigmas


def _aligned_moves(layouts: Floats, members: Bools) -> Floats:
    """(H, N, dim) from the first of some positions to each, once these nodes are aligned."""
    centres = layouts - layouts[:, members].mean(axis=1, keepdims=True)
    turned: Floats = centres @ nearest_orthogonal(centres[:, members].mT @ centres[0, members])
    return turned - turned[:1]


def _common_part(layouts: Floats, reach: Floats, members: Bools) -> Bools:
    """(N,) a large part of `members` that has one shape in all these positions (H, N, dim)."""
    spans, core = distance_matrix(layouts[0], layouts[0]), members.copy()
    changed = np.zeros(spans.shape, dtype=bool)
    for other in layouts[1:]:
        changed |= np.abs(distance_matrix(other, other) - spans) > reach[:, None] + reach
    while True:
        excess = core * np.linalg.norm(_aligned_moves(layouts, core), axis=2).max(axis=0) / reach
        if excess.max() <= 1:
            return core
        # The node with most changed distances is on the smaller side of a fold.
        core[(core * changed[:, core].sum(axis=1) + excess / (2 * excess.max())).argmax()] = False
