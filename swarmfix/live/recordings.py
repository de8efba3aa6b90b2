"""Updates from a recording: fusion's inputs run again, or the agents' raw measurements refitted."""

import itertools
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import msgspec

from swarmfix.live.rawlog import raw_log
from swarmfix.live.recordedaids import aided_steps, log_aids
from swarmfix.logs.aiding import check_method
from swarmfix.logs.aids import read_aids
from swarmfix.logs.orbits.matching import check_times, with_orbits
from swarmfix.logs.pipeline import solve_log
from swarmfix.logs.tables import ExchangeLog, RangeLog
from swarmfix_core.aids.readings import Aid
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.wording import in_order, some
from swarmfix_core.runtime.recording import MAGIC, SUFFIX, Header, Raw, Step, read_records
from swarmfix_core.settings.options import Options, make_options, suits_orbits
from swarmfix_core.wire.messages import BadMessageError
from swarmfix_core.wire.update import Update
from swarmfix_core.wire.views import check_viewer
from swarmfix_fusion.service.sharing import SharedStepper
from swarmfix_fusion.service.steps import check_step

_FUSION_OPTIONS = frozenset(
    {"dim", "motion", "period", "calibrate", "bias", "aid", "still", "origin"}
    | {"orbits", "body", "axes", "clock_ppm"}
)
"""These act on the links' fits. The others act on the samples, which only agents record."""


class _File(NamedTuple):
    header: Header
    path: Path


def is_recording(path: str | Path) -> bool:
    """Whether this is a recording's file, or a folder, which must have such files in it."""
    path = Path(path)
    if path.is_dir():
        if not any(path.rglob(f"*{SUFFIX}")):
            raise InputError(f"{path} is a directory with no recording in it; give a log's file")
        return True
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return path.suffix == SUFFIX or file.read(len(MAGIC)) == MAGIC


def replay_recording(
    path: str | Path,
    overrides: Mapping[str, object],
    at: float | None,
    *,
    live: bool = False,
    relative_to: str | None = None,
) -> Iterator[Update]:
    """The recording's updates, under its own options but for `overrides` that are not None.

    Fusion's files give the live run's updates again. Options that shape the links' fits need
    the agents' files, which are then solved as one log: as a live swarm would, with `live`.
    `at` picks one update. Aids in `overrides` are added to those that fusion recorded.
    """
    changes = {name: value for name, value in overrides.items() if value is not None}
    files = _files(Path(path))
    fusion = [file for file in files if file.header.node is None]
    first = min((file.header.standby for file in fusion), default=0)
    fusion = [file for file in fusion if file.header.standby == first]  # The others repeat it.
    agents = [file for file in files if file.header.node is not None]
    recorded = (fusion or agents)[0].header.options
    options = _changed(recorded, changes)
    given = read_aids(_changed(options, {name: changes.get(name) for name in ("aid", "still")}))
    if given:
        check_method(options)
    refit = [n for n in changes.keys() - _FUSION_OPTIONS if _refits(n, recorded, options)]
    # A run that was not tracked recorded no slices, which only the agents' files can make up for.
    asked = not changes.keys().isdisjoint({"method", "orbits"})
    to_slice = bool(agents) and asked and options.tracked and not recorded.tracked
    if fusion and not refit and not to_slice:
        if "orbits" in changes:
            changes["orbits"] = _matched_orbits(fusion, options)
        if named := {relative_to, *(aid.node for aid in given)} - {None}:
            _check_names(_roster(fusion, named), given, relative_to)
        updates = _run_again(fusion, changes, given, relative_to)
        return updates if at is None else _nearest(updates, at, options.every)
    if not agents:
        raise InputError(
            f"{path} holds only fusion's recording, in which {', '.join(sorted(refit))} cannot be "
            "changed; put the agents' recordings in one folder with it, and give that"
        )
    # Agents record only the path of an orbit file. Fusion records what it held.
    log, options = _agents_log(agents, {"orbits": options.orbits, **changes}, str(path))
    _check_names(log.nodes, given, relative_to)
    aids = log_aids(_steps(fusion), given, log.nodes) if options.tracked else []
    return solve_log(log, options, at, live=live, relative_to=relative_to, aids=aids)


def recorded_log(
    path: str | Path, overrides: Mapping[str, object]
) -> tuple[ExchangeLog | RangeLog, Options]:
    """The agents' raw measurements, and their options but for `overrides` that are not None."""
    agents = [file for file in _files(Path(path)) if file.header.node is not None]
    if not agents:
        raise InputError(f"{path} holds only fusion's recording; give a folder with the agents'")
    changes = {name: value for name, value in overrides.items() if value is not None}
    return _agents_log(agents, changes, str(path))


def _matched_orbits(files: list[_File], options: Options) -> object:
    """Those of a file that is given in place of any that were recorded."""
    options = with_orbits(options, _roster(files, {None}))
    for step in itertools.islice(_steps(files), 1):
        check_times(options, step.time)
    return options.orbits


def _refits(name: str, recorded: Options, options: Options) -> bool:
    """Whether this option would have made the agents fit other windows than they did."""
    name = {"method": "squared", "window": "span"}.get(name, name)
    return bool(getattr(options, name) != getattr(recorded, name))


def _agents_log(
    agents: list[_File], changes: Mapping[str, object], label: str
) -> tuple[ExchangeLog | RangeLog, Options]:
    recorded = agents[0].header.options
    batches = (
        (file.header.node or "", record)
        for file in agents
        for record in read_records(file.path)
        if isinstance(record, Raw)
    )
    log = raw_log(batches, _changed(recorded, changes), label)
    # The configuration may have had a bias for a node that was never heard.
    bias = {name: metres for name, metres in recorded.bias.items() if name in log.nodes}
    return log, _changed(recorded, {"bias": bias, **changes})


def _files(path: Path) -> list[_File]:
    """The files that have a header, in order of time."""
    paths = sorted(path.rglob(f"*{SUFFIX}")) if path.is_dir() else [path]
    firsts = ((next(read_records(each), None), each) for each in paths)
    files = {
        (first.started, first.node or "", first.part): _File(first, each)
        for first, each in firsts
        if isinstance(first, Header)
    }
    if not files:
        raise InputError(f"{path} holds no whole record; it was cut off as it began")
    return [files[key] for key in sorted(files)]


def _changed(options: Options, changes: Mapping[str, object]) -> Options:
    values = {**msgspec.structs.asdict(options), **changes}
    if options.orbits and not changes.get("orbits") and not suits_orbits(values):
        motion = changes.get("motion", options.motion if options.period else "auto")
        values |= {"orbits": None, "axes": None, "motion": motion}
    return make_options(values)


def _roster(files: list[_File], wanted: set[str | None]) -> set[str]:
    """The steps' nodes, until the `wanted` are among them. A node may have joined at any time."""
    roster: set[str] = set()
    for step in _steps(files):
        roster.update(step.nodes)
        if wanted <= roster:
            break
    return roster


def _check_names(roster: Collection[str], given: Sequence[Aid], relative_to: str | None) -> None:
    if roster and relative_to is not None:
        check_viewer(relative_to, roster, "the recording")
    if roster and (strays := sorted({aid.node for aid in given} - set(roster))):
        raise InputError(
            f"there are aids for {some([repr(name) for name in strays])}, but the recording's "
            f"nodes are {some(in_order(roster))}; correct the names, or remove those aids"
        )


def _run_again(
    files: list[_File], changes: Mapping[str, object], given: Sequence[Aid], relative_to: str | None
) -> Iterator[Update]:
    count = 0
    for _, grouped in itertools.groupby(files, lambda file: file.header.started):
        parts = list(grouped)
        header = parts[0].header
        stepper = SharedStepper(_changed(header.options, changes), header.first_frame, relative_to)
        for step in aided_steps(_steps(parts), given):
            count += 1
            yield stepper.take(step)
    if not count:
        raise InputError(f"{files[0].path} ends before fusion's first update")


def _steps(files: list[_File]) -> Iterator[Step]:
    for _, path in files:
        for step in (record for record in read_records(path) if isinstance(record, Step)):
            try:
                check_step(step)
            except BadMessageError:
                raise InputError(f"{path} has a bad record at time {step.time}") from None
            yield step


def _nearest(updates: Iterable[Update], at: float, every: float) -> Iterator[Update]:
    nearest = min(updates, key=lambda update: abs(update.time - at))
    if not abs(nearest.time - at) <= every:
        raise InputError(f"the recording has no update at {at}; the nearest is at {nearest.time}")
    yield nearest
