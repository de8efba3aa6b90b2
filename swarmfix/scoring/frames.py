"""Compares an update with the truth, aligning only what its frame leaves open."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from swarmfix.scoring.align import Comparison, compare
from swarmfix_core.base.arrays import Floats, padded
from swarmfix_core.wire.update import NodeState, Update, trace
from swarmfix_fusion.geometry.rigid import centred


class States(NamedTuple):
    """Of N nodes: positions and velocities (N, dim), and headings (N,) with NaN for none."""

    positions: Floats
    velocities: Floats
    headings: Floats


class Match(NamedTuple):
    """The errors of all the nodes but the viewer."""

    comparison: Comparison
    heading_errors: Floats
    """(N,) in radians; NaN where either side has no heading."""
    tied: bool
    """Whether nothing was aligned."""
    viewer: int | None
    """The row of the node that the others are relative to."""


def match(update: Update, nodes: list[str], truth: States) -> Match | None:
    """`truth` is that of `nodes`. None if they are too few to show an error."""
    states = [update.nodes[name] for name in nodes]
    positions, velocities = np.array([(s.position, s.velocity) for s in states]).swapaxes(0, 1)
    viewer, turn = _viewer(update, nodes, truth)
    if update.frame.kind in ("hill", "inertial") and turn is not None:  # about the centroid
        positions, velocities = centred(positions), centred(velocities)
        truth = States(centred(truth.positions), centred(truth.velocities), truth.headings)
    if turn is None and len(nodes) < 2:
        return None
    if turn is None:
        comparison = compare(positions, velocities, truth.positions, truth.velocities)
    else:
        comparison = _unaligned(positions, velocities, truth, turn)
    facing = np.stack([np.cos(truth.headings), np.sin(truth.headings)], axis=1)
    x, y = (facing @ comparison.rotation[:2, :2]).T
    misses = np.array([state.heading for state in states], dtype=float) - np.arctan2(y, x)
    misses = (misses + np.pi) % (2 * np.pi) - np.pi
    if viewer is None:
        return Match(comparison, misses, turn is not None, None)
    if len(nodes) < 2:
        return None
    return Match(_from(comparison, viewer), np.delete(misses, viewer), turn is not None, viewer)


def _viewer(update: Update, nodes: list[str], truth: States) -> tuple[int | None, float | None]:
    """The viewer's row if the update is relative, and the heading of tied axes in the truth's.

    Tied axes cannot be placed without the viewer's truth, nor its own without its true heading.
    """
    tied, body = update.frame.tied, update.frame.kind == "body"
    viewers = [name for name, state in update.nodes.items() if _is_origin(state, tied=tied)]
    turn = 0.0 if tied else None
    if not viewers:
        return None, turn
    if viewers[0] not in nodes:
        return None, None
    row = nodes.index(viewers[0])
    if body:
        return row, None if np.isnan(truth.headings[row]) else float(truth.headings[row])
    at_origin = not truth.positions[row].any() and not truth.velocities[row].any()
    return None if at_origin and turn is not None else row, turn


def _is_origin(state: NodeState, *, tied: bool) -> bool:
    """A viewer is exactly at zero, and certain of it. A table has no covariance to say so."""
    certain = trace(state.position_cov) == 0 if state.position_cov else tied
    return certain and not any(state.position) and not any(state.velocity)


def _unaligned(positions: Floats, velocities: Floats, truth: States, heading: float) -> Comparison:
    """In axes whose x has this true heading. Only the axes that both sides have are compared."""
    dim = positions.shape[1]
    shared = min(dim, truth.positions.shape[1])
    rotation = np.eye(dim)
    rotation[:2, :2] = [[np.cos(heading), -np.sin(heading)], [np.sin(heading), np.cos(heading)]]
    position_errors, velocity_errors = (
        padded(ours[:, :shared] - true[:, :shared] @ rotation[:shared, :shared], dim)
        for ours, true in ((positions, truth.positions), (velocities, truth.velocities))
    )
    return Comparison(rotation, position_errors, velocity_errors, velocity_errors)


def _from(comparison: Comparison, viewer: int) -> Comparison:
    """The errors of the other nodes' differences from the viewer."""

    def differences(errors: Floats) -> Floats:
        others: Floats = np.delete(errors - errors[viewer], viewer, axis=0)
        return others

    return replace(
        comparison,
        position_errors=differences(comparison.position_errors),
        velocity_errors=differences(comparison.velocity_errors),
        velocity_errors_with_spin=differences(comparison.velocity_errors_with_spin),
    )
