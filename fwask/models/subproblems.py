"""Solvers for the small optimization problems that a search poses on its models.

Numbers of algorithms and equations refer to Nocedal and Wright, Numerical Optimization, 2006.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fwask._data import Bools, Floats

Smooth = Callable[[Floats], tuple[float, Floats, Floats]]
"""A function from a point ``u`` to a value, its gradient and its Hessian."""

_MIN_DAMPING, _MAX_DAMPING = 1e-7, 1e3
_BISECTIONS = 7
_SHORTEST, _LONGEST = 0.75, 1.05  # A step of a length between these, in radii, is on the sphere.


@dataclass(frozen=True)
class Region:
    """A trust region within a box: ``|u| <= radius`` and ``low <= transform @ u <= high``."""

    transform: Floats
    low: Floats
    high: Floats
    radius: float


def least_distance(rows: Floats, limits: Floats) -> tuple[Floats, Floats] | None:
    """Solve ``min |w| ** 2 / 2`` subject to ``rows @ w <= limits``, by non-negative least squares.

    This is algorithm LDP of Lawson and Hanson, Solving Least Squares Problems, 1974, chapter 23.

    Parameters
    ----------
    rows : (m, d)
    limits : (m,)

    Returns
    -------
    The solution, ``(d,)``, and its Lagrange multipliers, ``(m,)``; None if there is no solution.
    """
    from scipy.optimize import nnls

    norms = np.linalg.norm(rows, axis=1) + 1e-150
    if (scale := -(limits / norms).min(initial=0)) <= 0:
        return np.zeros(rows.shape[1]), np.zeros(len(rows))
    matrix = -np.vstack([rows.T / norms, (limits / norms / scale).clip(-1, 1e6)])
    target = np.append(np.zeros(rows.shape[1]), 1)
    try:
        duals = nnls(matrix, target, maxiter=20 * len(rows))[0]
    except (RuntimeError, ValueError, np.linalg.LinAlgError):
        return None
    residual = matrix @ duals - target
    if residual[-1] > -1e-13:
        return None
    return -scale * residual[:-1] / residual[-1], -scale * duals / norms / residual[-1]


def solve_qp_in_ball(
    gradient: Floats,
    hessian: Floats,
    slack_curvature: float,
    rows: Floats,
    limits: Floats,
    radius: float,
) -> tuple[Floats, Floats] | None:
    """Solve a convex quadratic programme whose first ``d`` variables lie in a ball.

    With ``z = (u, s)``, the problem is::

        min  gradient @ z + u @ hessian @ u / 2 + slack_curvature * s @ s / 2
        subject to  rows @ z <= limits  and  |u| <= radius.

    The ball is enforced as in the Levenberg-Marquardt method: a multiple of the identity is added
    to the Hessian, and bisected until ``|u|`` is between 0.75 and 1.05 radii or less is needed.
    Each damped problem is a least-distance problem in the Hessian's eigenvectors.

    Parameters
    ----------
    gradient : (d + k,)
    hessian : (d, d)
        Positive semidefinite.
    rows : (m, d + k)
    limits : (m,)

    Returns
    -------
    The solution and the rows' multipliers; None if the rows cannot be met. If they can only be met
    outside the ball, the solution lies outside it.
    """
    d = len(hessian)
    eigenvalues, eigenvectors = np.linalg.eigh(hessian)
    rotation = np.eye(len(gradient))
    rotation[:d, :d] = eigenvectors
    gradient, rows, best = gradient @ rotation, rows @ rotation, None
    slack_curvatures = [slack_curvature] * (len(gradient) - d)
    low, high, damping = _MIN_DAMPING, _MAX_DAMPING, _MIN_DAMPING
    for _ in range(_BISECTIONS):
        roots = np.sqrt(np.append(np.abs(eigenvalues) + damping, slack_curvatures))
        unconstrained, length = -gradient / roots**2, np.inf
        if found := least_distance(rows / roots, limits - rows @ unconstrained):
            z = unconstrained + found[0] / roots
            length = float(np.linalg.norm(z[:d])) / radius
            if length <= _LONGEST or high == _MAX_DAMPING:  # It fits, or none has fitted yet.
                best = rotation @ z, found[1]
        if length <= _LONGEST and (length > _SHORTEST or damping == _MIN_DAMPING):
            break
        low, high = (damping, high) if length > _LONGEST else (low, damping)
        damping = float(np.sqrt(low * high))
    return best


def trust_region_step(gradient: Floats, hessian: Floats, radius: float) -> Floats:
    """Solve ``min gradient @ u + u @ hessian @ u / 2`` subject to ``|u| <= radius``.

    The Hessian, ``(d, d)``, may be indefinite. The method is Newton's on the secular equation
    (algorithm 4.3), stopped within 2% of the radius. The hard case gets no special treatment.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(hessian)
    slopes = eigenvectors.T @ gradient / radius
    scale = np.abs(slopes).max() + np.abs(eigenvalues).max() + 1e-100
    slopes, shifted = slopes / scale, (eigenvalues - min(eigenvalues[0], 0)) / scale + 1e-12
    for _ in range(20):
        step = slopes / shifted
        length = np.sqrt(step @ step)
        if length < 1.02:
            break
        shifted = shifted + (length - 1) * length**2 / (step @ (step / shifted))
    solution: Floats = -radius * eigenvectors @ step
    return solution


def minimize_in_region(
    function: Smooth,
    region: Region,
    u: Floats,
    fixed: Bools,
    steps: int = 5,
    tolerance: float = 0.1,
) -> Floats:
    """Minimize a smooth function within a region, by Newton steps with backtracking from ``u``.

    The entries of ``region.transform @ u`` that are marked as ``fixed`` keep their values. The
    iteration ends after ``steps``, or at a step shorter than ``tolerance * |u|``.
    """
    value, gradient, hessian = function(u)
    for _ in range(steps):
        step = _quadratic_in_region(gradient - hessian @ u, hessian, region, u, fixed) - u
        for _ in range(4):
            trial = function(u + step)
            if trial[0] < value:
                break
            step = step / 3
        else:
            break
        u, (value, gradient, hessian) = u + step, trial
        if step @ step < tolerance**2 * (u @ u):
            break
    return u


def minimize_constrained(
    function: Smooth, constraints: Sequence[Smooth], region: Region, u: Floats, fixed: Bools
) -> Floats:
    """Minimize a smooth function within a region, subject to ``constraint(u) <= 0`` for each.

    This is 12 iterations of SLSQP (Kraft, 1988) from ``u``, with ``fixed`` as in
    `minimize_in_region`. The result may break constraints that cannot be met.
    """
    from scipy import optimize

    radius, sides = region.radius, np.linalg.norm(region.transform, axis=1)
    rows = region.transform / sides[:, None]
    low = np.where(fixed, rows @ u - 1e-9 * radius, region.low / sides) / radius
    high = np.where(fixed, rows @ u + 1e-9 * radius, region.high / sides) / radius
    # Only the faces of the box that cut the ball matter.
    faces = np.concatenate([rows[low > -1], -rows[high < 1]])
    gaps = np.concatenate([-low[low > -1], high[high < 1]])
    functions = [function, *constraints]
    scales = np.array([np.linalg.norm(each(u)[1]) for each in functions]) * radius + 1e-12

    @functools.lru_cache(maxsize=1)
    def scaled(v: tuple[float, ...]) -> tuple[Floats, Floats]:
        """Return all values and gradients at ``radius * v``, each over its change in a radius."""
        values, gradients, _ = zip(*(f(radius * np.array(v)) for f in functions), strict=True)
        return np.array(values) / scales, radius * np.array(gradients) / scales[:, None]

    def slack(v: Floats) -> Floats:
        return np.concatenate([-scaled(tuple(v))[0][1:], faces @ v + gaps, [1 - v @ v]])

    def slack_gradients(v: Floats) -> Floats:
        return np.vstack([-scaled(tuple(v))[1][1:], faces, -2 * v])

    found = optimize.minimize(
        lambda v: (scaled(tuple(v))[0][0], scaled(tuple(v))[1][0].copy()),
        u / radius,
        jac=True,
        method="SLSQP",
        constraints={"type": "ineq", "fun": slack, "jac": slack_gradients},
        options={"maxiter": 12, "ftol": 1e-8},
    )
    v: Floats = found.x
    return radius * v / max(1.0, float(np.linalg.norm(v))) if np.isfinite(v).all() else u


def _quadratic_in_region(
    gradient: Floats, hessian: Floats, region: Region, start: Floats, fixed: Bools
) -> Floats:
    """Minimize a quadratic in a region, approximately, by an active set that only grows.

    Each coordinate that leaves the box is fixed at its bound, and the trust-region subproblem is
    solved again in the null space of the fixed coordinates.
    """
    transform, radius = region.transform, region.radius
    offsets = transform @ start
    u: Floats
    for _ in range(6):
        if count := fixed.sum():
            q, r = np.linalg.qr(transform[fixed].T, mode="complete")
            u, free = q[:, :count] @ np.linalg.solve(r[:count].T, offsets[fixed]), q[:, count:]
            if free.size:
                room = np.sqrt(max(radius**2 - u @ u, 0.01 * radius**2))
                reduced = free.T @ (gradient + hessian @ u), free.T @ hessian @ free
                u += free @ trust_region_step(*reduced, room)
        else:
            u = trust_region_step(gradient, hessian, radius)
        reached = transform @ u
        outside = ((reached < region.low) | (reached > region.high)) & ~fixed
        if not outside.any():
            return u
        offsets, fixed = np.clip(reached, region.low, region.high), fixed | outside
    return np.linalg.solve(transform, offsets).astype(float)
