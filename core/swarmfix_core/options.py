"""The estimator's options. Flags, TOML files and `swarmfix.solve` all use these names."""

import math
from collections.abc import Mapping
from typing import Literal

import msgspec

from swarmfix_core.errors import InputError
from swarmfix_core.time import LIGHT_SPEED

Method = Literal["best", "paper"]
Motion = Literal["auto", "linear", "free", "orbit"]
Clocks = Literal["free", "synced"]

MOST_TERMS = 10
"""The most coefficients that a link's polynomial can have."""

_LIMITS = {
    "window": (1e-3, 1e6, "s"),
    "every": (1e-3, 1e6, "s"),
    "period": (1.0, 1e10, "s"),
    "sigma": (1e-9, 1e6, "m"),
    "speed": (1e-3, 1e9, "m/s"),
    "tick": (1e-15, 1.0, "s"),
    "wrap_bits": (8, 64, "bits"),
}


class Options(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """How links are fitted and fused. Units are metres and seconds."""

    window: float = 6.0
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
    calibrate: bool = False
    bias: dict[str, float] = msgspec.field(default_factory=dict)
    """Metres that each node adds to the range of every link it is on."""

    def __post_init__(self) -> None:
        for name, (low, high, unit) in _LIMITS.items():
            value = getattr(self, name)
            if value is not None and not low <= value <= high:
                raise InputError(f"{name} is {value:g}; give {low:g} to {high:g} {unit}")
        if self.dim not in (2, 3):
            raise InputError(f"dim is {self.dim}; give 2 or 3")
        if self.terms != "auto" and not 1 <= self.terms <= MOST_TERMS:
            raise InputError(f"terms is {self.terms}; give 1 to {MOST_TERMS}, or auto")
        if self.motion == "orbit" and self.period is None:
            raise InputError("motion 'orbit' needs the orbit's period in seconds; give period")
        if self.wrap_bits is not None and self.tick is None:
            raise InputError("wrap_bits needs the counter's period in seconds; give tick")
        for node, metres in self.bias.items():
            if not math.isfinite(metres):
                raise InputError(f"the bias of {node!r} is {metres}; give a number of metres")


OPTION_NAMES = frozenset(Options.__struct_fields__)


def make_options(values: Mapping[str, object]) -> Options:
    """Check options from a file or a caller. None stands for the default."""
    given = {name: value for name, value in values.items() if value is not None}
    for name in sorted(given.keys() - OPTION_NAMES):
        raise InputError(f"{name!r} is not an option; there are {', '.join(sorted(OPTION_NAMES))}")
    try:
        return msgspec.convert(given, Options)
    except msgspec.ValidationError as error:
        raise InputError(str(error).replace("`$.", "`")) from None
