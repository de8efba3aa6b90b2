"""Scenarios: finding, checking and freezing them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import msgspec
import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike

from swarmfix.emulator.cast import Cast, make_cast, node_random
from swarmfix.emulator.hill import Formation
from swarmfix.emulator.roughorbits import drawn_orbits, filed_orbits
from swarmfix.emulator.spec import (
    SCENARIO_VERSION,
    AidKind,
    Launched,
    NodeSpec,
    Spec,
    SwarmSpec,
    parse_spec,
)
from swarmfix_core.base.arrays import Floats
from swarmfix_core.base.errors import InputError, SwarmfixError
from swarmfix_core.base.wording import some
from swarmfix_core.settings.options import OPTION_NAMES, Options, make_options, suits_orbits
from swarmfix_core.wire.update import Update

BUILT_IN = Path(__file__).with_name("scenarios")
_ORBITAL = ("orbits", "body", "axes", "clock_ppm")


@dataclass(frozen=True)
class Scenario:
    """A swarm's true motion, its radios, and the options with which to estimate it."""

    name: str
    spec: Spec
    options: Options
    cast: Cast
    sources: tuple[Path, ...] = ()
    """The files that it was read from."""

    @property
    def names(self) -> tuple[str, ...]:
        return self.cast.names

    @property
    def dim(self) -> int:
        """Of the truth; the estimator's is `options.dim`."""
        return self.cast.dim

    @property
    def noise(self) -> float:
        return self.spec.noise

    @property
    def speedup(self) -> float:
        return self.spec.speedup

    @property
    def exchange_rate(self) -> float:
        """Exchanges a second on each link. By default a node takes part in about 100."""
        return self.spec.exchange_rate or float(min(max(100 // (len(self.names) - 1), 1), 10))

    @property
    def uses_sound(self) -> bool:
        return self.options.slow_signal

    @property
    def has_headings(self) -> bool:
        return any("odometry" in self.aids(name) for name in self.names)

    def states(
        self, time: ArrayLike, axes: Literal["truth", "inertial"] = "truth"
    ) -> tuple[Floats, Floats]:
        """Positions and velocities (N, dim), or (T, N, dim) for T times.

        The `truth` axes of an orbit are Hill axes; all others do not turn.
        """
        times, flight = np.asarray(time, dtype=float), self.cast.flight
        if axes == "truth" and isinstance(flight, Formation):
            positions, velocities = flight.hill_states(times.ravel())
        else:
            positions, velocities = flight.states(times.ravel())
        shape = (*times.shape, len(self.names), 3)
        return positions.reshape(shape)[..., : self.dim], velocities.reshape(shape)[..., : self.dim]

    def aids(self, name: str) -> tuple[AidKind, ...]:
        """The kinds of aid that a node gives: its own or, if it is drawn at random, the swarm's."""
        node, swarm = self.spec.nodes.get(name, NodeSpec()), self.spec.swarm
        shared = swarm.aids if swarm and node.position is None else ()
        return tuple(dict.fromkeys(shared if node.aids is None else node.aids))

    def headings(self, times: Floats) -> Floats:
        """(T, N) radians from x towards y; NaN for a node with no odometry.

        A driven node faces the way that it goes. Any other keeps the heading of its velocity at
        time 0 or, from rest, a random one.
        """
        if not self.has_headings:
            return np.full((len(times), len(self.names)), np.nan)
        velocities = self.cast.flight.states(np.append(0.0, times))[1]
        headings = np.arctan2(velocities[..., 1], velocities[..., 0])
        for index, name in enumerate(self.names):
            if "odometry" not in self.aids(name):
                headings[:, index] = np.nan
            elif not velocities[0, index, :2].any():
                random = node_random(self.spec, "heading", index)
                headings[:, index] = random.uniform(-math.pi, math.pi)
            elif index not in self.cast.driven:
                headings[:, index] = headings[0, index]
        return headings[1:]

    def truth_for(self, update: Update) -> tuple[Floats, Floats]:
        """The states at an update's time, in axes that turn only if the update's are Hill axes."""
        return self.states(update.time, "truth" if update.frame.kind == "hill" else "inertial")

    def protect_sources(self, output: Path) -> None:
        """Refuse to write over the scenario's own file, or the one that it flies."""
        if output.exists() and any(output.samefile(source) for source in self.sources):
            raise InputError(f"the scenario is read from {output}; write to another file")


def built_in_names() -> list[str]:
    """The scenarios that come with swarmfix."""
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


def load_scenario(
    name_or_path: str | Path,
    *,
    nodes: int | None = None,
    seed: int | None = None,
    names: Sequence[str] | None = None,
    overrides: Mapping[str, object] | None = None,
) -> Scenario:
    """A built-in scenario, a TOML file, or a frozen scenario (`.json`).

    `nodes` and `names` set the count and names of a random swarm; `names` also renames a built-in
    scenario's listed nodes. `overrides` replaces top-level keys, except where its value is None.
    """
    path = _find(name_or_path)
    table = _read(path)
    given = {**(overrides or {}), "seed": seed} if seed is not None else overrides or {}
    changes = {key: value for key, value in given.items() if value is not None}
    try:
        spec = parse_spec({**table, **changes})
        sources: tuple[Path, ...] = (path,) if spec.fly is None else (path, path.parent / spec.fly)
        spec = _with_recording(spec, path.parent)
        body = (spec.orbit.body if spec.orbit else None) or {**table, **changes}.get("body")
        body = make_options({"body": body}).body
        file = _orbit_file(table, changes, path.parent)
        sources += (file,) if file else ()
        if file and not (spec.orbit or _is_placed(spec)):
            launched = Launched(body, filed_orbits(file, None, body, None))
            spec = replace(spec, launched=launched)
        if path.parent == BUILT_IN and names is not None:
            spec = _renamed(spec, names)
        spec = _with_roster(spec, nodes if names is None else len(names), names)
        dim = _stated_dim(spec, None if path.suffix == ".json" else table.get("dim"))
        values = {k: v for k, v in {"dim": dim, **table, **changes}.items() if k in OPTION_NAMES}
        cast = make_cast(spec, 2 if values["dim"] == 2 else 3)
        if values.get("motion") == "orbit":
            values.setdefault("period", cast.period)
        if not changes.get("orbits") and not _wants_orbits(values, changes):
            values.pop("orbits", None)
        elif file and not spec.launched:
            values["orbits"] = filed_orbits(file, cast.names, body, cast.epoch)
        elif spec.rough:
            values["orbits"] = drawn_orbits(spec, cast)
        elif spec.launched:
            values["orbits"] = spec.launched.orbits
        if values.get("orbits"):
            values["body"] = body
        scenario = Scenario(path.stem, spec, make_options(values), cast, sources)
        _check(scenario, nodes, names)
    except SwarmfixError as error:
        raise InputError(f"scenario {name_or_path}: {error}") from None
    return scenario


def freeze_scenario(scenario: Scenario) -> bytes:
    """One JSON file that gives the same swarm on any host, with no need of other files.

    It has version 1 where it can, so that agents of an older swarmfix read it too.
    """
    spec, options = scenario.spec, msgspec.to_builtins(scenario.options)
    aiding = {name: value for name in ("aid", "still", "origin") if (value := options.pop(name))}
    usual = msgspec.to_builtins(Options())
    orbital = {name: value for name in _ORBITAL if (value := options.pop(name)) != usual[name]}
    if not scenario.options.orbits:
        spec = replace(spec, rough=None)
    swarm = spec.swarm or SwarmSpec()
    own_aids = any(node.aids is not None for node in spec.nodes.values())
    newer = aiding or own_aids or spec.sensors or swarm.aids or swarm.drive or swarm.centre
    table = msgspec.to_builtins(spec) | options | aiding | orbital
    version = SCENARIO_VERSION if orbital or spec.launched else 2 if newer else 1
    return msgspec.json.encode(table | {"version": version})


def _orbit_file(table: Mapping[str, Any], changes: Mapping[str, Any], folder: Path) -> Path | None:
    """A flag's path counts from the working folder, and a scenario's from its own."""
    given = changes.get("orbits", table.get("orbits"))
    return (Path() if "orbits" in changes else folder) / given if isinstance(given, str) else None


def _wants_orbits(values: Mapping[str, object], changes: Mapping[str, object]) -> bool:
    """A flag that gives a period or another motion asks to do without the scenario's orbits."""
    asked = "period" in changes or changes.get("motion", "orbit") != "orbit"
    return suits_orbits(values) and not asked


def _is_placed(spec: Spec) -> bool:
    return bool(spec.recorded or any(node.position or node.tle for node in spec.nodes.values()))


def _find(name_or_path: str | Path) -> Path:
    if isinstance(name_or_path, str) and name_or_path in built_in_names():
        return BUILT_IN / f"{name_or_path}.toml"
    path = Path(name_or_path)
    if not path.exists() or path.is_dir():
        raise InputError(
            f"no scenario {str(name_or_path)!r}; give a TOML file, "
            f"or one of {', '.join(built_in_names())}"
        )
    return path


def _read(path: Path) -> dict[str, Any]:
    if path.suffix != ".json":
        from swarmfix_core.base.textfile import read_toml

        return read_toml(path)
    try:
        return msgspec.json.decode(path.read_bytes(), type=dict[str, Any])
    except msgspec.DecodeError as error:
        raise InputError(f"{path} is not a frozen scenario ({error}); run init again") from None


def _with_recording(spec: Spec, folder: Path) -> Spec:
    if spec.fly is None:
        return spec
    from swarmfix.emulator.flown import resample
    from swarmfix.logs.read import read_truth

    return replace(spec, fly=None, recorded=resample(read_truth(folder / spec.fly)))


def _renamed(spec: Spec, names: Sequence[str]) -> Spec:
    """The listed nodes under as many other names, in order. Beside a swarm they take the last."""
    if spec.swarm is not None and spec.nodes.keys().isdisjoint(names):
        names = names[max(len(names) - len(spec.nodes), 0) :]
    if len(names) != len(spec.nodes) or set(names) == set(spec.nodes):
        return spec
    return replace(spec, nodes=dict(zip(names, spec.nodes.values(), strict=True)))


def _with_roster(spec: Spec, count: int | None, names: Sequence[str] | None) -> Spec:
    """A scenario that gives no motion of its own draws its nodes at random."""
    if spec.swarm is not None and spec.launched is not None:
        raise InputError("the orbit file gives the motion; remove [swarm], or add an [orbit]")
    if spec.swarm is None and (_is_placed(spec) or spec.launched or spec.nodes):
        return spec
    if spec.swarm is None and spec.orbit is None and count is None:
        raise InputError("it has no nodes; add [nodes.NAME] tables, or a [swarm] with a count")
    swarm = spec.swarm or SwarmSpec()
    if count is not None:
        swarm = replace(swarm, count=count)
    return replace(spec, swarm=swarm, names=spec.names if names is None else tuple(names))


def _stated_dim(spec: Spec, stated: object) -> int:
    """The dimensions that the file states or shows, which all its vectors must have."""
    if stated not in (None, 2, 3):
        raise InputError(f"dim is {stated!r}; give 2 or 3")
    dim = len(spec.recorded.positions[0][0]) if spec.recorded else stated
    for name, node in spec.nodes.items():
        burns = [("delta_v", burn.delta_v) for burn in node.burns]
        for key, vector in (("position", node.position), ("velocity", node.velocity), *burns):
            if vector is not None and len(vector) != (dim := dim or len(vector)):
                raise InputError(
                    f"[nodes.{name}] {key} has {len(vector)} numbers, but dim is {dim}; "
                    "change one of them"
                )
    return 2 if dim == 2 else 3


def _check_aids(scenario: Scenario) -> None:
    """Refuse an aid that would not be true."""
    still = scenario.options.still
    for name in sorted(set(still) - set(scenario.names)):
        raise InputError(f"still names {name!r}, but its nodes are {some(scenario.names)}")
    aided = {name: kinds for name in scenario.names if (kinds := scenario.aids(name))}
    if not aided:
        return
    if isinstance(scenario.cast.flight, Formation):
        raise InputError("aids are in a site's axes, which an orbit has not; remove them")
    if scenario.cast.length is not None:  # a recorded anchor is only as still as its truth
        return
    velocities = scenario.cast.flight.states(np.array([0.0, 1.0, 2e12]))[1]  # and after any burn
    for name, kinds in aided.items():
        moving = velocities[:, scenario.names.index(name)]
        if "anchor" in kinds and moving.any():
            raise InputError(f"{name} is an anchor, but moves; give it only a position")
        if "level" in kinds and moving[:, 2].any():
            raise InputError(f'{name} is level, but climbs; give it the aid "height" instead')


def _check(scenario: Scenario, count: int | None, names: Sequence[str] | None) -> None:
    spec, options = scenario.spec, scenario.options
    if spec.swarm is None and count not in (None, len(scenario.names)):
        raise InputError(f"it lists its {len(scenario.names)} nodes; leave out the number of nodes")
    if names is not None and set(names) != set(scenario.names):
        raise InputError(f"its nodes are {some(scenario.names)}; use those names")
    options.check_bias(scenario.names)
    _check_aids(scenario)
    if options.orbits and not isinstance(scenario.cast.flight, Formation):
        raise InputError("it has orbits, but its nodes are in none; add an [orbit], or remove them")
    if options.tick is not None:
        raise InputError("emulated radios stamp in seconds; remove tick and wrap_bits")
    if spec.outlier_size[0] > spec.outlier_size[1]:
        raise InputError("outlier_size must be [least, most], in metres")
    if spec.stamps == "host" and not scenario.uses_sound:
        raise InputError(
            "host stamps jitter by kilometres at the speed of light; use them with sound "
            "(speed = 1500), as the underwater scenario does"
        )
    if spec.stamps == "host" and spec.speedup != 1:
        raise InputError("host stamps run in real time; leave out speedup")
    fastest = float(np.linalg.norm(scenario.cast.flight.states(np.zeros(1))[1], axis=-1).max())
    if fastest > options.speed / 2:
        raise InputError(
            f"a node moves at {fastest:g} m/s and the signal at {options.speed:g} m/s; "
            "nodes must be under half as fast as the signal"
        )
