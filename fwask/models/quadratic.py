"""A convex quadratic programme, with its first variables held within a ball."""

import numpy as np

from fwask._data import Floats

_LEAST_DAMPING, _MOST_DAMPING = 1e-7, 1e3
_TRIES, _SHORTEST, _LONGEST = 7, 0.75, 1.05  # Of the bisection; what is near enough to the radius.


def least_quadratic(
    gradient: Floats, hessian: Floats, extra: float, rows: Floats, limits: Floats, radius: float
) -> tuple[Floats, Floats] | None:
    """The least of ``gradient @ z + z @ H @ z / 2`` with ``rows @ z <= limits``; its multipliers.

    H is the ``hessian`` for the variables in the ball, and ``extra`` times the identity for the
    rest. The hessian is damped until they fit. None means that nothing meets the limits.
    """
    d = len(hessian)
    curvatures, directions = np.linalg.eigh(hessian)
    turn = np.eye(len(gradient))
    turn[:d, :d] = directions
    gradient, rows, best = gradient @ turn, rows @ turn, None
    low, high, damping = _LEAST_DAMPING, _MOST_DAMPING, _LEAST_DAMPING
    for _ in range(_TRIES):
        roots = np.sqrt(np.append(np.abs(curvatures) + damping, [extra] * (len(gradient) - d)))
        free, length = -gradient / roots**2, np.inf
        if found := _least_distance(rows / roots, limits - rows @ free):
            z = free + found[0] / roots
            length = float(np.linalg.norm(z[:d])) / radius
            if length <= _LONGEST or high == _MOST_DAMPING:  # It fits, or none has yet.
                best = turn @ z, found[1]
        if length <= _LONGEST and (length > _SHORTEST or damping == _LEAST_DAMPING):
            break
        low, high = (damping, high) if length > _LONGEST else (low, damping)
        damping = float(np.sqrt(low * high))
    return best


def _least_distance(rows: Floats, limits: Floats) -> tuple[Floats, Floats] | None:
    """The shortest ``w`` with ``rows @ w <= limits``, by Lawson and Hanson's method."""
    from scipy.optimize import nnls

    sizes = np.linalg.norm(rows, axis=1) + 1e-150
    if (scale := -(limits / sizes).min(initial=0)) <= 0:
        return np.zeros(rows.shape[1]), np.zeros(len(rows))
    matrix = -np.vstack([rows.T / sizes, (limits / sizes / scale).clip(-1, 1e6)])
    target = np.append(np.zeros(rows.shape[1]), 1)
    try:
        pressures = nnls(matrix, target, maxiter=20 * len(rows))[0]
    except (RuntimeError, ValueError, np.linalg.LinAlgError):
        return None
    residual = matrix @ pressures - target
    if residual[-1] > -1e-13:
        return None
    return -scale * residual[:-1] / residual[-1], -scale * pressures / sizes / residual[-1]
