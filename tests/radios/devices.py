"""Simulated radios that follow their makers' sources, on one channel. They are handed the time.

docs/radios.md names the sources. A device takes bytes in `receive`, and leaves its own in `said`.
"""

import heapq
import itertools
import random
import re
import struct
from collections import Counter
from dataclasses import dataclass

TICK = 1 / 63.8976e9
LIGHT = 299_792_458


@dataclass
class Exchange:
    earliest: float
    latest: float
    duration: float
    spoilt: bool = False


class Air:
    """One channel, on which exchanges that overlap are both lost."""

    def __init__(self, distance, noise=0.03):
        """`distance(a, b, time)` is between two addresses."""
        self.devices, self.now = {}, 0.0
        self.since = None
        """If the simulator was held up: a command that it reads now came at some time since."""
        self.exchanges, self.ranged = [], Counter()
        self._distance, self._noise, self._random = distance, noise, random.Random(1)
        self._events, self._order = [], itertools.count()

    def later(self, delay, action):
        heapq.heappush(self._events, (self.now + delay, next(self._order), action))

    def advance(self, now):
        while self._events and self._events[0][0] <= now:
            self.now, _, action = heapq.heappop(self._events)
            action()
        self.now = now

    def measure(self, one, other):
        return self._distance(one, other, self.now) + self._random.gauss(0, self._noise)

    def exchange(self, one, other, duration, done):
        """Calls `done` with the range, or with None if the exchange failed."""
        new = Exchange(self.now if self.since is None else self.since, self.now, duration)
        for old in self.exchanges[-8:]:
            if new.latest < old.earliest + old.duration and old.latest < new.earliest + duration:
                old.spoilt = new.spoilt = True
        self.exchanges.append(new)
        metres = self.measure(one, other) if other in self.devices and other != one else None

        def end():
            failed = metres is None or new.spoilt
            self.ranged[frozenset((one, other))] += not failed
            done(None if failed else metres)

        self.later(duration, end)

    def collisions(self, start=0):
        """The share of the exchanges, from that number on, that were spoilt."""
        counted = self.exchanges[start:]
        return sum(each.spoilt for each in counted) / len(counted)


class Device:
    """Powered up when it is made. `COMMAND` matches one whole command."""

    BAUD = 115_200
    COMMAND = rb"([^\r]*)\r"

    def __init__(self, air, address):
        self.air, self.address, self.said, self.commands = air, address, b"", []
        self._held = b""
        air.devices[address] = self
        self.boot()

    @property
    def on(self):
        return self.air.devices.get(self.address) is self

    def unplug(self):
        del self.air.devices[self.address]

    def say(self, text):
        self.said += text.encode("latin-1")

    def take(self):
        said, self.said = self.said, b""
        return said

    def receive(self, data):
        self._held += data
        while match := re.search(self.COMMAND, self._held):
            self._held = self._held[match.end() :]
            self.commands.append(command := match[1].decode("latin-1"))
            self.obey(command)

    def boot(self):
        pass

    def obey(self, command):
        pass


class Decar(Device):
    """A command that fails is tried ten more times, unless another takes its place."""

    BAUD = 19_200
    EXCHANGE = 0.006
    RETRY_AFTER = 0.011

    def obey(self, command):
        self._current = object()
        if command == "C00":
            self.say("R00\r\n")
        elif command == "C01":
            self.say(f"R01|{self.address}\r\n")
        elif ranging := re.fullmatch(r"C05\|(\d+)\|[01]\|[01]", command):
            self._range(int(ranging[1]), self._current, tries=11)
        else:
            self.say("ERROR parsing message from USB.")

    def _range(self, peer, command, tries):
        def done(metres):
            if metres is None:
                self.say("TWR FAIL: No successful response.\r\n")
                self.air.later(self.RETRY_AFTER, lambda: self._range(peer, command, tries - 1))
            else:
                stamps = "|".join(map(str, self._stamps(peer, metres)))
                self.say(f"R05|{peer}|{metres:.4f}|{stamps}|-80.1|-79.5\r\nTWR SUCCESS!\r\n")

        if tries and command is self._current and self.on:
            self.air.exchange(self.address, peer, self.EXCHANGE, done)

    def _stamps(self, peer, metres):
        for delay, ends in ((0, 1), (3e-4, -1), (18e-4, -1)):
            for address, flight in zip(
                (self.address, peer)[::ends], (0, metres / LIGHT), strict=True
            ):
                time = self.air.now % 1000 + delay + flight
                yield round((time * (1 + address * 3e-6) + address * 0.37) / TICK) % 2**32


class Pozyx(Device):
    """It keeps each peer's last range, and raises a flag at both ends of a ranging."""

    EXCHANGE = 0.03

    def boot(self):
        self.flags, self.ranges = 0, {}

    def obey(self, command):
        if command == "R,05,1":
            answer, self.flags = bytes([self.flags | 0x04]), 0
        elif command == "R,1a,2":
            answer = self.address.to_bytes(2, "little")
        elif call := re.fullmatch(r"F,(b5|c7),([0-9a-f]{4}),(\d+)", command):
            peer = int.from_bytes(bytes.fromhex(call[2]), "little")
            if call[1] == "b5":
                self.air.exchange(self.address, peer, self.EXCHANGE, lambda m: self._done(peer, m))
            answer = b"\1" if call[1] == "b5" else self.ranges.get(peer, b"")
            answer = answer.ljust(int(call[3]), b"\0")[: int(call[3])]
        else:
            return
        self.say(f"D,{answer.hex()}\r\n")

    def _done(self, peer, metres):
        self.flags |= 0x01 if metres is None else 0x10
        if metres is not None:
            milliseconds = round(self.air.now * 1000) % 2**32
            info = struct.pack("<BIIh", 1, milliseconds, round(metres * 1000), -80)
            self.ranges[peer] = info
            if isinstance(other := self.air.devices.get(peer), Pozyx):
                other.ranges[self.address] = info
                other.flags |= 0x10


class Nm3(Device):
    """It waits 4 s for an answer, and only then looks at its next command."""

    BAUD = 9600
    COMMAND = rb"\$(\?|P\d{3})"
    PACKET, SPEED = 0.3, 1480

    def boot(self):
        self._free_at = 0.0

    def obey(self, command):
        if self.air.now < self._free_at:
            self.air.later(self._free_at - self.air.now + 1e-6, lambda: self.obey(command))
        elif command == "?":
            self.say(f"#A{self.address:03d}V21941\r\n")
        elif (peer := int(command[1:])) == self.address:
            self.say("E\r\n")
        else:
            self.say(f"$P{peer:03d}\r\n")
            self._free_at, there = self.air.now + 4, peer in self.air.devices
            flight = self.air.measure(self.address, peer) / self.SPEED if there else 0
            duration = (1 + there) * (self.PACKET + flight)
            self.air.exchange(self.address, peer, duration, lambda m: self._done(peer, m))

    def _done(self, peer, metres):
        if metres is None:
            self.air.later(self._free_at - self.air.now, lambda: self.say("#TO\r\n"))
        else:
            self._free_at = self.air.now
            self.say(f"#R{peer:03d}T{round(metres / self.SPEED / 31.25e-6):05d}\r\n")


class TextRadio(Device):
    """The manual's example of a radio that has no format."""

    BAUD = 57_600
    COMMAND = rb"([^\r\n]*)\r\n"
    started = False

    def obey(self, command):
        def done(metres):
            self.say("ERROR\r\n" if metres is None else f"+DIST:{peer},{metres * 100:.0f}\r\n")

        if command == "AT+MODE=1":
            self.started = True
            self.say("OK\r\n")
        elif command.startswith("AT+RANGE=") and self.started:
            peer = int(command.removeprefix("AT+RANGE="))
            self.air.exchange(self.address, peer, 0.01, done)


class Streaming(Device):
    """Reports its ranges to all the other devices ten times a second, while `reporting`."""

    reporting = True

    def boot(self):
        self.air.later(0.1, self._round)

    def _round(self):
        if self.on:
            peers = [peer for peer in self.air.devices if peer != self.address]
            if self.reporting and peers:
                self.say(self.report({p: self.air.measure(self.address, p) for p in peers}))
            self.air.later(0.1, self._round)


class Dwm1001(Streaming):
    """Two returns open its shell. There `lec` toggles the reports, and a return repeats that."""

    reporting = shell = False
    _last = None

    def obey(self, command):
        if self.shell:
            self._last = command or self._last
            self.reporting ^= self._last == "lec"
            self.say(f"{command}\r\ndwm> ")
        elif command == "" and self._last == "":
            self.shell = True
            self.say("\r\n DWM1001 TWR Real Time Location System\r\n\r\n")
            self.say(" Help      :  ? or help\r\n\r\ndwm> ")
        else:
            self._last = command
            self.say("@\1\1" if command else "")

    def report(self, ranges):
        entries = (
            f"AN{number},{peer:04X},0.00,0.00,0.00,{metres:.2f}"
            for number, (peer, metres) in enumerate(ranges.items())
        )
        return f"DIST,{len(ranges)},{','.join(entries)},POS,6.95,5.37,-1.97,52\r\n"


class MaUwb(Streaming):
    def boot(self):
        self.say("Hello! ESP32-S3 AT command V1.0 Test\r\nAT?\r\nOK\r\nAT+SETRPT=1\r\nOK\r\n")
        super().boot()

    def report(self, ranges):
        spare = 8 - len(ranges)
        centimetres = ",".join(
            [f"{metres * 100:.0f}" for metres in ranges.values()] + ["0"] * spare
        )
        anchors = ",".join([*map(str, ranges)] + ["-1"] * spare)
        mask = 2 ** len(ranges) - 1
        return f"AT+RANGE=tid:0,mask:{mask:02X},seq:7,range:({centimetres}),ancid:({anchors})\r\n"


class Dw1000(Streaming):
    def report(self, ranges):
        line = "from: {:X}\t Range: {:.2f} m\t RX power: -61.20 dBm\r\n"
        return "".join(line.format(*each) for each in ranges.items())


class Dwm3001(Streaming):
    reporting = False
    COMMAND = rb"([^\r\n]*)\r\n"

    def obey(self, command):
        self.reporting |= command.startswith("initf ")
        self.say(f"{command}\r\nok\r\n")

    def report(self, ranges):
        entry = '\r\n\r [mac_address=0x{:04x}, status="SUCCESS", distance[cm]={:.0f}]'
        entries = ";".join(entry.format(peer, metres * 100) for peer, metres in ranges.items())
        return (
            f"SESSION_INFO_NTF: {{session_handle=1, n_measurements={len(ranges)}{entries}}}\r\n"
            "RANGE_DIAGNOSTICS_NTF: {n_reports=1\r\n\r [msg_id=CONTROL, action=TX, nb_aoa=0]}\r\n"
        )


class LinkTrack(Streaming):
    BAUD = 921_600

    def report(self, ranges):
        millimetres = {peer: round(metres * 1000) for peer, metres in ranges.items()}
        return node_frame(2, millimetres).decode("latin-1")


def node_frame(number, millimetres):
    """LinkTrack's NodeFrame2, 3 or 5, laid out field by field as the maker's structures are."""
    kind, head, peer_id, rest = {
        2: (0x04, "BBI3B9s9s9s3f3f12s3h4f4sI10sH", "B", "BBI2s"),
        3: (0x05, "BBII4sH", "B", "BB"),
        5: (0x08, "BIII4sH", "I", "BB"),
    }[number]
    body = b"\x55" * struct.calcsize(f"<{head}") + bytes([len(millimetres)])
    for peer, value in millimetres.items():
        body += struct.pack(f"<B{peer_id}", 0, peer) + value.to_bytes(3, "little", signed=True)
        body += b"\xb5" * struct.calcsize(f"<{rest}")
    return framed(kind, body)


def framed(kind, body):
    frame = bytes([0x55, kind]) + (len(body) + 5).to_bytes(2, "little") + body
    return frame + bytes([sum(frame) % 256])
