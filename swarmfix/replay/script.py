"""What each node's radio would have printed while a log was recorded."""

from collections.abc import Container, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from swarmfix.logs.axis import time_axis
from swarmfix.logs.tables import ExchangeLog, RangeLog
from swarmfix_agent.sources.radio.line import peer_word
from swarmfix_core.base.arrays import Floats, Ints
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.time import PICOSECONDS, format_stamp
from swarmfix_core.settings.options import Options


class Cue(NamedTuple):
    """A line for one input, which is named after its node, `time` seconds into the replay."""

    time: float
    node: str
    line: str


@dataclass(frozen=True)
class Script:
    """The rows to play, in order of time."""

    log: RangeLog | ExchangeLog
    options: Options
    rows: Ints
    times: Floats
    """Seconds from `start`."""
    start: float
    """The first row's time on the log's axis."""

    def cues(self, beacons: Container[str] = ()) -> Iterator[Cue]:
        """A range goes to `node_a`. Each end of a message gets only its own stamp.

        What a beacon would have printed goes to the other end.
        """
        log, words = self.log, [peer_word(node) for node in self.log.nodes]
        for row, time in zip(map(int, self.rows), map(float, self.times), strict=True):
            if isinstance(log, RangeLog):
                sigma = "" if log.sigma is None else f" sigma={log.sigma[row]}"
                own, peer = log.node_a[row], log.node_b[row]
                if log.nodes[own] in beacons:
                    own, peer = peer, own
                if log.nodes[own] not in beacons:
                    yield Cue(time, log.nodes[own], f"range {words[peer]} {log.range[row]}{sigma}")
                continue
            sender, receiver = log.sender[row], log.receiver[row]
            tx = self._stamp(log.clock_origins[sender] + int(log.tx[row]))
            rx = self._stamp(log.clock_origins[receiver] + int(log.rx[row]))
            for own, peer, alone, both in (
                (sender, receiver, f"tx {words[receiver]} {row} {tx}", "sent"),
                (receiver, sender, f"rx {words[sender]} {row} {rx}", "heard"),
            ):
                if log.nodes[own] not in beacons:
                    whole = f"{both} {words[peer]} {tx} {rx}"
                    yield Cue(time, log.nodes[own], whole if log.nodes[peer] in beacons else alone)

    def _stamp(self, stamp: int) -> str:
        if self.options.tick is None:
            return format_stamp(stamp)
        return str(stamp % 2 ** (self.options.wrap_bits or 64))


def make_script(
    log: RangeLog | ExchangeLog, options: Options, skip: float = 0.0, duration: float | None = None
) -> Script:
    """The part of a log that begins `skip` seconds after its first row."""
    origin, times = time_axis(log, options)
    rows = np.argsort(times, kind="stable")
    since = times[rows] - times[rows[0]] - skip
    rows = rows[(since >= 0) & (since <= (np.inf if duration is None else duration))]
    if not len(rows):
        raise InputError(
            f"no row lies in that part of the log, which lasts {np.nanmax(since) + skip:g} s; "
            "check --skip and --duration"
        )
    first = float(times[rows[0]])
    return Script(log, options, rows, times[rows] - first, origin / PICOSECONDS + first)
