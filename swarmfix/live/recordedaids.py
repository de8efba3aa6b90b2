"""The aids of a recording, together with any that are given when it is solved again."""

from collections.abc import Collection, Iterable, Iterator, Sequence

from msgspec.structs import replace

from swarmfix.logs.aiding import AidFeed
from swarmfix_core.aids.readings import Aid, Constant
from swarmfix_core.runtime.recording import Step


def aided_steps(steps: Iterable[Step], given: Sequence[Aid]) -> Iterator[Step]:
    """The steps, with the `given` aids too, whose times are those of the updates."""
    feed = AidFeed(given)
    for step in steps:
        new = feed.step(step.time + step.clock_shift)
        yield replace(step, aids=_joined(step.aids, new, step.nodes)) if new else step


def log_aids(steps: Iterable[Step], given: Sequence[Aid], nodes: Collection[str]) -> list[Aid]:
    """The steps' aids and the `given` ones, for a log of these nodes on the updates' axis."""
    constants: list[Aid] = []
    readings: list[Aid] = []
    for step in steps:
        constants, time = [], step.time + step.clock_shift
        for aid in step.aids:
            if isinstance(aid, Constant):
                constants.append(aid)
            else:
                readings.append(replace(aid, time=time + aid.time))
    return _joined([*constants, *readings], given, nodes)


def _joined(recorded: Sequence[Aid], given: Sequence[Aid], nodes: Collection[str]) -> list[Aid]:
    """A given constant replaces its node's recorded ones, so an anchor can be put right."""
    restated = {aid.node for aid in given if isinstance(aid, Constant)}
    kept = [aid for aid in recorded if not (isinstance(aid, Constant) and aid.node in restated)]
    aids = [aid for aid in (*kept, *given) if aid.node in nodes]
    return sorted(aids, key=lambda aid: -float("inf") if isinstance(aid, Constant) else aid.time)
