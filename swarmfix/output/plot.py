"""A picture of a run: each node's track, and its speed over time."""

import importlib.util
import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from swarmfix_core.base.arrays import Floats
from swarmfix_core.base.errors import InputError, RunError
from swarmfix_core.base.textfile import file_label, printable
from swarmfix_core.wire.update import Update

FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")

_MOST_LABELS = 20
_LONG_AGO = 1e6


@dataclass(frozen=True)
class _Track:
    """One node's states (instants, dim). A row of NaN breaks the line."""

    label: str
    times: Floats
    positions: Floats
    velocities: Floats


def check_plot(path: str | Path) -> None:
    """Raise InputError now if `plot_updates` could not write this file later."""
    if importlib.util.find_spec("matplotlib") is None:
        raise InputError("plots need matplotlib; install it, or swarmfix with its [plot] extra")
    path = Path(path)
    if path.suffix[1:].lower() not in FORMATS:
        raise InputError(f"cannot plot to {file_label(path)}; end its name in .png, .svg or .pdf")
    if not path.parent.is_dir() or path.is_dir():
        raise InputError(f"cannot write {file_label(path)}; name a file in a folder that exists")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"cannot write {file_label(path)}: Permission denied")


def plot_updates(updates: Iterable[Update], path: str | Path) -> None:
    """Draw tracks and speeds into a file, whose suffix gives the format."""
    check_plot(path)
    with warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes, which is message enough.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        draw_updates(list(updates)).savefig(path, dpi=130)


def draw_updates(updates: Sequence[Update]) -> Any:
    """The matplotlib figure."""
    from matplotlib import colormaps
    from matplotlib.figure import Figure

    fixes = [update for update in updates if update.nodes]
    if not fixes:
        raise RunError("nothing to plot: no update has a fix")
    start = float(np.floor(fixes[0].time)) if abs(fixes[0].time) > _LONG_AGO else 0.0
    tracks, dim = _tracks(updates, start), fixes[0].dim
    figure = Figure(figsize=(12, 5.5), layout="constrained")
    space = figure.add_subplot(1, 2, 1, projection="3d" if dim == 3 else None)
    speeds = figure.add_subplot(1, 2, 2)
    palette = colormaps["tab10" if len(tracks) <= 10 else "tab20"]
    for index, track in enumerate(tracks):
        _draw_track(space, speeds, track, palette(index % palette.N), len(tracks) <= _MOST_LABELS)
    changes = [b.time for a, b in pairwise(fixes) if a.frame.id != b.frame.id]
    for time in changes:
        speeds.axvline(time - start, color="0.4", linestyle=":", linewidth=1)
    _label_space(space, fixes)
    speeds.set(xlabel=f"time since {start:.0f} (s)" if start else "time (s)", ylabel="speed (m/s)")
    speeds.set_title("Speeds" + ("; dotted where the frame changes" if changes else ""))
    speeds.set_ylim(bottom=0)
    speeds.grid(alpha=0.3)
    if len(tracks) <= _MOST_LABELS:
        lines = speeds.lines[: len(tracks)]
        legend = figure.legend(
            lines, ["node"] * len(lines), loc="outside right upper", frameon=False
        )
        for text, track in zip(legend.get_texts(), tracks, strict=True):
            text.set(text=track.label, parse_math=False)
    return figure


def _tracks(updates: Sequence[Update], start: float) -> list[_Track]:
    rows: dict[str, list[list[float]]] = {}
    for before, update in zip([None, *updates], updates, strict=False):
        for node, state in update.nodes.items():
            own = rows.setdefault(node, [])
            if own and before and (node not in before.nodes or before.frame.id != update.frame.id):
                own.append([np.nan] * len(own[0]))
            own.append([update.time - start, *state.position, *state.velocity])
    tables = {node: np.array(own) for node, own in sorted(rows.items())}
    return [
        _Track(printable(node)[:30], table[:, 0], *np.hsplit(table[:, 1:], 2))
        for node, table in tables.items()
    ]


def _draw_track(space: Any, speeds: Any, track: _Track, colour: Any, labelled: bool) -> None:
    style = {"color": colour, "linewidth": 1.2, "marker": ".", "markersize": 2}
    space.plot(*track.positions.T, **style)
    space.plot(*track.positions[-1:].T, "o", color=colour, markersize=6 if labelled else 3)
    if labelled:
        space.text(*track.positions[-1], f"  {track.label}", fontsize=9, parse_math=False)
    speeds.plot(track.times, np.linalg.norm(track.velocities, axis=1), **style)


def _label_space(space: Any, fixes: Sequence[Update]) -> None:
    kinds = list(dict.fromkeys(update.frame.kind for update in fixes))
    names = ("radial", "along-track", "cross-track") if kinds == ["hill"] else "xyz"
    dim = fixes[0].dim
    space.set(**{f"{a}label": f"{name} (m)" for a, name in zip("xyz"[:dim], names, strict=False)})
    space.set_title(f"Tracks in the {' and '.join(kinds)} frame, ending at the dots")
    space.margins(0.08)
    space.set_aspect("equal", adjustable="datalim")
    if dim == 2:
        space.grid(alpha=0.3)
    else:
        space.set_box_aspect(None, zoom=0.92)
        space.locator_params(nbins=5)
        space.tick_params(labelsize=8)
