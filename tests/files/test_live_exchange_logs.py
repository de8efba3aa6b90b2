"""With `live`, nothing that an exchange log holds after an update can change that update."""

from dataclasses import replace

import numpy as np
import pytest

from swarmfix.emulator.scenario import load_scenario
from swarmfix.emulator.simulate import simulate
from swarmfix.logs.feed import reports
from swarmfix.logs.pipeline import solve_log
from swarmfix.logs.tables import ExchangeLog
from swarmfix.logs.timeline import timeline
from swarmfix_core.base.time import LIGHT_SPEED
from swarmfix_core.settings.options import Options

TICK = 1 / 63.8976e9
NOISE = 0.1
POLL, DOUBLE_SIDED = [0, 0.03], [0, 0.02, 0.04]
CASES = {
    "poll and reply": (POLL, Options(every=0.25)),
    "double-sided": (DOUBLE_SIDED, Options(every=0.25)),
    "updates faster than exchanges": (POLL, Options(every=0.05)),
    "wrapping counters": (DOUBLE_SIDED, Options(every=0.25, tick=TICK, wrap_bits=32)),
    "synced": (POLL, Options(every=0.25, clocks="synced")),
    "sound": (POLL, Options(every=0.25, speed=1500)),
}


def true_range(time):
    return 30 + 0.5 * time


def exchanges(delays, options, seconds=8):
    """One link whose exchanges straddle the updates. Messages are lost, and times jitter."""
    random = np.random.default_rng(1)
    sent = (np.arange(0, seconds, 0.47)[:, None] + delays).ravel()
    sender = np.resize(np.arange(len(delays)) % 2, len(sent))
    path = true_range(sent + true_range(sent) / options.speed / 2)
    arrived = sent + (path + random.normal(0, NOISE, len(sent))) / options.speed

    def stamps(node, time):
        lead = 5 + 2e-5 * time + 1e-9 * np.sin(time) if options.clocks == "free" else 0
        counts = np.rint((time + node * lead) / (options.tick or 1e-12)).astype(np.int64)
        return counts % 2**options.wrap_bits if options.wrap_bits else counts

    tx, rx = stamps(sender, sent), stamps(1 - sender, arrived)
    logged = sent + random.uniform(0, 0.002, len(sent))
    log = ExchangeLog(("a", "b"), sender, 1 - sender, tx, rx, (0, 0), 0, logged)
    return rows_of(log, np.arange(len(sent)) % 11 != 7)


def rows_of(log, rows):
    columns = ("sender", "receiver", "tx", "rx", "time")
    return replace(log, **{name: getattr(log, name)[rows] for name in columns})


def known_by(time, log, options, at=None):
    samples = timeline(log, options, live=True, at=at).samples
    known = samples.select(samples.time <= time)
    return np.array([known.link, known.time, known.range]).T.tolist()


@pytest.mark.parametrize("case", CASES)
def test_a_cut_at_any_update_leaves_the_samples_that_it_had(case):
    delays, options = CASES[case]
    log = exchanges(delays, options, seconds=5)
    for time in np.arange(1, 5, 0.25):
        early = rows_of(log, log.time <= time)
        assert known_by(time, log, options) == known_by(time, early, options) != []


def test_a_single_update_between_the_others_has_all_that_came_before_it():
    log, options = exchanges(POLL, Options()), Options(every=5)
    known = known_by(3.8, log, options, at=3.8)
    assert known == known_by(3.8, rows_of(log, log.time <= 3.8), options, at=3.8)
    assert known[-1][1] == pytest.approx(8 * 0.47 + 0.015, abs=0.003)


@pytest.mark.parametrize("case", CASES)
def test_live_ranges_are_as_many_and_as_good_as_those_with_hindsight(case):
    delays, options = CASES[case]
    log = exchanges(delays, options, seconds=60)
    whole, live = (
        timeline(log, options, live=live).samples.select(slice(None)) for live in (False, True)
    )
    errors = [np.sqrt(np.mean((s.range - true_range(s.time)) ** 2)) for s in (whole, live)]
    assert len(live.time) >= 0.99 * len(whole.time)
    assert errors[1] < min(1.05 * errors[0], 1.1 * NOISE)


def test_an_exchange_that_straddles_an_update_goes_into_the_next_with_its_own_date():
    options = Options(every=0.25)
    sent = np.array([0.1, 0.11, 0.3, 0.31, 0.494, 0.504])
    sender, flight = np.arange(6) % 2, 30 / LIGHT_SPEED
    tx, rx = (np.rint(time * 1e12).astype(np.int64) for time in (sent, sent + flight))
    log = ExchangeLog(("a", "b"), sender, 1 - sender, tx, rx, (0, 0), 0, sent)
    line = timeline(log, options, live=True)
    steps = reports(line, [0.5, 0.75], sliced=True, tracking=lambda: False)
    before, after = (step[2] for step in steps)
    assert (before.count.sum(), after.count.sum()) == (4, 2)
    assert 0.75 + after.last == pytest.approx([0.499])


@pytest.mark.parametrize("most", [2, 1000])
def test_links_and_messages_beyond_one_backlog_all_count_once(monkeypatch, most):
    monkeypatch.setattr("swarmfix.logs.arrivals._MOST_LINKS", most)
    monkeypatch.setattr("swarmfix.logs.arrivals._MOST_NEW", 50 * most)
    log, _ = simulate(load_scenario("paper"), 3)
    samples = timeline(log, Options(every=2), live=True).samples
    assert samples.messages.sum() == len(log.tx) == 600
    assert (np.diff(samples.time) >= 0).all()


@pytest.mark.parametrize("method", ["best", "window"])
def test_later_messages_change_no_earlier_update(method):
    log, _ = simulate(load_scenario("drones", nodes=6), 10)
    options = Options(every=0.5, method=method)
    whole = list(solve_log(log, options, live=True))
    early = list(solve_log(rows_of(log, log.time <= 8.02), options, live=True))
    assert early == whole[: len(early)]
    assert (early[-1].time, len(early[-1].nodes)) == (8, 6)
