"""The flags that start the live view."""

import functools
from collections.abc import Callable
from typing import Any

import click


def web_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Add `--web` and `--web-address`. Giving an address turns the view on."""

    @click.option("--web", is_flag=True, help="Serve a live view for a browser.")
    @click.option(
        "--web-address",
        metavar="HOST:PORT",
        help="Where to serve it.  [default: 127.0.0.1:8750, or a free port]",
    )
    @functools.wraps(command)
    def with_flags(*args: Any, web: bool, web_address: str | None, **kwargs: Any) -> None:
        command(*args, web=web or web_address is not None, web_address=web_address, **kwargs)

    return with_flags
