"""Cuts a link's messages into the shortest groups that hold both directions."""

import numpy as np

from swarmfix_core.base.arrays import Bools, Ints, run_starts
from swarmfix_core.links.samples import Messages

_BURST_GAP = 0.1
_OUTAGE_GAP = 5.0


def burst_starts(messages: Messages, track: Ints, tick: float) -> Bools:
    """Mark the messages, in time order along each track, that no group may reach back from.

    Where a track's traffic comes in bursts, as ranging radios send it, those are the bursts'
    first messages. Otherwise they are the first after each outage.
    """
    gaps = np.abs(np.diff(messages.stamp_a, prepend=messages.stamp_a[0])) * tick
    starts = run_starts(track)
    index = np.cumsum(starts) - 1
    sizes = np.bincount(index)
    ranked = gaps[np.lexsort((gaps, index))]
    long_gap = ranked[np.flatnonzero(starts) + (9 * sizes) // 10][index]

    in_bursts = starts | (gaps > _BURST_GAP * long_gap)
    if messages.time is not None:  # a log that gives each exchange one time marks the bursts itself
        new_time = np.diff(messages.time, prepend=np.nan) != 0
        in_bursts |= new_time & (np.bincount(index, new_time) <= sizes / 2)[index]
    answered = pair_runs(in_bursts, messages.outbound)[0] >= 0
    bursty = (np.bincount(index, answered) >= sizes / 2)[index]
    breaks: Bools = np.where(bursty, in_bursts, starts | (gaps > _OUTAGE_GAP * long_gap))
    return breaks


def pair_runs(starts: Bools, outbound: Bools) -> tuple[Ints, Bools]:
    """Pair the runs of one direction within each burst. An odd last run joins the pair before.

    Returns each message's group (-1 for one that nothing answered), and whether that group is a
    whole burst.
    """
    turns = starts | run_starts(outbound)
    run = np.cumsum(turns) - 1
    burst = np.cumsum(starts) - 1
    place = run - run[starts][burst]
    runs = np.bincount(burst[turns])[burst]
    opens = turns & (place % 2 == 0) & (place < runs - 1)
    return np.where(runs > 1, np.cumsum(opens) - 1, -1), runs <= 3
