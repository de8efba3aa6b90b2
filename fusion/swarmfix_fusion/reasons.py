"""Doubts that the finder and the tracker both have, and their wording."""

from collections.abc import Mapping

LEAST_WITNESSES = 3
"""Spare links that it takes to say where a misfit lies, or how large its cause is."""
REAL_ERROR = 0.4
"""Metres that no usual radio's noise, and no usual manoeuvre within a window, comes to."""
SPLIT = "split from the located part of the swarm: no link joins them"
NOTHING_LEARNT = (
    "calibration has learnt nothing: the ranges give no evidence of biases. If the radios have "
    "any, they will show with more nodes, or once the swarm has changed its shape"
)
NEARLY_FLAT = "the swarm is nearly flat, so its depth is in doubt; if it is on a floor, try dim 2"

_DOUBTFUL_DISCORD = 6.0
"""In units of one measurement's noise."""


def is_discordant(discord: float, noise: float, spare_links: float) -> bool:
    """Whether links disagree by too much. Few spare links show only a part of it."""
    return discord > _DOUBTFUL_DISCORD * noise / (2 if spare_links <= LEAST_WITNESSES else 1)


def any_learnt(bias: Mapping[str, float], given: Mapping[str, float]) -> bool:
    """Whether an update's biases are any but those that were given."""
    return any(metres != given.get(name, 0.0) for name, metres in bias.items())


def likely_causes(calibrating: bool, learnt: bool) -> str:
    """Of links that disagree, given whether biases are being learnt, and whether any have been."""
    if learnt:
        return "blocked paths or multipath?"
    if calibrating:
        return "blocked paths or multipath? Calibration has learnt nothing from them"
    return "blocked paths, or range biases? Calibration can learn biases while the nodes move"


def disagreement(links: str, discord: float, causes: str) -> str:
    """The doubt of links that disagree by so many metres."""
    return f"{links} disagree by {discord:.2g} m beyond their noise: {causes}"


def miss(metres: float) -> str:
    """Why a wrong link is left out."""
    return f"{abs(metres):.3g} m {'longer' if metres > 0 else 'shorter'} than the other links allow"


def wild(node_a: str, node_b: str, metres: float) -> str:
    """The doubt of a link that is of little use, where few others can make up for it."""
    return f"the ranges of {node_a}-{node_b} stray by {metres:.2g} m, and few links can check that"


def unchanging(node: str) -> str:
    """The doubt of a node that has the only links, and whose radio may be stuck."""
    return f"the ranges of {node} never change; if it is a real radio, restart it"


def torn(node: str) -> str:
    """The doubt of a node that may be two radios."""
    return f"many of the ranges of {node} are wild, on several of its links"
