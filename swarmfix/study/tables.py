"""The study's results as text for a person."""

import math
from collections.abc import Iterator, Sequence

from swarmfix.output.columns import aligned
from swarmfix.study.design import Accuracy
from swarmfix.study.experiments import Result
from swarmfix_core.base.textfile import printable

_TITLES = {
    "messages": "Against the number of messages a link (K), at 0.1 m noise",
    "noise": "Against the noise (dB m), at 100 messages a link",
    "time": "Against time (s), at 100 messages a link and 0.1 m noise",
}
_HEADINGS = {
    "range": "range (m)",
    "range_rate": "range rate (m/s)",
    "range_accel": "range accel (m/s^2)",
    "position": "position (m)",
    "velocity": "velocity (m/s)",
    "rotation": "rotation",
}
_SERIES = {
    "classical_mds": "MDS",
    "paper": "paper",
    "paper_bound": "limit",
    "best": "best",
    "bound": "bound",
}
_KEY = """Errors are roots of the summed squares over five nodes or ten links, from {runs:,} runs.
  paper  the paper's method       limit  the paper's Cramer-Rao bound, corrected
  best   swarmfix's method        bound  the Cramer-Rao bound of the raw samples
  MDS    classical MDS at each instant"""
_MOST_ROWS = 12


def experiment_tables(results: Sequence[Result]) -> Iterator[str]:
    """The lines of a table for each group of quantities in each experiment."""
    yield _KEY.format(runs=results[0].runs)
    for experiment, title in _TITLES.items():
        yield f"\n{title}"
        rows = [result for result in results if result.experiment == experiment]
        quantities = list(dict.fromkeys(row.quantity for row in rows))
        for start in range(0, len(quantities), 3):
            yield ""
            chosen = quantities[start : start + 3]
            yield from _table([[row for row in rows if row.quantity == q] for q in chosen])


def _table(blocks: list[list[Result]]) -> Iterator[str]:
    """One block of columns for each quantity, side by side."""
    blocks = [block[:: math.ceil(len(block) / _MOST_ROWS)] for block in blocks]
    columns = [["", _place(blocks[0][0])[0], *(_place(row)[1] for row in blocks[0])]]
    for block in blocks:
        series = [name for name in _SERIES if getattr(block[0], name) is not None]
        cells = [
            [_SERIES[name], *(_number(getattr(row, name)) for row in block)] for name in series
        ]
        columns.append([_HEADINGS[block[0].quantity], *aligned(cells, " ")])
    yield from aligned(columns, " | ")


def _place(row: Result) -> tuple[str, str]:
    """The heading and the value of what the row's experiment varies."""
    return {
        "messages": ("K", str(row.messages)),
        "noise": ("dB", f"{10 * math.log10(row.sigma):z.0f}"),
        "time": ("t", f"{row.time:.2f}"),
    }[row.experiment]


def accuracy_tables(results: Sequence[Accuracy]) -> Iterator[str]:
    """The lines of a table for each instant, with notes on what was not `ok`."""
    yield (
        f"Scenario {printable(results[0].scenario)}: RMS error per node, from {results[0].runs:,} "
        "cold starts.\nThe first velocity has the swarm's spin taken out of its error.\n"
        "The bound is for perfect clocks; free ones add their mean rate error to every range."
    )
    instants = {"middle": "as on a log", "end": "as live"}
    for instant, where in instants.items():
        rows = [result for result in results if result.instant == instant]
        cells = [
            ["noise", "window", "method", "position", "velocity", "with spin", "located", "ok"]
        ]
        cells += [["m", "s", "", "m", "m/s", "m/s", "", ""], *map(_accuracy_cells, rows)]
        yield f"\nAt the {instant} of the window, {where}\n"
        yield from (line.rstrip() for line in aligned(zip(*cells, strict=True)))
    notes = {row.method: row.note for row in results if row.note}
    if notes:
        yield "\nWhy a figure is missing or a fix is not ok (scenario.csv has every row's reason):"
        yield from (f"  {method}: {printable(note)}" for method, note in notes.items())


def _accuracy_cells(row: Accuracy) -> list[str]:
    errors = map(_number, (row.position, row.velocity, row.velocity_with_spin))
    shares = ("" if share is None else f"{share:.0%}" for share in (row.located, row.ok))
    return [f"{row.noise:g}", f"{row.window:g}", row.method, *errors, *shares]


def _number(value: float | None) -> str:
    """Three digits, or two where that keeps a small number short."""
    if value is None:
        return "-"
    return f"{value:.0f}" if value >= 100 else f"{value:#.3g}" if value >= 0.1 else f"{value:#.2g}"
