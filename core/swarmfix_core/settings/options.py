"""The estimator's options. Flags, TOML files and `swarmfix.solve` all use these names."""

import math
import os
import re
import reprlib
from collections.abc import Iterable, Mapping
from typing import Literal, get_args

import msgspec

from swarmfix_core.aids.geodesy import Geodetic, check_geodetic
from swarmfix_core.aids.orbits import BodyName, RoughOrbits
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.time import LIGHT_SPEED
from swarmfix_core.base.wording import some
from swarmfix_core.links.fits import MOST_TERMS

Method = Literal["best", "window", "paper"]
Motion = Literal["auto", "linear", "free", "orbit"]
Clocks = Literal["free", "synced"]
Axes = Literal["hill", "inertial"]

_USUAL_WINDOW, _ORBITAL_WINDOW = 6.0, 600.0
_SLICES_IN_WINDOW = 6
LONGEST_WINDOW = 66.0
"""Slices, which are seconds if no window is given, that a window can grow to for slow links."""
_FASTEST_SOUND = 1e5
_LIMITS = {
    "window": (1e-3, 1e6, "s"),
    "every": (1e-3, 1e6, "s"),
    "period": (1.0, 1e10, "s"),
    "sigma": (1e-9, 1e6, "m"),
    "speed": (1e-3, 1e9, "m/s"),
    "tick": (1e-15, 1.0, "s"),
    "wrap_bits": (8, 64, "bits"),
    "clock_ppm": (0.0, 1e4, "parts in a million"),
}
_FORMS = {
    "dim": "2 or 3",
    "method": " or ".join(get_args(Method)),
    "terms": 'a whole number, or "auto"',
    "motion": " or ".join(get_args(Motion)),
    "clocks": " or ".join(get_args(Clocks)),
    "wrap_bits": "a whole number",
    "calibrate": "true or false",
    "bias": "metres by node's name, such as { alpha = 0.21 }",
    "aid": 'a list of files, such as ["anchors.csv"]',
    "still": 'a list of nodes\' names, such as ["alpha"]',
    "origin": "latitude and longitude in degrees and altitude in metres, such as [52.2, 0.1, 15]",
    "orbits": 'a file, such as "orbits.tle"',
    "body": " or ".join(get_args(BodyName)),
    "axes": " or ".join(get_args(Axes)),
}
"""What to give for each option that is not just a number."""


class Options(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """How links are fitted and fused. Units are metres and seconds."""

    window: float | None = None
    """As it was given. `span` has the default, and None lets the finder look further back."""
    every: float = 1.0
    dim: int = 3
    method: Method = "best"
    terms: int | Literal["auto"] = 4
    motion: Motion = "auto"
    period: float | None = None
    clocks: Clocks = "free"
    sigma: float | None = None
    speed: float = LIGHT_SPEED
    tick: float | None = None
    wrap_bits: int | None = None
    calibrate: bool | None = None
    """None learns biases only where the data gives evidence for them."""
    bias: dict[str, float] = msgspec.field(default_factory=dict)
    """Metres that each node adds to the range of every link it is on."""
    aid: tuple[str, ...] = ()
    """The paths of aid files."""
    still: tuple[str, ...] = ()
    """The nodes that do not move, though their places are unknown."""
    origin: Geodetic | None = None
    """Where the site's origin is, for aids that give latitude, longitude or altitude."""
    orbits: str | RoughOrbits | None = None
    """The path of an orbit file or, once that has been read, what it says of the nodes."""
    body: BodyName = "earth"
    axes: Axes = "hill"
    clock_ppm: float | None = None
    """The standard deviation of a clock's rate. None is that of an ordinary crystal."""

    def __post_init__(self) -> None:
        for name, (low, high, unit) in _LIMITS.items():
            value = getattr(self, name)
            if value is not None and not low <= value <= high:
                raise InputError(f"{name} is {value:g}; give {low:g} to {high:g} {unit}")
        if self.dim not in (2, 3):
            raise InputError(f"dim is {self.dim}; give 2 or 3")
        if self.terms != "auto" and not 1 <= self.terms <= MOST_TERMS:
            raise InputError(f"terms is {self.terms}; give 1 to {MOST_TERMS}, or auto")
        self._check_orbits()
        if self.wrap_bits is not None and self.tick is None:
            raise InputError("wrap_bits needs the counter's period in seconds; give tick")
        if self.origin is not None:
            check_geodetic(self.origin, "the origin's ")
        for node, metres in self.bias.items():
            if not math.isfinite(metres):
                raise InputError(f"the bias of {node!r} is {metres}; give a number of metres")

    def _check_orbits(self) -> None:
        if self.orbits is None:
            if self.motion == "orbit" and self.period is None:
                raise InputError(
                    "motion 'orbit' needs the orbit's period in seconds; give period, or orbits"
                )
            if self.axes != "hill":
                raise InputError("axes 'inertial' are those of an orbit file; give orbits")
        elif self.method != "best":
            raise InputError(f"method {self.method!r} uses only ranges; leave it out, or orbits")
        elif self.motion not in ("auto", "orbit"):
            raise InputError(f"motion {self.motion!r} knows no gravity; leave it out, or orbits")
        elif self.dim != 3:
            raise InputError("orbits are tracked in 3D, even for a flat formation; leave out dim")
        elif self.aid or self.still:
            raise InputError("aids are in a site's axes, which orbits have not; leave one out")

    def check_bias(self, nodes: Iterable[str], where: str = "the swarm") -> None:
        """Raise InputError if a bias is given for a name that is not among `nodes`."""
        if strays := [repr(name) for name in sorted(self.bias.keys() - set(nodes))]:
            raise InputError(
                f"there is a bias for {some(strays)}, but no such node in {where}; "
                "correct the name, or remove the bias"
            )

    @property
    def as_written(self) -> "Options":
        """With the orbit file's path in place of what it holds."""
        if isinstance(self.orbits, RoughOrbits) and self.orbits.path is not None:
            return msgspec.structs.replace(self, orbits=self.orbits.path)
        return self

    @property
    def span(self) -> float:
        """Seconds of samples in a window's fit."""
        return self.window or (_ORBITAL_WINDOW if self.orbital else _USUAL_WINDOW)

    @property
    def slice_span(self) -> float:
        """The most seconds of samples in a slice's fit."""
        return max(self.span, _USUAL_WINDOW) / _SLICES_IN_WINDOW

    @property
    def squared(self) -> bool:
        """Whether windows are fitted to the squared range. The paper fits the range itself."""
        return self.method != "paper"

    @property
    def tracked(self) -> bool:
        """Whether the swarm is tracked from slices, once it has been found."""
        return self.method == "best" and (self.motion != "orbit" or self.orbital)

    @property
    def orbital(self) -> bool:
        """Whether it is tracked as satellites."""
        in_orbit = self.orbits is not None or (self.motion == "orbit" and self.dim == 3)
        return in_orbit and self.method == "best"

    @property
    def slow_signal(self) -> bool:
        """Whether it travels in a medium, as sound does, so slowly that a host can time it."""
        return self.speed <= _FASTEST_SOUND


OPTION_NAMES = frozenset(Options.__struct_fields__)


def make_options(values: Mapping[str, object]) -> Options:
    """Check options from a file or a caller. None stands for the default."""
    given = {name: _plain(value) for name, value in values.items() if value is not None}
    for name in sorted(given.keys() - OPTION_NAMES):
        raise InputError(f"{name!r} is not an option; there are {', '.join(sorted(OPTION_NAMES))}")
    for name in ("aid", "still"):
        if isinstance(given.get(name), str):
            given[name] = [given[name]]
    if "period" in given or "orbits" in given:
        given.setdefault("motion", "orbit")
    try:
        return msgspec.convert(given, Options)
    except msgspec.ValidationError as error:
        if (place := re.search(r" at `(?:key` in `)?\$\.(\w+)[^`]*`$", str(error))) is None:
            raise InputError(str(error)) from None
        name = place[1]
        advice = _FORMS.get(name, "a number, unquoted")
        raise InputError(f"{name} is {reprlib.repr(given[name])}; give {advice}") from None


def suits_orbits(values: Mapping[str, object]) -> bool:
    """Whether these options can use the rough orbits that a scenario or a recording brings."""
    method, motion = values.get("method", "best"), values.get("motion", "auto")
    return method == "best" and motion in ("auto", "orbit") and values.get("dim", 3) == 3


def _plain(value: object) -> object:
    """Python's own values in place of numpy's and of paths, which msgspec refuses."""
    if isinstance(value, Mapping):
        return {_plain(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value
