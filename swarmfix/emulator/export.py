"""Writes a simulation's files, and the commands that go with them."""

import re
import shlex
from dataclasses import dataclass
from pathlib import Path

import msgspec

from swarmfix.emulator.scenario import Scenario
from swarmfix.emulator.sensors import aid_rows, constant_rows
from swarmfix.emulator.simulate import MOST_ROWS, simulate
from swarmfix.emulator.spec import AidKind, SensorSpec
from swarmfix.logs.orbits.write import orbit_table
from swarmfix.logs.write import create_table, write_aids, write_exchange_log, write_truth
from swarmfix_core.aids.orbits import RoughOrbits
from swarmfix_core.base.errors import InputError
from swarmfix_core.settings.options import Options

_DEFAULT_WINDOWS = 10
_AID_FILES: dict[AidKind, str] = {
    "anchor": "anchors",
    "level": "levels",
    "start": "starts",
    "position": "positions",
    "height": "heights",
    "velocity": "velocities",
    "odometry": "odometry",
}
_MOST_AID_ROWS = MOST_ROWS // 25


@dataclass(frozen=True)
class Export:
    """What was written, and the shell commands that solve it and score that."""

    log: str
    truth: str
    messages: int
    duration: float
    solve: str
    score: str
    aids: list[str]
    orbits: str | None


def export(
    scenario: Scenario,
    duration: float | None,
    log_path: Path | None,
    truth_path: Path | None,
    *,
    replace: bool,
) -> Export:
    """Simulate, and write the files. Those not named are called after the scenario or the log."""
    log_path = log_path or Path(f"{scenario.name}-exchanges.csv")
    truth_path = truth_path or log_path.with_name(f"{scenario.name}-truth.csv")
    if log_path.resolve() == truth_path.resolve():
        raise InputError(f"the log and the truth are both {log_path}; give two files")
    aid_paths = _aid_paths(scenario, log_path)
    orbits, orbit_path = scenario.options.orbits, _beside(log_path, "orbits")
    others = [*aid_paths.values(), *[orbit_path] * bool(orbits)]
    if truth_path.resolve() in [path.resolve() for path in others]:
        what = "orbits" if orbits else "aids"
        raise InputError(f"{truth_path} is needed for {what}; give the truth another name")
    for path in (log_path, truth_path, *others):
        scenario.protect_sources(path)
        if path.is_file() and path.stat().st_size and not replace:
            raise InputError(f"{path} exists; give another name, or --force to replace it")
        if not path.parent.is_dir():
            raise InputError(f"there is no folder {path.parent} for {path.name}; make it first")
    if duration is None:
        duration = scenario.cast.length or _DEFAULT_WINDOWS * scenario.options.span
    log, truth = simulate(scenario, duration)
    if not len(log.tx):
        raise InputError("no message is heard; raise reach, lower loss, or let the nodes join")
    _write_aids(scenario, duration, aid_paths)
    write_exchange_log(log_path, log)
    write_truth(truth_path, truth)
    aids = [str(path) for path in aid_paths.values()]
    options = msgspec.structs.replace(scenario.options, aid=(*scenario.options.aid, *aids))
    if isinstance(orbits, RoughOrbits):
        with create_table(orbit_path) as file:
            file.write(orbit_table(orbits, options.body))
        options = msgspec.structs.replace(options, orbits=str(orbit_path))
    return Export(
        str(log_path),
        str(truth_path),
        len(log.tx),
        duration,
        shlex.join(["swarmfix", "solve", str(log_path), *option_flags(options)]),
        shlex.join(["swarmfix", "score", "-", str(truth_path)]),
        aids,
        str(orbit_path) if orbits else None,
    )


def _beside(log_path: Path, word: str) -> Path:
    stem = re.sub(r"(-exchanges)?(\.\w+)?(\.gz)?$", "", log_path.name, count=1)
    return log_path.with_name(f"{stem}-{word}.csv")


def _aid_paths(scenario: Scenario, log_path: Path) -> dict[AidKind, Path]:
    """A file beside the log for each kind of aid that some node gives."""
    kinds = {kind for name in scenario.names for kind in scenario.aids(name)}
    return {kind: _beside(log_path, word) for kind, word in _AID_FILES.items() if kind in kinds}


def _write_aids(scenario: Scenario, duration: float, paths: dict[AidKind, Path]) -> None:
    sensors = scenario.spec.sensors or SensorSpec()
    rate = sum(sensors.rate(kind) for name in scenario.names for kind in scenario.aids(name))
    if rate * duration > _MOST_AID_ROWS:
        raise InputError(
            f"that is {rate * duration:,.0f} rows of aids, and the most is {_MOST_AID_ROWS:,}; "
            "lower the duration, or the rates in [sensors]"
        )
    tables: dict[AidKind, list[tuple[str, dict[str, float]]]] = {kind: [] for kind in paths}
    for name in scenario.names:
        for row in (*constant_rows(scenario, name), *aid_rows(scenario, name, 0.0, duration)):
            dated = row.values if row.time is None else {"time": row.time, **row.values}
            tables[row.kind].append((name, dated))
    for kind, rows in tables.items():
        write_aids(paths[kind], sorted(rows, key=lambda row: row[1].get("time", 0.0)))


def option_flags(options: Options) -> list[str]:
    """The command-line words for the options that are not at their defaults."""
    words, defaults = [], Options()
    for name in options.__struct_fields__:
        value, flag = getattr(options, name), f"--{name.replace('_', '-')}"
        if value == getattr(defaults, name):
            continue
        if isinstance(value, dict):
            words += [word for pair in value.items() for word in (flag, "{}={}".format(*pair))]
        elif name == "origin":
            words.append(f"{flag}={','.join(map(str, value))}")
        elif isinstance(value, tuple):
            words += [word for each in value for word in (flag, each)]
        elif isinstance(value, bool):
            words.append(flag if value else f"--no-{flag[2:]}")
        else:
            words += [flag, str(value).removesuffix(".0")]
    return words
