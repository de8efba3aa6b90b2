"""The paper's three experiments, Section VII."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any

import msgspec
import numpy as np

from swarmfix.study import trials
from swarmfix.study.pool import run_jobs
from swarmfix.study.trials import Setting, Squares

EXPERIMENTS = {
    "messages": [Setting(messages, 0.1) for messages in range(10, 101, 10)],
    "noise": [Setting(100, 10 ** (decibels / 10)) for decibels in range(-10, 1)],
    "time": [Setting(100, 0.1)],
}
UNITS = {
    "range": "m",
    "range_rate": "m/s",
    "range_accel": "m/s^2",
    "position": "m",
    "velocity": "m/s",
    "rotation": "1",
}
_RUNS_AT_ONCE = 125


class Result(msgspec.Struct, frozen=True):
    """One quantity's errors at one setting: roots of the summed squares, averaged over the runs."""

    experiment: str
    messages: int
    sigma: float
    time: float
    runs: int
    quantity: str
    unit: str
    paper: float
    best: float
    bound: float
    paper_bound: float | None = None
    paper_orthogonal: float | None = None
    paper_aligned_apart: float | None = None
    classical_mds: float | None = None


def run_experiments(runs: int, seed: int) -> list[Result]:
    """All three. A setting has the same noise in each experiment, and for each estimator."""
    points = [(name, setting) for name, settings in EXPERIMENTS.items() for setting in settings]
    sizes = [min(_RUNS_AT_ONCE, runs - start) for start in range(0, runs, _RUNS_AT_ONCE)]
    jobs = [
        partial(
            trials.errors_over_time if name == "time" else trials.errors_at_centre,
            setting,
            size,
            np.random.SeedSequence([seed, setting.messages, round(1e6 * setting.sigma), batch]),
        )
        for name, setting in points
        for batch, size in enumerate(sizes)
    ]
    done = iter(run_jobs(jobs))
    return [
        result
        for name, setting in points
        for result in _results(name, setting, runs, [next(done) for _ in sizes])
    ]


def _results(name: str, setting: Setting, runs: int, batches: list[Squares]) -> Iterator[Result]:
    is_over_time = name == "time"
    squares = trials.bounds_over_time(setting) if is_over_time else trials.bounds_at_centre(setting)
    squares |= {key: sum(batch[key] for batch in batches) / runs for key in batches[0]}
    for index, time in enumerate(setting.times.tolist() if is_over_time else [0.0]):
        errors: dict[str, dict[str, Any]] = defaultdict(dict)
        for (quantity, series), values in squares.items():
            errors[quantity][series] = float(np.sqrt(np.ravel(values)[index]))
        for quantity, unit in UNITS.items():
            if quantity in errors:
                place = name, setting.messages, setting.sigma, time, runs, quantity, unit
                yield Result(*place, **errors[quantity])
