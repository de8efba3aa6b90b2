"""Tables on a terminal: in colour, and redrawn in place for a live stream."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.live import Live
from rich.text import Text

from swarmfix.output.table import Errors, Line, update_lines
from swarmfix_core.update import Update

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
    stderr = sys.stderr
    display = Live(console=console, auto_refresh=False, redirect_stderr=stderr.isatty())

    def redraw(update: Update, errors: Errors | None) -> None:
        lines = update_lines(update, errors, console.size)
        display.update(_styled(lines, console.encoding), refresh=True)

    with display:
        # Log lines must go through the display to appear above the table, not across it.
        handlers = [
            handler
            for handler in logging.getLogger().handlers
            if isinstance(handler, logging.StreamHandler) and handler.stream is stderr
        ]
        for handler in handlers:
            handler.setStream(sys.stderr)
        try:
            yield redraw
        finally:
            for handler in handlers:
                handler.setStream(stderr)


def _styled(lines: list[Line], encoding: str) -> Text:
    safe = (line.text.encode(encoding, "backslashreplace").decode(encoding) for line in lines)
    return Text("\n").join(Text(text, line.style) for text, line in zip(safe, lines, strict=True))
