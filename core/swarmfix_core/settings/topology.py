"""Which nodes are linked, and which end of each link owns it: dials, exchanges, fits, reports.

Every process works this out alone from the configuration. A node that joins or leaves changes
only its own links and, under a cap, a few beside it.
"""

import hashlib

from swarmfix_core.settings.config import Config

_RING_REACH = 4
"""Five nodes in a row are all linked, so each can be trilaterated in 3D from the four before."""


class Topology:
    """All pairs of nodes; or, under `max_peers`, a sparse graph that is still globally rigid.

    The sparse graph is a ring in slot order, which makes it rigid, and further rings in shuffled
    orders, whose long chords stop errors from building up along the first. Every node also
    owns a link to each beacon. A node that lists its `peers` has no other links.
    """

    def __init__(self, config: Config) -> None:
        self._slots = {name: node.slot or 0 for name, node in config.nodes.items()}
        self._beacons = config.beacons
        self._peers = {
            n: set(node.peers) for n, node in config.nodes.items() if node.peers is not None
        }
        self._owned: dict[str, set[str]] | None = None
        if config.max_peers is not None and config.max_peers < len(self._slots) - 1:
            self._owned = _rings(sorted(self._slots, key=self._slots.__getitem__), config.max_peers)

    def owns(self, node: str, peer: str) -> bool:
        """Whether there is such a link, with `node` as its owner."""
        if node not in self._slots or self._shuns(node, peer) or self._shuns(peer, node):
            return False
        if peer not in self._slots:
            return peer in self._beacons
        if self._owned is not None:
            return peer in self._owned[node]
        gap = self._slots[peer] - self._slots[node]
        return gap != 0 and (gap > 0) == (gap % 2 == 1)

    def owned_by(self, node: str) -> list[str]:
        """The peers whose links with `node` are its to fit."""
        peers = self._slots if self._owned is None else sorted(self._owned.get(node, ()))
        return [peer for peer in (*peers, *self._beacons) if self.owns(node, peer)]

    def owners_for(self, node: str) -> list[str]:
        """The peers that fit their links with `node` themselves."""
        return [peer for peer in self._slots if self.owns(peer, node)]

    def _shuns(self, node: str, peer: str) -> bool:
        return node in self._peers and peer not in self._peers[node]


def _rings(order: list[str], max_peers: int) -> dict[str, set[str]]:
    """Each node's successors on the rings. Every ring gives a node two peers, and it owns one."""
    reach = min(_RING_REACH, max_peers // 2)
    rings = [(order, step) for step in range(1, reach + 1)]
    rings += [(_shuffled(order, ring), 1) for ring in range(max_peers // 2 - reach)]
    owned: dict[str, set[str]] = {name: set() for name in order}
    for ring, step in rings:
        for node, peer in zip(ring, ring[step:] + ring[:step], strict=True):
            if node not in owned[peer]:
                owned[node].add(peer)
    return owned


def _shuffled(names: list[str], ring: int) -> list[str]:
    return sorted(names, key=lambda name: hashlib.sha256(f"{ring}:{name}".encode()).digest())
