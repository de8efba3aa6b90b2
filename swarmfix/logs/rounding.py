"""Whether a log's stamps are fine enough to give a range.

A spreadsheet keeps 15 digits and a float64 about 16, which at Unix size is 3 km and 71 m of light
travel. One round stamp proves nothing, as radios send on a schedule. Stamps count as rounded
where both ends of most messages are coarse, or where a node's arrivals stop at such a limit.
"""

import logging

import numpy as np

from swarmfix.logs.columns import Table
from swarmfix_core.base.arrays import Bools, Floats, Ints
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.time import PICOSECONDS
from swarmfix_core.settings.options import Options

COARSEST = 10.0
"""Metres: the largest step of a stamp that is accepted, unless the stated noise is as large."""

_NOTABLE = 1.0
_SAMPLE = 20_000

log = logging.getLogger(__name__)


def check_resolution(table: Table, options: Options) -> None:
    """Raise InputError for stamps that are too coarse, and warn of those that nearly are."""
    rows = np.random.default_rng(0).permutation(len(table.lines[: 50 * _SAMPLE]))[:_SAMPLE]
    rows = np.sort(rows * max(len(table.lines) // (50 * _SAMPLE), 1))
    tx, rx = table.columns["tx_time"][rows], table.columns["rx_time"][rows]
    if options.tick is None:
        (tx_step, _), (rx_step, size) = _second_steps(tx), _second_steps(rx)
    else:
        tx_step, rx_step = _tick_steps(tx) * options.tick, _tick_steps(rx) * options.tick
        size = np.abs(rx.astype(np.float64)) * options.tick
    steps = np.minimum(tx_step, rx_step)
    step, suspects = _typical(steps), np.ones(len(rows), dtype=bool)
    receivers = table.columns["receiver"][rows]
    for node in np.unique(receivers[rx_step * options.speed > _NOTABLE]):
        own: Bools = receivers == node
        own_step = _typical(rx_step[own])
        if own.sum() >= 4 and step < own_step <= 1e-13 * _typical(size[own]):
            step, steps, suspects = own_step, rx_step, own
    where = table.place(int(table.lines[rows[(suspects & (steps == step)).argmax()]]))
    # A worked example can have round numbers. It writes the zeros out, and fits no limit.
    spreadsheet = 10 ** (np.floor(np.log10(_typical(size[suspects]) + 1e-12)) - 14)
    decimal = np.isclose(step, 10 ** np.round(np.log10(step + 1e-18)), atol=0)
    meant = table.padded and decimal and not np.isclose(step, spreadsheet, atol=0)
    _judge(step, where, _stated_noise(table, options), options, bool(meant))


def _judge(step: float, where: str, noise: float, options: Options, meant: bool) -> None:
    metres = step * options.speed
    if metres <= max(_NOTABLE, 4 * noise):
        return
    if options.tick is None and step >= 1:
        raise InputError(
            f"{where}: the stamps are whole numbers, too coarse to give a range as seconds. If "
            "they are ticks, give --tick and --wrap-bits, or put their unit in the header, such "
            "as tx_time_ns; if they were rounded, use the original file"
        )
    found = f"{where}: the stamps are rounded to {step:.3g} s, which is {metres:,.1f} m of range"
    if metres <= COARSEST or meant:
        log.warning("%s", found)
        return
    raise InputError(
        f"{found}, as happens in a spreadsheet or a float. Use the original digits, kept as text. "
        "For sound, give --speed 1500; if the stamps really are this coarse, give "
        f"--sigma {metres / 3:.2g}"
    )


def _stated_noise(table: Table, options: Options) -> float:
    if options.sigma is not None or "sigma" not in table.columns:
        return options.sigma or 0.0
    return _typical(table.columns["sigma"][:_SAMPLE])


def _typical(values: Floats) -> float:
    """The lower median, which is always one of the values."""
    return float(np.sort(values)[(len(values) - 1) // 2])


def _decimal_steps(counts: Ints, most_zeros: int) -> Floats:
    """The largest power of ten that divides each."""
    zeros = sum((counts % 10**power == 0).astype(np.int64) for power in range(1, most_zeros + 1))
    steps: Floats = 10.0 ** np.asarray(zeros)
    return steps


def _tick_steps(ticks: Ints) -> Floats:
    """Each counter's step in ticks; 0 where nothing suggests rounding."""
    steps = _decimal_steps(ticks.view(np.uint64), 18)
    return np.where(steps > 1, steps, 0.0)


def _second_steps(stamps: Ints) -> tuple[Floats, Floats]:
    """Each stamp's step in seconds, decimal or that of a float64, and its size."""
    size = np.abs(stamps[:, 0]) + 1.0
    decimal = _decimal_steps(stamps[:, 1], 12) / PICOSECONDS
    grid = np.spacing(size)
    places = stamps[:, 1] / PICOSECONDS / grid
    on_grid = np.abs(places - np.round(places)) * grid <= 0.51 * decimal
    return np.where(on_grid, np.maximum(grid, decimal), decimal), size
