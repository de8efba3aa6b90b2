"""Flags that several commands share."""

from collections.abc import Callable
from typing import Any, TypeVar, get_args

import click

from swarmfix_core.aids.orbits import BodyName
from swarmfix_core.settings.options import Axes, Clocks, Method, Motion

Function = TypeVar("Function", bound=Callable[..., Any])

json_flag = click.option("--json", "as_json", is_flag=True, help="Print one JSON object a line.")
at_flag = click.option("--at", type=float, metavar="T", help="One update only, at this time.")
relative_flag = click.option(
    "--relative-to", metavar="NODE", help="Give the other nodes as this one sees them."
)


def _terms(_ctx: click.Context, _param: click.Parameter, text: str | None) -> int | str | None:
    if text is None or text == "auto":
        return text
    if not text.isdecimal():
        raise click.BadParameter(f"{text!r} is neither a whole number nor 'auto'")
    return int(text)


def _biases(
    _ctx: click.Context, _param: click.Parameter, pairs: tuple[str, ...]
) -> dict[str, float] | None:
    try:
        split = [pair.rsplit("=", 1) for pair in pairs]
        return {name: float(metres) for name, metres in split} or None
    except ValueError:
        raise click.BadParameter("write it as NAME=METRES, such as alpha=0.21") from None


def _repeated(
    _ctx: click.Context, _param: click.Parameter, words: tuple[str, ...]
) -> tuple[str, ...] | None:
    return words or None


def _origin(
    _ctx: click.Context, _param: click.Parameter, text: str | None
) -> tuple[float, float, float] | None:
    if text is None:
        return None
    try:
        latitude, longitude, altitude = map(float, text.split(","))
    except ValueError:
        raise click.BadParameter(
            "write it as LAT,LON,ALT in degrees and metres, such as 52.2,0.1,15"
        ) from None
    return latitude, longitude, altitude


def _number(flag: str, metavar: str, text: str) -> Callable[[Function], Function]:
    return click.option(flag, type=float, metavar=metavar, help=text)


def _choice(flag: str, choices: object, text: str) -> Callable[[Function], Function]:
    return click.option(flag, type=click.Choice(get_args(choices)), help=text)


_ESTIMATOR_FLAGS: dict[str, Callable[[Any], Any]] = {
    "window": _number(
        "--window", "S", "Span in which the swarm is found.  [default: 6, or longer]"
    ),
    "every": _number("--every", "S", "Time between updates.  [default: 1]"),
    "dim": click.option("--dim", type=int, metavar="2|3", help="Dimensions.  [default: 3]"),
    "method": _choice(
        "--method", Method, "Track, solve each window alone, or use the paper's.  [default: best]"
    ),
    "terms": click.option(
        "--terms",
        metavar="L|auto",
        callback=_terms,
        help="Coefficients in the paper's range polynomial.  [default: 4]",
    ),
    "motion": _choice("--motion", Motion, "Motion model.  [default: auto]"),
    "period": _number("--period", "S", "The orbit's period, if there is no orbit file."),
    "clocks": _choice("--clocks", Clocks, "'synced' allows one-way logs.  [default: free]"),
    "sigma": _number("--sigma", "M", "Noise of one measurement.  [default: estimated]"),
    "speed": _number("--speed", "M/S", "Signal speed; about 1500 in water.  [default: light]"),
    "tick": _number("--tick", "S", "Stamps are integer counters with this period."),
    "wrap_bits": click.option("--wrap-bits", type=int, metavar="N", help="The counters' width."),
    "calibrate": click.option(
        "--calibrate/--no-calibrate",
        default=None,
        help="Learn the nodes' range biases, or never.  [default: where the data shows them]",
    ),
    "bias": click.option(
        "--bias",
        multiple=True,
        metavar="NAME=M",
        callback=_biases,
        help="A node's known range bias. Repeat it for each node.",
    ),
    "aid": click.option(
        "--aid",
        multiple=True,
        metavar="FILE",
        callback=_repeated,
        help="A table of anchors, positions, heights, velocities or odometry. It can be repeated.",
    ),
    "still": click.option(
        "--still",
        multiple=True,
        metavar="NAME",
        callback=_repeated,
        help="This node does not move, though its place is unknown. It can be repeated.",
    ),
    "origin": click.option(
        "--origin",
        metavar="LAT,LON,ALT",
        callback=_origin,
        help="The site's origin, for aids that give latitude and longitude.",
    ),
    "orbits": click.option(
        "--orbits",
        metavar="FILE",
        help="Rough orbits of one or more nodes: TLEs, OMM, OEM or a table of states.",
    ),
    "body": _choice("--body", BodyName, "What the orbits go round.  [default: earth]"),
    "axes": _choice("--axes", Axes, "With --orbits, the axes of the fixes.  [default: hill]"),
    "clock_ppm": _number(
        "--clock-ppm", "PPM", "Standard deviation of the clocks' rates.  [default: 12]"
    ),
}


def estimator_flags(*names: str) -> Callable[[Function], Function]:
    """Add the flags of these `Options` fields, or of all. One that is not given is None."""
    return stacked(*(_ESTIMATOR_FLAGS[name] for name in names or _ESTIMATOR_FLAGS))


def stacked(*flags: Callable[[Any], Any]) -> Callable[[Function], Function]:
    """One decorator that adds these flags, to be listed in this order."""

    def decorate(function: Function) -> Function:
        for flag in reversed(flags):
            function = flag(function)
        return function

    return decorate
