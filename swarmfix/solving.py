"""Solves whatever the user gives: a log, a table in memory, or a live run's recording."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from swarmfix.live.recordings import is_recording, replay_recording
from swarmfix.logs.aids import read_aids, split_tables
from swarmfix.logs.bagfile import is_bag
from swarmfix.logs.bags import aid_records, split_topics
from swarmfix.logs.diagnosis import Diagnosis, diagnose
from swarmfix.logs.pipeline import Progress, no_progress, solve_log
from swarmfix.logs.read import read_log
from swarmfix.logs.suspicions import doubted
from swarmfix.logs.timeline import timeline
from swarmfix_core.base.errors import InputError
from swarmfix_core.settings.options import make_options
from swarmfix_core.wire.update import Update

Source: TypeAlias = str | Path | Mapping[str, ArrayLike]


def solve(
    source: Source,
    *,
    at: float | None = None,
    columns: Mapping[str, str] | None = None,
    live: bool = False,
    relative_to: str | None = None,
    topics: str | Sequence[str] | None = None,
    **options: object,
) -> list[Update]:
    """The updates of a log or a recording, as `swarmfix solve` prints them.

    `source` is a path, or a mapping from the columns' names to arrays, such as a dictionary or
    a data frame. `options` are the command's flags, as in `dim=2, window=4, wrap_bits=32`.
    `aid` is a path or such a table, or a list of them.
    `topics` is a pattern, or a list of them, that says what to read from a ROS bag.
    With `live`, each update uses only the data up to its own time.
    With `relative_to`, it has the other nodes as that one sees them.
    Raises InputError, which names the cause, if the log or an option is wrong.
    """
    patterns = [topics] if isinstance(topics, str) else list(topics or ())
    with threadpool_limits(1):  # on matrices this small, BLAS threads cost more than they give
        return list(
            solve_source(
                source, options, at, columns, live=live, relative_to=relative_to, topics=patterns
            )
        )


def solve_source(
    source: Source,
    settings: Mapping[str, object],
    at: float | None = None,
    columns: Mapping[str, str] | None = None,
    progress: Progress = no_progress,
    *,
    live: bool = False,
    relative_to: str | None = None,
    topics: Sequence[str] = (),
    diagnosed: Callable[[Diagnosis], None] = lambda _: None,
) -> Iterator[Update]:
    """Updates one by one. A recording keeps its own options, apart from those in `settings`.

    `diagnosed` is told what is known of a log before its first update.
    """
    files, tables = split_tables(settings.get("aid"))
    of_ranges, of_aids = split_topics(topics)
    bags = [file for file in files if is_bag(file)] or [source] * bool(of_aids)
    tables += [aid_records(bag, of_aids) for bag in bags]
    settings = {**settings, "aid": [file for file in files if not is_bag(file)] or None}
    if (
        isinstance(source, str | Path)
        and not (of_ranges or is_bag(source))
        and is_recording(source)
    ):
        if tables:
            raise InputError("a recording takes aids only from files of tables; give their paths")
        return replay_recording(source, settings, at, live=live, relative_to=relative_to)
    options = make_options(settings)
    if isinstance(source, str) and source == "-" and "-" in options.aid:
        raise InputError("only one of the log and its aids can be standard input")
    aids = read_aids(options, tables)
    log = read_log(source, options, columns, lambda done: progress("reading", done), of_ranges)
    line = timeline(log, options, live=live, at=at)
    diagnosed(diagnosis := diagnose(log, line))
    del log  # The timeline is a copy, and a long log's columns are large.
    updates = solve_log(line, options, at, progress, live, relative_to, aids)
    return (doubted(update, diagnosis.suspicions) for update in updates)
