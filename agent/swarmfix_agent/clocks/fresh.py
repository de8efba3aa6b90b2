"""Range samples of only the messages that no earlier sample has used.

The fresh messages are grouped among themselves, so one that comes late can never draw a used one
into a second sample. The used ones still show where the bursts are, and the clocks' skew.
"""

from dataclasses import replace

import numpy as np

from swarmfix_agent.clocks.grouping import burst_starts, pair_runs
from swarmfix_agent.clocks.twoway import Groups, in_order, one_way, two_way
from swarmfix_core.base.arrays import Bools, Floats, Ints, run_starts
from swarmfix_core.base.time import PICOSECONDS
from swarmfix_core.links.samples import Messages, RangeSamples
from swarmfix_core.settings.options import Options


def fresh_samples(
    messages: Messages, fresh: Bools, skews: Floats, options: Options, *, paired: bool
) -> tuple[RangeSamples, Ints]:
    """The samples of all the messages, and each message's sample, or -1 if it has none yet.

    No sample mixes messages that are `fresh` with others. With `paired`, the messages are whole
    exchanges, each a ping and then its pong. `skews` are the links' present ones, or NaN. They
    serve where no used message is given, and for a slow signal.
    """
    tick, sample_of = options.tick or 1 / PICOSECONDS, np.full(len(fresh), -1)
    messages, track = in_order(replace(messages, row=np.arange(len(fresh))), tick, options)
    rows = messages.row
    assert rows is not None
    if options.clocks == "synced":
        sample_of[rows] = np.arange(len(rows))
        return one_way(messages, track, tick, options), sample_of
    if paired:
        order, group, whole_burst = _exchanges(rows)
    else:
        order, group, whole_burst = _regrouped(messages, track, fresh[rows], tick)
    if not len(order):
        return RangeSamples.empty(), sample_of
    groups = Groups.of(messages.select(order), group, track[order], tick)
    nearby = skews[groups.messages.link[groups.first]]
    if not (options.slow_signal or fresh.all()):
        nearby = groups.skew_from_neighbours()
    elif np.isnan(nearby).any():
        nearby = np.where(np.isnan(nearby), groups.skew_from_neighbours(), nearby)
    samples = two_way(groups, whole_burst[groups.first], nearby, options)
    sample_of[rows[order]] = np.where(np.isfinite(samples.range)[group], group, -1)
    return samples, sample_of


def _exchanges(rows: Ints) -> tuple[Ints, Ints, Bools]:
    """An order that puts each pong straight after its ping, and the groups in that order."""
    place = np.argsort(rows)
    order = np.argsort(place[rows - rows % 2], kind="stable")
    return order, np.arange(len(rows)) // 2, np.zeros(len(rows), dtype=bool)


def _regrouped(
    messages: Messages, track: Ints, fresh: Bools, tick: float
) -> tuple[Ints, Ints, Bools]:
    """The answered messages and their groups, none of which reaches across a used message."""
    starts = burst_starts(messages, track, tick) | run_starts(fresh)
    group, whole_burst = pair_runs(starts, messages.outbound)
    answered = np.flatnonzero(group >= 0)
    return answered, group[answered], whole_burst[answered]
