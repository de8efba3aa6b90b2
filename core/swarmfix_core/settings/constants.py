"""The constant aids of a live swarm: those that stand in swarm.toml, and in the files it names."""

from collections.abc import Iterable

from swarmfix_core.aids.constants import merged_constants
from swarmfix_core.aids.readings import Constant, Still
from swarmfix_core.aids.rows import row_aids
from swarmfix_core.base.errors import InputError
from swarmfix_core.settings.config import Beacon, Config, Node


def constant_aids(config: Config, from_files: Iterable[Constant] = ()) -> list[Constant]:
    """Those of the swarm's present nodes. Raises InputError if two of them disagree."""
    aids = [*from_files, *(Still(name) for name in config.options.still)]
    for name, entry in config.roster.items():
        try:
            aids += _stated(name, entry)
        except InputError as error:
            raise InputError(f"the position or height of {name!r}: {error}") from None
    roster = config.roster
    return merged_constants(aid for aid in aids if aid.node in roster)


def _stated(name: str, entry: Node | Beacon) -> list[Constant]:
    sigma = {} if entry.position_sigma is None else {"sigma": entry.position_sigma}
    rows = [dict(zip("xyz", entry.position, strict=False))] if entry.position else []
    rows += [] if entry.height is None else [{"z": entry.height}]
    aids = (aid for row in rows for aid in row_aids(name, None, row | sigma, None))
    return [aid for aid in aids if isinstance(aid, Constant)]
