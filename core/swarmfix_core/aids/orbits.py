"""Rough orbits as plain data, so that a recording or a frozen scenario can hold them."""

from typing import Annotated, Literal, NamedTuple

from msgspec import Meta, Struct

BodyName = Literal["earth", "moon", "mars"]
OrbitFrame = Literal["equator", "ICRF", "GCRF", "EME2000", "MOD", "TOD", "TEME", "MCI"]
"""As CCSDS names them. `equator` is a table's: z along the pole, and x where the body's equator
rises through that of the ICRF or, for the Earth, at the equinox."""


class Elements(Struct, tag="elements", frozen=True):
    """SGP4's mean elements, in its own units: radians, minutes and Earth radii."""

    time: float
    drag_term: float
    eccentricity: float
    periapsis_argument: float
    inclination: float
    mean_anomaly: float
    mean_motion: float
    ascending_node: float


class StateRow(NamedTuple):
    """A body-centred state, and its error on each axis against the other satellites."""

    time: float
    state: tuple[float, float, float, float, float, float]
    sigma: float
    velocity_sigma: float


class States(Struct, tag="states", frozen=True):
    """One satellite's states, in order of time."""

    rows: Annotated[tuple[StateRow, ...], Meta(min_length=1)]


class RoughOrbits(Struct, frozen=True):
    """What an orbit file says of a swarm's nodes. Its times are on the log's axis."""

    satellites: Annotated[dict[str, Elements | States], Meta(min_length=1)]
    frame: OrbitFrame = "equator"
    epoch: float | None = None
    """The Unix time of time 0; None if the date is unknown."""
    path: str | None = None
    """As the options named the file, if there was one."""
