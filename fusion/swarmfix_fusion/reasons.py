"""Doubts that the finder and the tracker both have, and their wording."""

LEAST_WITNESSES = 3
"""Spare links that it takes to say where a misfit lies, or how large its cause is."""
SPLIT = "split from the located part of the swarm: no link joins them"

_DOUBTFUL_DISCORD = 6.0
"""In units of one measurement's noise."""


def is_discordant(discord: float, noise: float, spare_links: float) -> bool:
    """Whether links disagree by too much. Few spare links show only a part of it."""
    return discord > _DOUBTFUL_DISCORD * noise / (2 if spare_links <= LEAST_WITNESSES else 1)


def likely_causes(calibrated: bool) -> str:
    """Of links that disagree."""
    return "multipath" if calibrated else "range biases (try calibrate)"


def disagreement(links: str, discord: float, calibrated: bool) -> str:
    """The doubt of links that disagree by so many metres."""
    return f"{links} disagree by {discord:.2g} m beyond their noise: {likely_causes(calibrated)}?"


def miss(metres: float) -> str:
    """Why a wrong link is left out."""
    return f"{abs(metres):.3g} m {'longer' if metres > 0 else 'shorter'} than the other links allow"
