"""A picture of a run: each node's track, and its speed over time."""

import importlib.util
import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from swarmfix.output.fonts import font_families
from swarmfix_core.base.arrays import Floats
from swarmfix_core.base.errors import InputError, RunError
from swarmfix_core.base.textfile import file_label, printable
from swarmfix_core.base.wording import in_order
from swarmfix_core.wire.update import Update

FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")

_MOST_LABELS = 20
_LONG_AGO = 1e6
_POINTERS = 12
"""Along a track, that show its heading."""
_AXES = {"hill": ("radial", "along-track", "cross-track"), "body": ("forward", "left", "up")}


@dataclass(frozen=True)
class _Track:
    """One node's states (instants, dim). A row of NaN breaks the line."""

    label: str
    times: Floats
    positions: Floats
    velocities: Floats
    headings: Floats
    anchor: bool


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
    kept = list(updates)
    save_figure(lambda: draw_updates(kept), path, {name for each in kept for name in each.nodes})


def save_figure(draw: Callable[[], Any], path: str | Path, names: Iterable[str]) -> None:
    """Write the figure that `draw` makes, in fonts that can show these names."""
    check_plot(path)
    from matplotlib import rc_context

    with warnings.catch_warnings(), rc_context({"font.family": font_families(names)}):
        # `font_families` has said which names are drawn as boxes.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        draw().savefig(path, dpi=130)


def draw_updates(updates: Sequence[Update]) -> Any:
    """The matplotlib figure."""
    from matplotlib import colormaps
    from matplotlib.figure import Figure

    fixes = [update for update in updates if update.nodes]
    if not fixes:
        raise RunError("nothing to plot: no update has a fix")
    start = float(np.floor(fixes[0].time)) if abs(fixes[0].time) > _LONG_AGO else 0.0
    tracks, dim = _tracks(updates, start), fixes[0].dim
    mapped = [update for update in fixes if update.frame.tied] or fixes
    figure = Figure(figsize=(12, 5.5), layout="constrained")
    space = figure.add_subplot(1, 2, 1, projection="3d" if dim == 3 else None)
    speeds = figure.add_subplot(1, 2, 2)
    palette = colormaps["tab10" if len(tracks) <= 10 else "tab20"]
    for index, track in enumerate(tracks):
        _draw_track(space, speeds, track, palette(index % palette.N), len(tracks) <= _MOST_LABELS)
    changes = [b.time for a, b in pairwise(fixes) if a.frame.id != b.frame.id]
    for time in changes:
        speeds.axvline(time - start, color="0.4", linestyle=":", linewidth=1)
    _draw_headings(space, tracks)
    _label_space(space, mapped)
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
    """Beside tied axes, any others are arbitrary, so they give only speeds."""
    rows: dict[str, list[list[float]]] = {}
    any_tied = any(update.frame.tied and update.nodes for update in updates)
    anchors = {name for update in updates for name in update.anchors}
    for before, update in zip([None, *updates], updates, strict=False):
        for node, state in update.nodes.items():
            own = rows.setdefault(node, [])
            if own and before and (node not in before.nodes or before.frame.id != update.frame.id):
                own.append([np.nan] * len(own[0]))
            place = [np.nan if state.heading is None else state.heading, *state.position]
            if any_tied and not update.frame.tied:
                place = [np.nan] * len(place)
            own.append([update.time - start, *place, *state.velocity])
    tracks = []
    for node in in_order(rows):
        table, label = np.array(rows[node]), printable(node)[:30]
        positions, velocities = np.hsplit(table[:, 2:], 2)
        tracks.append(
            _Track(label, table[:, 0], positions, velocities, table[:, 1], node in anchors)
        )
    return tracks


def _draw_track(space: Any, speeds: Any, track: _Track, colour: Any, labelled: bool) -> None:
    style = {"color": colour, "linewidth": 1.2, "marker": ".", "markersize": 2}
    space.plot(*track.positions.T, **style)
    for end in track.positions[~np.isnan(track.positions[:, 0])][-1:]:
        marker = "s" if track.anchor else "o"
        space.plot(*end[:, None], marker, color=colour, markersize=6 if labelled else 3)
        if labelled:
            space.text(*end, f"  {track.label}", fontsize=9, parse_math=False)
    speeds.plot(track.times, np.linalg.norm(track.velocities, axis=1), **style)


def _draw_headings(space: Any, tracks: Sequence[_Track]) -> None:
    """Short arrows at even steps along each track, and at its end."""
    places = np.concatenate([track.positions for track in tracks])
    length = 0.04 * np.max(np.nanmax(places, axis=0) - np.nanmin(places, axis=0))
    for track in tracks[:_MOST_LABELS]:
        known = np.flatnonzero(~np.isnan(track.headings))
        if not len(known):
            continue
        rows = known[:: -max(len(known) // _POINTERS, 1)]
        angles, dim = track.headings[rows], places.shape[1]
        ways = length * np.array([np.cos(angles), np.sin(angles), 0 * angles])[:dim]
        flat = {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.003, "zorder": 3}
        space.quiver(*track.positions[rows].T, *ways, color="0.2", **(flat if dim == 2 else {}))


def _label_space(space: Any, fixes: Sequence[Update]) -> None:
    kinds = list(dict.fromkeys(update.frame.kind for update in fixes))
    names = _AXES.get(kinds[0], "xyz") if len(kinds) == 1 else "xyz"
    dim = fixes[0].dim
    space.set(**{f"{a}label": f"{name} (m)" for a, name in zip("xyz"[:dim], names, strict=False)})
    frame = "tied " * fixes[0].frame.tied + " and ".join(kinds)
    keys = ["squares are anchors"] * any(update.anchors for update in fixes)
    if any(state.heading is not None for update in fixes for state in update.nodes.values()):
        keys.append("arrows show headings")
    key = f"\n{'; '.join(keys).capitalize()}" if keys else ""
    space.set_title(f"Tracks in the {frame} frame, ending at the dots{key}")
    space.margins(0.08)
    space.set_aspect("equal", adjustable="datalim")
    if dim == 2:
        space.grid(alpha=0.3)
    else:
        space.set_box_aspect(None, zoom=0.92)
        space.locator_params(nbins=5)
        space.tick_params(labelsize=8)
