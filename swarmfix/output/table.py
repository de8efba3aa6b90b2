"""An update as lines of text for a person."""

import math
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import NamedTuple, TypeAlias

from rich.cells import cell_len, set_cell_size

from swarmfix.output.bias import bias_setting
from swarmfix.output.columns import aligned, size_text
from swarmfix_core.base.textfile import printable
from swarmfix_core.base.wording import some
from swarmfix_core.wire.update import NodeState, Update, trace

Errors: TypeAlias = Mapping[str, tuple[float, float]]
"""Each node's position error (m) and velocity error (m/s)."""

_STATUS_STYLES = {"ok": "bold green", "degraded": "bold yellow", "no_fix": "bold red"}
_GAP = "  "
_WIDEST_NAME = 24
_MOST_BIASES = 30
_MOST_NOTES = 8
_MOST_AGES = 3
_NOTABLE_AGE = 1.0
"""Seconds. While every node was measured more lately than this, ages are not shown."""
_UNIX_TIMES = (1e9, 1e10)


class Line(NamedTuple):
    """Text, and the style that it has on a terminal."""

    text: str
    style: str = ""


class _Column(NamedTuple):
    heading: str
    unit: str
    cells: list[str]


def update_lines(
    update: Update, errors: Errors | None = None, size: tuple[int, int] | None = None
) -> list[Line]:
    """The status, a row for each node, and what is missing, within any (width, height)."""
    head = [Line(_headline(update), _STATUS_STYLES.get(update.status, ""))]
    if update.reason:
        head.append(Line(printable(update.reason), "yellow"))
    notes = _notes(update, errors, _MOST_NOTES if size else None)
    if not update.nodes:
        return head + notes
    rows, has_ages = _node_lines(update, errors, size[0] if size else None)
    if size and (not has_ages or len(rows) > _room(head + notes, size)):
        notes += _age_notes(update)
    if size and len(rows) > (room := _room(head + notes, size)):
        hidden = len(rows) - room + 1
        rows = [*rows[: room - 1], Line(f"... {hidden} more nodes; --json gives all", "dim")]
    return head + rows + notes


def _room(others: list[Line], size: tuple[int, int]) -> int:
    """The rows that are left on a terminal that also shows these lines."""
    wrapped = sum(-(-cell_len(line.text) // size[0]) for line in others)
    return max(size[1] - wrapped - 1, 4)


def _headline(update: Update) -> str:
    time = f"{update.time:.3f} s"
    if _UNIX_TIMES[0] < update.time < _UNIX_TIMES[1]:
        time += f" ({datetime.fromtimestamp(update.time, UTC):%H:%M:%S} UTC)"
    parts = [
        update.status,
        f"time {time}",
        f"{len(update.nodes)}/{len(update.nodes) + len(update.unlocated)} nodes",
    ]
    if update.nodes:
        motion = "standing still" if update.motion == "still" else f"{update.motion} motion"
        frame = f"{'tied ' * update.frame.tied}{update.frame.kind} frame {update.frame.id}"
        parts += [motion, frame]
    return printable(_GAP.join(parts))


def _node_lines(
    update: Update, errors: Errors | None, width: int | None
) -> tuple[list[Line], bool]:
    """The headings and a row for each node, and whether they give the ages."""
    names = [printable(name) for name in update.nodes]
    name_width = max(4, *map(cell_len, names))
    if width is not None:
        name_width = min(name_width, _WIDEST_NAME)
    columns = _columns(update, errors)
    room = math.inf if width is None else width - name_width
    # On a narrow terminal the sigmas go first, and then the errors, which the notes sum up.
    # The protection stays, as it alone allows for a fault.
    for heading in ("sigma", "error"):
        if sum(1 + _width(column) for column in columns) > room:
            columns = [column for column in columns if column.heading != heading]
    gap = _GAP if sum(len(_GAP) + _width(column) for column in columns) <= room else " "
    # Ages come and go, so they take only the room that is left, and move no other column.
    ages = _age_column(update)
    has_ages = bool(_notable_ages(update)) and (
        sum(len(gap) + _width(column) for column in (*columns, ages)) <= room
    )
    if has_ages:
        columns.append(ages)
    cells = [[column.heading, column.unit, *column.cells] for column in columns]
    names = [_shortened(name, name_width) for name in ("node", "", *names)]
    heading, units, *rows = aligned([names, *cells], gap, left=1)
    return [Line(heading, "bold"), Line(units, "dim"), *map(Line, rows)], has_ages


def _columns(update: Update, errors: Errors | None) -> list[_Column]:
    states: list[NodeState] = list(update.nodes.values())
    halves = (
        ("", "m", [s.position for s in states], [_sigma(s.position_cov) for s in states]),
        ("v", "m/s", [s.velocity for s in states], [_sigma(s.velocity_cov) for s in states]),
    )
    columns, still = [], update.motion == "still"
    for half, (prefix, unit, vectors, sigmas) in enumerate(halves[:1] if still else halves):
        places = _decimals(sigmas, least=2 + half)
        for axis, values in zip("xyz", zip(*vectors, strict=True), strict=False):
            columns.append(_Column(prefix + axis, unit, [f"{v:z.{places}f}" for v in values]))
        columns.append(_Column("sigma", unit, [size_text(sigma, places) for sigma in sigmas]))
        if half == 0:
            levels = (state.protection for state in states)
            cells = ["unchecked" if level is None else size_text(level, places) for level in levels]
            columns.append(_Column("protection", unit, cells))
        if errors:
            cells = [
                size_text(errors[n][half], places) if n in errors else "-" for n in update.nodes
            ]
            columns.append(_Column("error", unit, cells))
    if any(state.heading is not None for state in states):
        columns.append(_Column("heading", "rad", [_angle(s.heading) for s in states]))
        cells = ["-" if s.heading_sigma is None else size_text(s.heading_sigma, 3) for s in states]
        columns.append(_Column("sigma", "rad", cells))
    return columns


def _angle(radians: float | None) -> str:
    return "-" if radians is None else f"{radians:z.3f}"


def _age_column(update: Update) -> _Column:
    ages = (state.age for state in update.nodes.values())
    return _Column("age", "s", ["-" if age is None else f"{age:z.1f}" for age in ages])


def _notable_ages(update: Update) -> list[tuple[str, float]]:
    """The nodes that were not measured just now, with their ages, oldest first."""
    ages = ((name, state.age or 0.0) for name, state in update.nodes.items())
    return sorted((each for each in ages if each[1] >= _NOTABLE_AGE), key=lambda each: -each[1])


def _age_notes(update: Update) -> list[Line]:
    """What stands in for the column of ages, where a terminal cannot show all of that."""
    ages = [f"{name} {age:.1f} s ago" for name, age in _notable_ages(update)]
    return [Line(printable(f"last measured: {some(ages, _MOST_AGES)}"))] if ages else []


def _sigma(covariance: Sequence[Sequence[float]]) -> float:
    """The expected length of the error: the root of the trace."""
    return math.sqrt(max(trace(covariance), 0.0))


def _decimals(sigmas: Sequence[float], least: int) -> int:
    """Enough decimals to show the first digit of a typical sigma."""
    typical = sorted(sigmas)[len(sigmas) // 2]
    needed = math.ceil(-math.log10(typical)) if 0 < typical < math.inf else 0
    return min(max(needed, least), least + 3)


def _width(column: _Column) -> int:
    return max(len(column.heading), len(column.unit), *map(len, column.cells))


def _shortened(name: str, width: int) -> str:
    return name if cell_len(name) <= width else set_cell_size(name, width - 3) + "..."


def _notes(update: Update, errors: Errors | None, most: int | None) -> list[Line]:
    by_reason: dict[str, list[str]] = {}
    for node, reason in update.unlocated.items():
        by_reason.setdefault(reason, []).append(node)
    texts = [f"unlocated {some(nodes, most)}: {reason}" for reason, nodes in by_reason.items()]
    texts += [f"dropped {k.node_a} - {k.node_b}: {k.reason}" for k in update.dropped_links]
    if most is not None and len(texts) > most:
        texts[most - 1 :] = [f"... {len(texts) - most + 1} more; --json gives all"]
    notes = [Line(printable(text), "yellow") for text in texts]
    if update.anchors:
        notes.append(Line(printable(f"anchors: {some(update.anchors, most)}"), "dim"))
    if update.bias:
        notes.append(_bias_note(update.bias, brief=most is not None))
    if errors:
        position, velocity = (
            math.hypot(*half) / math.sqrt(len(errors))
            for half in zip(*errors.values(), strict=True)
        )
        how = "in tied axes" if update.frame.tied else "with spin removed"
        rms = f"RMS error against truth: {position:.3g} m, {velocity:.3g} m/s {how}"
        notes.insert(0, Line(rms))
    return notes


def _bias_note(bias: Mapping[str, float], *, brief: bool) -> Line:
    """TOML for swarm.toml, with a comment for the reader who did not ask for biases."""
    if brief and len(bias) > _MOST_BIASES:
        least, most = min(bias.values()), max(bias.values())
        return Line(f"range biases of {least:z.3f} to {most:z.3f} m taken out; --json gives all")
    return Line(f"{bias_setting(bias)}  # metres taken off ranges")
