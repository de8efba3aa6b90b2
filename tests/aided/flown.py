"""Solving missions, and looking at what came of them."""

from dataclasses import replace

import numpy as np

import swarmfix
from benchmarks.tracking import Stretch, summarise


def solved(mission, live=True, **options):
    flight = mission.log.flight
    options = {"dim": flight.dim, "aid": mission.aids or None} | options
    return swarmfix.solve(mission.log.columns(), live=live, **options)


def scored(mission, updates, start=0.0, end=np.inf):
    return summarise([Stretch(mission.log.flight, between(updates, start, end), 1)])


def between(updates, start, end=np.inf):
    chosen = [update for update in updates if start <= update.time < end]
    assert chosen
    return chosen


def without(mission, start, end):
    """With no timed aids in that time."""

    def cut(table):
        kept = (table["time"] < start) | (table["time"] >= end)
        return {name: column[kept] for name, column in table.items()}

    return replace(mission, aids=[cut(each) if "time" in each else each for each in mission.aids])


def plus(mission, *tables):
    return replace(mission, aids=[*mission.aids, *tables])
