"""Which node a radio means by an address, and the reverse."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

from swarmfix_agent.sources.base import AidLine, Reading
from swarmfix_agent.sources.radio.parser import Format
from swarmfix_core.base.errors import InputError
from swarmfix_core.settings.config import Config

_HEXADECIMAL = re.compile(r"(0[xX])?[0-9a-fA-F]{1,16}")
_DECIMAL = re.compile(r"[0-9]{1,20}")


class AddressBook:
    """Nodes' names and their radios' addresses. `0x000a`, `0xA` and `10` are one address."""

    def __init__(
        self,
        addresses: Mapping[str, str | int],
        others: Iterable[str] = (),
        *,
        hexadecimal: bool = False,
    ) -> None:
        """The `others` have no radio_address, so their names stand for one. Raises InputError."""
        self._hexadecimal = hexadecimal
        self._addresses = {name: self.canonical(each) for name, each in addresses.items()}
        self._names: dict[int | str, str] = {}
        for name, address in self._addresses.items():
            other = self._names.setdefault(address, name)
            if other != name:
                raise InputError(
                    f"{other!r} and {name!r} have the same radio_address; give each its own"
                )
        self._unaddressed = set(others)
        for name in sorted(self._unaddressed):
            if self._names.setdefault(self.canonical(name), name) == name:
                self._addresses[name] = self.canonical(name)

    def canonical(self, address: str | int) -> int | str:
        """An address as a number, if it is one."""
        if isinstance(address, int):
            return address
        if (digits := _HEXADECIMAL.fullmatch(address)) and (digits[1] or self._hexadecimal):
            return int(address, 16)
        return int(address) if _DECIMAL.fullmatch(address) else address

    def address(self, name: str) -> int | str | None:
        """What the radio calls a node."""
        return self._addresses.get(name)

    def named(self, reading: Reading) -> Reading:
        """The reading with its peer's name, where the address is known."""
        if isinstance(reading, AidLine):
            return reading
        name = self._names.get(self.canonical(reading.peer), reading.peer)
        if name in self._unaddressed and reading.peer in self._unaddressed:
            return reading  # Names such as 1 and 01 stay apart.
        return reading if name == reading.peer else replace(reading, peer=name)


def address_book(config: Config, format: Format) -> AddressBook:
    """The addresses of the peers that a radio of this format can have. Raises InputError."""
    peers = config.beacons if format.anchors_only else config.roster
    given = {n: each.radio_address for n, each in peers.items() if each.radio_address is not None}
    return AddressBook(given, peers.keys() - given.keys(), hexadecimal=format.hexadecimal)
