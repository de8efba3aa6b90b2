"""A scenario's rough orbits: those of a file, or its true ones with errors drawn at random."""

from collections.abc import Collection
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from swarmfix.emulator.cast import Cast, node_random
from swarmfix.emulator.hill import Formation
from swarmfix.emulator.spec import Spec
from swarmfix_core.aids.orbits import BodyName, Elements, RoughOrbits, StateRow, States
from swarmfix_core.base.errors import InputError


def drawn_orbits(spec: Spec, cast: Cast) -> RoughOrbits:
    """The states at time 0, as wrong as `[rough]` says."""
    if (rough := spec.rough) is None or not isinstance(cast.flight, Formation):
        raise InputError("[rough] is for satellites; add an [orbit], or remove it")
    states = np.hstack([part[0] for part in cast.flight.satellites.absolute(np.zeros(1))[:2]])

    def errors(index: int, metres: float, speed: float) -> list[float]:
        random = node_random(spec, "rough", index)
        return [random.gauss(0.0, sigma) for sigma in (metres, speed) for _ in range(3)]

    states += errors(-1, rough.shared_sigma, rough.shared_velocity_sigma)
    sigmas = rough.sigma, rough.velocity_sigma
    states += [errors(index, *sigmas) for index in range(len(states))]
    rows = [States((StateRow(0.0, tuple(state), *sigmas),)) for state in states.tolist()]
    return RoughOrbits(dict(zip(cast.names, rows, strict=True)))


def filed_orbits(
    path: Path, names: Collection[str] | None, body: BodyName, epoch: float | None
) -> RoughOrbits:
    """A file's orbits in scenario time. For dated ones that starts at `epoch`, or at the latest."""
    from swarmfix.logs.orbits.matching import first_time, read_orbits

    orbits = read_orbits(str(path), names, body)
    if orbits.epoch is None and names is not None:
        return orbits
    start = max(map(first_time, orbits.satellites.values())) if epoch is None else epoch

    def shifted(orbit: Elements | States) -> Elements | States:
        if isinstance(orbit, Elements):
            return replace(orbit, time=orbit.time - start)
        return States(tuple(row._replace(time=row.time - start) for row in orbit.rows))

    satellites = {name: shifted(orbit) for name, orbit in orbits.satellites.items()}
    return replace(orbits, satellites=satellites, epoch=None if orbits.epoch is None else start)
