"""A fit's residuals as a linear function of its parameters, round one trial."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fwask._data import Bools, Floats, Ints
from fwask.goals.rules import Rules
from fwask.models.jacobian import Jacobian, fit_jacobian
from fwask.models.linalg import single_blas_thread
from fwask.models.quadratics import compress_residuals
from fwask.record.columns import DONE
from fwask.record.history import History
from fwask.space import Choice

JACOBIAN = "jacobian"  # The kind of a trial that was run to measure it.

# `benchmarks.answers --only errors` measures the effect of these.
_FLAT = 3.0  # A slope within so many of its errors cannot be told from zero.
_UNDETERMINED = 0.5  # As a fraction of a range: the least standard error that is called infinite.
_NUMERICALLY_NULL = 1e-6  # A slope that is so much less than the steepest counts as none.
_INVOLVED = 25.0  # A quantity depends on a null direction that has so many times its variance.
_MOST_DOUBT = 0.35  # The relative error in the slopes, above which a standard error is withheld.

_LEAST_LEVELS = 10  # A stepped parameter with fewer is held at its value.
_MOST_CONSIDERED, _LEAST_ROWS, _ROWS_A_PARAMETER = 600, 40, 5
_SPARE_ROWS = 3  # Beyond those that determine the slopes. They show how good the slopes are.
_APART = 0.05  # Relative to its distance from the centre. A result nearer to another repeats it.


@dataclass(frozen=True)
class Linearization:
    """The Jacobian of a fit at the trial ``rows[0]``, and what follows from it.

    Parameters are in fractions of the sides of the box.

    Attributes
    ----------
    fitted : (all parameters,)
        The ``d`` that have a standard error: the continuous, and those with fine steps.
    basis : (d, k)
        The directions in which they can move under the equalities.
    rows
        The trials that it rests on.
    count
        The number of residuals, less those that are zero in all of these, as for a weight of 0.
    unit
        The residuals' size, by which they are divided in ``jacobian``.
    jacobian
        None if the trials are too few.
    absolute
        Whether the residuals are in units of their known errors.
    """

    fitted: Bools
    basis: Floats
    rows: Ints
    count: int
    unit: float
    jacobian: Jacobian | None
    absolute: bool

    @property
    def dof(self) -> int:
        """The degrees of freedom: the number of residuals, less that of the free parameters."""
        return self.count - self.basis.shape[1]

    @property
    def scatter(self) -> float:
        """The standard deviation of one residual, in the Jacobian's units; NaN if unknown."""
        if self.absolute:
            return 1 / self.unit
        if self.jacobian is None or self.dof < 1:
            return np.nan
        return float(np.linalg.norm(self.jacobian.constants) / np.sqrt(self.dof))

    @property
    def negligible_slope(self) -> float:
        """The slope below which the data do not determine a direction."""
        assert self.jacobian is not None
        steepest = float(np.linalg.norm(self.jacobian.slopes))
        by_scatter = float(np.nan_to_num(self.scatter)) / _UNDETERMINED
        return max(by_scatter, _NUMERICALLY_NULL * steepest, 1e-50)

    @cached_property
    def _directions(self) -> tuple[Floats, Floats, Bools]:
        """The principal directions, their ratios of signal to error, and which of them are null."""
        assert self.jacobian is not None
        directions, ratios = self.jacobian.principal_directions()
        lengths = np.linalg.norm(directions, axis=0)
        null = (ratios < _FLAT) & (self.negligible_slope * lengths >= _FLAT)
        null |= ratios < 1e-3 * self.negligible_slope * lengths
        return directions, np.maximum(ratios, 1e-50), null

    def propagate(self, gradients: Floats) -> tuple[Floats, Floats]:
        """Return the standard errors of some quantities, and a square root of their covariance.

        Parameters
        ----------
        gradients : (q, k)
            Each quantity's slope along the directions of ``basis``.

        Returns
        -------
        The errors, ``(q,)``: infinite for a quantity that the data do not determine, and NaN for
        one that the trials cannot tell. And ``R``, ``(q, k)``, with ``R @ R.T`` the covariance
        ``scatter ** 2 * G @ inv(J.T @ J) @ G.T``, less the null directions of ``J``.
        """
        if self.jacobian is None:
            return np.full(len(gradients), np.nan), np.full(gradients.shape, np.nan)
        directions, ratios, null = self._directions
        along = gradients @ directions
        roots = np.where(null, 0, along / ratios)
        variances = np.square(roots).sum(axis=1)
        doubts = np.square(roots / ratios).sum(axis=1)
        errors = self.scatter * np.sqrt(variances)
        errors[doubts > _MOST_DOUBT**2 * variances] = np.nan
        loose = np.square(along[:, null] / np.maximum(ratios[null], 1)).sum(axis=1)
        errors[loose > _INVOLVED * variances] = np.inf
        return errors, self.scatter * roots


def linearize(history: History, row: int) -> Linearization:
    """Linearize a fit at a trial, from the trials that differ from it in `fitted` parameters alone.

    A parameter with steps counts as continuous, unless its standard error is under half a step: the
    data then pick one level, and the other errors are those at that level.
    """
    space, numbers = history.space, history["numbers"][row]
    box, levels = space.box, np.array(list(space.levels.values()))
    ranged = np.array([not isinstance(it, Choice) for it in space.parameters.values()])
    fitted = space.active(numbers[None])[0] & ranged & (box.side > 0)
    gates = np.isin(
        list(space.parameters), [n for it in space.conditions.values() for n in it.names]
    )
    fitted &= ~box.discrete | ((levels >= _LEAST_LEVELS) & ~gates)
    steps = np.where(box.log, 1 / np.maximum(numbers, 1), 1) / np.where(box.side, box.side, 1)
    with single_blas_thread():
        while True:
            found = _linearize(history, row, fitted)
            errors = np.linalg.norm(found.propagate(found.basis)[1], axis=1)
            resolved = box.discrete[fitted] & (errors < steps[fitted] / 2)
            if not resolved.any():
                return found
            fitted = fitted.copy()
            fitted[np.flatnonzero(fitted)[resolved]] = False


def offsets_from(history: History, row: int, numbers: Floats, fitted: Bools) -> Floats:
    """Return the ``fitted`` parameters of some points, less a trial's, in fractions of the sides."""
    space = history.space
    centre = space.coordinates(history["numbers"][row : row + 1])
    offsets: Floats = (space.coordinates(numbers) - centre)[:, fitted] / space.box.side[fitted]
    return offsets


def alike(history: History, row: int, fitted: Bools) -> Bools:
    """Mark the trials that differ from one in none but the ``fitted`` parameters."""
    numbers, space = history["numbers"], history.space
    same: Bools = (numbers == numbers[row])[:, ~fitted].all(axis=1)
    if space.conditions:
        same &= (space.active(numbers) == space.active(numbers[[row]])).all(axis=1)
    same[[*history.outside_points]] = False
    return same


def _linearize(history: History, row: int, fitted: Bools) -> Linearization:
    basis = _free_directions(history, row, fitted)
    rows, offsets, residuals = _neighbours(history, row, fitted)
    count, unit = int(residuals.any(axis=0).sum()), float(np.abs(residuals).max()) or 1.0
    jacobian = None
    if basis.size and len(rows) > basis.shape[1] + _SPARE_ROWS:
        jacobian = fit_jacobian(offsets, compress_residuals(residuals / unit), basis)
    count = count if len(rows) > 1 else residuals.shape[1]
    return Linearization(fitted, basis, rows, count, unit, jacobian, bool(history.goals.sigmas))


def _free_directions(history: History, row: int, fitted: Bools) -> Floats:
    """Return an orthonormal basis of the directions that are tangent to the equalities."""
    from scipy.linalg import null_space

    space, numbers = history.space, history["numbers"][row]
    if history.goals.rules:
        gradients = Rules(history.goals, space).equality_gradients(numbers)
        gradients = (gradients * space.box.side * np.where(space.box.log, numbers, 1))[:, fitted]
        lengths = np.linalg.norm(gradients, axis=1)
        if lengths.any():
            basis: Floats = null_space(gradients[lengths > 0] / lengths[lengths > 0, None], 1e-6)
            return np.where(np.abs(basis) < 1e-12, 0, basis)
    return np.eye(int(fitted.sum()))


def _neighbours(history: History, row: int, fitted: Bools) -> tuple[Ints, Floats, Floats]:
    """Return the rows, offsets and residuals of the results to use, the trial itself first.

    They lie at all distances, since it is not known at which the rounding gives way to curvature.
    A result that all but repeats another has the same rounding errors, and is left out.
    """
    usable = alike(history, row, fitted) & (history["status"] == DONE)
    usable[row] = False
    rows = np.flatnonzero(usable)
    distances = np.linalg.norm(offsets_from(history, row, history["numbers"][rows], fitted), axis=1)
    rows = rows[np.argsort(distances, kind="stable")]
    wanted = max(_LEAST_ROWS, _ROWS_A_PARAMETER * int(fitted.sum()))
    rows = np.append(row, _spread(history, rows, min(3 * wanted, max(_MOST_CONSIDERED, wanted))))
    found = [_residuals(history, it) for it in rows.tolist()]
    rows = rows[[len(it) == len(found[0]) for it in found]]
    residuals = np.array([it for it in found if len(it) == len(found[0])])
    offsets = offsets_from(history, row, history["numbers"][rows], fitted)
    kept = _distinct(offsets, residuals, history["kind"][rows] == JACOBIAN)
    kept = np.append(0, kept[1:][np.isin(rows[kept[1:]], _spread(history, rows[kept[1:]], wanted))])
    return rows[kept], offsets[kept], residuals[kept]


def _spread(history: History, rows: Ints, count: int) -> Ints:
    """Thin rows evenly to about ``count``, keeping the latest that were run for the Jacobian."""
    if len(rows) <= count:
        return rows
    measured = np.sort(rows[history["kind"][rows] == JACOBIAN])[-count * 3 // 4 :]
    others = rows[~np.isin(rows, measured)]
    chosen = others[np.linspace(0, len(others) - 1, count - len(measured)).astype(int)]
    return rows[np.isin(rows, np.append(measured, chosen))]


def _distinct(offsets: Floats, residuals: Floats, measured: Bools) -> Ints:
    """Return the positions of the results that do not repeat an earlier one."""
    moving, kept = residuals[:, (residuals != residuals[0]).any(axis=0)], [0]
    for i in range(1, len(offsets)):
        gaps = np.linalg.norm(offsets[kept] - offsets[i], axis=1)
        nearest, distance = kept[gaps.argmin()], np.linalg.norm(offsets[i])
        is_close = 0 < gaps.min() < _APART * distance
        is_rounded_alike = (
            distance < _APART and 2 * (moving[i] == moving[nearest]).sum() > moving.shape[1]
        )
        if measured[i] or not (is_close or is_rounded_alike):
            kept.append(i)
    return np.array(kept)


def _residuals(history: History, row: int) -> Floats:
    terms = history.goals.residuals(history.point(row), history.as_returned(row))
    return np.hstack([values for values, _ in terms])
