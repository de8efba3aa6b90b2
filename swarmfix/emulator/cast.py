"""From a scenario's keys to its nodes' names and true motion.

Orbits, TLEs and truth files are imported only where they are used, as every agent runs this.
"""

import math
from dataclasses import dataclass
from random import Random

import numpy as np

from swarmfix.emulator.flight import Flight, FreeFlight, Impulse, Sway
from swarmfix.emulator.spec import MOST_NODES, NodeSpec, Spec, SwarmSpec
from swarmfix_core.base.arrays import Floats
from swarmfix_core.base.errors import InputError

_SWAY_PERIODS = ((0.7, 1.4), (1.6, 3.0))
"""The range of each wave's period, as multiples of `sway_period`."""
_DRIVE_CIRCLES = ((1.0, 1.0, 1.0), (0.45, -4.0, -2.5), (0.25, 5.0, 7.0))
"""A driven node's path is a sum of circles. Each has its share of the speed, and a range for its
rate as a multiple of the first's. The first outweighs the rest, so the node never stops."""


@dataclass(frozen=True)
class Cast:
    """Who flies, and how."""

    names: tuple[str, ...]
    flight: Flight
    dim: int
    period: float | None = None
    """Of the orbit, where there is one."""
    length: float | None = None
    """Of the recorded tracks, where they are flown."""
    driven: frozenset[int] = frozenset()
    """The nodes that move as unicycles, facing the way that they go."""
    epoch: float | None = None
    """The Unix time of scenario time 0, where TLEs give one."""


def node_random(spec: Spec, purpose: str, index: int) -> Random:
    """Random numbers that are the same on every host, whatever the number of nodes."""
    return Random(f"{spec.seed} {purpose} {index}")


def make_cast(spec: Spec, dim: int) -> Cast:
    """Set the nodes in motion. Those drawn at random get `dim` dimensions."""
    if spec.recorded is not None:
        return _flown(spec)
    if spec.launched is not None:
        return _launched(spec)
    if any(node.tle for node in spec.nodes.values()):
        return _catalogued(spec)
    drawn = _drawn_names(spec)
    names = (*drawn, *(name for name in spec.nodes if name not in drawn))
    _check_count(len(names))
    states, impulses = np.zeros((len(names), 2, 3)), []
    listed = np.zeros(len(names), dtype=bool)
    for name, node in spec.nodes.items():
        index = names.index(name)
        if node.position is None and (name not in drawn or node.velocity):
            raise InputError(f"[nodes.{name}] needs a position, such as position = [0, 100, 50]")
        if node.position is not None:
            listed[index] = True
            states[index] = _spatial(node.position), _spatial(node.velocity or ())
        impulses += [Impulse(burn.time, index, _spatial(burn.delta_v)) for burn in node.burns]
    swarm = spec.swarm or SwarmSpec()
    height = 0.0 if dim == 2 else swarm.size if swarm.height is None else swarm.height
    randoms = {int(i): node_random(spec, "motion", int(i)) for i in np.flatnonzero(~listed)}
    if swarm.drive and (swarm.sway or spec.orbit):
        raise InputError("[swarm] drive gives the motion; remove it, or sway and [orbit]")
    if spec.orbit is not None:
        from swarmfix.emulator.orbit import draw_bounded, launch_formation, orbit_period

        period = orbit_period(spec.orbit)
        for index, random in randoms.items():
            states[index] = draw_bounded(random, swarm.size, height, period)
        formation = launch_formation(spec.orbit, states[:, 0], states[:, 1], ~listed, impulses)
        return Cast(names, formation, 3, period=period)
    box = np.array([swarm.size, swarm.size, height])
    for index, random in randoms.items():
        states[index] = [[random.uniform(-1, 1) for _ in range(3)] for _ in range(2)]
    states[~listed] *= [box, (0.0 if swarm.drive else swarm.max_speed) * box / swarm.size]
    states[~listed, 0, :dim] += _spatial(swarm.centre or ())[:dim]
    sway = _draw_sway(swarm, box, randoms, len(names)) if swarm.sway and randoms else None
    driven = frozenset(randoms if swarm.drive else ())
    if driven:
        sway = _draw_drive(swarm, randoms, len(names))
    flight = FreeFlight(states[:, 0], states[:, 1], impulses, sway, swarm.turn_after)
    dim = max([dim, *(len(node.position or ()) for node in spec.nodes.values())])
    return Cast(names, flight, dim, driven=driven)


def _drawn_names(spec: Spec) -> tuple[str, ...]:
    if spec.swarm is None:
        return ()
    _check_count(spec.swarm.count, fewest=0 if spec.nodes else 2)
    return spec.names or tuple(f"n{number}" for number in range(1, spec.swarm.count + 1))


def _check_count(count: int, fewest: int = 2) -> None:
    if count < fewest:
        raise InputError(
            f"too few nodes ({count}); a link needs 2, and a full fix at least 3 in 2D or 4 in 3D"
        )
    if count > MOST_NODES:
        raise InputError(f"too many nodes ({count}); give at most {MOST_NODES}")


def _spatial(vector: tuple[float, ...]) -> Floats:
    return np.array([*vector, 0.0, 0.0, 0.0][:3])


def _draw_sway(swarm: SwarmSpec, box: Floats, randoms: dict[int, Random], count: int) -> Sway:
    waves = np.zeros((3, len(_SWAY_PERIODS), count, 3))
    for index, random in randoms.items():
        for wave, periods in enumerate(_SWAY_PERIODS):
            for axis in range(3):
                waves[:, wave, index, axis] = (
                    random.uniform(0.25, 0.5) * swarm.sway * box[axis] / swarm.size,
                    math.tau / (random.uniform(*periods) * swarm.sway_period),
                    random.uniform(0, math.tau),
                )
    return Sway(*waves)


def _draw_drive(swarm: SwarmSpec, randoms: dict[int, Random], count: int) -> Sway:
    if not swarm.size * 1e-6 <= swarm.drive <= swarm.size:
        raise InputError(
            f"[swarm] drive is {swarm.drive:g} m/s; give between a millionth of size and size"
        )
    waves = np.zeros((3, len(_DRIVE_CIRCLES), count, 3))
    for index, random in randoms.items():
        first_rate = swarm.drive / (random.uniform(0.3, 0.6) * swarm.size)
        sense = random.choice((-1, 1))
        for wave, (share, *multiples) in enumerate(_DRIVE_CIRCLES):
            rate, phase = first_rate * random.uniform(*multiples), random.uniform(0, math.tau)
            radius, quarter = share * swarm.drive / abs(rate), math.copysign(math.pi / 2, rate)
            waves[:, wave, index, 0] = radius, abs(rate), phase + sense * quarter
            waves[:, wave, index, 1] = radius, abs(rate), phase
    return Sway(*waves)


def _refuse_other_motion(spec: Spec, cause: str, *keys: str) -> None:
    for table in ("swarm", "orbit"):
        if getattr(spec, table) is not None:
            raise InputError(f"{cause} gives the motion; remove [{table}]")
    for name, node in spec.nodes.items():
        for key in ("position", "velocity", "burns", *keys):
            if getattr(node, key) != getattr(NodeSpec(), key):
                raise InputError(f"{cause} gives the motion; remove {key} from [nodes.{name}]")


def _flown(spec: Spec) -> Cast:
    from swarmfix.emulator.flown import FlownFlight

    assert spec.recorded is not None
    names = spec.recorded.nodes
    _refuse_other_motion(spec, "the file to fly", "tle")
    _check_count(len(names))
    for name in sorted(spec.nodes.keys() - set(names)):
        raise InputError(f"[nodes.{name}] is not in the file to fly, which has {', '.join(names)}")
    flight = FlownFlight(spec.recorded)
    return Cast(names, flight, flight.dim, length=flight.length)


def _catalogued(spec: Spec) -> Cast:
    from swarmfix.emulator.hill import Formation
    from swarmfix.emulator.tle import Catalogued

    _refuse_other_motion(spec, "a tle")
    _check_count(len(spec.nodes))
    lines = {name: node.tle for name, node in spec.nodes.items() if node.tle}
    for name in sorted(spec.nodes.keys() - lines.keys()):
        raise InputError(f"[nodes.{name}] needs a tle, as the other nodes have one")
    satellites = Catalogued.of_lines(lines)
    return Cast(tuple(lines), Formation(satellites), 3, satellites.period, epoch=satellites.epoch)


def _launched(spec: Spec) -> Cast:
    from swarmfix.emulator.hill import Formation
    from swarmfix.emulator.orbit import launch_orbits

    assert spec.launched is not None
    names = tuple(spec.launched.orbits.satellites)
    _check_count(len(names))
    for name in sorted(spec.nodes.keys() - set(names)):
        raise InputError(f"[nodes.{name}] is not in the orbit file, which has {', '.join(names)}")
    impulses = [
        Impulse(burn.time, names.index(name), _spatial(burn.delta_v))
        for name, node in spec.nodes.items()
        for burn in node.burns
    ]
    return Cast(names, Formation(launch_orbits(spec.launched, impulses)), 3)
