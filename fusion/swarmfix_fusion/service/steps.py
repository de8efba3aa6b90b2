"""From a step to its update. Live fusion and the replay of its recording both come this way."""

from functools import partial
from itertools import chain

import numpy as np
from msgspec.structs import replace

from swarmfix_core.aids.readings import Constant
from swarmfix_core.links.fits import LinkFits
from swarmfix_core.runtime.recording import Step
from swarmfix_core.settings.options import Options
from swarmfix_core.wire import linktable
from swarmfix_core.wire.messages import BadMessageError
from swarmfix_core.wire.trouble import log
from swarmfix_core.wire.update import Update
from swarmfix_core.wire.views import View
from swarmfix_fusion.engine import Engine
from swarmfix_fusion.service.aidbox import OLDEST


def step_fits(step: Step, squared: bool) -> LinkFits:
    """The windows in a step, with times that count from the step's."""
    return _fits(step.nodes, step.ends, step.table, squared, step.table_age)


def step_slices(step: Step) -> LinkFits | None:
    """The slices in a step; None if no agent sends any."""
    if step.slice_ends is None:
        return None
    return _fits(step.nodes, step.slice_ends, step.slice_table, squared=False)


def check_step(step: Step) -> None:
    """Raise BadMessageError unless a step that was read from a file is one that fusion makes."""
    roster = set(step.nodes)
    for aid in step.aids:
        if aid.node not in roster or not (isinstance(aid, Constant) or -OLDEST <= aid.time <= 0):
            raise BadMessageError("malformed")
    for pairs, rows in ((step.ends, step.table), (step.slice_ends or b"", step.slice_table)):
        ends = np.frombuffer(pairs, "<i4", len(pairs) // 4)
        table = linktable.table_from_bytes(rows, len(ends) // 2)
        if (
            len(pairs) % 8
            or not ((ends >= 0) & (ends < len(step.nodes))).all()
            or not (linktable.sound_rows(table) & linktable.fitted(table)).all()
        ):
            raise BadMessageError("malformed")
    links = {frozenset((one, other)) for one, other, _ in step.faults if one != other}
    if len(links) < len(step.faults) or not set(step.nodes).issuperset(chain(*links)):
        raise BadMessageError("malformed")


def _fits(
    nodes: tuple[str, ...], ends: bytes, rows: bytes, squared: bool, age: float = 0.0
) -> LinkFits:
    node_a, node_b = np.frombuffer(ends, "<i4").reshape(-1, 2).T.astype(np.int64, order="C")
    table = linktable.table_from_bytes(rows, len(node_a))
    if age:
        table = table.copy()
        linktable.shift_times(table, np.full(len(table), -age))
    return linktable.to_fits(table, nodes, node_a, node_b, squared)


class Stepper:
    """An engine that is fed steps, and whose updates are dated by the wall clock."""

    def __init__(self, options: Options, first_frame: int, relative_to: str | None = None) -> None:
        self._options = options
        self._new_engine = partial(Engine, options, live=True, relative_to=relative_to)
        self._engine = self._new_engine(first_frame=first_frame)
        self._frame, self._seq_before, self._seq = first_frame, 0, 0

    @property
    def tracking(self) -> bool:
        """As the engine's."""
        return self._engine.tracking

    def take(self, step: Step) -> Update:
        """The step's update.

        Across a step of the wall clock, velocity is not the derivative of position: a new frame.
        """
        update = self._update(step)
        self._frame, self._seq = update.frame.id, update.seq + self._seq_before
        frame = replace(update.frame, id=self._frame + step.clock_steps)
        return replace(update, seq=self._seq, time=update.time + step.clock_shift, frame=frame)

    def view(self, node: str) -> View | None:
        """The last update as this node sees it, if that can be given."""
        try:
            return self._engine.view(node)
        except Exception:  # Its subscribers can do without, and the others must not suffer.
            log.exception("a node's view failed; please report this")
            return None

    def _update(self, step: Step) -> Update:
        if step.refusal is not None:
            return self._engine.refuse(step.time, step.nodes, step.refusal)
        fits = step_fits(step, self._options.squared)
        slices = step_slices(step) if self._options.tracked else None
        aids = step.aids if self._options.tracked and not self._options.orbital else ()
        try:
            return self._engine.step(step.time, fits, step.absent, slices, step.faults, aids)
        except Exception as error:  # No report, however odd, may end the stream.
            log.exception("the estimator failed, and starts afresh; please report this")
            self._engine = self._new_engine(first_frame=self._frame + 1)
            update = self._engine.refuse(step.time, step.nodes, f"the estimator failed: {error!r}")
            self._seq_before = self._seq + 1 - update.seq
            return update
