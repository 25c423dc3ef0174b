"""Predicting an objective, an output or an expression at points that were not tried."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from fwask._data import Floats, Ints
from fwask.estimate import separate
from fwask.models.linalg import single_blas_thread
from fwask.models.predictor import Observed, Predictor
from fwask.record.columns import DONE
from fwask.record.front import losses_of
from fwask.record.history import History
from fwask.record.quantity import Quantity
from fwask.trial import Outcome

MOST_PARAMETERS = 200
_MOST_CONSIDERED = 3000  # Trials. Half are the nearest to the answer, and half mostly early ones.
_LEAST_TRIALS = 3


class Surrogate:
    """A model of one number or array over the space, fitted to the trials that have it.

    Attributes
    ----------
    obstacle
        Why no model can be fitted; None if one can.
    """

    def __init__(
        self, history: History, rows: Ints, values: Any, stds: Floats | None, answer: int | None
    ) -> None:
        """``stds`` are the stated standard errors or NaN, and None if the run is not noisy."""
        self.history, self.rows, self.values = history, rows, values
        self._stds, self._answer = stds, answer
        self.obstacle: str | None = None
        free = int((history.space.box.side > 0).sum())
        if free > MOST_PARAMETERS:
            self.obstacle = f"there are more than {MOST_PARAMETERS} parameters to model"
        elif len(rows) < min(_LEAST_TRIALS, history.space.size or _LEAST_TRIALS) or not free:
            self.obstacle = "too few trials have succeeded"

    @classmethod
    def of_objective(
        cls, history: History, index: int, noisy: bool, answer: int | None
    ) -> "Surrogate":
        """Return the model of an objective, in the user's sign."""
        rows = np.flatnonzero((history["status"] == DONE) & (history["violation"] < np.inf))
        values = history.goals.signs[index] * losses_of(history, rows)[:, index]
        stds = stated_objective_stds(history, rows, index) if noisy else None
        return cls(history, rows, values, stds, answer)

    @classmethod
    def of_quantity(
        cls, history: History, quantity: Quantity, noisy: bool, answer: int | None
    ) -> "Surrogate":
        """Return the model of an output or an expression."""
        rows, values = quantity.observed()
        return cls(
            history,
            rows,
            values,
            stated_stds(history, rows, quantity.of_outcome) if noisy else None,
            answer,
        )

    @property
    def is_noisy(self) -> bool:
        return self._stds is not None

    def predict(self, numbers: Floats) -> tuple[Any, Floats]:
        """Return the means and the deviations at ``n`` points, each with a first axis of ``n``.

        Without noise, a point that was tried has its own result, and no deviation.
        """
        with single_blas_thread():
            means, stds = self.predictor.predict(self.cube(numbers))
        if np.iscomplexobj(self.values):
            half = means.shape[1] // 2
            means, stds = (
                means[:, :half] + 1j * means[:, half:],
                np.hypot(stds[:, :half], stds[:, half:]),
            )
        shape = (len(numbers), *self.values.shape[1:])
        gaps = ~np.isfinite(self.values[0])
        means, stds = (np.where(gaps, np.nan, it.reshape(shape)) for it in (means, stds))
        if self._stds is None:
            tried = (it.tobytes() for it in self.history["numbers"][self.rows] + 0.0)
            known = dict(zip(tried, self.values, strict=True))
            for i, point in enumerate(self.history.space.tidy(numbers) + 0.0):
                if point.tobytes() in known:
                    means[i], stds[i] = known[point.tobytes()], 0
        return means, stds

    def cube(self, numbers: Floats) -> Floats:
        """Return points in the model's unit cube, with inactive parameters alike."""
        return self.history.space.fractions(self.history.space.tidy(numbers))

    @cached_property
    def predictor(self) -> Predictor:
        history, box = self.history, self.history.space.box
        x = history.fractions(self.rows)
        answer = self.rows[-1] if self._answer is None else self._answer
        distances = np.abs(x - history.fractions(np.array([answer]))).max(axis=1)
        kept = np.arange(len(x))
        if len(kept) > _MOST_CONSIDERED:
            early = np.geomspace(1, len(x), _MOST_CONSIDERED // 2).astype(int) - 1
            kept = np.union1d(early, distances.argsort(kind="stable")[: _MOST_CONSIDERED // 2])
        values = np.nan_to_num(self.values[kept].reshape(len(kept), -1))
        values = np.hstack([values.real, values.imag]) if np.iscomplexobj(values) else values
        variances = None if self._stds is None else self._stds[kept] ** 2
        observed = Observed(x[kept], box.categorical[box.side > 0], values, variances)
        return Predictor(observed, int(distances[kept].argmin()))


def stated_stds(history: History, rows: Ints, value_of: Callable[[int, Outcome], Any]) -> Floats:
    """Return the standard error of a value in each of some trials, by those that they stated.

    Each output is moved by its own, and the changes in the value are added in quadrature. An array
    gets their root mean square. It is NaN where no stated error bears on the value.
    """
    found = np.full(len(rows), np.nan)
    for i, row in enumerate(rows.tolist() if history.has_stds else ()):
        returned = history.as_returned(row)
        if not (stds := separate(returned.outputs)[1]):
            continue
        try:
            own = value_of(row, returned)
            changes = [value_of(row, _moved(returned, *it)) - own for it in stds.items()]
        except ValueError:  # An error that is NaN, or so large that the value is lost.
            continue
        with np.errstate(over="ignore"):
            std = np.sqrt(sum(np.mean(np.abs(it) ** 2) for it in changes))
        found[i] = std if std or not any(map(np.any, stds.values())) else np.nan
    return found


def stated_objective_stds(history: History, rows: Ints, index: int) -> Floats:
    """Return the `stated_stds` of one of the objectives."""

    def objective(row: int, returned: Outcome) -> float:
        return history.goals.measure(history.point(row), returned).objectives[index]

    return stated_stds(history, rows, objective)


def _moved(returned: Outcome, name: str, std: Any) -> Outcome:
    """Return an outcome with its value, its constraints or one output raised by ``std``."""
    if name in returned.outputs:
        return replace(returned, outputs={**returned.outputs, name: returned.outputs[name] + std})
    if name == "value" and returned.value is not None:
        return replace(returned, value=returned.value + std)
    if name == "constraints" and np.size(std) == len(returned.constraints):
        return replace(returned, constraints=returned.constraints + np.nan_to_num(std))
    return returned
