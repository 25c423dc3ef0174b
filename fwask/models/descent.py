"""The least of a model within a ball round the centre, inside the box."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fwask._data import Bools, Floats

Expansion = Callable[[Floats], tuple[float, Floats, Floats]]
"""From ``u`` to a value, its gradient and its Hessian."""


@dataclass(frozen=True)
class Region:
    """The ``u`` with ``|u| <= radius`` and ``low <= spread @ u <= high``."""

    spread: Floats
    low: Floats
    high: Floats
    radius: float


def descend(
    expand: Expansion, region: Region, u: Floats, pinned: Bools, steps: int = 5, close: float = 0.1
) -> Floats:
    """A few damped Newton steps from ``u``, which leave the ``pinned`` coordinates alone.

    It stops at one that is shorter than ``close`` times the whole way.
    """
    value, gradient, hessian = expand(u)
    for _ in range(steps):
        step = _least_in_region(gradient - hessian @ u, hessian, region, u, pinned) - u
        for _ in range(4):
            trial = expand(u + step)
            if trial[0] < value:
                break
            step = step / 3
        else:
            break
        u, (value, gradient, hessian) = u + step, trial
        if step @ step < close**2 * (u @ u):
            break
    return u


def descend_within(
    expand: Expansion, limits: Sequence[Expansion], region: Region, u: Floats, pinned: Bools
) -> Floats:
    """`descend`, keeping every limit at or below 0 as far as possible."""
    from scipy import optimize

    radius, sides = region.radius, np.linalg.norm(region.spread, axis=1)
    rows = region.spread / sides[:, None]
    low = np.where(pinned, rows @ u - 1e-9 * radius, region.low / sides) / radius
    high = np.where(pinned, rows @ u + 1e-9 * radius, region.high / sides) / radius
    walls = np.concatenate([rows[low > -1], -rows[high < 1]])
    gaps = np.concatenate([-low[low > -1], high[high < 1]])
    functions = [expand, *limits]
    slopes = np.array([np.linalg.norm(function(u)[1]) for function in functions]) * radius + 1e-12

    @functools.lru_cache(maxsize=1)
    def scaled(v: tuple[float, ...]) -> tuple[Floats, Floats]:
        """In units of the radius, and of each function's change over it."""
        values, gradients, _ = zip(*(f(radius * np.array(v)) for f in functions), strict=True)
        return np.array(values) / slopes, radius * np.array(gradients) / slopes[:, None]

    def slack(v: Floats) -> Floats:
        return np.concatenate([-scaled(tuple(v))[0][1:], walls @ v + gaps, [1 - v @ v]])

    def slack_gradients(v: Floats) -> Floats:
        return np.vstack([-scaled(tuple(v))[1][1:], walls, -2 * v])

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


def _least_in_region(
    gradient: Floats, hessian: Floats, region: Region, start: Floats, pinned: Bools
) -> Floats:
    """Of a quadratic. A coordinate that leaves the box is pinned to its bound for another try."""
    spread, radius = region.spread, region.radius
    offsets = spread @ start
    u: Floats
    for _ in range(6):
        if count := pinned.sum():
            q, r = np.linalg.qr(spread[pinned].T, mode="complete")
            u, free = q[:, :count] @ np.linalg.solve(r[:count].T, offsets[pinned]), q[:, count:]
            if free.size:
                room = np.sqrt(max(radius**2 - u @ u, 0.01 * radius**2))
                u += free @ least_in_ball(
                    free.T @ (gradient + hessian @ u), free.T @ hessian @ free, room
                )
        else:
            u = least_in_ball(gradient, hessian, radius)
        reached = spread @ u
        outside = ((reached < region.low) | (reached > region.high)) & ~pinned
        if not outside.any():
            return u
        offsets, pinned = np.clip(reached, region.low, region.high), pinned | outside
    return np.linalg.solve(spread, offsets).astype(float)


def least_in_ball(gradient: Floats, hessian: Floats, radius: float) -> Floats:
    """Of a quadratic, by Newton's method on the secular equation."""
    curvatures, directions = np.linalg.eigh(hessian)
    slopes = directions.T @ gradient / radius
    scale = np.abs(slopes).max() + np.abs(curvatures).max() + 1e-100
    slopes, curvatures = slopes / scale, (curvatures - min(curvatures[0], 0)) / scale + 1e-12
    for _ in range(20):
        step = slopes / curvatures
        length = np.sqrt(step @ step)
        if length < 1.02:
            break
        curvatures = curvatures + (length - 1) * length**2 / (step @ (step / curvatures))
    least: Floats = -radius * directions @ step
    return least
