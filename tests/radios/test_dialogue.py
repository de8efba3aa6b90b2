"""What the agent says to each simulated radio, and what it makes of the answers."""

import pytest

from swarmfix_agent.sources.base import RangeReading
from swarmfix_agent.sources.radio.dialogue import Dialogue
from swarmfix_agent.sources.radio.formats import FORMATS, adapted
from swarmfix_core.settings.options import Options
from tests.radios.devices import Air, Decar, Device, Dwm1001, Nm3, Pozyx


class Link:
    """A radio with address 1, which is 7.5 m from one with address 0x67."""

    def __init__(self, format, kind, options=None):
        self.air = Air(lambda *_: 7.5, noise=0)
        self.device, self.peer = kind(self.air, 1), Pozyx(self.air, 0x67)
        self.format = FORMATS.get(format) if isinstance(format, str) else format
        self.options = options or Options()
        self.connect()

    def connect(self):
        self.dialogue = Dialogue(self.format, self.options, self.air.now)

    def run(self, seconds):
        readings = []
        for _ in range(round(seconds * 500)):
            self.device.receive(self.dialogue.output(self.air.now))
            self.air.advance(self.air.now + 0.002)
            if said := self.device.take():
                readings += self.dialogue.feed(said, self.air.now)
        return readings

    def poll(self, address, seconds=0.2):
        assert self.dialogue.poll(address, self.air.now)
        return self.run(seconds)


@pytest.mark.parametrize(
    ("format", "kind", "own", "peer"),
    [
        ("decar", Decar, "1", "103"),
        ("pozyx", Pozyx, "0x0001", "0x0067"),
        ("nm3", Nm3, "001", "103"),
    ],
)
def test_a_polled_radio_tells_its_address_and_ranges_and_fails_cleanly(format, kind, own, peer):
    link = Link(format, kind, Options(speed=1480) if kind is Nm3 else None)
    assert (link.run(0.2), link.dialogue.parser.address) == ([], own)
    for _ in range(2):
        (reading,) = link.poll(0x67, 1)
        assert (reading.peer, reading.range) == (peer, pytest.approx(7.5, abs=0.025))
        assert link.poll(9, 4.1) == []
    assert len(link.air.exchanges) == 4, "DECAR's retries are cancelled"
    assert (link.dialogue.parser.garbled, link.dialogue.problem) == (0, None)
    for address in ("alpha", -1, 0x10000):
        with pytest.raises(ValueError, match=str(address)):
            link.dialogue.poll(address, link.air.now)


def test_decars_stamps_come_from_a_poll():
    link = Link("decar", Decar, Options(tick=1.56500401e-11, wrap_bits=32))
    link.run(0.2)
    assert [reading.outbound for reading in link.poll(0x67)] == [True, False, False]


def test_pozyx_is_sent_what_its_makers_library_sends():
    link = Link("pozyx", Pozyx)
    link.run(0.2)
    link.poll(0x67)
    assert list(dict.fromkeys(link.device.commands)) == [
        "R,1a,2", "R,05,1", "F,b5,6700,1", "F,c7,6700,11"
    ]  # fmt: skip


def test_pozyx_never_gives_an_old_range_for_a_new_one():
    link = Link("pozyx", Pozyx)
    link.run(0.2)
    assert link.poll(0x67) == [RangeReading("0x0067", 7.5)]
    link.peer.unplug()
    assert link.poll(0x67, 0.01) == []
    link.device.flags |= 0x10  # Another radio has just ranged to this one.
    assert link.run(0.2) == []
    assert link.device.commands[-1] == "F,c7,6700,11"


def test_a_dwm1001_is_started_once_and_not_stopped_by_a_new_agent():
    link = Link("dwm1001", Dwm1001)
    assert len(link.run(10)) > 70
    link.connect()
    assert len(link.run(10)) >= 99
    assert link.device.commands == ["", "", "lec"]
    assert (link.dialogue.parser.garbled, link.dialogue.problem) == (0, None)


def test_a_dwm1001_comes_back_from_a_reset_and_from_out_of_reach():
    link = Link("dwm1001", Dwm1001)
    link.run(5)
    link.device = Dwm1001(link.air, 1)
    link.run(6)
    assert len(link.run(1)) >= 9
    for away, back_within in ((3, 1), (7, 1), (14, 1), (20, 18), (40, 18)):
        link.peer.unplug()
        link.run(away)
        link.peer = Device(link.air, 0x67)
        assert any(link.run(1) for _ in range(back_within))
        link.run(1)


def test_a_dwm1001_whose_shell_has_just_been_opened_gets_one_lec():
    link = Link("dwm1001", Dwm1001)
    link.peer.unplug()
    link.device.receive(b"\r\r")
    link.run(4)
    assert link.device.commands == ["", "", "lec"]


def test_a_start_command_is_sent_even_to_a_radio_that_is_talking():
    dialogue = Dialogue(adapted(FORMATS["line"], start=("a", "b")), Options(), 0.0)
    sent = []
    for step in range(100):
        dialogue.feed(b"range b 1\n", step / 10)
        sent.append(dialogue.output(step / 10))
    assert (sent[0], sent[10], b"".join(sent)) == (b"a", b"b", b"ab")


def test_a_radio_that_never_answers_is_reported():
    link = Link("decar", Device)
    link.run(0.2)
    for _ in range(10):
        link.poll(2)
    assert "does not answer" in link.dialogue.problem
