"""The paper's seven figures, and one of a scenario's accuracy. It needs matplotlib."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from swarmfix.study.design import Accuracy
from swarmfix.study.experiments import Result

_PAPER, _BEST = "#d1600f", "#1268b3"
_STYLES: dict[str, dict[str, Any]] = {
    "classical_mds": {"label": "classical MDS", "color": "#3d8f4f"},
    "paper": {"label": "the paper's method", "color": _PAPER, "marker": "s"},
    "paper_orthogonal": {
        "label": "with the orthogonal rotation",
        "color": "#a3479b",
        "marker": "^",
    },
    "paper_bound": {"label": "the paper's bound, corrected", "color": _PAPER, "linestyle": ":"},
    "best": {"label": "swarmfix", "color": _BEST, "marker": "o", "linestyle": "none"},
    "bound": {"label": "Cramér-Rao bound of the raw samples", "color": "#222222", "linewidth": 1},
}
_TITLES = {
    "range": "Range error (m)",
    "range_rate": "Range rate error (m/s)",
    "range_accel": "Range acceleration error (m/s²)",
    "position": "Position error (m)",
    "velocity": "Velocity error (m/s)",
    "rotation": "Error of the velocities' rotation (Frobenius norm)",
}
_FIGURES = {
    "ranges": ("range", "range_rate", "range_accel"),
    "states": ("position", "velocity"),
    "rotation": ("rotation",),
}
_AXES = {
    "messages": "Messages a link, at 0.1 m noise",
    "noise": "Noise (dB m), at 100 messages",
    "time": "Time (s), with 100 messages at 0.1 m noise",
}


def plot_experiments(results: Sequence[Result], folder: Path) -> list[Path]:
    """Write the seven plots, and return their paths."""
    plans = [(e, name, panels) for e in ("messages", "noise") for name, panels in _FIGURES.items()]
    paths = []
    for experiment, name, quantities in [*plans, ("time", "positions", ("position",))]:
        figure, panels = _figure(len(quantities))
        for axes, quantity in zip(panels, quantities, strict=True):
            _draw(
                axes, [r for r in results if (r.experiment, r.quantity) == (experiment, quantity)]
            )
        note = f"Five nodes in 2D: root of the summed squared errors, {results[0].runs:,} runs"
        paths.append(_save(figure, note, folder / f"{experiment}_{name}.png"))
    return paths


def plot_accuracy(results: Sequence[Accuracy], folder: Path) -> list[Path]:
    """Write a plot of a scenario's errors against the window, and return its path."""
    figure, panels = _figure(4, rows=2)
    plans = [(i, q) for i in ("middle", "end") for q in ("position", "velocity")]
    noises = sorted({result.noise for result in results})
    for axes, (instant, quantity) in zip(panels, plans, strict=True):
        for method, noise in ((m, n) for m in ("paper", "best", "bound") for n in noises):
            key = instant, method, noise
            rows = [r for r in results if (r.instant, r.method, r.noise) == key]
            rows = [row for row in rows if getattr(row, quantity) is not None]
            style = {"marker": "_", **_STYLES[method], "linestyle": "-", "markersize": 5}
            windows, errors = [r.window for r in rows], [getattr(r, quantity) for r in rows]
            if rows:
                axes.plot(windows, errors, **style)
            if rows and len(noises) > 1 and method != "bound":
                place = windows[-1], errors[-1]
                axes.annotate(f" {noise:g} m", place, color=style["color"], size=8, va="bottom")
        _finish(axes, f"{_TITLES[quantity]}, {instant} of the window", "Window (s)")
    note = f"RMS per node, spin removed, {results[0].runs:,} runs. A bound is for perfect clocks."
    return [_save(figure, note, folder / "scenario.png")]


def _draw(axes: Axes, rows: list[Result]) -> None:
    experiment, quantity = rows[0].experiment, rows[0].quantity
    places = [
        {"messages": r.messages, "noise": 10 * math.log10(r.sigma), "time": r.time}[experiment]
        for r in rows
    ]
    for series, style in _STYLES.items():
        # The rotation does not touch the positions.
        is_repeat = (quantity, series) == ("position", "paper_orthogonal")
        if getattr(rows[0], series) is not None and not is_repeat:
            errors = [getattr(row, series) for row in rows]
            if series == "paper" and rows[0].paper_bound is not None:
                style = {**style, "linestyle": "none"}  # a line would hide its bound
            axes.plot(places, errors, markersize=4.5, markevery=1 + len(rows) // 40, **style)
    _finish(axes, _TITLES[quantity], _AXES[experiment])


def _figure(panels: int, rows: int = 1) -> tuple[Figure, list[Axes]]:
    columns = panels // rows
    figure = Figure((max(4.3 * columns, 7.0), 3.1 * rows + 1.1), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(panels)]


def _finish(axes: Axes, title: str, label: str) -> None:
    axes.set_title(title, size=11, loc="left")
    axes.set_xlabel(label)
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    steps = (1,) if high > 1000 * low else (1, 2, 5) if high > 8 * low else (1, 1.5, 2, 3, 5, 7)
    axes.yaxis.set_major_locator(LogLocator(subs=steps))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid(color="#e6e6e6")
    axes.spines[["top", "right"]].set_visible(False)


def _save(figure: Figure, note: str, path: Path) -> Path:
    lines = {line.get_label(): line for axes in figure.axes for line in axes.get_lines()}
    handles = [lines[style["label"]] for style in _STYLES.values() if style["label"] in lines]
    columns = 3 if figure.get_figwidth() > 8 else 2
    if handles:
        figure.legend(handles=handles, loc="outside lower center", ncols=columns, frameon=False)
    figure.suptitle(note, size=10, color="#555555")
    figure.savefig(path, dpi=110)
    return path
