"""The radio formats, and what a node's own keys change in its format.

docs/radios.md names the maker's source that each entry follows.
"""

from dataclasses import replace

from swarmfix_agent.sources.radio.decar import DecarParser
from swarmfix_agent.sources.radio.line import LineParser
from swarmfix_agent.sources.radio.linktrack import LinkTrackParser
from swarmfix_agent.sources.radio.mauwb import MaUwbParser
from swarmfix_agent.sources.radio.parser import PEER_FIELD, Format
from swarmfix_agent.sources.radio.pattern import PatternParser
from swarmfix_agent.sources.radio.pozyx import PozyxParser
from swarmfix_core.base.errors import InputError
from swarmfix_core.settings.config import Node

FORMATS = {
    "line": Format(LineParser),
    "decar": Format(
        DecarParser,
        baud=19_200,
        chatter=r"[RS]\d\d(\||$)|TWR (SUCCESS|FAIL)",
        poll="C05|{peer:d}|0|1\r",  # Double-sided, with no result at the peer.
        failure=r"TWR FAIL",
        cancel="C00\r",
        airtime=0.008,
        identify="C01\r",
        identity=r"R01\|(\d+)",
        address_bits=8,
    ),
    "dwm3001": Format(
        PatternParser,
        # Older firmware prints objects of JSON, and newer prints brackets.
        pattern=r'(?:\{\s*"Addr":\s*"|\[mac_address=)(?P<peer>0x[0-9a-fA-F]{1,16})"?,\s*'
        r'(?:(?:"Status":\s*"Ok",\s*"D_cm":\s*|status="SUCCESS", distance\[cm\]=)'
        r'(?P<range>-?[\d.]+)|(?:"Status":\s*|status=)"(?!Ok"|SUCCESS")\w+"(?:, distance\S+?)?)'
        r'(?:,\s*(?:"\w+":\s*|[\w\[\]]+?=)[-+\w.]+)*[\]}]',
        entry=r'"Addr"|mac_address',
        unit="cm",
        chatter=r'(SESSION_\w+|RANGE_DIAGNOSTICS)_NTF|\[msg_id=|\{"(Block|Session Stopped)"',
    ),
    "linktrack": Format(LinkTrackParser, baud=921_600, other_baud=115_200),
    "dwm1001": Format(
        PatternParser,
        pattern=r"AN\d+,(?P<hex_peer>[0-9A-Fa-f]{4})(?:,-?\d+\.\d+){3},(?P<range>-?\d+\.\d\d+)"
        r"(?=,AN\d|,POS|$)",
        entry=r"AN\d+,",
        chatter=r"dwm>|DIST,\d|DWM1001 ",
        start=("\r\r", "lec\r"),
        start_toggles=True,
        greeting=r"DWM1001 TWR",
        hexadecimal=True,
    ),
    "mauwb": Format(MaUwbParser, chatter=r"AT[+?]", anchors_only=True),
    "dw1000": Format(
        PatternParser,
        pattern=r"from: (?P<hex_peer>[0-9A-Fa-f]{1,4})\s+Range: (?P<range>-?\d+\.\d+) m\b",
        entry=r"from: ",
        chatter=r"### (TAG|ANCHOR)|(ranging init|blink); |delete inactive device",
        hexadecimal=True,
    ),
    "pozyx": Format(
        PozyxParser,
        poll="F,b5,{peer:04x},1\r",
        airtime=0.04,
        timeout=0.1,
        identify="R,1a,2\r",
        address_bits=16,
        hexadecimal=True,
    ),
    "nm3": Format(
        PatternParser,
        baud=9600,
        pattern=r"^#R(?=\d{3}T)0*(?P<peer>\d+)T(?P<range>\d{5})$",
        entry=r"^#R",
        unit="31.25 us",
        chatter=r"\$[PBUM]\d\d|#(T[O0]|[ABU]\d\d)",
        poll="$P{peer:03d}",
        failure=r"#T[O0]|E$",
        airtime=1.6,
        timeout=4.0,
        identify="$?",
        identity=r"#A(\d{3})V.*",
        address_bits=8,
    ),
}


def named_format(name: str) -> Format:
    """The format of this name. Raises InputError."""
    if name not in FORMATS:
        raise InputError(f"{name!r} is not a radio format; there are {', '.join(FORMATS)}")
    return FORMATS[name]


def adapted(
    format: Format,
    *,
    baud: int | None = None,
    pattern: str | None = None,
    unit: str | float | None = None,
    start: str | tuple[str, ...] | None = None,
    poll: str | None = None,
) -> Format:
    """The format, with those of a node's keys that are given. Raises InputError."""
    if baud is not None:
        format = replace(format, baud=baud, other_baud=None)
    if pattern is not None:
        hexadecimal = "<hex_peer>" in pattern
        format = replace(
            format, parser=PatternParser, pattern=pattern, entry="", hexadecimal=hexadecimal
        )
    if unit is not None:
        if not format.pattern:
            raise InputError("a unit needs a pattern; this format has a unit of its own")
        format = replace(format, unit=unit)
    if start is not None:
        commands = (start,) if isinstance(start, str) else start
        format = replace(format, start=tuple(filter(None, commands)))
    if poll is not None:
        if poll and not 0 < len(PEER_FIELD.findall(poll)) == poll.count("{peer"):
            raise InputError(
                f"the poll is {poll!r}; write {{peer}} where it has the peer's address, or "
                "{peer:03d} or {peer:04X} for so many decimal or hexadecimal digits"
            )
        format = replace(format, poll=poll)
    return format


def node_format(node: Node) -> Format:
    """How a node's radio is read and driven. Raises InputError."""
    return adapted(
        named_format(node.format),
        baud=node.baud,
        pattern=node.pattern,
        unit=node.unit,
        start=node.start,
        poll=node.poll,
    )
