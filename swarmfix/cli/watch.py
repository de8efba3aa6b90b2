"""`swarmfix watch`."""

from pathlib import Path

import click

from swarmfix.cli.flags import json_flag, relative_flag
from swarmfix.cli.liveflags import timeout_flag
from swarmfix.cli.webflag import web_flags


@click.command("watch")
@click.argument("target", metavar="CONFIG|ENDPOINT")
@click.option("--count", type=click.IntRange(1), metavar="N", help="Stop after so many updates.")
@timeout_flag("Fail after so long without an update.  [default: wait for ever]")
@click.option(
    "--csv",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Also write the states and their protection to this file, as CSV.",
)
@relative_flag
@web_flags
@json_flag
def command(
    target: str,
    count: int | None,
    timeout: float | None,
    csv: Path | None,
    relative_to: str | None,
    web: bool,
    web_address: str | None,
    as_json: bool,
) -> None:
    """Subscribe to a swarm's updates, and print them.

    An ENDPOINT, such as tcp://127.0.0.1:7400, serves where the stream needs no key.
    """
    import itertools
    import signal
    from contextlib import ExitStack, suppress

    from swarmfix.live.subscriber import Subscription, with_notices
    from swarmfix.output.printer import open_printer

    if csv is not None and csv.suffix in (".toml", ".key", ".swarmrec") and csv.exists():
        raise click.UsageError(f"--csv would overwrite {csv}; choose another file")
    with ExitStack() as stack:
        # SIGTERM stops it as Ctrl-C does, so that the CSV file and the terminal are left whole.
        before = signal.signal(signal.SIGTERM, signal.default_int_handler)
        stack.callback(signal.signal, signal.SIGTERM, before)
        if count is None:  # Then Ctrl-C is the way to end, and cuts nothing short.
            stack.enter_context(suppress(KeyboardInterrupt))
        subscription = stack.enter_context(Subscription(target, relative_to=relative_to))
        view = None
        if web:
            from swarmfix.web.server import serve_view

            view = stack.enter_context(serve_view(web_address))
            click.echo(f"The view is at {view.url}", err=True)
        printer = stack.enter_context(open_printer(as_json=as_json, csv=csv, live=True))
        for update in itertools.islice(with_notices(subscription, timeout), count):
            printer.show(update)
            if view is not None:
                view.show(update)
