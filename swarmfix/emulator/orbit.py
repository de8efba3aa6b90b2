"""Puts a scenario's nodes into orbit."""

import math
from collections.abc import Sequence
from random import Random

import numpy as np

from swarmfix.emulator.flight import Impulse
from swarmfix.emulator.gravity import BODIES, Body, Integrated
from swarmfix.emulator.hill import Formation, Satellites, hill_axes, hill_spin
from swarmfix.emulator.spec import Launched, OrbitSpec
from swarmfix_core.aids.orbits import Elements, States
from swarmfix_core.base.arrays import Bools, Floats, row_dot
from swarmfix_core.base.errors import InputError


def central_body(orbit: OrbitSpec) -> Body:
    """The named body, with whatever constants the scenario replaces."""
    named = BODIES[orbit.body]
    j2 = named.j2 if orbit.j2 is None else orbit.j2
    return Body(orbit.mu or named.mu, orbit.radius or named.radius, j2)


def orbit_period(orbit: OrbitSpec) -> float:
    """Seconds in which the Hill axes turn once, as tracking would give it.

    In low orbit J2 takes it a few parts in a thousand from Kepler's period.
    """
    body = central_body(orbit)
    axis = (body.radius + orbit.altitude) / (1 - orbit.eccentricity)
    kepler = math.tau * math.sqrt(axis**3 / body.mu)
    position, velocity = _reference_state(orbit, body)
    reference = Integrated(body, position[None], velocity[None])
    times = np.linspace(0, kepler, 512, endpoint=False)
    return round(math.tau / float(hill_spin(*reference.absolute(times))[..., 2].mean()), 3)


def draw_bounded(random: Random, size: float, height: float, period: float) -> Floats:
    """Position and velocity (2, 3) in Hill axes, on a random closed relative orbit.

    The node stays within about `size` of the origin along-track, and `height` cross-track.
    """
    rate = math.tau / period
    radial, cross = random.uniform(0.1, 0.35) * size, random.uniform(0.2, 1.0) * height
    offset = random.uniform(-1, 1) * (size - 2 * radial)
    in_plane, out_of_plane = random.uniform(0, math.tau), random.uniform(0, math.tau)
    sine, cosine = radial * math.sin(in_plane), radial * math.cos(in_plane)
    position = sine, 2 * cosine + offset, cross * math.sin(out_of_plane)
    velocity = rate * cosine, -2 * rate * sine, rate * cross * math.cos(out_of_plane)
    return np.array([position, velocity])


def launch_formation(
    orbit: OrbitSpec, offsets: Floats, drifts: Floats, bound: Bools, impulses: Sequence[Impulse]
) -> Formation:
    """Fly nodes from their positions and velocities (N, 3) in the orbit's Hill axes.

    Those marked `bound` get the orbit's own energy, so that they do not drift along it.
    """
    body = central_body(orbit)
    position, velocity = _reference_state(orbit, body)
    axes = hill_axes(position, velocity)
    spin = hill_spin(position, velocity, body.acceleration(position))
    positions = position + offsets @ axes
    velocities = velocity + (drifts + np.cross(spin, offsets)) @ axes
    kinetic = velocity @ velocity / 2 + body.potential(position) - body.potential(positions)
    if row_dot(positions, positions).min() <= body.radius**2 or (kinetic[bound] <= 0).any():
        raise InputError(
            "the formation does not fit its orbit; positions count from the orbit, not from the "
            "body's centre, and altitude and size are in metres"
        )
    scale = np.sqrt(2 * kinetic[bound] / row_dot(velocities, velocities)[bound])
    velocities[bound] *= scale[:, None]
    return Formation(Integrated(body, positions, velocities, impulses))


def launch_orbits(launched: Launched, impulses: Sequence[Impulse]) -> Satellites:
    """Fly an orbit file: its mean elements by SGP4, or else its states at time 0 under J2."""
    orbits = launched.orbits.satellites
    elements = {name: orbit for name, orbit in orbits.items() if isinstance(orbit, Elements)}
    if len(elements) == len(orbits):
        from swarmfix.emulator.tle import Catalogued

        if impulses:
            raise InputError("SGP4 cannot burn; remove the burns, or give the orbits as states")
        return Catalogued(elements, launched.orbits.epoch or 0.0)
    states = []
    for name, orbit in orbits.items():
        rows = orbit.rows if isinstance(orbit, States) else ()
        if not (found := [row.state for row in rows if abs(row.time) < 1e-6]):
            raise InputError(f"to fly states, give each satellite one at one time; {name} has none")
        states.append(found[0])
    positions, velocities = np.hsplit(np.array(states), 2)
    return Integrated(BODIES[launched.body], positions, velocities, impulses)


def _reference_state(orbit: OrbitSpec, body: Body) -> tuple[Floats, Floats]:
    """From osculating elements. The ascending node is on x; `altitude` is the periapsis's."""
    anomaly, tilt = math.radians(orbit.true_anomaly), math.radians(orbit.inclination)
    latitude = anomaly + math.radians(orbit.periapsis_argument)
    node, summit = np.array([1.0, 0.0, 0.0]), np.array([0.0, math.cos(tilt), math.sin(tilt)])
    radial = math.cos(latitude) * node + math.sin(latitude) * summit
    along = math.cos(latitude) * summit - math.sin(latitude) * node
    rectum = (body.radius + orbit.altitude) * (1 + orbit.eccentricity)
    closeness = 1 + orbit.eccentricity * math.cos(anomaly)
    climb = orbit.eccentricity * math.sin(anomaly)
    velocity = math.sqrt(body.mu / rectum) * (climb * radial + closeness * along)
    return rectum / closeness * radial, velocity
