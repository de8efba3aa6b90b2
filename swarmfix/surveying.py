"""Surveys whatever the user gives: a log with or without times, or a distance matrix."""

import itertools
import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from swarmfix.logs.aids import read_aids
from swarmfix.logs.bagfile import is_bag
from swarmfix.logs.columns import NO_TIME
from swarmfix.logs.garbled import Garbled, Place
from swarmfix.logs.header import EXCHANGES, RANGES, HeaderReader, Kind
from swarmfix.logs.jsonlines import is_json
from swarmfix.logs.lines import line_blocks
from swarmfix.logs.matrix import read_matrix
from swarmfix.logs.preamble import header_score
from swarmfix.logs.profile import profile_of
from swarmfix.logs.read import log_of, read_log, read_text
from swarmfix.logs.screening import screened
from swarmfix.logs.suspicions import doubted, suspicions_of, warn_of
from swarmfix.logs.tables import ExchangeLog, RangeLog
from swarmfix.logs.timeline import Timeline, timeline
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.textfile import file_label, printable
from swarmfix_core.base.wording import in_order, some
from swarmfix_core.links.samples import RangeSamples
from swarmfix_core.settings.options import Options
from swarmfix_core.wire.update import Update
from swarmfix_fusion.find.survey.distances import distances_of, stuck
from swarmfix_fusion.find.survey.surveyor import survey
from swarmfix_fusion.geometry.graph import Graph

_STILL_RANGES = Kind(RANGES.title, ("node_a", "node_b", "range"), ("time", "sigma"))
_FEWEST_SCREENED = 8
"""Samples of a usual link from which its radio's habits show."""
_SCREENED_SECONDS = 10.0

log = logging.getLogger(__name__)


def survey_file(
    path: str | Path,
    options: Options,
    columns: Mapping[str, str] | None = None,
    topics: Sequence[str] = (),
) -> Update:
    """The one update of a file, or of standard input for "-". Raises InputError."""
    if topics or is_bag(path):
        ranges, timed = read_log(path, options, columns, topics=topics), True
    else:
        ranges, timed = _read(path, options, columns)
    line, aids = timeline(ranges, options), read_aids(options)
    if strays := in_order({aid.node for aid in aids} - set(line.nodes)):
        names = printable(some([repr(name) for name in strays]))
        log.warning("left out the aids of %s: %s has no such node", names, file_label(path))
    graph = Graph(len(line.nodes), line.node_a, line.node_b)
    distances = distances_of(line.nodes, graph, *_measurements(line), options.sigma)
    middle = line.origin + (line.times[0] + line.times[-1]) / 2
    ranges.unitless.pop("time", None)  # Times hardly matter to nodes that stand still.
    warn_of(suspicions := suspicions_of(ranges, profile_of(line), options))
    update = survey(distances, aids, options.dim, round(float(middle), 3) if timed else 0.0)
    return doubted(update, suspicions)


def _read(
    path: str | Path, options: Options, columns: Mapping[str, str] | None
) -> tuple[RangeLog | ExchangeLog, bool]:
    """The file as a log, and whether its times are its own. Otherwise they count its rows."""
    place = Place(file_label(path))
    garbled = Garbled(place)
    blocks = line_blocks(path, None, garbled)
    first, reader = next(blocks), HeaderReader((_STILL_RANGES, EXCHANGES), columns)
    is_log = columns or is_json(first.text, place.label) or header_score(first.text, reader) >= 0.5
    if not is_log:
        garbled.check(0, share=0)
        if next(blocks, None) is not None:
            raise InputError(
                f"{place.label} is too large for a distance matrix, and a log needs the header "
                "node_a,node_b,range; name the columns, or map yours with --columns"
            )
        return read_matrix(first.text, place.label), False
    table = read_text(itertools.chain([first], blocks), garbled, reader, options)
    times = table.columns.get("time")
    timed = "range" not in table.columns or (times is not None and (times[:, 1] != NO_TIME).all())
    if not timed:
        table.columns["time"] = np.column_stack([table.lines, 0 * table.lines])
    return log_of(table, options), bool(timed)


def _measurements(line: Timeline) -> tuple[RangeSamples, dict[int, str]]:
    """The samples that a radio's screen lets through, and the links that it finds at fault.

    Links may have been measured one after another, so each is spread over one span of time.
    """
    samples, counts = line.samples, np.bincount(line.samples.link, minlength=len(line.node_a))
    if samples.messages is not None or np.median(counts) < _FEWEST_SCREENED:
        return samples, {}
    samples = samples.select(np.argsort(samples.link, kind="stable"))
    places = np.arange(len(samples.link)) - (np.cumsum(counts) - counts)[samples.link]
    times = (places + 0.5) / counts[samples.link] * _SCREENED_SECONDS
    kept, history = screened(replace(samples, time=times).select(np.argsort(times, kind="stable")))
    measured, faults = np.bincount(kept.link, minlength=len(counts)), {}
    for link, fault in history.at(_SCREENED_SECONDS).items():
        if fault.kind == "two values":
            faults[link] = "switching between two values, as if two radios shared an address"
        elif measured[link] < _FEWEST_SCREENED / 2:  # else it did measure before it stuck
            faults[link] = stuck(fault.metres)
    return kept, faults
