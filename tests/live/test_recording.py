import errno
import itertools
import json

import msgspec
import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

import swarmfix
from swarmfix.cli.main import swarmfix as cli
from swarmfix.live.recordings import is_recording
from swarmfix_core.runtime.recording import MAGIC, Header, Published, Recorder, read_records
from swarmfix_core.wire.trouble import Trouble
from swarmfix_fusion.service.steps import Stepper
from tests.live.wireless import EMULATED, UNIX, Swarm, plain_config

RECORDS = [Published(bytes([200 + number]) * 300) for number in range(20)]


def recorder_in(folder, trouble=None, **settings):
    config = plain_config(2, folder, record={"folder": ".", **settings})
    return Recorder(config, Header(None, config.options, UNIX), trouble or Trouble())


def record_all(folder, **settings):
    recorder = recorder_in(folder, **settings)
    for record in RECORDS:
        recorder.write(0.0, record)
    recorder.close()
    return sorted(folder.iterdir())


def bodies(paths):
    return [each for path in paths for each in read_records(path) if not isinstance(each, Header)]


@given(st.floats(0, 1), st.booleans())
def test_a_cut_or_damaged_file_gives_the_records_before_that(tmp_path_factory, where, cut):
    (path,) = record_all(tmp_path_factory.mktemp("cut"))
    data = bytearray(path.read_bytes())
    at = len(MAGIC) + 1 + int(where * (len(data) - len(MAGIC) - 2))
    whole = [each for each in RECORDS if data.index(each.update) + 300 <= at]
    data[at] ^= 0xFF
    path.write_bytes(data[:at] if cut else data)
    assert bodies([path]) == whole


def test_files_rotate_and_only_the_newest_of_this_process_are_kept_across_runs(tmp_path):
    first_run = record_all(tmp_path, file_megabytes=0.002)
    assert (len(first_run), bodies(first_run)) == (4, RECORDS)
    names = [f"agent-n1{first_run[0].name.removeprefix('fusion')}", "fusion-saved.swarmrec"]
    others = [tmp_path / name for name in names]
    for path in others:
        path.touch()
    kept = sorted(set(record_all(tmp_path, file_megabytes=0.002, keep_files=2)) - set(others))
    assert (len(kept), set(kept) & set(first_run)) == (2, set())
    assert bodies(kept) == RECORDS[-len(bodies(kept)) :]
    assert all(path.exists() for path in others)


def test_a_service_that_keeps_restarting_keeps_only_so_many_files(tmp_path):
    assert [len(record_all(tmp_path, keep_files=3)) for _ in range(5)] == [1, 2, 3, 3, 3]


def test_a_full_disk_is_reported_and_recording_resumes(tmp_path, monkeypatch):
    trouble = Trouble()
    recorder = recorder_in(tmp_path, trouble)
    recorder.write(0.0, RECORDS[0])
    append = Recorder._append

    def half(self, data):
        append(self, data[: len(data) // 2])
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(Recorder, "_append", half)
        for now in range(1, 30):
            recorder.write(now, RECORDS[1])
            assert "No space left" in trouble.problems(now)[0]
    recorder.write(40.0, RECORDS[2])
    recorder.close()
    paths = sorted(tmp_path.iterdir())
    assert (len(paths), bodies(paths), trouble.problems(40.0)) == (2, RECORDS[0:3:2], [])


def test_a_newer_or_empty_recording_is_told(tmp_path):
    path = tmp_path / "renamed.bin"
    path.write_bytes(MAGIC + b"\x03")
    assert is_recording(path)
    with pytest.raises(swarmfix.InputError, match=r"version 3 recording.*upgrade"):
        swarmfix.solve(path)
    path.write_bytes(MAGIC + b"\x01\x09")
    with pytest.raises(swarmfix.InputError, match="no whole record"):
        swarmfix.solve(path)


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """A swarm that recorded everything, its folder, and the updates that it published."""
    folder = tmp_path_factory.mktemp("recorded")
    config = plain_config(6, folder, sigma=0.01, record={"folder": "."}, **EMULATED)
    swarm = Swarm(config)
    swarm.run(10)
    for name, agent in swarm.agents.items():
        recorder = Recorder(config, Header(name, agent.options, UNIX), Trouble())
        recorder.write(0.0, agent.take_raw())
        recorder.close()
    recorder = Recorder(config, Header(None, config.options, UNIX, first_frame=77), Trouble())
    recorder.write(0.0, *swarm.steps)
    recorder.close()
    return swarm, folder, list(map(Stepper(config.options, 77).take, swarm.steps))


def worst_range_error(swarm, update):
    return max(
        abs(np.linalg.norm(np.subtract(a.position, b.position)) - swarm.range(m, n, update.time))
        for (m, a), (n, b) in itertools.combinations(update.nodes.items(), 2)
    )


def test_fusions_recording_gives_the_live_updates_again(recorded):
    swarm, folder, live = recorded
    assert swarmfix.solve(folder) == swarmfix.solve(next(folder.glob("fusion*"))) == live
    assert worst_range_error(swarm, live[-1]) < 0.03
    assert swarmfix.solve(folder, at=live[7].time + 0.1) == [live[7]]
    assert swarmfix.solve(folder, motion="free")[-1].motion == "free"


def test_fusions_recording_alone_can_be_solved_window_by_window(recorded):
    swarm, folder, live = recorded
    path = next(folder.glob("fusion*"))
    windows = Stepper(msgspec.structs.replace(swarm.config.options, method="window"), 77)
    assert swarmfix.solve(path, method="window") == list(map(windows.take, swarm.steps))
    assert swarmfix.solve(path, method="best", window=6)[-1].nodes.keys() == live[-1].nodes.keys()
    with pytest.raises(swarmfix.InputError, match="method cannot be changed"):
        swarmfix.solve(path, method="paper")


@pytest.fixture(scope="module")
def fast_swarm():
    swarm = Swarm(plain_config(4, every=0.04, window=2, sigma=0.01, **EMULATED))
    swarm.run(3)
    return swarm


def record_steps(folder, options, steps, **settings):
    config = plain_config(4, folder, record={"folder": ".", **settings})
    recorder = Recorder(config, Header(None, options, UNIX), Trouble())
    for step in steps:
        recorder.write(0.0, step)
    recorder.close()
    return sorted(folder.iterdir())


def test_windows_that_steps_share_are_stored_once_in_each_file(fast_swarm, tmp_path):
    steps, options = fast_swarm.steps, fast_swarm.config.options
    paths = record_steps(tmp_path, options, steps, file_megabytes=0.01)
    assert len(paths) > 2
    assert bodies(paths) == steps
    assert all(path.read_bytes().count(steps[-10].table) <= 1 for path in paths)
    assert swarmfix.solve(tmp_path) == list(map(Stepper(options, 1).take, steps))


def test_a_recording_whose_first_files_were_removed_starts_afresh(fast_swarm, tmp_path):
    steps, options = fast_swarm.steps, fast_swarm.config.options
    record_steps(tmp_path, options, steps, file_megabytes=0.01, keep_files=2)
    updates = swarmfix.solve(tmp_path)
    assert 0 < len(updates) < len(steps)
    assert (updates[-1].time, len(updates[-1].nodes)) == (steps[-1].time, 4)
    assert worst_range_error(fast_swarm, updates[-1]) < 0.03


@pytest.mark.parametrize(
    "damage",
    [{"repeats": True}, {"slice_table": b"x"}, {"slice_ends": b"\xff" * 8}, {"table_age": -1.0}],
    ids=str,
)
def test_a_step_that_fusion_cannot_have_made_is_told(fast_swarm, tmp_path, damage):
    step = msgspec.structs.replace(fast_swarm.steps[-1], **damage)
    record_steps(tmp_path, fast_swarm.config.options, [step])
    with pytest.raises(swarmfix.InputError, match="has a bad record"):
        swarmfix.solve(tmp_path)


def test_agents_recordings_are_refitted_on_the_same_axis(recorded):
    swarm, folder, _ = recorded
    updates = swarmfix.solve(folder, window=3, every=2)
    assert np.diff([update.time for update in updates]) == pytest.approx(2)
    assert max(worst_range_error(swarm, update) for update in updates) < 0.03
    live = swarmfix.solve(folder, window=3, every=2, live=True)
    assert live[-1].time % 2 == pytest.approx(0, abs=1e-6)
    assert worst_range_error(swarm, live[-1]) < 0.03
    with pytest.raises(swarmfix.InputError, match="window cannot be changed"):
        swarmfix.solve(next(folder.glob("fusion*")), window=3)


def test_links_reads_the_agents_recordings(recorded):
    swarm, folder, live = recorded
    result = CliRunner().invoke(cli, ["links", str(folder), "--json", f"--at={live[5].time}"])
    rows = [json.loads(line) for line in result.stdout.splitlines()]
    assert len(rows) == 15
    for row in rows:
        true = swarm.range(row["node_a"], row["node_b"], row["time"])
        assert row["range"] == pytest.approx(true, abs=0.03)


def test_a_step_of_the_wall_clock_moves_the_date_and_starts_a_frame(recorded):
    swarm, _, live = recorded
    stepper = Stepper(swarm.config.options, 77)
    for step in swarm.steps[:-1]:
        stepper.take(step)
    update = stepper.take(msgspec.structs.replace(swarm.steps[-1], clock_shift=-60, clock_steps=1))
    assert (update.time, update.frame.id) == (live[-1].time - 60, live[-1].frame.id + 1)
    assert update.nodes == live[-1].nodes


def test_a_failure_of_the_estimator_costs_one_update(recorded, monkeypatch):
    swarm, *_ = recorded
    stepper = Stepper(swarm.config.options, 1)
    before = stepper.take(swarm.steps[-3])
    with monkeypatch.context() as patch:
        patch.setattr("swarmfix_fusion.engine.Engine.step", lambda *_: [][0])
        failed = stepper.take(swarm.steps[-2])
    after = stepper.take(swarm.steps[-1])
    assert (failed.status, len(after.nodes)) == ("no_fix", 6)
    assert [failed.seq, after.seq] == [before.seq + 1, before.seq + 2]
    assert after.frame.id > before.frame.id
