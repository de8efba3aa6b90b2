"""What each node's other sensors would have printed while a log was recorded."""

import logging
from collections.abc import Sequence

from msgspec.structs import asdict, replace

from swarmfix.live.aidfiles import aid_paths
from swarmfix.logs.aids import read_rows
from swarmfix.replay.feeds import aid_input
from swarmfix.replay.script import Cue, Script
from swarmfix_agent.sources.radio.line import aid_words
from swarmfix_core.aids.odometry import Odometry
from swarmfix_core.aids.readings import Constant, Position, Velocity
from swarmfix_core.aids.rows import VELOCITY_COLUMNS
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.textfile import printable
from swarmfix_core.base.wording import in_order, some
from swarmfix_core.settings.config import Config
from swarmfix_core.settings.constants import constant_aids

log = logging.getLogger(__name__)


def aid_cues(script: Script, config: Config, files: Sequence[str]) -> list[Cue]:
    """The timed rows of these files, or else of the swarm's own, for the part that is played."""
    own = list(read_rows(replace(config.options, aid=aid_paths(config))))
    rows = list(read_rows(replace(config.options, aid=tuple(files)))) if files else own
    known = constant_aids(config, [row for row in own if isinstance(row, Constant)])
    constant = {row.node for row in rows if isinstance(row, Constant)}
    if unknown := in_order(constant - {aid.node for aid in known}):
        names = printable(some(unknown))
        log.warning("the constant aids of %s are not played; give them in swarm.toml", names)
    timed = [row for row in rows if isinstance(row, Position | Velocity | Odometry)]
    if strays := [repr(name) for name in in_order({row.node for row in timed} - set(config.nodes))]:
        raise InputError(f"there are aids for {some(strays)}, but {config.path} has no such agent")
    # A rough start may come a little before the first range.
    first, last = script.start - config.options.span, script.start + float(script.times[-1])
    played = sorted((row for row in timed if first <= row.time <= last), key=lambda row: row.time)
    if timed and not played:
        raise InputError(
            f"no aid lies in the part that is played, from {script.start:.3f} to {last:.3f} s; "
            "the aids and the log must share a time axis"
        )
    return [Cue(row.time - script.start, aid_input(config, row.node), _line(row)) for row in played]


def _line(row: Position | Velocity | Odometry) -> str:
    if isinstance(row, Odometry):
        values = {name: v for name, v in asdict(row).items() if name not in ("node", "time")}
    elif isinstance(row, Position):
        values = dict(zip("xyz", row.position, strict=True), sigma=row.sigma)
    else:
        values = dict(zip(VELOCITY_COLUMNS, row.velocity, strict=True), sigma=row.sigma)
    return f"aid {aid_words({name: v for name, v in values.items() if v is not None})}"
