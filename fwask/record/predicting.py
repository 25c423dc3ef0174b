"""`Result.predict`: from the user's points and expression to an `Estimate`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fwask._data import Floats
from fwask.estimate import Estimate
from fwask.record.findings import Findings
from fwask.record.quantity import Quantity

_MOST_POINTS = 100_000


def predict(findings: Findings, x: Any, expression: str | None) -> Estimate:
    """Return the estimate of an expression, or else of the first objective, at some points."""
    history = findings.history
    x = x.to_dict("records") if hasattr(x, "columns") else x
    is_single = isinstance(x, Mapping) or not np.iterable(x) or any(map(np.isscalar, x))
    points = [x if np.iterable(x) else [x]] if is_single else list(x)

    if not 0 < len(points) <= _MOST_POINTS:
        raise ValueError(f"predict takes 1 to {_MOST_POINTS:,} points, not {len(points):,}")
    numbers = np.array([numbers_of(findings, point) for point in points])
    quantity = None if expression is None else Quantity(history, expression)
    if quantity is not None and not quantity.needs_outputs:
        means = np.array([quantity.at(history.space.point(row)) for row in numbers])
        stds = np.zeros(means.shape)
    else:
        model = findings.model(0 if expression is None else expression)
        if model.obstacle is not None:
            raise ValueError(f"there is no prediction to give: {model.obstacle}")
        means, stds = model.predict(numbers)
    if is_single:
        return Estimate(means[0], stds[0])
    if means.ndim > 1:
        raise ValueError(f"{expression} is an array, so predict it at one point at a time")
    return Estimate(means, stds)


def numbers_of(findings: Findings, x: Any) -> Floats:
    """Return a point's exact numbers. What a dict omits is as at the answer, or mid-range."""
    history, space = findings.history, findings.history.space
    if isinstance(x, Mapping) and findings.best is not None:
        best = history["numbers"][findings.best]
        x = {**space.by_name(space.point(best)), **space.nesting.flatten(x)}
        if not space.named and x.keys() == space.parameters.keys():
            x = [*x.values()]
    elif isinstance(x, Mapping) and history.goals.sampling:
        x = {**space.by_name(space.whole_point(space.middle())), **space.nesting.flatten(x)}
        x = x if space.named else [*x.values()]
    numbers = space.numbers(x)
    if space.levels_of(numbers[None])[0]:
        raise ValueError(f"only the true model is predicted; leave {space.fidelity} out")
    return numbers
