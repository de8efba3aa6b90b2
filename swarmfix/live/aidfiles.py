"""The aid files that a swarm.toml names. Of a swarm's processes, only fusion reads them."""

from collections.abc import Collection, Iterable
from pathlib import Path

from msgspec.structs import replace

from swarmfix_core.aids.readings import Aid, Constant
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.textfile import printable
from swarmfix_core.base.wording import in_order, some
from swarmfix_core.settings.config import Config
from swarmfix_core.settings.constants import constant_aids
from swarmfix_core.settings.options import Options
from swarmfix_core.wire.trouble import log

_FOLDER = "aids"


def aid_paths(config: Config) -> tuple[str, ...]:
    """Where the files are, since their names count from the swarm's folder."""
    return tuple(str(config.path.parent.absolute() / name) for name in config.options.aid)


def file_constants(config: Config) -> list[Constant]:
    """The files' constants, for fusion. Raises InputError if they are bad, or contradict it."""
    aids = _read(config.options, aid_paths(config))
    constants = [aid for aid in aids if isinstance(aid, Constant)]
    if len(constants) < len(aids):
        log.warning(
            "rows with a time in the aid files are not used live; give them to each node's "
            "agent as lines, or play them with `swarmfix replay`"
        )
    # Only a warning, or striking a node from the swarm would keep fusion from starting.
    if strays := _strays(aids, config.roster):
        log.warning("%s", printable(strays))
    constant_aids(config, constants)
    return constants


def copies(config: Config) -> dict[str, bytes]:
    """For a new swarm, whose files count from the working folder: the name and bytes of each."""
    paths = [Path(name) for name in dict.fromkeys(config.options.aid)]
    for path in paths:
        if not path.is_file():
            raise InputError(f"there is no aid file {path}")
    aids = _read(config.options, tuple(str(path.absolute()) for path in paths))
    if strays := _strays(aids, config.roster):
        raise InputError(strays)
    constant_aids(config, [aid for aid in aids if isinstance(aid, Constant)])
    distinct = len({path.name for path in paths}) == len(paths)
    return {
        f"{_FOLDER}/{'' if distinct else f'{number}-'}{path.name}": path.read_bytes()
        for number, path in enumerate(paths, 1)
    }


def _read(options: Options, paths: tuple[str, ...]) -> list[Aid]:
    if not paths:
        return []
    from swarmfix.logs.aids import read_aids  # Kept out of the start of a swarm that has none.

    return read_aids(replace(options, aid=paths, still=()))


def _strays(aids: Iterable[Aid], roster: Collection[str]) -> str | None:
    names = [repr(name) for name in in_order({aid.node for aid in aids} - set(roster))]
    if not names:
        return None
    return (
        f"the aid files have {some(names)}, but the swarm has no such node; correct the name, "
        "or add a radio with no agent as a beacon"
    )
