"""Reads a file of updates and a truth file, and scores the one against the other."""

import logging
import math
import re
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta

from swarmfix.logs.read import read_truth
from swarmfix.logs.tables import FOREVER, Truth
from swarmfix.scoring.summary import Summary, score_updates
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.textfile import decode, file_label, text_blocks
from swarmfix_core.base.wording import in_order, some
from swarmfix_core.wire.update import UPDATE_VERSION, Frame, NodeState, Status, Update

MOST_BYTES = 10**9

_Vector = Annotated[
    list[Annotated[float, Meta(ge=-1e50, le=1e50)]], Meta(min_length=2, max_length=3)
]
_HEADLINE = re.compile(rb"^(ok|degraded|no_fix)  time ", re.MULTILINE)
_TOP_BYTES = 10_000
_NO_FRAME = Frame(0, "swarm")
_SITE = Frame(0, "site", tied=True)
_BODY = Frame(0, "body", tied=True)

log = logging.getLogger(__name__)


class _Version(msgspec.Struct):
    version: int = UPDATE_VERSION


class _State(msgspec.Struct):
    position: _Vector
    velocity: _Vector
    position_cov: list[_Vector] = []
    velocity_cov: list[_Vector] = []
    protection: Annotated[float, Meta(ge=0)] | None = None
    heading: Annotated[float, Meta(ge=-1e6, le=1e6)] | None = None
    heading_sigma: Annotated[float, Meta(ge=0, le=1e50)] | None = None


class _Line(msgspec.Struct):
    """What scoring needs of an update, so that another estimator's output can be scored too."""

    time: float
    nodes: dict[str, _State]
    status: Status = "ok"
    frame: Frame = _NO_FRAME
    anchors: list[str] = []


def score_files(
    updates_path: str,
    truth_path: str,
    columns: Mapping[str, str] | None = None,
    topics: Sequence[str] = (),
) -> Summary:
    """Score JSON lines, or CSV in a truth file's columns. "-" is standard input."""
    if updates_path == truth_path == "-":
        raise InputError("only one of the two files can be standard input")
    text = b"".join(text_blocks(updates_path, MOST_BYTES)).rstrip(b"\x1a")
    # Only now, as whatever pipes the updates in may have been writing the truth too.
    truth, label = read_truth(truth_path, columns, topics), file_label(updates_path)
    if not text.strip():
        raise InputError(f"{label} has no updates")
    if _HEADLINE.search(text[:_TOP_BYTES]):
        raise InputError(
            f"{label} is a table for people to read; add --json to the command that made it"
        )
    if text.lstrip().startswith((b"{", b"[")) or b"\n{" in text:
        updates = _from_json(text, label)
        summary = score_updates(updates, truth)
    else:
        updates = _from_table(_read_csv(updates_path, text))
        summary = _without_status(score_updates(updates, truth))
    if not summary.scored:
        raise InputError(f"nothing in {label} can be scored: {_why_not(updates, truth)}")
    return summary


def _from_json(text: bytes, label: str) -> list[Update]:
    lines, updates = text.split(b"\n"), []
    for number, raw in enumerate(lines, 1):
        where = f"{label}, line {number}"
        if not (line := decode(raw, where).strip()):
            continue
        try:
            if msgspec.json.decode(line, type=_Version).version > UPDATE_VERSION:
                raise InputError(f"{where}: the update is of a newer version; upgrade swarmfix")
            updates.append(_as_update(msgspec.json.decode(line, type=_Line), where))
        except msgspec.ValidationError as error:
            raise InputError(f"{where} is not an update: {error}".replace("`$.", "`")) from None
        except (msgspec.DecodeError, RecursionError):
            if number < len(lines) or not updates:
                raise InputError(
                    f"{where} is not one JSON object; give only what --json prints"
                ) from None
            log.warning("%s is cut off; leaving it out", where)
    return updates


def _as_update(line: _Line, where: str) -> Update:
    sizes = set()
    for state in line.nodes.values():
        sizes |= {len(state.position), len(state.velocity)}
        for matrix in (state.position_cov, state.velocity_cov):
            sizes |= {len(matrix), *map(len, matrix)} - {0}
    if len(sizes) > 1:
        raise InputError(f"{where}: its vectors and matrices differ in size; make all 2D or all 3D")
    nodes = {name: NodeState(**msgspec.structs.asdict(s)) for name, s in line.nodes.items()}
    return Update(
        seq=0, time=line.time, status=line.status, reason=None, dim=max(sizes, default=3),
        motion="", frame=line.frame, nodes=nodes, unlocated={}, anchors=line.anchors,
    )  # fmt: skip


def _read_csv(path: str, text: bytes) -> Truth:
    """`text` is the file's contents, for a pipe that cannot be read twice."""
    if path != "-" and Path(path).is_file():
        return read_truth(path)
    with tempfile.TemporaryDirectory(prefix="swarmfix-") as folder:
        copy = Path(folder, "updates")
        copy.write_bytes(text)
        try:
            return read_truth(copy)
        except InputError as error:
            raise InputError(str(error).replace(str(copy), file_label(path))) from None


def _from_table(table: Truth) -> list[Update]:
    lines: dict[float, _Line] = {}
    headings = np.full(len(table.time), np.nan) if table.headings is None else table.headings
    tied = np.zeros(len(table.time), dtype=bool) if table.tied is None else table.tied
    times = np.where(np.abs(table.time) == FOREVER, 0.0, table.time)  # as a survey writes them
    columns = (times, table.node, table.positions, table.velocities, headings, tied)
    for time, node, position, velocity, heading, is_tied in zip(
        *(column.tolist() for column in columns), strict=True
    ):
        line = lines.setdefault(time, _Line(time, {}, frame=_SITE if is_tied else _NO_FRAME))
        known = None if math.isnan(heading) else heading
        line.nodes[table.nodes[node]] = _State(position, velocity, heading=known)
        if is_tied and not any((*position, *velocity, heading)):  # a node in its own axes
            line.frame = _BODY
    return [_as_update(line, "") for line in lines.values()]


def _without_status(summary: Summary) -> Summary:
    """A table has no status, and no sigma that would tell the worst node from the furthest."""
    node = summary.worst_node and msgspec.structs.replace(summary.worst_node, status=None)
    return msgspec.structs.replace(
        summary, status={}, by_status={}, worst_node=node, furthest_node=node
    )


def _why_not(updates: list[Update], truth: Truth) -> str:
    fixes = [update for update in updates if update.nodes]
    if not fixes:
        return f"none of its {len(updates)} updates has a fix"
    names = in_order({name for update in fixes for name in update.nodes})
    tied = all(update.frame.tied and update.frame.kind == "site" for update in fixes)
    if len(set(names) & set(truth.nodes)) < 2 - tied:
        return (
            f"it locates {some(names)}, and the truth has {some(truth.nodes)}; "
            f"at least {'one name' if tied else 'two names'} must match"
        )
    times = np.array([update.time for update in fixes])
    return (
        f"its fixes are from {times.min():.3f} to {times.max():.3f} s, and the truth from "
        f"{truth.time.min():.3f} to {truth.time.max():.3f} s; they must share a time axis, "
        "and each fix needs truth rows close before and after it"
    )
