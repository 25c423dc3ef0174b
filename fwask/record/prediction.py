"""Predicting an objective, an output or an expression at points that were not tried."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from fwask._data import Floats, Ints
from fwask.estimate import separate
from fwask.models.linalg import compress_residuals, single_blas_thread
from fwask.models.predictor import Observed, Predictor
from fwask.record.columns import DONE
from fwask.record.front import losses_of
from fwask.record.history import History
from fwask.record.linearization import Linearization, linearize, offsets_from
from fwask.record.quantity import Quantity
from fwask.trial import Outcome

MOST_PARAMETERS = 200
_MOST_CONSIDERED, _MOST_RESIDUAL_ROWS = 3000, 600  # Trials.
_LEAST_TRIALS = 3
_REACH = 0.25  # Of a fit's Jacobian, as a fraction of each range.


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
        kind = _SumOfSquares if history.goals.fit and not noisy else cls
        return kind(history, rows, values, stds, answer)

    @classmethod
    def of_quantity(
        cls, history: History, quantity: Quantity, noisy: bool, answer: int | None
    ) -> "Surrogate":
        """Return the model of an output or an expression."""
        rows, values = quantity.observed()
        if len(rows) < _LEAST_TRIALS <= np.count_nonzero(history["status"] == DONE):
            raise ValueError(f"{quantity.text} is a finite number in only {len(rows)} trials")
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
            means, stds = self._modelled(numbers)
        if self._stds is None:
            tried = (it.tobytes() for it in self.history["numbers"][self.rows] + 0.0)
            known = dict(zip(tried, self.values, strict=True))
            for i, point in enumerate(self.history.space.tidy(numbers) + 0.0):
                if point.tobytes() in known:
                    means[i], stds[i] = known[point.tobytes()], 0
        return means, stds

    def _modelled(self, numbers: Floats) -> tuple[Any, Floats]:
        means, stds = self.predictor.predict(self.cube(numbers))
        if np.iscomplexobj(self.values):
            (real, imaginary), errors = np.hsplit(means, 2), np.hsplit(stds, 2)
            means, stds = real + 1j * imaginary, np.hypot(*errors)
        shape, gaps = (len(numbers), *self.values.shape[1:]), ~np.isfinite(self.values[0])
        return np.where(gaps, np.nan, means.reshape(shape)), np.where(
            gaps, np.nan, stds.reshape(shape)
        )

    def cube(self, numbers: Floats) -> Floats:
        """Return points in the model's unit cube, with inactive parameters alike."""
        return self.history.space.fractions(self.history.space.tidy(numbers))

    @cached_property
    def _distances(self) -> Floats:
        """Each trial's distance from the answer."""
        answer = np.array([self.rows[-1] if self._answer is None else self._answer])
        offsets = self.history.fractions(self.rows) - self.history.fractions(answer)
        distances: Floats = np.abs(offsets).max(axis=1)
        return distances

    @cached_property
    def predictor(self) -> Predictor:
        box, distances = self.history.space.box, self._distances
        kept, x = _thinned(distances, _MOST_CONSIDERED), self.history.fractions(self.rows)
        values = np.nan_to_num(self.values[kept].reshape(len(kept), -1))
        values = np.hstack([values.real, values.imag]) if np.iscomplexobj(values) else values
        variances = None if self._stds is None else self._stds[kept] ** 2
        observed = Observed(x[kept], box.categorical[box.side > 0], values, variances)
        return Predictor(observed, int(distances[kept].argmin()))


class _SumOfSquares(Surrogate):
    """A fit's objective, predicted from models of its residuals, which are far smoother than it."""

    def _modelled(self, numbers: Floats) -> tuple[Any, Floats]:
        if self._residuals is None:
            return super()._modelled(numbers)
        means, stds = self._residuals.predict(numbers)
        with np.errstate(over="ignore", invalid="ignore"):
            # The errors of principal components are taken to be independent.
            spread = 2 * np.linalg.norm(means * stds, axis=1) + 2 * np.square(stds).sum(axis=1)
            squares = np.square(means).sum(axis=1)
            near, near_spread = self._by_jacobian(numbers)
        surer = near_spread < spread
        return np.where(surer, near, squares), np.where(surer, near_spread, spread)

    def _by_jacobian(self, numbers: Floats) -> tuple[Floats, Floats]:
        """Predict from the Jacobian at the answer, with an infinite deviation out of its reach."""
        history, fit = self.history, self._linearization
        if fit.jacobian is None:
            return np.zeros(len(numbers)), np.full(len(numbers), np.inf)
        centre, space = history["numbers"][fit.rows[:1]], history.space
        offsets = offsets_from(history, int(fit.rows[0]), numbers, fit.fitted)
        means, errors = fit.jacobian.predict(offsets)
        lengths, errors = fit.unit * np.linalg.norm(means, axis=1), fit.unit * errors
        within = (space.tidy(numbers) == centre)[:, ~fit.fitted].all(axis=1)
        within &= (space.active(numbers) == space.active(centre)).all(axis=1)
        within &= np.linalg.norm(offsets - offsets @ fit.basis @ fit.basis.T, axis=1) < 1e-6
        within &= np.abs(offsets).max(axis=1) < _REACH
        return lengths**2, np.where(within, 2 * errors * (lengths + errors), np.inf)

    @cached_property
    def _linearization(self) -> Linearization:
        return linearize(self.history, int(self.rows[self._distances.argmin()]))

    @cached_property
    def _residuals(self) -> Surrogate | None:
        """A model of the residuals' principal components; None if their number varies."""
        history = self.history
        rows = self.rows[_thinned(self._distances, _MOST_RESIDUAL_ROWS)]
        found = [history.all_residuals(row) for row in rows.tolist()]
        if len({len(it) for it in found}) > 1:
            return None
        short = compress_residuals(np.array(found))
        axes = np.linalg.svd(short - short[0])[2]
        return Surrogate(history, rows, short @ axes.T, None, self._answer)


def _thinned(distances: Floats, most: int) -> Ints:
    """Return the positions of about ``most`` trials: the nearest to the answer, and early ones."""
    if len(distances) <= most:
        return np.arange(len(distances))
    early = np.geomspace(1, len(distances), most // 2).astype(int) - 1
    return np.union1d(early, distances.argsort(kind="stable")[: most // 2])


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
