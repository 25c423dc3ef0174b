"""The statistics of a fit: chi-square, standard errors, and their propagation to other things."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import combinations, compress

import numpy as np

from fwask._data import Floats
from fwask.estimate import Estimate
from fwask.goals.goals import scope_of
from fwask.outputs import rounded
from fwask.record.history import History
from fwask.record.linearization import Linearization, linearize
from fwask.record.quantity import Quantity
from fwask.record.wording import listed
from fwask.space import Choice

_STRONG = 0.9  # A correlation.
_NUDGE = 1e-6  # The step of a difference in an expression of parameters, as a fraction of a side.
_CLOSE = 1e-6  # As a fraction of a side. A fit with less far to go has converged.
_POOR_FIT = 1e-3  # The probability of so large or so small a chi-square, if sigma were right.


class FitStatistics:
    """The linear theory of a least-squares fit, at the trial that is its answer."""

    def __init__(self, history: History, row: int, noisy: bool) -> None:
        self._history, self._row, self._noisy = history, row, noisy

    @cached_property
    def linearization(self) -> Linearization:
        return linearize(self._history, self._row)

    @cached_property
    def names(self) -> list[str]:
        """The parameters that have a standard error."""
        return [*compress(self._history.space.parameters, self.linearization.fitted)]

    @cached_property
    def errors(self) -> dict[str, float]:
        """Each parameter's standard error; infinite if undetermined, and NaN if unknown."""
        errors = self.linearization.propagate(self._gradients)[0]
        return dict(zip(self.names, errors.tolist(), strict=True))

    @cached_property
    def covariance(self) -> Floats:
        """The parameters' covariance. One without a finite error has NaN beside its variance."""
        errors, roots = self.linearization.propagate(self._gradients)
        unknown = ~np.isfinite(errors)
        matrix: Floats = np.where(unknown[:, None] | unknown, np.nan, roots @ roots.T)
        np.fill_diagonal(matrix, errors**2)
        return matrix

    def propagate(self, quantity: Quantity) -> Estimate:
        """Return a quantity at the answer, with the error that the parameters' covariance gives it.

        The slopes of an output come from the same trials as those of the residuals.
        """
        fit = self.linearization
        mean = quantity.of_trial(self._row)
        if fit.jacobian is None:
            return Estimate(mean, np.nan)
        if quantity.needs_outputs:
            rows, values = quantity.observed(fit.rows)
            if len(rows) < 0.8 * len(fit.rows) or len(rows) <= fit.basis.shape[1] + 1:
                raise ValueError(f"too many of the trials near the answer lack {quantity.text}")
            design = fit.jacobian.design.select(np.isin(fit.rows, rows))
            coefficients = design.coefficients(values.reshape(len(rows), -1))
            gradients = coefficients[1:].T
            mean = coefficients[0].reshape(mean.shape) if self._noisy else mean
        else:
            gradients = self._differences(quantity) @ self._gradients
        errors = fit.propagate(np.vstack([gradients.real, gradients.imag]))[0].reshape(2, -1)
        return Estimate(mean, np.hypot(*errors).reshape(mean.shape))

    def error_lines(self) -> list[str]:
        """Return a line for each parameter with its standard error, and then any caveats."""
        x = scope_of(self._history.point(self._row), {})
        lines = [
            f"{name} = {x[name]:.7g} +- {rounded(error)}"
            if error < math.inf
            else f"{name} is not determined by the data"
            for name, error in self.errors.items()
            if not math.isnan(error)
        ]
        if unknown := [name for name, error in self.errors.items() if math.isnan(error)]:
            which = f" for {listed(unknown)}" if lines else ""
            lines.append(f"not known{which}: {self.why_unknown()}")
        return [*lines, *self._correlations(), *self._convergence()]

    def why_unknown(self) -> str:
        """Say why a standard error is NaN, and how to get it."""
        fit = self.linearization
        if fit.dof < 1 and not fit.absolute:
            return "there are no more residuals than parameters; give sigma, or more data"
        more = 4 * fit.basis.shape[1] + 4
        return (
            "there are too few trials near the answer, or the outputs have too few digits; go on "
            f"for about {more} more trials, to the end of a budget"
        )

    def chi_square_lines(self, chi_square: float) -> list[str]:
        """Return lines on the sum of squares: its degrees of freedom, and each term's share."""
        history, fit = self._history, self.linearization
        lines = [f"{chi_square:.7g}, with {fit.dof} degree{'s' * (fit.dof != 1)} of freedom"]
        terms = history.goals.residuals(history.point(self._row), history.as_returned(self._row))
        sums = np.array([values @ values for values, _ in terms])
        for term, (values, _), own in zip(history.goals.terms, terms, sums, strict=True):
            if len(terms) > 1 and sums.sum():
                count = f"{len(values)} residual{'s' if len(values) != 1 else ''}"
                lines.append(f"{own / sums.sum():.0%} from {term.label}, with {count}")
        lines[13:] = [f"and {len(lines) - 13} more terms"] if len(lines) > 13 else []
        if missing := sum(count for _, count in terms):
            lines.append(f"{missing} left out, since the measurement is missing")
        return [*lines, *self._goodness(chi_square)]

    def caveats(self, chi_square: float) -> list[str]:
        """Return the reasons why the truth may lie further off than the standard errors say."""
        is_large = chi_square > self.linearization.dof
        return [*self._convergence(), *(self._goodness(chi_square) if is_large else ())]

    def _goodness(self, chi_square: float) -> Iterator[str]:
        """Yield a warning if chi-square is far from what known measurement errors would give."""
        from scipy.special import chdtr

        fit = self.linearization
        is_robust = any(
            it.value == "huber" for term in self._history.goals.terms for it in term.walk()
        )
        below = (
            chdtr(fit.dof, chi_square) if fit.absolute and fit.dof > 0 and not is_robust else 0.5
        )
        if below > 1 - _POOR_FIT:
            yield "chi-square is far more than sigma explains, so the standard errors are too small"
        elif below < _POOR_FIT:
            yield "chi-square is far less than sigma leads one to expect; is sigma too large?"

    @cached_property
    def _gradients(self) -> Floats:
        """The parameters' slopes, in their own units, along the free directions: ``(d, k)``."""
        space, fit = self._history.space, self.linearization
        steps = [getattr(it, "step", None) or 1 for it in space.parameters.values()]
        units = np.where(space.box.log, self._history["numbers"][self._row], steps)
        gradients: Floats = (space.box.side * units)[fit.fitted, None] * fit.basis
        return gradients

    def _differences(self, quantity: Quantity) -> Floats:
        """Return the slopes, ``(q, d)``, of an expression in parameters, by central differences."""
        space, columns = self._history.space, []
        x = dict(space.by_name(self._history.point(self._row)))
        for name in self.names:
            parameter = space.parameters[name]
            assert not isinstance(parameter, Choice)
            size = x[name] if parameter.log else parameter.high - parameter.low
            step = _NUDGE * min(size, abs(x[name]) or size)
            ends = [x | {name: x[name] + it} for it in (step, -step)]
            up, down = (quantity.at(it if space.named else np.array([*it.values()])) for it in ends)
            columns.append(np.ravel(up - down) / (2 * step))
        return np.transpose(columns)

    def _correlations(self) -> Iterator[str]:
        errors = np.sqrt(self.covariance.diagonal())
        with np.errstate(all="ignore"):
            matrix = self.covariance / np.outer(errors, errors)
        pairs = [it for it in combinations(range(len(errors)), 2) if abs(matrix[it]) >= _STRONG]
        pairs.sort(key=lambda pair: -abs(matrix[pair]))
        texts = [f"{self.names[i]} and {self.names[j]} {matrix[i, j]:+.3f}" for i, j in pairs]
        if texts:
            yield f"strong correlations: {listed(texts)}"

    def _convergence(self) -> Iterator[str]:
        """Yield a warning if a Gauss-Newton step would move the answer by over a standard error."""
        history, fit = self._history, self.linearization
        known = not np.isnan([*self.errors.values()]).any()
        loss, stepped = history["loss"], history.space.box.discrete[fit.fitted]
        is_held_back = (
            history.goals.rules or (loss < loss[self._row])[history["violation"] > 0].any()
        )
        if fit.jacobian is None or not known or is_held_back:
            return
        box, centre = history.space.box, history.fractions(np.array([self._row]))[0]
        levels = np.where(box.log, 1 / np.maximum(history["numbers"][self._row], 1), 1)
        least = np.where(
            stepped, levels[fit.fitted] / box.side[fit.fitted], 0
        )  # That can be moved.
        free = np.abs(centre[fit.fitted[box.side > 0]] - 0.5) < 0.5 - np.maximum(least, _CLOSE)
        for _ in range(2):
            slopes = (fit.basis @ fit.jacobian.slopes)[free]
            step = np.linalg.lstsq(slopes.T, fit.jacobian.constants, rcond=1e-6)[0]
            free[free] = np.abs(step) >= least[free]
        distance = float(np.linalg.norm(step @ slopes)) / (fit.scatter or math.inf)
        if distance > math.sqrt(max(len(step), 1)) and np.abs(step).max() > _CLOSE:
            yield (
                f"the fit has not converged: the least squares may lie {rounded(distance)} "
                "standard errors away; give more budget"
            )
