"""DECAR modules: `R05|peer|range|tx1|rx1|tx2|rx2|tx3|rx3|...` for each two-way ranging.

The initiator prints R05 and the responder S05, with the same fields. Message 1 comes from the
initiator, and 2 and 3 from the responder; a single-sided exchange has zeros for the third.
Stamps are the low 32 bits of the DW1000's counter. The fields after them vary with the firmware.
"""

import math
import re

from swarmfix_agent.sources.base import MessageReading, RangeReading, Reading
from swarmfix_agent.sources.radio.parser import Format, TextParser, counter, number
from swarmfix_core.base.errors import InputError
from swarmfix_core.settings.options import Options

TICK = 1 / 63.8976e9
BITS = 32

_REPORT = re.compile(r"[RS]05\|.*")
"""It can follow a message that the firmware prints with no line end."""


class DecarParser(TextParser):
    """Gives the raw stamps where `tick` is set, and otherwise the module's own range."""

    def __init__(self, format: Format, options: Options) -> None:
        super().__init__(format, options)
        tick = options.tick
        if tick and not (math.isclose(tick, TICK, rel_tol=1e-4) and options.wrap_bits == BITS):
            raise InputError(
                f"DECAR stamps need tick = {TICK:.9g} and wrap_bits = {BITS}; "
                "or leave both out, to use the module's ranges"
            )

    def parse(self, line: str) -> list[Reading]:
        if not (report := _REPORT.search(line)):
            return self.skip(line)
        key, address, metres, *fields = report[0].split("|")
        tx1, rx1, tx2, rx2, tx3, rx3 = (counter(field, BITS) for field in fields[:6])
        peer = str(counter(address, 16))
        if self.options.tick is None:
            return [RangeReading(peer, number(metres))]
        initiator = key == "R05"
        messages = [(initiator, tx1, rx1), (not initiator, tx2, rx2)]
        if tx3 or rx3:
            messages.append((not initiator, tx3, rx3))
        return [
            MessageReading(peer, outbound, *((tx, rx) if outbound else (rx, tx)))
            for outbound, tx, rx in messages
        ]
