"""Cuts a link's messages into the shortest groups that hold both directions."""

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats, Ints, run_starts

_BURST_GAP = 0.1
_OUTAGE_GAP = 5.0


def group_messages(
    track: Ints, outbound: Bools, gaps: Floats, logged: Floats | None
) -> tuple[Ints, Bools]:
    """Number the groups of messages that are in time order along each track.

    `gaps` is the time since the message before. Where a track's traffic comes in bursts, as
    ranging radios send it, no group reaches across two bursts. Returns each message's group (-1
    for one that nothing answered), and whether that group is a whole burst.
    """
    starts = run_starts(track)
    index = np.cumsum(starts) - 1
    sizes = np.bincount(index)
    ranked = gaps[np.lexsort((gaps, index))]
    long_gap = ranked[np.flatnonzero(starts) + (9 * sizes) // 10][index]

    in_bursts = starts | (gaps > _BURST_GAP * long_gap)
    if logged is not None:  # a log that gives each exchange one time marks the bursts itself
        new_time = np.diff(logged, prepend=np.nan) != 0
        in_bursts |= new_time & (np.bincount(index, new_time) <= sizes / 2)[index]
    answered = _pair_runs(in_bursts, outbound)[0] >= 0
    bursty = (np.bincount(index, answered) >= sizes / 2)[index]
    return _pair_runs(
        np.where(bursty, in_bursts, starts | (gaps > _OUTAGE_GAP * long_gap)), outbound
    )


def _pair_runs(burst_starts: Bools, outbound: Bools) -> tuple[Ints, Bools]:
    """Pair the runs of one direction within each burst. An odd last run joins the pair before."""
    turns = burst_starts | run_starts(outbound)
    run = np.cumsum(turns) - 1
    burst = np.cumsum(burst_starts) - 1
    place = run - run[burst_starts][burst]
    runs = np.bincount(burst[turns])[burst]
    opens = turns & (place % 2 == 0) & (place < runs - 1)
    return np.where(runs > 1, np.cumsum(opens) - 1, -1), runs <= 3
