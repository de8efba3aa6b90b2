"""Runs a study, prints it, and saves its CSV and plots."""

import csv
import os
import sys
from collections.abc import Iterable, Sequence
from importlib.util import find_spec
from pathlib import Path

import msgspec

from swarmfix.emulator.scenario import Scenario
from swarmfix.output.stdout import write_json, write_text
from swarmfix.study.design import assess
from swarmfix.study.experiments import EXPERIMENTS, run_experiments
from swarmfix.study.tables import accuracy_tables, experiment_tables
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.textfile import printable


def study_paper(runs: int, seed: int, folder: Path, as_json: bool) -> None:
    """The paper's three experiments."""
    _prepare(folder)
    results = run_experiments(runs, seed)
    paths = [
        _write_csv(folder / f"{name}.csv", [row for row in results if row.experiment == name])
        for name in EXPERIMENTS
    ]
    if _can_plot():
        from swarmfix.study.plots import plot_experiments

        paths += plot_experiments(results, folder)
    _print(results if as_json else experiment_tables(results), paths)


def study_scenario(
    scenario: Scenario,
    windows: Sequence[float],
    noises: Sequence[float],
    runs: int,
    seed: int,
    folder: Path,
    as_json: bool,
) -> None:
    """A scenario's accuracy; by default at its own noise, and at half to twice its own window."""
    _prepare(folder)
    windows = windows or [factor * scenario.options.span for factor in (0.5, 1, 2)]
    results = assess(
        scenario, sorted({*windows}), sorted({*noises} or {scenario.noise}), runs, seed
    )
    paths = [_write_csv(folder / "scenario.csv", results)]
    if _can_plot():
        from swarmfix.study.plots import plot_accuracy

        paths += plot_accuracy(results, folder)
    _print(results if as_json else accuracy_tables(results), paths)


def _prepare(folder: Path) -> None:
    """Find out before the work that its results could not be saved."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make {folder}: {error.strerror}; give another --out") from None
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"cannot write in {folder}; give another --out")


def _can_plot() -> bool:
    if find_spec("matplotlib") is None:
        print(
            "No plots: they need matplotlib. Install it with `pip install matplotlib`, "
            'or with `pip install ".[plot]"` in a clone of swarmfix.',
            file=sys.stderr,
        )
        return False
    return True


def _write_csv(path: Path, rows: Sequence[msgspec.Struct]) -> Path:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(rows[0].__struct_fields__)
        writer.writerows(map(_cell, msgspec.structs.astuple(row)) for row in rows)
    return path


def _cell(value: object) -> object:
    """Numbers to six digits, and text that a spreadsheet will not take for a formula."""
    if isinstance(value, str):
        return printable(f"'{value}" if value.startswith(tuple("=+-@")) else value)
    return f"{value:.6g}" if isinstance(value, float) else value


def _print(rows: Iterable[str | msgspec.Struct], paths: Sequence[Path]) -> None:
    """Print a table's lines, or results as JSON."""
    for row in rows:
        if isinstance(row, str):
            write_text(f"{row}\n")
        else:
            write_json(row)
    names = ", ".join(path.name for path in paths)
    print(f"\nWrote to {printable(str(paths[0].parent))}: {names}", file=sys.stderr)
