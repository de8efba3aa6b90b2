"""Tables on a terminal: in colour, and redrawn in place for a live stream."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.live import Live
from rich.text import Text

from swarmfix.output.stdout import encodable
from swarmfix.output.table import Errors, Line, update_lines
from swarmfix_core.wire.update import Update

_ENDLESS = 10**9


@contextmanager
def open_terminal(live: bool) -> Iterator[Callable[[Update, Errors | None], None]]:
    """A function that shows an update."""
    console = Console(highlight=False)

    def scroll(update: Update, errors: Errors | None) -> None:
        lines = update_lines(update, errors, (console.width, _ENDLESS))
        console.print(_styled(lines, console.encoding), end="\n\n", soft_wrap=True)

    if not live or console.is_dumb_terminal:
        yield scroll
        return
    # Log lines must go through the display to appear above the table, not across it.
    display = Live(console=console, auto_refresh=False, redirect_stderr=sys.stderr.isatty())

    def redraw(update: Update, errors: Errors | None) -> None:
        lines = update_lines(update, errors, console.size)
        display.update(_styled(lines, console.encoding), refresh=True)

    with display:
        yield redraw


def _styled(lines: list[Line], encoding: str) -> Text:
    return Text("\n").join(Text(encodable(line.text, encoding), line.style) for line in lines)
