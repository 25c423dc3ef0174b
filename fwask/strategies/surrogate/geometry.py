"""Geometry steps: the points that a trust-region search evaluates to improve its models' slopes."""

import numpy as np

from fwask._data import Floats
from fwask.strategies.surrogate.coordinates import LocalCoordinates

ANY_DIRECTION = -1  # In place of an axis, once every axis is taken.


def uncertain_axes(covariance: Floats, tolerance: float) -> tuple[int, ...]:
    """Return the axes to sample so that no slope's standard deviation exceeds a tolerance.

    They are the pivots of a Cholesky factorization of the gradient's covariance, ``(d, d)``. It
    also stops once the largest deviation has fallen tenfold.
    """
    axes, least = list[int](), max(tolerance**2, covariance.diagonal().max() / 100)
    while len(axes) < len(covariance) and covariance.diagonal().max() > least:
        axes.append(axis := int(covariance.diagonal().argmax()))
        row = covariance[axis] / np.sqrt(covariance[axis, axis])
        covariance = covariance - np.outer(row, row)
    return tuple(axes)


def extend_axes(
    first: tuple[int, ...], count: int, covariance: Floats, taken: Floats, rng: np.random.Generator
) -> tuple[int, ...]:
    """Add to some axes until there are ``count``, each time the one whose slope is least certain.

    Parameters
    ----------
    covariance : (d, d)
        Of the gradient.
    taken : (k, d)
        Directions along which the slope is about to be known.
    """
    d, axes = len(covariance), list(first)
    if len(axes) >= count:
        return first
    covariance = covariance / (covariance.diagonal().max() + 1e-300) + 1e-3 * np.eye(d)
    directions = np.vstack([taken, np.eye(d)[[it for it in axes if it != ANY_DIRECTION]]])
    directions = directions / (np.linalg.norm(directions, axis=1, keepdims=True) + 1e-100)
    shared = directions @ covariance
    among = shared @ directions.T + 1e-5 * np.eye(len(directions))
    covariance = covariance - shared.T @ np.linalg.solve(among, shared)
    while len(axes) < count:
        axis = int((covariance.diagonal() * rng.uniform(0.99, 1, d)).argmax())
        variance = covariance[axis, axis]
        axes.append(axis if variance > 1e-4 else ANY_DIRECTION)
        covariance = covariance - np.outer(covariance[axis], covariance[axis]) / max(variance, 1e-4)
    return tuple(axes)


def geometry_step(
    frame: LocalCoordinates,
    base: Floats,
    axis: int,
    length: float,
    known: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Return a point about ``length`` from a base along an axis, or one level if that is farther.

    Of the two senses it takes the one that is allowed, and then the one that ends farther from the
    base and from the ``known`` points. `ANY_DIRECTION` moves each parameter by about that length.
    """
    start = frame.offsets(base)
    if axis == ANY_DIRECTION:
        direction = rng.standard_normal(len(start))
    else:
        direction = np.eye(1, len(start), axis)[0] * rng.choice([-1, 1]) * rng.uniform(0.8, 1)
    below, above = frame.adjacent_levels(base) - start if frame.discrete.any() else (0, 0)
    x = np.tile(base, (2, 1))
    for row, move in zip(x, (length * direction, -length * direction), strict=True):
        moved = np.where(move > 0, np.maximum(move, above), np.minimum(move, below))
        columns = np.flatnonzero(frame.cube.ordered)[move != 0]
        row[columns] = frame.point(start + moved)[columns]
    offsets = frame.offsets(np.vstack([base, known]))
    gaps = np.linalg.norm(frame.offsets(x)[:, None] - offsets, axis=2).min(axis=1)
    best: Floats = x[(gaps * np.where(frame.cube.allowed(x), 10, 1)).argmax()]
    return best
