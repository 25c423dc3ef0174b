"""Choosing the trials that measure a fit's Jacobian, where the search's own trials do not.

The choice is greedy. It finds the direction whose slope is least well known for its size, and tries
one-sided and central differences of many lengths along it. It takes the fewest trials that bring
the error within a bound, and of those the longest step, which is safest against rounding.
"""

from collections.abc import Callable, Iterator

import numpy as np

from fwask._data import Floats
from fwask.models.jacobian import Design
from fwask.models.linalg import single_blas_thread
from fwask.record.columns import PENDING
from fwask.record.history import History
from fwask.record.linearization import (
    ENOUGH,
    MOST_DOUBT,
    SPARE_ROWS,
    Linearization,
    alike,
    offsets_from,
)

# `benchmarks.answers --only errors` measures the effect of these.
_KNOWN = 0.06  # The relative error of a slope, up to which no trial is spent on it.
_AIM = 0.03  # The relative error that a trial is planned for, with room for the model's own.
_WORTHWHILE = 0.6  # A difference must cut the variance to this share, at least.

_STEPS = 10.0 ** np.arange(-1, -8, -0.5)  # As fractions of the sides.
_PATTERNS: list[list[list[float]]] = [[[1], [-1]], [[1, -1], [1, 0.5], [-1, -0.5]]]  # In steps.
_FIRST_STEP, _NEAR = 0.003, 0.02

# Turns offsets into the nearest allowed new points, as numbers; it leaves out those that have none.
Placer = Callable[[Floats], Floats]


def plan_probes(
    history: History, fit: Linearization, place: Placer, most: int, noisy: bool
) -> Floats:
    """Return up to ``most`` points, as numbers, that would make the standard errors reliable.

    None are returned if they are reliable already, once the pending trials have finished.
    """
    row = int(fit.rows[0])
    planned: Floats = history["numbers"][:0]
    if not fit.basis.size or fit.doubt <= ENOUGH:
        return planned
    near = alike(history, row, fit.fitted) & (history["status"] >= PENDING)
    distances = np.linalg.norm(
        offsets_from(history, row, history["numbers"][near], fit.fitted), axis=1
    )
    is_bare = np.count_nonzero((distances > 0) & (distances < _NEAR)) < fit.basis.shape[1] / 2 + 1
    if fit.jacobian is None or (is_bare and fit.doubt > MOST_DOUBT / 2 and not noisy):
        return _stencil(history, fit, place, _NEAR if noisy else _FIRST_STEP)[:most]
    pending = history["numbers"][alike(history, row, fit.fitted) & (history["status"] == PENDING)]
    design = fit.jacobian.design.with_offsets(offsets_from(history, row, pending, fit.fitted))
    # The error that is allowed along ``v`` is the length of ``sizes @ v``, times a bound.
    floor = fit.negligible_slope * np.eye(fit.basis.shape[1])
    sizes = np.vstack([fit.jacobian.slopes.T, floor]) / fit.jacobian.scale
    with single_blas_thread():
        for _ in range(4 * len(floor)):
            direction, error = _least_known(design, sizes)
            if error <= _KNOWN or len(planned) >= most:
                break
            options = _differences(history, fit, place, direction, most - len(planned))
            size = float(np.linalg.norm(sizes @ direction))
            if (chosen := _best_of(options, design, direction, size, error)) is None:
                # No trial would help along it, so the others have their turn.
                sizes = np.vstack([sizes, sizes.T @ (sizes @ direction) / size * error / _AIM])
            else:
                planned, design = np.vstack([planned, chosen[0]]), design.with_offsets(chosen[1])
    return planned


def _stencil(history: History, fit: Linearization, place: Placer, step: float) -> Floats:
    """Return a short step in each direction, and in a few also back, to show the noise.

    This is the start where no result is near. Far ones cannot tell noise from a jump between.
    """
    box = history.space.box
    steps = np.maximum(step, np.abs(fit.basis).T @ (box.discrete / (box.side + 1e-300))[fit.fitted])
    pairs = [
        place(np.outer([it, -it, 2 * it, -2 * it], axis))
        for it, axis in zip(steps, fit.basis.T, strict=True)
    ]
    return np.vstack([*(it[:1] for it in pairs), *(it[1:2] for it in pairs[:SPARE_ROWS])])


def _least_known(design: Design, sizes: Floats) -> tuple[Floats, float]:
    """Return the unit direction in which the slope has the largest relative error, and that."""
    inverse = np.linalg.inv(np.linalg.qr(sizes, mode="r"))
    _, errors, rotation = np.linalg.svd(design.error_factor[1:].T @ inverse, full_matrices=False)
    direction = inverse @ rotation[0]
    # Its sign is fixed, so that the choice does not depend on the library.
    direction *= np.sign(direction[np.abs(direction).argmax()]) / np.linalg.norm(direction)
    return direction, float(errors[0])


def _differences(
    history: History, fit: Linearization, place: Placer, direction: Floats, most: int
) -> Iterator[tuple[Floats, Floats]]:
    """Yield each difference's points and offsets: single steps first, and the longest first."""
    along, row = fit.basis @ direction, int(fit.rows[0])
    for patterns in _PATTERNS[:most]:
        for step in _STEPS:
            for pattern in patterns:
                points = place(step * np.outer(pattern, along))
                if len(points) == len(pattern):
                    yield points, offsets_from(history, row, points, fit.fitted)


def _best_of(
    options: Iterator[tuple[Floats, Floats]],
    design: Design,
    direction: Floats,
    size: float,
    error: float,
) -> tuple[Floats, Floats] | None:
    """Return the first option that reaches the aim, or else the best that is worthwhile."""
    best, least = None, _WORTHWHILE * error**2
    for option in options:
        variance = design.variance_with(option[1], direction) / size**2
        if variance <= _AIM**2:
            return option
        if variance < least:
            best, least = option, variance
    return best
