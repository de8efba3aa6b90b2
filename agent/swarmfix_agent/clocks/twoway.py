"""From stamped messages to range samples: taking the clocks out.

Model. With θ(t) the offset of b's clock from a's and τ(t) the flight time, b's stamp minus a's
is θ + τ on an outbound message and θ - τ on an inbound one. Over one short group of messages θ
is a straight line, so

    τ = (outbound mean - inbound mean) / 2 - θ' · (outbound time - inbound time) / 2.

Real crystals are not a line for longer than that, so the skew θ' comes from the group itself
where it has a third message, and otherwise from the median over its nearest neighbours. A clock
that steps spoils only the group that it steps in. Times are on a's clock, but τ comes out at the
rate of b's; fusion evens that out, since only it sees all the clocks.
"""

from dataclasses import dataclass, replace

import numpy as np

from swarmfix_agent.clocks.counters import nearest_to_zero, unwrap
from swarmfix_agent.clocks.grouping import burst_starts, pair_runs
from swarmfix_core.base.arrays import Bools, Floats, Ints, row_median, run_starts
from swarmfix_core.base.time import PICOSECONDS
from swarmfix_core.links.samples import Messages, RangeSamples
from swarmfix_core.settings.options import Options

_NEIGHBOURS = 7
_LAG = 2
_TIME_JITTER = 0.25
LONGEST_PATH = 1e4
"""Metres beyond which a slow signal's delay is taken for a clock's fault."""


def range_samples(messages: Messages, options: Options) -> RangeSamples:
    """The ranges that these messages measure, each dated at the middle of its flight."""
    if not len(messages.link):
        return RangeSamples.empty()
    tick = options.tick or 1 / PICOSECONDS
    messages, track = in_order(messages, tick, options)
    if options.clocks == "synced":
        return one_way(messages, track, tick, options)
    group, whole_burst = pair_runs(burst_starts(messages, track, tick), messages.outbound)
    used = group >= 0
    if not used.any():
        return RangeSamples.empty()
    groups = Groups.of(messages.select(used), group[used], track[used], tick)
    samples = two_way(
        groups, whole_burst[used][groups.first], groups.skew_from_neighbours(), options
    )
    return samples.select(np.isfinite(samples.range))


def in_order(messages: Messages, tick: float, options: Options) -> tuple[Messages, Ints]:
    """Sort and unwrap. A track is a stretch of one link in which a's clock does not jump."""
    if messages.time is None:
        order = np.lexsort((messages.stamp_a, messages.link))
        return messages.select(order), messages.link[order]
    order = np.lexsort((messages.time, messages.link))
    waits = np.diff(messages.time[order], prepend=messages.time[order[0]])
    messages = messages.select(order)
    starts = run_starts(messages.link)
    if options.wrap_bits is not None:
        expected = np.rint(np.where(starts, 0.0, waits) / tick).astype(np.int64)
        stamp_a = unwrap(messages.stamp_a, options.wrap_bits, starts, expected)
        lead = unwrap(messages.stamp_b - messages.stamp_a, options.wrap_bits, starts)
        messages = replace(messages, stamp_a=stamp_a, stamp_b=stamp_a + lead)
    slip = np.diff(messages.stamp_a, prepend=0) * tick - waits
    jumps = np.abs(slip) > _TIME_JITTER + LONGEST_PATH / options.speed
    track = np.cumsum(starts | jumps, dtype=np.int64)
    order = np.lexsort((messages.stamp_a, track))
    return messages.select(order), track[order]


def one_way(messages: Messages, track: Ints, tick: float, options: Options) -> RangeSamples:
    """A sample for each message, on clocks that are synced."""
    lead = nearest_to_zero(messages.stamp_b - messages.stamp_a, options.wrap_bits or 64) * tick
    flight = np.where(messages.outbound, lead, -lead)
    time = messages.stamp_a * tick + lead / 2
    if messages.time is not None:
        time = _steadied(messages.time + plausible_flight(flight, options) / 2, time, track)
    return RangeSamples(messages.link, time, flight * options.speed, sigma=messages.sigma)


@dataclass(frozen=True)
class Groups:
    """Messages in groups. Arrays of shape (2, G) hold the inbound and the outbound side."""

    messages: Messages
    group: Ints
    side: Ints
    """Each message's flat index into the (2, G) arrays."""
    first: Ints
    track: Ints
    tick: float
    sizes: Floats
    times: Floats
    """Mean time on a's clock, in seconds since the group's first message."""
    leads: Floats
    """Mean of b's stamp minus a's, in seconds, beyond that of the group's first message."""
    time_spread: Floats
    """Each message's time about its side's mean."""
    lead_spread: Floats

    @classmethod
    def of(cls, messages: Messages, group: Ints, track: Ints, tick: float) -> "Groups":
        """The groups of messages that are in order of their `group`."""
        first = np.flatnonzero(run_starts(group))
        side = group + len(first) * messages.outbound
        sizes = np.bincount(side).astype(float)
        whole_lead = messages.stamp_b - messages.stamp_a
        time = (messages.stamp_a - messages.stamp_a[first][group]) * tick
        lead = (whole_lead - whole_lead[first][group]) * tick
        times, leads = np.bincount(side, time) / sizes, np.bincount(side, lead) / sizes
        return cls(
            messages, group, side, first, track[first], tick, sizes.reshape(2, -1),
            times.reshape(2, -1), leads.reshape(2, -1), time - times[side], lead - leads[side],
        )  # fmt: skip

    def total(self, values: Floats) -> Floats:
        """Sum a value of each message over each group."""
        return np.bincount(self.group, values).astype(float)

    def skew_from_neighbours(self) -> Floats:
        """θ' as the mean of both directions' slopes, in which τ' cancels. NaN for a lone group."""
        starts = run_starts(self.track)
        index = np.cumsum(starts) - 1
        begin, size = np.flatnonzero(starts)[index], np.bincount(index)[index]
        lag = np.where(size > 2 * _LAG, _LAG, 1)
        here = np.arange(len(index))
        there = np.minimum(here + lag, begin + size - 1)
        stamp_a, stamp_b = self.messages.stamp_a[self.first], self.messages.stamp_b[self.first]
        lead = stamp_b - stamp_a
        run = (stamp_a[there] - stamp_a) * self.tick + self.times[:, there] - self.times
        rise = (lead[there] - lead) * self.tick + self.leads[:, there] - self.leads
        slopes = np.divide(rise, run, out=np.full_like(run, np.nan), where=run != 0)

        end = begin + size - lag
        low = np.maximum(np.minimum(here - (_NEIGHBOURS + lag) // 2, end - _NEIGHBOURS), begin)
        near = low[:, None] + np.arange(_NEIGHBOURS)
        inside, near = near < end[:, None], np.minimum(near, len(here) - 1)
        skew = sum(row_median(s[near], inside & ~np.isnan(s)[near]) for s in slopes) / 2
        return np.where(np.isfinite(skew), skew, np.nan)


def two_way(groups: Groups, whole_burst: Bools, nearby: Floats, options: Options) -> RangeSamples:
    """A sample for each group, given the skew `nearby`. Its range is NaN if nothing shows that."""
    messages, group, first = groups.messages, groups.group, groups.first
    stagger = groups.times[1] - groups.times[0]
    leverage = np.bincount(groups.side, groups.time_spread**2).reshape(2, -1)
    own = whole_burst & (4 * leverage.sum(axis=0) > stagger**2)
    divisor = np.where(own, leverage.sum(axis=0), np.inf)
    skew = np.where(own, groups.total(groups.time_spread * groups.lead_spread) / divisor, nearby)
    flight = (groups.leads[1] - groups.leads[0] - skew * stagger) / 2

    share = np.where(messages.outbound, 0.5, -0.5) / groups.sizes.ravel()[groups.side]
    share -= (stagger / (2 * divisor))[group] * groups.time_spread
    # A slope taken from one direction carries that direction's line to the other's time.
    moment = np.where(
        own, (leverage[::-1] * groups.times).sum(axis=0) / divisor, groups.times.mean(axis=0)
    )
    time = messages.stamp_a[first] * groups.tick + moment
    count = groups.sizes.sum(axis=0)
    if messages.time is not None:
        mean_moment = (groups.sizes * groups.times).sum(axis=0) / count
        sent = groups.total(messages.time) / count + moment - mean_moment
        # a stamps an inbound message a whole flight after it was sent.
        late = plausible_flight(flight, options) * groups.sizes[0] / count
        time = _steadied(sent + late, time, groups.track)
    offset = (messages.stamp_b - messages.stamp_a)[first] * groups.tick + groups.leads.mean(axis=0)
    sigma = messages.sigma
    return RangeSamples(
        link=messages.link[first],
        time=time,
        range=flight * options.speed,
        sigma=None if sigma is None else np.sqrt(groups.total((share * sigma) ** 2)),
        dilution=np.sqrt(groups.total(share**2)),
        messages=count.astype(np.int64),
        clock_offset=offset if options.wrap_bits is None else None,
        clock_skew=np.where(np.isnan(nearby), skew, nearby),
    )


def plausible_flight(flight: Floats, options: Options) -> Floats:
    """Flight times to date samples by. One that a clock step has ruined must not move its date."""
    return np.where(np.abs(flight) < 1 + 10 * LONGEST_PATH / options.speed, flight, 0.0)


def _steadied(logged: Floats, stamped: Floats, track: Ints) -> Floats:
    """Logged times with their jitter removed, on tracks where a's clock is a line through them."""
    index = np.cumsum(run_starts(track)) - 1
    sizes = np.bincount(index)

    def centred(values: Floats) -> Floats:
        about_mean: Floats = values - (np.bincount(index, values) / sizes)[index]
        return about_mean

    along, lag = centred(stamped), centred(logged - stamped)
    slope = np.bincount(index, along * lag) / np.maximum(np.bincount(index, along**2), 1e-30)
    jitter = lag - slope[index] * along
    steps = np.where(run_starts(track), 0.0, np.diff(jitter, prepend=0.0))
    white = np.bincount(index, jitter**2) < np.bincount(index, steps**2)
    return np.where(white[index], logged - jitter, logged)
