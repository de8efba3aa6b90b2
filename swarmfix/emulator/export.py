"""Writes a simulation's files, and the commands that go with them."""

import shlex
from dataclasses import dataclass
from pathlib import Path

from swarmfix.emulator.scenario import Scenario
from swarmfix.emulator.simulate import simulate
from swarmfix.logs.write import write_exchange_log, write_truth
from swarmfix_core.base.errors import InputError
from swarmfix_core.settings.options import Options

_DEFAULT_WINDOWS = 10


@dataclass(frozen=True)
class Export:
    """What was written, and the shell commands that solve it and score that."""

    log: str
    truth: str
    messages: int
    duration: float
    solve: str
    score: str


def export(
    scenario: Scenario,
    duration: float | None,
    log_path: Path | None,
    truth_path: Path | None,
    *,
    replace: bool,
) -> Export:
    """Simulate, and write the two files. Those not named are called after the scenario."""
    log_path = log_path or Path(f"{scenario.name}-exchanges.csv")
    truth_path = truth_path or log_path.with_name(f"{scenario.name}-truth.csv")
    if log_path.resolve() == truth_path.resolve():
        raise InputError(f"the log and the truth are both {log_path}; give two files")
    for path in (log_path, truth_path):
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
    write_exchange_log(log_path, log)
    write_truth(truth_path, truth)
    return Export(
        str(log_path),
        str(truth_path),
        len(log.tx),
        duration,
        shlex.join(["swarmfix", "solve", str(log_path), *option_flags(scenario.options)]),
        shlex.join(["swarmfix", "score", "-", str(truth_path)]),
    )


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
