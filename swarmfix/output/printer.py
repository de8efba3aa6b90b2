"""Printing updates: a table or JSON on standard output, and CSV in a file."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TextIO, TypeAlias

from swarmfix.logs.write import create_table, truth_header, truth_line
from swarmfix.output.folding import Folder
from swarmfix.output.stdout import write_json, write_text
from swarmfix.output.table import Errors, update_lines
from swarmfix_core.base.errors import RunError
from swarmfix_core.wire.update import Update

_Output: TypeAlias = Callable[[Update, Errors | None], None]

_MORE_COLUMNS = ("protection", "heading", "heading_sigma", "tied")


class Printer:
    """Sends each update to all the outputs that were asked for."""

    def __init__(self, outputs: list[_Output]) -> None:
        self._outputs = outputs

    def show(self, update: Update, errors: Errors | None = None) -> None:
        """Print an update. `errors` gives nodes' position and velocity errors for the table."""
        for output in self._outputs:
            output(update, errors)


@contextmanager
def open_printer(
    *, as_json: bool, csv: Path | None = None, live: bool = False, fold: bool = False
) -> Iterator[Printer]:
    """A printer of JSON lines or of tables; with `live`, a terminal's is redrawn in place.

    With `fold`, a table counts the failures that repeat one another in place of showing them.
    """
    with ExitStack() as stack:
        outputs: list[_Output] = []
        if csv is not None:
            outputs.append(_CsvFile(stack.enter_context(create_table(csv))).append)
        if as_json:
            outputs.append(_print_json)
        elif sys.stdout.isatty():
            from swarmfix.output.terminal import open_terminal

            outputs.append(stack.enter_context(open_terminal(live)))
        else:
            outputs.append(_print_plain)
        if fold and not as_json:
            outputs[-1] = stack.enter_context(_folded(outputs[-1]))
        yield Printer(outputs)


@contextmanager
def _folded(output: _Output) -> Iterator[_Output]:
    folder = Folder()

    def show(update: Update, errors: Errors | None) -> None:
        if not folder.hides(update):
            write_text(folder.note())
            output(update, errors)

    yield show
    write_text(folder.note())


def _print_json(update: Update, _errors: Errors | None) -> None:
    write_json(update)


def _print_plain(update: Update, errors: Errors | None) -> None:
    write_text("".join(f"{line.text}\n" for line in update_lines(update, errors)) + "\n")


class _CsvFile:
    """Updates in a truth file's columns and then a few more. The first fixes the dimensions."""

    def __init__(self, file: TextIO) -> None:
        self._file = file
        self._dim: int | None = None

    def append(self, update: Update, _errors: Errors | None) -> None:
        if self._dim is None:
            self._dim = update.dim
            self._file.write(truth_header(update.dim, *_MORE_COLUMNS))
        if update.dim != self._dim:
            raise RunError(
                f"the stream changed from {self._dim}D to {update.dim}D; start a new CSV file"
            )
        for node, state in update.nodes.items():
            more = (state.protection, state.heading, state.heading_sigma, int(update.frame.tied))
            cells = ("" if value is None else value for value in more)
            row = truth_line(update.time, node, (*state.position, *state.velocity, *cells))
            self._file.write(row)
        self._file.flush()
