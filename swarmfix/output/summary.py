"""The summary that ends `solve`: what was read, how it went, and what to try."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator

from swarmfix.logs.diagnosis import Diagnosis
from swarmfix.logs.profile import Profile
from swarmfix.logs.suspicions import slow_flags
from swarmfix.output.folding import gist
from swarmfix_core.base.textfile import printable
from swarmfix_core.base.wording import counted, figure, in_order, some
from swarmfix_core.wire.update import Update

_MOST_REASONS = 3
_MOST_KINDS = 10_000
_OFTEN = 1 / 3
"""The share of updates from which a trouble is the log's own, and no passing one."""
_OTHER_DIM = {
    3: re.compile(r"swarm is (nearly )?flat[,;]|dim (to )?2"),
    2: re.compile("dim (to )?3"),
}
"""By the dimensions in use, the reasons that speak for the other."""
_UNCHECKED = re.compile("nothing checks their ranges")
_DIM_ADVICE = {
    3: "The ranges fit a plane. If the nodes are all at one height, give --dim 2.",
    2: "The ranges do not fit a plane. If the nodes differ in height, give --dim 3.",
}


class RunSummary:
    """Counts a run's updates as they pass."""

    def __init__(self) -> None:
        self._statuses: Counter[str] = Counter()
        self._reasons: Counter[str] = Counter()
        self._examples: dict[str, str] = {}
        self._follows: dict[str, str | None] = {}
        self._unlocated: dict[str, Counter[str]] = defaultdict(Counter)
        self._absences: dict[str, str] = {}
        self._nodes: set[str] = set()
        self._signs: Counter[re.Pattern[str]] = Counter()
        self._links, self._dim, self._last_status = 0, 3, "ok"
        self._times: list[float] = []

    def add(self, update: Update) -> None:
        """Count an update."""
        self._statuses[update.status] += 1
        self._last_status = update.status
        self._dim, self._times = update.dim, [*self._times[:1], update.time]
        self._nodes.update(update.nodes, update.unlocated)
        self._links = max(self._links, sum(map(len, update.links.values())))
        if update.status != "ok" and update.reason:
            self._add_reason(update.reason)
        for node, why in update.unlocated.items() if update.nodes else ():
            self._unlocated[node][gist(why)] += 1
            self._absences.setdefault(gist(why), why)

    def _add_reason(self, reason: str) -> None:
        self._signs.update(s for s in (_OTHER_DIM[self._dim], _UNCHECKED) if s.search(reason))
        before = None
        for clause in reason.split("; "):
            if (kind := gist(clause)) in self._examples or len(self._examples) < _MOST_KINDS:
                self._reasons[kind] += 1
                self._examples.setdefault(kind, clause)
                self._follows[kind] = before if self._follows.get(kind, before) == before else None
            before = kind

    def lines(self, diagnosis: Diagnosis | None) -> list[str]:
        """`diagnosis` is None for a recording."""
        if not self._statuses:
            return []
        total = self._statuses.total()
        shares = [
            f"{count} {status} ({count / total:.0%})"
            for status in ("ok", "degraded", "no_fix")
            if (count := self._statuses[status])
        ]
        lines = [
            _described(diagnosis.profile) if diagnosis else self._recorded(),
            f"{counted(total, 'update')}: {', '.join(shares)}.",
            *_section("Main reasons:", [*self._main_reasons(), *self._main_absences()]),
            *_section("What to try:", list(self._advice(diagnosis))),
        ]
        return [printable(line) for line in lines]

    def _recorded(self) -> str:
        nodes, links = counted(len(self._nodes), "node"), counted(self._links, "link")
        return f"{nodes} and up to {links} over {figure(self._times[-1] - self._times[0])} s."

    def _main_reasons(self) -> Iterator[str]:
        """A clause that only ever follows one other is that one's explanation."""
        kinds = [kind for kind, _ in self._reasons.most_common()]
        for first in [kind for kind in kinds if self._follows[kind] is None][:_MOST_REASONS]:
            chain, count = [first], self._reasons[first]
            for kind in self._examples:
                if self._follows[kind] == chain[-1] and 2 * self._reasons[kind] > count:
                    chain.append(kind)
            yield f"{counted(count, 'update')}: {'; '.join(self._examples[k] for k in chain)}"

    def _main_absences(self) -> Iterator[str]:
        fixes = self._statuses.total() - self._statuses["no_fix"]
        groups = defaultdict(list)
        for node, whys in self._unlocated.items():
            if whys.total() >= _OFTEN * fixes:
                groups[whys.most_common(1)[0][0]].append(node)
        for kind, nodes in list(groups.items())[:_MOST_REASONS]:
            count = max(self._unlocated[node].total() for node in nodes)
            often = "always" if count == fixes else "often"
            yield f"{some(in_order(nodes))} {often} unlocated: {self._absences[kind]}"

    def _advice(self, diagnosis: Diagnosis | None) -> Iterator[str]:
        suspicions = diagnosis.suspicions if diagnosis else []
        for each in suspicions:
            cause = f"{each.cause[0].upper()}{each.cause[1:]}. " * (not each.strong)
            yield f"{cause}{each.remedy}."
        often = _OFTEN * self._statuses.total()
        if suspicions or self._statuses.total() - self._statuses["ok"] < often:
            return
        if diagnosis and diagnosis.short_window:
            yield f"A window holds too few ranges of a link. Give {slow_flags(diagnosis.profile)}."
        elif diagnosis and diagnosis.in_orbit:
            yield "Ranges confirm an orbit only over time. Give a longer log, or better --orbits."
        elif self._signs[_OTHER_DIM[self._dim]] >= often or (
            diagnosis and diagnosis.fits_other_dim()
        ):
            yield _DIM_ADVICE[self._dim]
        elif self._signs[_UNCHECKED] >= often:
            yield (
                f"An ok fix in {self._dim}D takes {self._dim + 2} nodes, or aids such as anchors "
                "or odometry (--aid)."
            )
        elif self._last_status != "ok":  # Else it has merely taken a while to start.
            yield "`swarmfix links` on the same log shows each link's count of ranges and its fit."


def _described(profile: Profile) -> str:
    text = (
        f"{counted(profile.nodes, 'node')} and {counted(profile.links, 'link')} over "
        f"{figure(profile.seconds)} s"
    )
    if not math.isnan(interval := profile.interval):
        rate = f"at {figure(1 / interval, 2)} Hz" if interval < 2 else f"every {figure(interval)} s"
        text += f". A link is measured {rate}"
    if not math.isnan(profile.noise):
        text += f", with about {figure(profile.noise, 2)} m of noise"
    return f"{text}."


def _section(title: str, lines: list[str]) -> list[str]:
    return [title, *(f"  {line}" for line in lines)] if lines else []
