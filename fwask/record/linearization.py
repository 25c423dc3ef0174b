"""A fit's residuals as a linear function of its parameters, round one trial."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fwask._data import Bools, Floats, Ints
from fwask.goals.rules import Rules
from fwask.models.jacobian import Jacobian, fit_jacobian
from fwask.models.linalg import compress_residuals, single_blas_thread
from fwask.record.columns import DONE
from fwask.record.history import History
from fwask.space import Choice

JACOBIAN = "jacobian"  # The kind of a trial that was run to measure it.

# `benchmarks.answers --only errors` measures the effect of these.
ENOUGH = 0.03  # The relative error of a standard error, below which no more is done for it.
_FLAT = 3.0  # A slope within so many of its errors cannot be told from zero.
_UNDETERMINED = 0.5  # As a fraction of a range: the least standard error that is called infinite.
_NUMERICALLY_NULL = 1e-6  # A slope that is so much less than the steepest counts as none.
_NEXT_TO_NONE = 0.01  # Of a negligible slope. One that is measured, and is less, counts as none.
_INVOLVED = 25.0  # A quantity depends on a null direction that has so many times its variance.
MOST_DOUBT = 0.15  # A standard error is withheld if its own relative error may be greater.

_LEAST_LEVELS = 10  # A stepped parameter with fewer is held at its value.
_MOST_CONSIDERED, _LEAST_ROWS, _ROWS_A_PARAMETER = 600, 40, 5
SPARE_ROWS = 3  # Beyond those that determine the slopes. They show how good the slopes are.
_FEWER, _CLEARLY = 0.65, 1.5  # Each smaller set of results, and how much better it must do.
_CLOSE_BY = 0.05  # As a fraction of the sides.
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
    length
        The length of the residuals at the answer, in their own units.
    """

    fitted: Bools
    basis: Floats
    rows: Ints
    count: int
    unit: float
    jacobian: Jacobian | None
    absolute: bool
    length: float

    @property
    def dof(self) -> int:
        """The degrees of freedom: the number of residuals, less that of the free parameters."""
        return self.count - int(self.basis.shape[1])

    @property
    def scatter(self) -> float:
        """The standard deviation of one residual, in the Jacobian's units; NaN if unknown."""
        if self.absolute:
            return 1 / self.unit
        return self.length / self.unit / np.sqrt(self.dof) if self.dof > 0 else np.nan

    @property
    def negligible_slope(self) -> float:
        """The slope below which the data do not determine a direction."""
        assert self.jacobian is not None
        directions, ratios, _ = self.jacobian.principal_directions
        steepest = float(np.max((ratios - _FLAT) / (np.linalg.norm(directions, axis=0) + 1e-100)))
        by_scatter = float(np.nan_to_num(self.scatter)) / _UNDETERMINED
        return max(by_scatter, _NUMERICALLY_NULL * steepest, 1e-50)

    @cached_property
    def _directions(self) -> tuple[Floats, Floats, Bools]:
        """The principal directions, their ratios of signal to error, and which of them are null."""
        assert self.jacobian is not None
        directions, ratios, _ = self.jacobian.principal_directions
        lengths = np.linalg.norm(directions, axis=0)
        negligible = self.negligible_slope * lengths
        null = np.where(ratios < _FLAT, negligible >= _FLAT, ratios < _NEXT_TO_NONE * negligible)
        return directions, np.maximum(ratios, 1e-50), null

    @property
    def doubt(self) -> float:
        """The largest relative error of a finite standard error; infinite without a Jacobian."""
        if self.jacobian is None:
            return np.inf
        directions, ratios, null = self._directions
        roots = np.where(null, 0, self.basis @ directions / ratios)
        return float(self.jacobian.doubts(roots).max())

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
        errors = self.scatter * np.sqrt(variances)
        errors[self.jacobian.doubts(roots) > MOST_DOUBT] = np.nan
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
            if fitted.any() and found.doubt > MOST_DOUBT:
                found = _at_the_probes(history, row, fitted) or found
            errors = np.linalg.norm(found.propagate(found.basis)[1], axis=1)
            resolved = box.discrete[fitted] & (errors < steps[fitted] / 2)
            if not resolved.any():
                return found
            fitted = fitted.copy()
            fitted[np.flatnonzero(fitted)[resolved]] = False


def offsets_from(history: History, row: int, numbers: Floats, fitted: Bools) -> Floats:
    """Return the ``fitted`` parameters of some points, less a trial's, as fractions of sides."""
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
    """Linearize from all the neighbours or, if that does better, from those most like the centre.

    A simulation may jump, as when a pump switches a step later. Results beyond a jump differ most.
    """
    basis = _free_directions(history, row, fitted)
    rows, offsets, residuals = _neighbours(history, row, fitted)
    count = int(residuals.any(axis=0).sum()) if len(rows) > 1 else residuals.shape[1]
    unit, absolute = float(np.abs(residuals).max()) or 1.0, bool(history.goals.sigmas)
    best = Linearization(
        fitted, basis, rows[:1], count, unit, None, absolute, np.sqrt(history["loss"][row])
    )
    residuals = compress_residuals(residuals / unit)
    changes = np.linalg.norm(residuals - residuals[0], axis=1)
    order, size = np.argsort(changes, kind="stable"), len(rows)
    wanted, least = _rows_wanted(fitted), basis.shape[1] + 1 + SPARE_ROWS
    while basis.size and size >= least and best.doubt > ENOUGH:
        kept = np.sort(order[1:size])
        kept = np.append(0, kept[np.isin(rows[kept], _spread(history, rows[kept], wanted))])
        jacobian = fit_jacobian(offsets[kept], residuals[kept], basis)
        found = replace(best, rows=rows[kept], jacobian=jacobian)
        best = found if found.doubt < best.doubt / _CLEARLY or best.jacobian is None else best
        size = max(int(size * _FEWER), least) if size > least else 0
    return best


def _at_the_probes(history: History, row: int, fitted: Bools) -> Linearization | None:
    """Return the linearization where the Jacobian was last measured, if the answer is close by.

    One of those trials may itself have become the answer, beyond a small jump.
    """
    probes = np.flatnonzero(history["kind"] == JACOBIAN)[-2 * int(fitted.sum()) - 2 :]
    earlier = np.flatnonzero(
        (alike(history, row, fitted) & (history["violation"] == 0))[: min(probes, default=0)]
    )
    if not len(earlier) or (anchor := int(earlier[history["loss"][earlier].argmin()])) == row:
        return None
    if (
        np.abs(offsets_from(history, row, history["numbers"][[anchor]], fitted)).max(initial=0)
        > _CLOSE_BY
    ):
        return None
    found = _linearize(history, anchor, fitted)
    return (
        replace(found, length=np.sqrt(history["loss"][row])) if found.doubt <= MOST_DOUBT else None
    )


def _rows_wanted(fitted: Bools) -> int:
    return max(_LEAST_ROWS, _ROWS_A_PARAMETER * int(fitted.sum()))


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
    wanted = _rows_wanted(fitted)
    rows = np.append(row, _spread(history, rows, min(3 * wanted, max(_MOST_CONSIDERED, wanted))))
    found = [history.all_residuals(it) for it in rows.tolist()]
    rows = rows[[len(it) == len(found[0]) for it in found]]
    residuals = np.array([it for it in found if len(it) == len(found[0])])
    offsets = offsets_from(history, row, history["numbers"][rows], fitted)
    kept = _distinct(offsets, residuals, history["kind"][rows] == JACOBIAN)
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
