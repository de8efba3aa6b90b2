"""Taking clocks out of stamps, with the stamps made here from first principles."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import swarmfix
from swarmfix_agent.clocks.counters import unwrap
from swarmfix_agent.clocks.twoway import range_samples
from swarmfix_core.base.time import LIGHT_SPEED, format_stamp, parse_stamp
from swarmfix_core.links.samples import Messages
from swarmfix_core.settings.options import Options
from tests.estimator.world import Drift, all_pairs, errors, names, rms

UNIX = 1_700_000_000 * 10**12
TICK = 1 / 63.8976e9
PATTERNS = {
    "poll and reply": ([0, 0.001], [True, False]),
    "even": ([0, 0.05], [True, False]),
    "double-sided": ([0, 0.001, 0.002], [True, False, True]),
    "two replies": ([0, 0.0003, 0.0018], [True, False, False]),
}


def schedule(pattern, seconds=6.0):
    delays, outbound = PATTERNS[pattern]
    starts = np.arange(0, seconds, 0.1)
    return (starts[:, None] + delays).ravel(), np.tile(outbound, len(starts))


def one_link(pattern, offset, skew, tick=1e-12):
    """A link whose range is 500 + 7t, with b's clock ahead by offset + skew·t."""
    sent, outbound = schedule(pattern)
    arrived = sent + (500 + 7 * sent) / LIGHT_SPEED
    at_a, at_b = np.where(outbound, sent, arrived), np.where(outbound, arrived, sent)
    stamps = [np.rint(t / tick).astype(np.int64) for t in (at_a, at_b * (1 + skew) + offset)]
    return Messages(np.zeros(len(sent), dtype=int), outbound, *stamps), sent


def exchange_log(motion, rng, offsets, skews, pattern="poll and reply", seconds=6.0, step=None):
    """Columns of a log with no time column. `step` is (node, time, seconds)."""
    sent, outbound = schedule(pattern, seconds)
    a, b = (ends[:, None] for ends in all_pairs(len(offsets)))
    sender, receiver = np.where(outbound, a, b).ravel(), np.where(outbound, b, a).ravel()
    sent = np.tile(sent, len(a))
    apart = motion.positions[sender] - motion.positions[receiver]
    apart += (motion.velocities[sender] - motion.velocities[receiver]) * sent[:, None]
    arrived = sent + (np.linalg.norm(apart, axis=1) + rng.normal(0, 0.1, len(sent))) / LIGHT_SPEED

    def stamps(nodes, times):
        clock = times * (1 + skews[nodes]) + offsets[nodes]
        if step:
            clock += step[2] * (nodes == step[0]) * (times > step[1])
        return [format_stamp(UNIX + round(reading * 1e12)) for reading in clock]

    labels = np.array(names(len(offsets)))
    return {
        "sender": labels[sender],
        "receiver": labels[receiver],
        "tx_time": stamps(sender, sent),
        "rx_time": stamps(receiver, arrived),
    }


def on_unix_axis(motion, skew=0.0):
    return lambda time: motion((time - UNIX / 1e12) / (1 + skew))


@given(st.integers(-(10**29), 10**29))
def test_stamps_survive_text_exactly(picoseconds):
    assert parse_stamp(format_stamp(picoseconds)) == picoseconds


@given(st.sampled_from(list(PATTERNS)), st.floats(-300, 300), st.floats(-1e-4, 1e-4), st.randoms())
def test_offset_and_skew_leave_the_range_in_any_order(pattern, offset, skew, random):
    messages, _ = one_link(pattern, offset, skew)
    order = np.array(random.sample(range(len(messages.link)), len(messages.link)))
    samples = range_samples(messages.select(order), Options())
    assert len(samples.link) == 60
    np.testing.assert_allclose(samples.range / (1 + skew), 500 + 7 * samples.time, atol=2e-3)
    np.testing.assert_allclose(samples.clock_skew, skew, atol=1e-10)
    np.testing.assert_allclose(samples.clock_offset, offset + skew * samples.time, atol=1e-6)


@given(st.sampled_from(["poll and reply", "two replies"]), st.integers(29, 64), st.integers(0, 999))
def test_counters_of_any_width_that_wrap_between_exchanges(pattern, bits, seed):
    messages, sent = one_link(pattern, 12.3, 2e-5, TICK)
    mask = -1 if bits == 64 else 2**bits - 1
    start_a, start_b = np.random.default_rng(seed).integers(-(2**63), 2**63, 2)
    stamps = (messages.stamp_a + start_a) & mask, (messages.stamp_b + start_b) & mask
    wrapped = Messages(messages.link, messages.outbound, *stamps, np.round(sent, 1))
    samples = range_samples(wrapped, Options(tick=TICK, wrap_bits=bits))
    assert len(samples.link) == 60
    np.testing.assert_allclose(samples.range, 500 + 7 * samples.time, atol=0.03)


@given(st.lists(st.integers(0, 10**6), min_size=1), st.integers(8, 40))
def test_unwrap_needs_only_a_rough_guess(steps, bits):
    counts = np.cumsum(steps)
    guess = np.array(steps) + 2 ** (bits - 2)
    unwrapped = unwrap(counts % 2**bits, bits, np.arange(len(steps)) == 0, guess)
    np.testing.assert_array_equal(unwrapped - unwrapped[0], counts - counts[0])


def test_a_wandering_crystal_leaves_no_trace():
    messages, sent = one_link("poll and reply", 5.0, 1e-5)
    wander = np.rint(5e4 * np.sin(sent)).astype(np.int64)  # 15 m of light
    wandering = Messages(
        messages.link, messages.outbound, messages.stamp_a, messages.stamp_b + wander
    )
    samples = range_samples(wandering, Options())
    np.testing.assert_allclose(samples.range, 500 + 7 * samples.time, atol=0.01)


@pytest.mark.parametrize("pattern", ["poll and reply", "even"])
def test_free_clocks_cost_next_to_nothing(pattern):
    results = {"free": [], "synced": []}
    for seed in range(12):
        rng = np.random.default_rng(seed)
        motion, nil = Drift.random(rng, 8), np.zeros(8)
        offsets, skews = np.append(0, rng.uniform(-100, 100, 7)), rng.uniform(-2e-5, 2e-5, 8)
        # No method can tell the clocks' common rate from the swarm's scale.
        skews -= skews.mean()
        for clocks, ours in (("free", (offsets, skews)), ("synced", (nil, nil))):
            log = exchange_log(motion, np.random.default_rng(seed), *ours, pattern)
            (update,) = swarmfix.solve(log, clocks=clocks)
            results[clocks].append(errors(update, on_unix_axis(motion, ours[1][0]))[0])
    assert (rms(results["free"]) < 1.1 * rms(results["synced"])).all()


@pytest.mark.parametrize("seconds", [1e-6, 0.02, 500.0, -4.0])
@pytest.mark.parametrize("node", [0, 1, 5])
def test_a_stepped_clock_spoils_nothing(node, seconds):
    rng = np.random.default_rng(1)
    motion, offsets = Drift.random(rng, 6), np.append(0, rng.uniform(-100, 100, 5))
    log = exchange_log(motion, rng, offsets, np.zeros(6), seconds=24, step=(node, 12.0005, seconds))
    updates = swarmfix.solve(log)
    assert len(updates) == 19
    for update in updates:
        spanning = abs(update.time - UNIX / 1e12 - 12) <= 3
        assert spanning or (update.status, len(update.nodes)) == ("ok", 6)
        if update.status == "ok":
            actual, stated = errors(update, on_unix_axis(motion))
            assert (actual < 4 * stated).all()


def test_free_clocks_that_are_declared_synced_are_refused():
    rng = np.random.default_rng(2)
    log = exchange_log(Drift.random(rng, 4), rng, np.arange(4.0), np.zeros(4))
    with pytest.raises(swarmfix.InputError, match="not synced"):
        swarmfix.solve(log, clocks="synced")


def test_one_way_traffic_needs_synced_clocks():
    rng = np.random.default_rng(2)
    motion = Drift.random(rng, 6)
    log = exchange_log(motion, rng, np.zeros(6), np.zeros(6))
    log = {name: column[::2] for name, column in log.items()}
    with pytest.raises(swarmfix.InputError, match="synced"):
        swarmfix.solve(log)
    (update,) = swarmfix.solve(log, clocks="synced")
    assert errors(update, on_unix_axis(motion))[0][0] < 0.1


@pytest.mark.parametrize("time_column", [True, False])
@pytest.mark.parametrize("pattern", ["poll and reply", "two replies"])
def test_sound_is_dated_at_the_middle_of_its_flight(pattern, time_column):
    rng = np.random.default_rng(3)
    motion, offsets = Drift.random(rng, 7, speed=2), np.append(0, rng.uniform(-100, 100, 6))
    sent, outbound = schedule(pattern, 4.0)
    a, b = (ends[:, None] for ends in all_pairs(7))
    sender, receiver = np.where(outbound, a, b).ravel(), np.where(outbound, b, a).ravel()
    arrived = sent = np.tile(10 * sent, len(a))
    source = motion.positions[sender] + motion.velocities[sender] * sent[:, None]
    for _ in range(5):
        listener = motion.positions[receiver] + motion.velocities[receiver] * arrived[:, None]
        arrived = sent + np.linalg.norm(listener - source, axis=1) / 1500
    heard = arrived + offsets[receiver] + rng.normal(0, 0.05 / 1500, len(sent))
    labels = np.array(names(7))
    log = {"sender": labels[sender], "receiver": labels[receiver], "rx_time": heard}
    log |= {"tx_time": sent + offsets[sender]} | ({"time": sent} if time_column else {})
    (update,) = swarmfix.solve(log, speed=1500, window=20, at=20)
    assert update.status == "ok"
    assert errors(update, motion)[0][0] < 0.1
