"""All the minima of a least-squares problem that is quadratic in a few unknowns."""

import numpy as np

from swarmfix_core.base.arrays import Floats, row_dot

_ITERATIONS = 40


def quadratic_minima(
    target: Floats, linear: Floats, square: Floats, starts: Floats
) -> tuple[Floats, Floats]:
    """Minimise |target - linear·θ - θᵀ·square·θ|² from every start at once.

    Shapes are (E,), (E, k), symmetric (E, k, k) and (S, k). Returns where each start ended and
    its cost, best first.
    """
    size = linear.shape[1]
    columns = np.column_stack([target, linear, square.reshape(len(target), -1)])
    if len(columns) > columns.shape[1]:  # the same cost from fewer rows
        columns = np.asarray(np.linalg.qr(columns, mode="r"))
    target, linear = columns[:, 0], columns[:, 1 : 1 + size]
    flat_square = columns[:, 1 + size :].reshape(-1, size).T

    def evaluate(points: Floats) -> tuple[Floats, Floats, Floats]:
        bent = (points @ flat_square).reshape(len(points), -1, size)
        residuals = target - ((linear + bent) @ points[:, :, None])[..., 0]
        return residuals, linear + 2 * bent, row_dot(residuals, residuals)

    points, damping, identity = starts, np.full(len(starts), 1e-3), np.eye(size)
    residuals, jacobian, costs = evaluate(points)
    for _ in range(_ITERATIONS):
        transposed = jacobian.transpose(0, 2, 1)
        normal, gradient = transposed @ jacobian, transposed @ residuals[:, :, None]
        normal += (damping * np.einsum("skk->s", normal) + 1e-100)[:, None, None] * identity
        steps = np.linalg.solve(normal, gradient)[..., 0].astype(float)
        if (row_dot(steps, gradient[..., 0]) < 0.1 + 1e-3 * costs).all():
            break
        better = evaluate(points + steps)[2] < costs
        points = points + steps * better[:, None]
        damping = np.maximum(damping * np.where(better, 0.1, 10.0), 1e-10)
        residuals, jacobian, costs = evaluate(points)
    order = np.argsort(costs)
    return points[order], costs[order]
