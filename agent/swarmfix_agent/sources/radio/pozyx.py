"""Pozyx over USB: registers and functions in hexadecimal, and ranges in millimetres.

`R,REGISTER,COUNT` reads bytes, and `F,FUNCTION,ARGUMENTS,COUNT` calls a function. Each is answered
by `D,BYTES`, and a function's first byte is 1 for success. Numbers are little-endian. A ranging
takes four steps: read the interrupt flags to clear them, call DO_RANGING, read the flags until
they show its end, and call GET_DEVICE_RANGE_INFO. An answer does not say what it answers, so only
one command is out at a time.
"""

import re
import struct
from typing import Literal

from swarmfix_agent.sources.base import RangeReading, Reading
from swarmfix_agent.sources.radio.parser import Format, TextParser
from swarmfix_core.settings.options import Options

_Step = Literal["idle", "identify", "clear", "call", "wait", "fetch"]

_ANSWER = re.compile(r"D,((?:[0-9a-fA-F]{2})*)")
_RANGE_INFO = struct.Struct("<BIih")
"""Success, the device's milliseconds, millimetres, and the signal's strength."""
_ANSWER_BYTES = {"identify": 2, "clear": 1, "call": 1, "wait": 1, "fetch": _RANGE_INFO.size}
_READ_FLAGS = "R,05,1\r"
_ERROR_FLAG, _DONE_FLAG = 0x01, 0x10
_LOOK_EVERY = 0.004
_MOST_LOOKS = 25


class PozyxParser(TextParser):
    """Takes a ranging through its steps. The radio says nothing unless it is asked."""

    def __init__(self, format: Format, options: Options) -> None:
        super().__init__(format, options)
        self._step: _Step = "idle"
        self._peer, self._call, self._looks = 0, "", 0
        self._measured: dict[int, int] = {}

    def identify(self) -> None:
        super().identify()
        self._step = "identify"

    def poll(self, address: int | str) -> None:
        if not isinstance(address, int) or not 0 <= address <= 0xFFFF:
            raise ValueError(address)
        super().poll(int.from_bytes(address.to_bytes(2, "little"), "big"))
        self._peer, self._call, self._looks = address, self.commands.pop()[1], 0
        self._ask("clear", _READ_FLAGS)

    def parse(self, line: str) -> list[Reading]:
        if not line.startswith("D,"):
            return self.skip(line)
        if not (answer := _ANSWER.fullmatch(line)):
            raise ValueError(line)
        self.familiar += 1
        data, step = bytes.fromhex(answer[1]), self._step
        if len(data) != _ANSWER_BYTES.get(step) and (step, data) != ("fetch", b"\0"):
            return []  # The late answer to a ranging that was given up.
        if step == "clear":
            self._ask("call", self._call)
        elif step == "call" and data[0] == 1:
            self._ask("wait", _READ_FLAGS, _LOOK_EVERY)
        elif step == "wait" and data[0] & (_ERROR_FLAG | _DONE_FLAG) == _DONE_FLAG:
            peer = self._peer.to_bytes(2, "little").hex()
            self._ask("fetch", f"F,c7,{peer},{_RANGE_INFO.size}\r")
        elif step == "wait" and not data[0] & _ERROR_FLAG and self._looks < _MOST_LOOKS:
            self._looks += 1
            self._ask("wait", _READ_FLAGS, _LOOK_EVERY)
        else:
            self._step, self.awaiting = "idle", False
            if step == "identify":
                self.address = f"0x{int.from_bytes(data, 'little'):04X}"
            elif step == "fetch" and data[0] == 1:
                return self._new_range(data)
        return []

    def _ask(self, step: _Step, command: str, after: float = 0.0) -> None:
        self._step = step
        self.commands.append((after, command))

    def _new_range(self, data: bytes) -> list[Reading]:
        """The device keeps each peer's last range, and only its time shows that it is old."""
        _, measured, millimetres, _ = _RANGE_INFO.unpack(data)
        if measured and self._measured.get(self._peer) == measured:
            return []
        self._measured[self._peer] = measured
        return [RangeReading(f"0x{self._peer:04X}", millimetres / 1000)]
