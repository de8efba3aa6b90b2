"""An agent's log of slices and fusion's inbox pass each batch on once."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarmfix_agent.slicelog import SliceLog
from swarmfix_core.wire import linktable
from swarmfix_core.wire.messages import (
    LARGEST_TO_FUSION,
    BadMessageError,
    Batch,
    Receipt,
    Slices,
    encode,
)
from swarmfix_fusion.service.inbox import Inbox


def slice_rows(values):
    table = linktable.blank_table(len(values))
    table[:, linktable.COUNT] = table[:, -1] = 1
    table[:, -2] = values
    return table


def values_in(inbox):
    return [value for arrival in inbox.empty() for value in arrival.table[:, -2].tolist()]


@given(st.lists(st.tuples(st.sampled_from(["cut", "ask", "deliver"]), st.integers(0, 99))))
def test_two_askers_each_get_every_batch_once_in_any_order_of_reports(events):
    log, inboxes, flying, made = SliceLog(7, 6.0, 18.0), (Inbox(), Inbox()), [], []
    for event, choice in events:
        if event == "cut":
            made.append(len(made))
            log.add(0.0, ["b"], slice_rows(made[-1:]))
        elif event == "ask":
            inbox = inboxes[choice % 2]
            flying.append((inbox, log.answer(inbox.receipt(7), 0.0)))
        elif flying:
            inbox, slices = flying[choice % len(flying)]
            inbox.receive(7, slices)
    for inbox in inboxes:
        inbox.receive(7, log.answer(inbox.receipt(7), 0.0))
        assert values_in(inbox) == made


def test_a_backlog_too_large_for_one_report_comes_in_several():
    log, inbox, got = SliceLog(7, 6.0, 18.0), Inbox(), []
    log.add(0.0, ["ñ" * 128] * 5000, slice_rows(range(5000)))
    while (slices := log.answer(inbox.receipt(7), 0.0)).batches:
        assert len(encode(slices)) < LARGEST_TO_FUSION / 2
        inbox.receive(7, slices)
        got += values_in(inbox)
    assert got == list(range(5000))
    assert log.answer(Receipt(7, 0), 18.1).batches == []


@pytest.mark.parametrize("table", [b"x", slice_rows([np.inf]), linktable.blank_table(1)])
def test_a_bad_batch_is_dropped_for_good_and_costs_no_other(table):
    inbox = Inbox()
    good = Batch(0.0, ["b"], slice_rows([5]).tobytes())
    with pytest.raises(BadMessageError):
        inbox.receive(7, Slices(0, [Batch(0.0, ["b"], bytes(table)), good]))
    assert (values_in(inbox), inbox.receipt(7)) == ([5], Receipt(7, 2))
