"""The guiding spark: the least of the model within a ball round the centre, inside the box."""

import numpy as np

from fwask._data import Bools, Floats
from fwask.strategies.surrogate.knobs import P


def newton(expand, spread: Floats, low: Floats, high: Floats, pinned: Bools, start: Floats, radius: float) -> Floats:
    """Minimise over ``u`` with ``low <= spread @ u <= high``, holding the pinned coordinates."""
    u = start
    value, gradient, hessian = expand(u)
    for _ in range(P.its):
        step = _boxed_step(gradient - hessian @ u, hessian, spread, low, high, pinned, spread @ u, radius) - u
        for _ in range(4):
            trial = expand(u + step)
            if trial[0] < value:
                break
            step = step / 3
        else:
            break
        u, (value, gradient, hessian) = u + step, trial
        if step @ step < P.tol * (u @ u):
            break
    return u


def _boxed_step(gradient, hessian, spread, low, high, pinned, offset, radius):
    """Pin each coordinate that the step takes out of the box to its bound, and step again."""
    for _ in range(6):
        if pinned.any():
            count = pinned.sum()
            q, r = np.linalg.qr(spread[pinned].T, mode="complete")
            u, free = q[:, :count] @ np.linalg.solve(r[:count].T, offset[pinned]), q[:, count:]
            room = np.sqrt(max(radius**2 - u @ u, 0.01 * radius**2))
            if free.size:
                u = u + free @ trust_step(free.T @ (gradient + hessian @ u), free.T @ hessian @ free, room)
        else:
            u = trust_step(gradient, hessian, radius)
        reached = spread @ u
        outside = ((reached < low) | (reached > high)) & ~pinned
        offset = np.clip(reached, low, high)
        if not outside.any():
            return u
        pinned = pinned | outside
    return np.linalg.solve(spread, offset)


def trust_step(gradient: Floats, hessian: Floats, radius: float) -> Floats:
    """The least of a quadratic within a ball, by Newton's method on the secular equation."""
    curvatures, directions = np.linalg.eigh(hessian)
    slopes = directions.T @ gradient
    scale = np.abs(slopes).max() / radius + np.abs(curvatures).max() + 1e-100
    slopes, curvatures = slopes / (scale * radius), (curvatures - min(curvatures[0], 0)) / scale + 1e-12
    for _ in range(20):
        step = slopes / curvatures
        length = np.sqrt(step @ step)
        if length < 1.02:
            break
        curvatures = curvatures + (length - 1) * length**2 / (step @ (step / curvatures))
    return -radius * directions @ step
