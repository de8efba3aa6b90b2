"""A plan of a survey: the nodes with their errors, the links, and those that were left out."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from swarmfix.output.plot import save_figure
from swarmfix_core.base.textfile import printable
from swarmfix_core.base.wording import some
from swarmfix_core.wire.update import Update

_SIGMAS = 3
_MOST_LABELS = 80


def plot_site(update: Update, path: str | Path) -> None:
    """Draw an update that has nodes into a file, whose suffix gives the format."""
    save_figure(lambda: draw_site(update), path, [*update.nodes, *update.unlocated])


def draw_site(update: Update) -> Any:
    """The matplotlib figure: a view from above and, in 3D, one from the side."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 7.5 if update.dim == 2 else 10), layout="constrained")
    views = figure.subplots(update.dim - 1, squeeze=False, height_ratios=[2, 1][: update.dim - 1])
    for upward, view in enumerate(views[:, 0], 1):
        _draw_view(view, update, [0, upward])
    axes = "in site axes" if update.frame.tied else "in axes of their own, perhaps mirrored"
    total = len(update.nodes) + len(update.unlocated)
    figure.suptitle(f"{update.status}: {len(update.nodes)} of {total} nodes, {axes}")
    notes = [update.reason or ""]
    notes += [f"unlocated: {some(update.unlocated)}"] if update.unlocated else []
    lines = [line for note in notes for line in textwrap.wrap(printable(note), 120, max_lines=3)]
    views[0, 0].set_title("\n".join(lines), fontsize=8, loc="left", parse_math=False)
    handles, labels = views[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False)
    return figure


def _draw_view(view: Any, update: Update, axes: list[int]) -> None:
    from matplotlib.collections import LineCollection

    spots = {name: np.array(state.position)[axes] for name, state in update.nodes.items()}
    used = [(name, peer) for name, peers in update.links.items() for peer in peers]
    dropped = [(link.node_a, link.node_b) for link in update.dropped_links]
    for pairs, style in (
        (used, {"color": "0.75", "linewidth": 0.7, "label": "link"}),
        (dropped, {"color": "tab:red", "linewidth": 1.0, "linestyle": "--", "label": "left out"}),
    ):
        if segments := [[spots[a], spots[b]] for a, b in pairs if a in spots and b in spots]:
            view.add_collection(LineCollection(segments, zorder=1, **dict[str, Any](style)))
    angles = np.linspace(0, 2 * np.pi, 49)
    for index, (name, state) in enumerate(update.nodes.items()):
        variances, turn = np.linalg.eigh(np.array(state.position_cov)[np.ix_(axes, axes)])
        ring = (turn * np.sqrt(np.abs(variances))) @ [np.cos(angles), np.sin(angles)]
        label = None if index else f"{_SIGMAS} sigma"
        view.fill(*(spots[name][:, None] + _SIGMAS * ring), "tab:blue", alpha=0.3, label=label)
        if len(spots) <= _MOST_LABELS:
            view.annotate(
                printable(name)[:30], spots[name], (5, 5), textcoords="offset points",
                fontsize=9, parse_math=False,
            )  # fmt: skip
    view.plot(*np.transpose(list(spots.values())), "o", color="navy", markersize=3, label="node")
    view.set(xlabel="x (m)", ylabel=f"{'xyz'[axes[1]]} (m)")
    view.margins(0.08)
    view.set_aspect("equal", adjustable="datalim")
    view.grid(alpha=0.2)
