"""From a step to its update. Live fusion and the replay of its recording both come this way."""

import numpy as np
from msgspec.structs import replace

from swarmfix_core import linktable
from swarmfix_core.fits import LinkFits
from swarmfix_core.messages import BadMessageError
from swarmfix_core.recording import Step
from swarmfix_core.update import Update
from swarmfix_fusion.engine import Engine


def step_fits(step: Step, squared: bool) -> LinkFits:
    """The fits in a step."""
    node_a, node_b = np.frombuffer(step.ends, "<i4").reshape(-1, 2).T.astype(np.int64, order="C")
    table = linktable.table_from_bytes(step.table, len(node_a))
    return linktable.to_fits(table, step.nodes, node_a, node_b, squared)


def check_step(step: Step) -> None:
    """Raise BadMessageError unless a step that was read from a file is one that fusion makes."""
    ends = np.frombuffer(step.ends, "<i4", len(step.ends) // 4)
    table = linktable.table_from_bytes(step.table, len(ends) // 2)
    if (
        len(step.ends) % 8
        or not ((ends >= 0) & (ends < len(step.nodes))).all()
        or not (linktable.sound_rows(table) & linktable.fitted(table)).all()
    ):
        raise BadMessageError("malformed")


def take_step(engine: Engine, step: Step, squared: bool) -> Update:
    """The step's update, dated by the wall clock.

    Across a step of that clock, velocity is not the derivative of position: so the frame is new.
    """
    if step.refusal is None:
        update = engine.step(step.time, step_fits(step, squared), step.absent)
    else:
        update = engine.refuse(step.time, step.nodes, step.refusal)
    if not step.clock_steps:
        return update
    frame = replace(update.frame, id=update.frame.id + step.clock_steps)
    return replace(update, time=update.time + step.clock_shift, frame=frame)
