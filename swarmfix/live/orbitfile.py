"""The orbit file that a swarm.toml names. Of a swarm's processes, only fusion reads it."""

import time
from pathlib import Path

from msgspec.structs import replace

from swarmfix_core.settings.config import Config

_FOLDER = "orbits"


def with_orbit_file(config: Config) -> Config:
    """With the file's orbits in its options, where a recording keeps them. Raises InputError."""
    if config.options.orbits is None:
        return config
    from swarmfix.logs.orbits.matching import check_times, with_orbits

    options = with_orbits(config.options, config.roster, config.path.parent)
    check_times(options, config.swarm_time(time.time()))
    return replace(config, options=options)


def orbit_copy(config: Config) -> dict[str, bytes]:
    """For a new swarm, whose file counts from the working folder: its name there, and its bytes."""
    if (orbits := config.options.orbits) is None:
        return {}
    from swarmfix.logs.orbits.matching import with_orbits
    from swarmfix.logs.orbits.write import orbit_table

    if not isinstance(orbits, str):
        return {f"{_FOLDER}/states.csv": orbit_table(orbits, config.options.body).encode()}
    with_orbits(config.options, config.roster)
    return {f"{_FOLDER}/{Path(orbits).name}": Path(orbits).read_bytes()}
