"""A failed radio is named in the update and in the status, and the healthy nodes are kept."""

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import swarmfix
from swarmfix.live.statustable import status_lines
from swarmfix_core.runtime.recording import Header, Recorder
from swarmfix_core.wire.messages import FARTHEST, LinkFault
from swarmfix_core.wire.trouble import Trouble
from swarmfix_fusion.service.steps import Stepper, check_step
from tests.live.faulty import VICTIM, FaultyRun, frozen, held, reads, sometimes, two_radios
from tests.live.wireless import UNIX

HEALTHY = {"n1", "n3", "n4", "n5", "n6"}
FAILURES = {
    "frozen": (frozen, "stuck", "stuck, each at its last value"),
    "65.535": (reads(65.535), "stuck", "stuck at 65.535 m"),
    "zero": (reads(0.0), "stuck", "stuck at 0 m"),
    "one address": (two_radios, "two values", "no second radio has its address"),
}


def failed(fault, after=7, **settings):
    run = FaultyRun(**settings)
    if after:
        run.run(after)
    run.fault = fault()
    run.run(7)
    return run


def faults_in(status):
    return {frozenset((k.node_a, k.node_b)): k.fault for k in status.links if k.fault}


def of_victim(kind):
    return {frozenset((VICTIM, peer)): kind for peer in HEALTHY}


def write(run, node, records):
    recorder = Recorder(run.config, Header(node, run.config.options, UNIX), Trouble())
    recorder.write(0.0, *records)
    recorder.close()


@pytest.mark.parametrize(
    ("name", "after"), [*((name, 7) for name in FAILURES), ("65.535", 0), ("one address", 0)]
)
def test_a_failed_node_is_named_and_returns_when_it_is_mended(name, after):
    fault, kind, cause = FAILURES[name]
    run = failed(fault, after)
    update, status = run.updates[-1], run.status()
    assert (update.status, update.nodes.keys()) == ("ok", HEALTHY)
    assert cause in update.unlocated[VICTIM]
    assert all(each.nodes.keys() >= HEALTHY for each in run.updates[5:])
    assert f"{VICTIM} is not located: {update.unlocated[VICTIM]}" in status.problems
    assert faults_in(status) == of_victim(kind)
    table = list(status_lines(status))
    assert sum(" - " in line and f", {kind} " in line for line in table) == 5
    assert any(cause in line for line in table)

    run.fault = None
    update = run.run(11 if kind == "stuck" else 24)  # A second radio has a time of probation.
    assert (update.status, len(update.nodes), run.status().problems) == ("ok", 6, [])
    assert run.false_times() == []


def test_one_stuck_link_costs_no_node():
    run = failed(reads(65.535), links=lambda *ends: ends == ("n1", "n2"))
    assert len(run.updates[-1].nodes) == 6
    assert run.status().problems == ["n1-n2 is left out: stuck at 65.535 m"]
    assert run.false_times() == []


def test_one_link_with_two_values_is_named_as_that():
    run = failed(two_radios, links=lambda *ends: ends == ("n1", "n2"))
    assert len(run.updates[-1].nodes) == 6
    assert run.status().problems[0].startswith("the ranges have two values on n1-n2;")
    assert run.false_times() == []


@pytest.mark.parametrize(
    ("fault", "kind", "words", "rate"),
    [
        (held, "held", "repeat old ranges", 2),
        (sometimes(65.535), "failure code", "often read 65.535 m", 7),
        (sometimes(0.0), "failure code", "often read 0 m", 7),
    ],
    ids=["held", "65.535", "zero"],
)
def test_a_link_that_still_measures_is_named_and_kept(fault, kind, words, rate):
    run = failed(fault)
    update, status = run.updates[-1], run.status()
    assert (update.status, len(update.nodes), update.dropped_links) == ("ok", 6, [])
    assert faults_in(status) == of_victim(kind)
    (problem,) = status.problems
    assert words in problem
    assert "n1-n2" in problem
    assert [k.rate for k in status.links if k.fault] == pytest.approx([rate] * 5, rel=0.25)
    assert run.false_times() == []


def test_the_status_names_stuck_radios_when_they_leave_no_fix():
    run = failed(frozen, links=lambda *ends: True)
    status = run.status()
    assert (status.status, {link.fault for link in status.links}) == ("no_fix", {"stuck"})
    assert sum("is not located: its ranges are stuck" in text for text in status.problems) == 6


def test_radios_that_have_never_measured_are_suspected():
    status = failed(reads(65.535), after=0, links=lambda *ends: True).status()
    assert status.status == "no_fix"
    assert status.problems == ["no link's range ever changes; check that the radios are not stuck"]


def test_the_faults_of_a_silent_agent_lapse():
    run = failed(reads(0.0), after=0)
    assert VICTIM in {owner for owner, *_ in run.swarm.steps[-1].faults}
    del run.swarm.agents[VICTIM]
    run.run(4)
    assert VICTIM not in {owner for owner, *_ in run.swarm.steps[-1].faults}
    assert run.run(3).dropped_links == []
    assert faults_in(run.status()) == {}


@pytest.mark.parametrize("name", ["frozen", "one address"])
def test_a_recording_gives_the_same_verdicts_again(tmp_path, name):
    fault, _, cause = FAILURES[name]
    run = failed(fault, folder=tmp_path)
    write(run, None, run.swarm.steps)
    assert swarmfix.solve(tmp_path) == run.updates
    for node, agent in run.swarm.agents.items():
        write(run, node, [agent.take_raw()])
    refitted = swarmfix.solve(tmp_path, window=5, live=True)[-1]
    assert refitted.nodes.keys() == HEALTHY
    assert cause in refitted.unlocated[VICTIM]


@pytest.fixture(scope="module")
def healthy():
    run = FaultyRun(count=4)
    run.run(7)
    return run


STUCK = LinkFault("stuck", 1.0)


@pytest.mark.parametrize(
    "faults",
    [
        [("n1", "nobody", STUCK)],
        [("n1", "n1", STUCK)],
        [("n1", "n2", STUCK), ("n2", "n1", STUCK)],
        [("n1", "n2", LinkFault("stuck", float("nan")))],
        [("n1", "n2", LinkFault("s" * 33, 1.0))],
    ],
    ids=["unknown node", "no link", "twice", "no number", "long kind"],
)
def test_a_recording_with_impossible_faults_is_refused(tmp_path, healthy, faults):
    step = msgspec.structs.replace(healthy.swarm.steps[-1], faults=faults)
    write(FaultyRun(count=4, folder=tmp_path), None, [step])
    with pytest.raises(swarmfix.InputError, match="has a bad record"):
        swarmfix.solve(tmp_path)


NAMES = st.sampled_from(["n1", "n2", "n3", "n4", "nobody"])
KINDS = st.sampled_from(["stuck", "two values", "failure code", "held", "{later}"])
ANY_FAULT = st.builds(LinkFault, KINDS, st.floats(-FARTHEST, 2 * FARTHEST))


@settings(max_examples=25)
@given(st.dictionaries(NAMES, st.dictionaries(NAMES, ANY_FAULT, min_size=2), min_size=2))
def test_any_reported_faults_give_a_sound_step_an_update_and_a_status(healthy, reported):
    swarm = healthy.swarm
    for name, agent in swarm.agents.items():
        agent._history.faults = lambda now, name=name: reported.get(name, {})
    step = swarm.run(1)
    check_step(step)
    update = Stepper(healthy.config.options, 1).take(step)
    assert "the estimator failed" not in (update.reason or "")
    stuck = {frozenset(ends) for *ends, fault in step.faults if fault.kind == "stuck"}
    assert not stuck & {frozenset((a, b)) for a, peers in update.links.items() for b in peers}
    healthy.updates.append(update)
    assert "later" not in "".join(status_lines(healthy.status()))
