"""A run's summary, for a person or a program."""

from rich.console import Console
from rich.table import Table
from rich.text import Text

from swarmfix.output.stdout import write_json, write_text
from swarmfix.scoring.summary import Errors, NodeError, Summary
from swarmfix_core.base.textfile import printable
from swarmfix_core.base.wording import in_order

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
    console.print()
    for line in findings(summary):
        console.print(line, soft_wrap=True)
    console.print(verdict(summary), style="bold red" if summary.false_ok else "", soft_wrap=True)


def counts(summary: Summary) -> str:
    """How many updates there were of each status, and how many were scored."""
    statuses = ", ".join(f"{count} {status}" for status, count in summary.status.items() if count)
    plural = "" if summary.updates == 1 else "s"
    detail = f" ({statuses})" if statuses else ""
    alarm = f"; {summary.false_ok} FALSE OK" if summary.false_ok else ""
    tied = f", {summary.tied} of them with nothing aligned" if summary.tied else ""
    return f"{summary.updates} update{plural}{detail}; {summary.scored} scored{tied}{alarm}"


def findings(summary: Summary) -> list[str]:
    """Sentences on the worst node, the headings, and how often a protection was exceeded."""
    lines = []
    if summary.worst_node is not None:
        lines.append(f"Worst node: {_described(summary.worst_node)}.")
    if summary.furthest_node is not None and summary.furthest_node != summary.worst_node:
        lines.append(f"Furthest off: {_described(summary.furthest_node)}.")
    if summary.heading_rms is not None:
        ratio = summary.heading_ratio
        stated = "" if ratio is None else f", {ratio:.2f} times what is stated"
        lines.append(f"Headings: {summary.heading_rms:#.3g} rad off in RMS{stated}.")
    if summary.protected:
        lines.append(
            f"Beyond their protection: {summary.beyond_protection} of the "
            f"{summary.protected} positions that state one."
        )
    return lines


def verdict(summary: Summary) -> str:
    """A sentence on whether any `ok` update was false."""
    if summary.false_ok:
        return (
            f"FALSE OK: {summary.false_ok} of {summary.judged_ok} ok updates, the first at "
            f"{summary.first_false_ok:.3f} s. The errors are far beyond what those state."
        )
    if not summary.judged_ok:
        return "No ok update has both a covariance and truth, so none was judged true or false."
    return f"False ok updates: 0 of {summary.judged_ok}."


def _described(node: NodeError) -> str:
    status = f" ({node.status})" if node.status else ""
    parts = [f"{printable(node.name)} at {node.time:.3f} s{status}", f"{_metres(node.error)} off"]
    if node.ratio is not None:
        parts.append(f"{node.ratio:.1f} sigma")
    if node.protection is not None:
        parts.append(f"protection {_metres(node.protection)}")
    elif node.status:
        parts.append("no protection")
    return ", ".join(parts)


def _metres(value: float) -> str:
    return _number(value, "{:#.3g}" if value < 100 else "{:.0f}") + " m"


def _totals(summary: Summary) -> Table:
    table = _table("error", "position (m)", "velocity (m/s)")
    rows = {
        "RMS per node, spin removed": (summary.position_rms, summary.velocity_rms),
        "RMS per node, spin left in": (summary.position_rms, summary.velocity_rms_with_spin),
    }
    if summary.tied == summary.scored:
        rows = {"RMS per node, nothing aligned": (summary.position_rms, summary.velocity_rms)}
    if others := summary.without_anchors:
        rows["without the anchors"] = (others.position_rms, others.velocity_rms)
    rows["worst update"] = (summary.position_worst, summary.velocity_worst)
    if len(summary.by_status) > 1:
        for status, errors in summary.by_status.items():
            rows[f"{status} updates only"] = (errors.position_rms, errors.velocity_rms)
    for label, pair in rows.items():
        table.add_row(label, *(_number(value, "{:#.3g}") for value in pair))
    by_status = (
        (f"actual / stated, {status}", (errors.position_ratio, errors.velocity_ratio), "{:.2f}")
        for status, errors in summary.by_status.items()
    )
    for label, pair, form in (
        ("actual / stated", (summary.position_ratio, summary.velocity_ratio), "{:.2f}"),
        *by_status,
        ("in Hill axes", (summary.hill_position_error, summary.hill_velocity_error), "{:.2%}"),
    ):
        if pair != (None, None):
            table.add_row(label, *(_number(value, form) for value in pair))
    return table


def _nodes(nodes: dict[str, Errors]) -> Table:
    worst = set(sorted(nodes, key=lambda name: -nodes[name].position_rms)[:_MOST_NODES_SHOWN])
    table = _table("node", "updates", "position (m)", "velocity (m/s)")
    for name in in_order(worst):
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
