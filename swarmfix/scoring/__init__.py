"""Errors of updates against the truth."""

from swarmfix.scoring.align import Comparison, compare, hill_errors
from swarmfix.scoring.summary import Summary, Tally, UpdateScore, score_update, score_updates

__all__ = [
    "Comparison", "Summary", "Tally", "UpdateScore",
    "compare", "hill_errors", "score_update", "score_updates",
]  # fmt: skip
