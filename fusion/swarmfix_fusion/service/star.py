"""Telling a user that the radios range as a star, from which no shape follows."""

from collections import Counter
from collections.abc import Collection, Iterator

from swarmfix_core.base.wording import in_order, some
from swarmfix_core.wire.status import LinkStatus


def star_problems(links: list[LinkStatus], anchors: Collection[str]) -> Iterator[str]:
    """Say so if all the links that measure have one end in common, but for a tag among anchors."""
    measured = [link for link in links if link.state not in ("quiet", "never heard")]
    ends = Counter(name for link in measured for name in (link.node_a, link.node_b))
    # In a larger swarm, two links that meet are only what is left of it.
    least = 2 if len(links) <= 3 else 3
    if len(measured) < least or max(ends.values()) < len(measured):
        return
    hub = max(ends, key=ends.__getitem__)
    if loose := in_order(ends.keys() - {hub, *anchors}):
        yield (
            f"the links form a star around {hub}, which cannot place {some(loose)}; use radios "
            "that range between any pair, or give the others' positions as anchors"
        )
