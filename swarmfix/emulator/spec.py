"""The keys of a scenario file, with their types and limits. docs/emulator.md explains each."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, get_args

import msgspec
from msgspec import Meta

from swarmfix_core.aids.orbits import BodyName, RoughOrbits
from swarmfix_core.base.errors import InputError
from swarmfix_core.settings.options import OPTION_NAMES

SCENARIO_VERSION = 3
"""Version 2 added aids, `[sensors]`, and a swarm's `centre` and `drive`. Version 3 added
rough orbits."""
MOST_NODES = 2000

Number = Annotated[float, Meta(ge=-1e12, le=1e12)]
Size = Annotated[float, Meta(ge=0, le=1e12)]
Positive = Annotated[float, Meta(gt=0, le=1e12)]
Share = Annotated[float, Meta(ge=0, le=1)]
Degrees = Annotated[float, Meta(ge=-360, le=360)]
Vector = Annotated[tuple[Number, ...], Meta(min_length=2, max_length=3)]
Rate = Annotated[float, Meta(ge=1e-6, le=1e3)]
Noise = Annotated[float, Meta(ge=0, le=1e6)]
AidKind = Literal["anchor", "level", "start", "position", "height", "velocity", "odometry"]

_CHOICES = {
    "body": "earth, moon or mars",
    "stamps": "emulated or host",
    "aids": f"a list of any of {', '.join(get_args(AidKind))}",
}


class _Table(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """A TOML table in which an unknown key is an error."""


class Burn(_Table, frozen=True):
    """A sudden change of velocity; in orbit, along the node's radial, along- and cross-track."""

    time: Positive
    delta_v: Vector


class NodeSpec(_Table, frozen=True):
    """What is particular to one node."""

    position: Vector | None = None
    velocity: Vector | None = None
    tle: tuple[str, str] | None = None
    burns: tuple[Burn, ...] = ()
    join: Number | None = None
    leave: Number | None = None
    range_bias: Number | None = None
    clock_offset: Annotated[float, Meta(ge=-1e9, le=1e9)] | None = None
    clock_skew: Annotated[float, Meta(ge=-0.01, le=0.01)] | None = None
    aids: tuple[AidKind, ...] | None = None


class SwarmSpec(_Table, frozen=True):
    """Nodes that are drawn at random."""

    count: int = 10
    size: Positive = 1000.0
    height: Size | None = None
    max_speed: Size = 10.0
    turn_after: Annotated[float, Meta(ge=30, le=1e12)] | None = None
    sway: Size = 0.0
    sway_period: Annotated[float, Meta(ge=1, le=1e12)] = 60.0
    centre: Vector | None = None
    drive: Size = 0.0
    aids: tuple[AidKind, ...] = ()


class SensorSpec(_Table, frozen=True):
    """How often the nodes' aids come, and how wrong they are."""

    anchor_noise: Noise = 0.0
    start_noise: Noise = 3.0
    position_rate: Rate = 1.0
    position_noise: Noise = 2.0
    height_rate: Rate = 10.0
    height_noise: Noise = 0.1
    velocity_rate: Rate = 10.0
    velocity_noise: Noise = 0.1
    odometry_rate: Rate = 10.0
    odometry_noise: Noise = 0.02
    odometry_scale: Annotated[float, Meta(ge=0, le=0.5)] = 0.02
    gyro_noise: Noise = 0.005
    gyro_bias: Noise = 0.003
    gyro_drift: Noise = 0.002
    until: Positive | None = None

    def rate(self, kind: AidKind) -> float:
        """Rows a second; 0 for a kind that comes once."""
        return getattr(self, f"{kind}_rate", 0.0)


class OrbitSpec(_Table, frozen=True):
    """The central body, and the orbit of the point about which the nodes are placed."""

    altitude: Positive
    body: BodyName = "earth"
    eccentricity: Annotated[float, Meta(ge=0, le=0.9)] = 0.0
    inclination: Annotated[float, Meta(ge=0, le=180)] = 0.0
    periapsis_argument: Degrees = 0.0
    true_anomaly: Degrees = 0.0
    mu: Annotated[float, Meta(gt=0, le=1e21)] | None = None
    radius: Positive | None = None
    j2: Annotated[float, Meta(ge=0, le=0.1)] | None = None


class RoughSpec(_Table, frozen=True):
    """How wrong the rough orbits are on each axis: against each other, and all together."""

    sigma: Annotated[float, Meta(ge=0.01, le=1e6)] = 20.0
    velocity_sigma: Annotated[float, Meta(ge=1e-5, le=1e3)] = 0.02
    shared_sigma: Noise = 1000.0
    shared_velocity_sigma: Noise = 1.0


class Launched(_Table, frozen=True):
    """What a frozen scenario holds for an orbit file that gives its motion."""

    body: BodyName
    orbits: RoughOrbits


class Recorded(_Table, frozen=True):
    """Tracks at even steps, (steps, nodes, dim): what a frozen scenario holds for a truth file."""

    nodes: tuple[str, ...]
    step: Positive
    positions: list[list[list[float]]]
    velocities: list[list[list[float]]]


class Spec(_Table, frozen=True):
    """A scenario, apart from the estimator's options."""

    version: int = 1
    description: str = ""
    seed: int = 1
    noise: Annotated[float, Meta(ge=0, le=1e6)] = 0.1
    exchange_rate: Annotated[float, Meta(ge=1e-6, le=1e4)] | None = None
    speedup: Annotated[float, Meta(ge=1e-3, le=1e4)] = 1.0
    stamps: Literal["emulated", "host"] = "emulated"
    turnaround: Annotated[float, Meta(ge=1e-6, le=100)] = 0.001
    loss: Share = 0.0
    reach: Positive | None = None
    outliers: Share = 0.0
    outlier_size: tuple[Number, Number] = (2.0, 50.0)
    range_bias: Size = 0.0
    clock_offset: Annotated[float, Meta(ge=0, le=1e9)] | None = None
    clock_skew: Annotated[float, Meta(ge=0, le=0.01)] | None = None
    clock_wander: Annotated[float, Meta(ge=0, le=1e-3)] | None = None
    swarm: SwarmSpec | None = None
    orbit: OrbitSpec | None = None
    rough: RoughSpec | None = None
    sensors: SensorSpec | None = None
    fly: str | None = None
    nodes: dict[str, NodeSpec] = msgspec.field(default_factory=dict)
    names: tuple[str, ...] | None = None
    recorded: Recorded | None = None
    launched: Launched | None = None


def parse_spec(table: Mapping[str, Any]) -> Spec:
    """Check all the keys of a scenario that are not the estimator's options."""
    version = table.get("version", SCENARIO_VERSION)
    if isinstance(version, int) and not 1 <= version <= SCENARIO_VERSION:
        raise InputError(
            f"it has version {version}, and this swarmfix reads versions 1 to {SCENARIO_VERSION}; "
            "upgrade swarmfix"
        )
    own = {key: value for key, value in table.items() if key not in OPTION_NAMES}
    nodes = own.pop("nodes", {})
    if not isinstance(nodes, dict):
        raise InputError("list nodes as [nodes.NAME] tables, or give their count under [swarm]")
    for name in nodes:
        if not name or name != name.strip() or "\0" in name:
            raise InputError(
                f"{name!r} cannot be a node's name; give text with no space at its ends"
            )
    kinds: tuple[type[_Table], ...] = SwarmSpec, OrbitSpec, RoughSpec, SensorSpec
    for key, kind in zip(("swarm", "orbit", "rough", "sensors"), kinds, strict=True):
        if key in own:
            own[key] = _convert(own[key], kind, f"[{key}] ")
    own["nodes"] = {
        name: _convert(node, NodeSpec, f"[nodes.{name}] ") for name, node in nodes.items()
    }
    spec: Spec = _convert(own, Spec, "")
    return spec


def _convert(table: object, kind: type[_Table], place: str) -> Any:
    if isinstance(table, dict):
        known = {*kind.__struct_fields__, *(OPTION_NAMES if kind is Spec else ())}
        for key, value in table.items():
            if key not in known:
                raise InputError(f"{place}{key!r} is not a key; {_advice(key, known)}")
            numbers = value if isinstance(value, list) else [value]
            if any(isinstance(number, float) and not math.isfinite(number) for number in numbers):
                raise InputError(f"{place}{key} is {value}; give finite numbers")
    try:
        return msgspec.convert(table, kind)
    except msgspec.ValidationError as error:
        problem, _, key = str(error).replace(" | null", "").partition(" - at `$.")
        where = f"{key.rstrip('`')}: " if key else ""
        choices = _CHOICES.get(key.rstrip("`").partition("[")[0])
        advice = f"; give {choices}" if choices else ""
        raise InputError(f"{place}{where}{problem[0].lower()}{problem[1:]}{advice}") from None


def _advice(key: str, known: set[str]) -> str:
    from difflib import get_close_matches

    if key in OPTION_NAMES or key in Spec.__struct_fields__:
        return "move it above the first [table] of the file"
    known = known - {"names", "recorded", "launched"}
    for match in get_close_matches(key.lower(), known, n=1):
        return f"did you mean {match!r}?"
    return f"there are {', '.join(sorted(known))}"
