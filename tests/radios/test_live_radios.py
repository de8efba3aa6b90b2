"""Real agents and fusion, fed through their radio inputs."""

import msgspec
import numpy as np
import pytest

from swarmfix.logs.read import read_truth
from swarmfix.logs.tables import ExchangeLog, Truth
from swarmfix.logs.write import write_exchange_log, write_truth
from swarmfix.scoring import score_updates
from swarmfix_core.base.time import LIGHT_SPEED
from swarmfix_core.wire.update import Update
from tests.manual.guides import run_guide
from tests.radios.recipes import SECTIONS
from tests.radios.swarm import replayed

pytestmark = pytest.mark.live

TICK = 1 / 63.8976e9
NODES = ("a", "b", "c", "d", "e")
POSITIONS = np.array([[0, 0], [60, 5], [10, 70], [-45, 30], [25, -50]], dtype=float)
VELOCITIES = np.array([[1, 0], [-1, 2], [0.5, -1], [2, 1], [-2, -0.5]])


def write_uwb_flight(folder, seconds):
    """Three-message exchanges on 32-bit counters, which wrap between any two, with 3 cm noise."""
    random = np.random.default_rng(5)
    offsets, skews = random.uniform(0, 1, len(NODES)), random.uniform(-2e-5, 2e-5, len(NODES))
    rows = [
        (start + 0.007 * link + delay, *ends)
        for start in np.arange(0, seconds, 0.1)
        for link, (a, b) in enumerate(zip(*np.triu_indices(len(NODES), 1), strict=True))
        for delay, ends in ((0, (a, b)), (3e-4, (b, a)), (18e-4, (b, a)))
    ]
    sent, sender, receiver = map(np.array, zip(*rows, strict=True))
    apart = POSITIONS[sender] - POSITIONS[receiver]
    apart += (VELOCITIES[sender] - VELOCITIES[receiver]) * sent[:, None]
    metres = np.linalg.norm(apart, axis=1) + random.normal(0, 0.03, len(sent))
    tx, rx = (
        np.round((offsets[node] + (1 + skews[node]) * time) / TICK).astype(np.int64) % 2**32
        for node, time in ((sender, sent), (receiver, sent + metres / LIGHT_SPEED))
    )
    log = ExchangeLog(NODES, sender, receiver, tx, rx, (0,) * len(NODES), 0, sent)
    write_exchange_log(folder / "log.csv", log, ticks=True)
    time = np.repeat(np.arange(0, seconds + 1, 0.5), len(NODES))
    node = np.arange(len(time)) % len(NODES)
    positions = POSITIONS[node] + VELOCITIES[node] * time[:, None]
    write_truth(folder / "truth.csv", Truth(NODES, time, node, positions, VELOCITIES[node]))


def full_fixes(updates, count):
    return [update for update in updates if len(update.nodes) == count]


def test_agents_swap_the_stamps_of_wrapping_counters(tmp_path):
    write_uwb_flight(tmp_path, seconds=11)
    flags = ["--dim=2", "--window=4", f"--tick={TICK!r}", "--wrap-bits=32"]
    updates, truth = replayed(tmp_path, NODES, flags, tmp_path / "log.csv", tmp_path / "truth.csv")
    assert full_fixes(updates, len(NODES))
    errors = score_updates([update for update in updates if update.status == "ok"], truth)
    assert errors.position_rms < 0.1
    assert errors.velocity_rms < 0.1


def test_eight_agents_replay_the_robots_as_the_manual_says(tmp_path, recordings):
    for name in ("ranges.csv", "truth.csv"):
        (tmp_path / name).symlink_to(recordings / "robots" / name)
    part = "replay --skip=20 --duration=14 ranges.csv"
    page = tmp_path / "page.md"
    page.write_text(SECTIONS["Replaying a log"].replace("replay ranges.csv", part))
    run_guide(page, tmp_path)
    updates = msgspec.json.Decoder(Update).decode_lines((tmp_path / "stream.jsonl").read_bytes())
    fixes = full_fixes(updates, 8)
    assert len(fixes) >= 5
    errors = score_updates(fixes, read_truth(tmp_path / "shifted.csv"))
    assert errors.position_rms < 0.4
    assert errors.velocity_rms < 0.2
