"""Gauss-Newton, damped only when a step fails."""

from dataclasses import dataclass

import numpy as np

from swarmfix_core.base.arrays import Floats
from swarmfix_fusion.solver.linearised import LEAST_DAMPING, Linearised
from swarmfix_fusion.solver.problem import Problem

ARITHMETIC_ERRORS = FloatingPointError, np.linalg.LinAlgError
"""What degenerate data can raise under `strict_arithmetic`."""

_TOLERANCE = 0.01
"""Stop when the whole remaining step is this small, in squared standard deviations."""
_REUSE = 0.01
"""Keep a factorisation for as long as each step is this much smaller than the last."""


@dataclass(frozen=True)
class Solution:
    """A state that least squares has settled on."""

    state: Floats
    residuals: Floats
    separations: Floats
    cost: float
    linearised: Linearised
    converged: bool


def strict_arithmetic() -> np.errstate:
    """A context in which a NaN or an overflow raises, and so cannot reach a fix."""
    return np.errstate(divide="raise", over="raise", invalid="raise")


def refine(problem: Problem, state: Floats, iterations: int = 30) -> Solution:
    """Descend from `state` to the nearest minimum of the summed squared residuals."""
    state = problem.approach(state)
    residuals, separations = problem.evaluate(state)
    cost = float(np.vdot(residuals, residuals))
    linearised: Linearised | None = None
    damping, last_promise, converged = LEAST_DAMPING, 0.0, False
    for _ in range(iterations):
        jacobian = problem.jacobian(separations)
        gradient = problem.graph.net((residuals[:, None, :] @ jacobian)[:, 0])
        if linearised is not None and last_promise:
            step, amounts, promise = linearised.step(gradient)
        if linearised is None or not last_promise or promise > _REUSE * last_promise:
            linearised = _linearise(problem, state, jacobian, damping)
            step, amounts, promise = linearised.step(gradient)
        converged = promise < _TOLERANCE * max(1.0, cost / residuals.size, state.size / 100)
        if converged:
            break
        for length in (1.0, 0.3, 0.1, 0.01):
            trial = problem.advance(state, length * step.reshape(state.shape), length * amounts)
            trial_residuals, trial_separations = problem.evaluate(trial)
            trial_cost = float(np.vdot(trial_residuals, trial_residuals))
            if trial_cost < cost:
                state, residuals, separations = trial, trial_residuals, trial_separations
                cost = trial_cost
                break
        whole = length == 1.0
        last_promise = promise if whole and damping == LEAST_DAMPING else 0.0
        damping = max(damping / 30, LEAST_DAMPING) if whole else min(max(damping * 10, 1e-6), 1.0)
    if linearised is None or linearised.damping > LEAST_DAMPING:
        linearised = _linearise(problem, state, problem.jacobian(separations), LEAST_DAMPING)
    return Solution(state, residuals, separations, cost, linearised, converged)


def _linearise(problem: Problem, state: Floats, jacobian: Floats, damping: float) -> Linearised:
    try:
        return Linearised(problem, state, jacobian, damping)
    except np.linalg.LinAlgError:  # weights so unequal that rounding outweighs the damping
        return Linearised(problem, state, jacobian, damping + 1e-8)
