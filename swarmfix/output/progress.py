"""Progress on standard error, for work that turns out to take a while."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_PATIENCE = 1.0
_BAR = 30


@contextmanager
def show_progress() -> Iterator[Callable[[str, float], None]]:
    """Give it a stage and a fraction. A terminal gets a bar, and a file a line now and then."""
    terminal, due, drawn = sys.stderr.isatty(), time.monotonic() + _PATIENCE, False

    def report(stage: str, done: float) -> None:
        nonlocal due, drawn
        # Results that scroll past on the same terminal are progress enough.
        scrolling = terminal and sys.stdout.isatty() and stage in ("solving", "fitting")
        if scrolling:
            clear()
        elif time.monotonic() >= due:
            due, drawn = time.monotonic() + (0.1 if terminal else 2.0), terminal
            bar = f"\r{stage:<12}[{'#' * round(done * _BAR):<{_BAR}}] {done:4.0%}"
            print(
                bar if terminal else f"{stage}: {done:.0%}\n", end="", file=sys.stderr, flush=True
            )

    def clear() -> None:
        nonlocal drawn
        if drawn:
            drawn = False
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)

    try:
        yield report
    finally:
        clear()
