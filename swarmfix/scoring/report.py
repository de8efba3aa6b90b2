"""A run's summary, for a person or a program."""

from rich.console import Console
from rich.table import Table
from rich.text import Text

from swarmfix.output.stdout import write_json, write_text
from swarmfix.scoring.summary import Errors, Summary
from swarmfix_core.base.textfile import printable

_MOST_NODES_SHOWN = 20


def print_summary(summary: Summary, *, as_json: bool) -> None:
    """Print to standard output: one line of JSON, or tables."""
    if as_json:
        write_json(summary)
        return
    console = Console(highlight=False, markup=False, emoji=False)
    with console.capture() as captured:  # Left to itself, rich exits with 1 on a closed pipe.
        _print_tables(summary, console)
    write_text(captured.get())


def _print_tables(summary: Summary, console: Console) -> None:
    console.print(counts(summary), soft_wrap=True)
    console.print()
    console.print(_totals(summary))
    console.print()
    console.print(_nodes(summary.nodes))
    if len(summary.nodes) > _MOST_NODES_SHOWN:
        console.print(f"These are the worst {_MOST_NODES_SHOWN}; --json gives every node.")
    if summary.without_truth:
        console.print(f"No truth for {printable(', '.join(summary.without_truth))}.")


def counts(summary: Summary) -> str:
    """How many updates there were of each status, and how many were scored."""
    statuses = ", ".join(f"{count} {status}" for status, count in summary.status.items() if count)
    plural = "" if summary.updates == 1 else "s"
    detail = f" ({statuses})" if statuses else ""
    return f"{summary.updates} update{plural}{detail}; {summary.scored} scored"


def _totals(summary: Summary) -> Table:
    table = _table("error", "position (m)", "velocity (m/s)")
    rows = {
        "RMS per node, spin removed": (summary.position_rms, summary.velocity_rms),
        "RMS per node, spin left in": (summary.position_rms, summary.velocity_rms_with_spin),
        "worst update": (summary.position_worst, summary.velocity_worst),
    }
    if len(summary.by_status) > 1:
        for status, errors in summary.by_status.items():
            rows[f"{status} updates only"] = (errors.position_rms, errors.velocity_rms)
    for label, pair in rows.items():
        table.add_row(label, *(_number(value, "{:#.3g}") for value in pair))
    ratios = (summary.position_ratio, summary.velocity_ratio)
    hill = (summary.hill_position_error, summary.hill_velocity_error)
    for label, pair, form in (
        ("actual / stated", ratios, "{:.2f}"),
        ("in Hill axes", hill, "{:.2%}"),
    ):
        if pair != (None, None):
            table.add_row(label, *(_number(value, form) for value in pair))
    return table


def _nodes(nodes: dict[str, Errors]) -> Table:
    worst = set(sorted(nodes, key=lambda name: -nodes[name].position_rms)[:_MOST_NODES_SHOWN])
    table = _table("node", "updates", "position (m)", "velocity (m/s)")
    for name in sorted(worst, key=lambda name: (len(name), name)):
        errors = nodes[name]
        figures = (
            _number(value, "{:#.3g}") for value in (errors.position_rms, errors.velocity_rms)
        )
        table.add_row(Text(printable(name)), str(errors.updates), *figures)
    return table


def _table(label: str, *headings: str) -> Table:
    table = Table(label, box=None, pad_edge=False)
    for heading in headings:
        table.add_column(heading, justify="right")
    return table


def _number(value: float | None, form: str) -> str:
    return "-" if value is None else form.format(value).rstrip(".")
