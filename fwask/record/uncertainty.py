"""The covariance of a fit's parameters, from a model of the residuals round the answer."""

import numpy as np

from fwask._data import Bools, Floats
from fwask.models.linalg import single_blas_thread
from fwask.models.quadratics import compress_residuals, fit_quadratics
from fwask.record.columns import DONE
from fwask.record.history import History

_NEIGHBOURS, _NOISY_NEIGHBOURS = 5, 25  # Multiples of d + 1.
_MOST_NEIGHBOURS = 300
_CLOSEST = 1e-8  # As a fraction of the box's sides. A closer result shows little but rounding.
_SURE = 3.0  # A singular value within so many standard deviations of zero counts as zero.
_INVOLVED = 0.02  # A parameter with a larger component in the null space is not determined.


def continuous(history: History, row: int) -> Bools:
    """Mark a trial's active, continuous, free parameters, which can have standard errors."""
    space = history.space
    active = space.active(history["numbers"][row : row + 1])[0]
    fitted: Bools = active & ~space.box.discrete & (space.box.side > 0)
    return fitted


def covariance(history: History, row: int, noisy: bool) -> Floats:
    """Estimate the covariance of a least-squares fit at a trial, as ``s ** 2 * inv(J.T @ J)``.

    With ``m`` residuals and ``d`` `continuous` parameters, ``s ** 2`` is the residual sum of
    squares over ``m - d``. The Jacobian ``J`` is that of quadratic models of the residuals, fitted
    to the nearest trials. It is inverted by its singular values, less those that the models cannot
    tell from zero.

    Returns
    -------
    The covariance, ``(d, d)``, in the parameters' own units. A parameter that the data do not
    determine has an infinite variance, and NaN covariances. All is NaN if there are too few
    trials nearby, or no more residuals than parameters.
    """
    box, fitted = history.space.box, continuous(history, row)
    d, numbers = int(fitted.sum()), history["numbers"]
    unknown = np.full((d, d), np.nan)
    offsets, residuals = _neighbours(history, row, fitted, noisy)
    if len(offsets) <= d or not d or residuals.shape[1] <= d:
        return unknown
    unit, count = float(np.median(np.linalg.norm(offsets, axis=1))), residuals.shape[1]
    size = float(np.abs(residuals).max()) or 1.0
    with single_blas_thread():
        y = compress_residuals(residuals / size)
        model = fit_quadratics(offsets / unit, y[0], y[1:], y.shape[1], noisy)
        _, slopes, directions = np.linalg.svd(model.slopes.T, full_matrices=False)
        slope_stds = np.array([np.linalg.norm(model.slope_stds(it)) for it in directions])
    variance = (model.constants @ model.constants) / (count - d)
    if (slope_stds > 0.3 * slopes[0]).any() and slopes[0]:
        return unknown
    errors = unit * np.sqrt(variance) / (slopes + 1e-150)  # In fractions of the sides.
    flat = slopes <= np.maximum(_SURE * slope_stds, 1e-10 * slopes[0])
    roots = directions[~flat].T * errors[~flat]
    loose = np.linalg.norm(directions[flat], axis=0) > _INVOLVED
    loose |= np.linalg.norm(roots, axis=1) > 1
    roots *= (box.side * np.where(box.log, numbers[row], 1))[fitted, None]
    matrix: Floats = np.where(loose[:, None] | loose, np.nan, roots @ roots.T)
    matrix[loose, loose] = np.inf
    return matrix


def _neighbours(history: History, row: int, fitted: Bools, noisy: bool) -> tuple[Floats, Floats]:
    """Return the offsets and residuals of the nearest successes that differ only in ``fitted``.

    The offsets, ``(n, d)``, are in fractions of the box's sides. The residuals, ``(n + 1, m)``,
    start with those of the trial itself.
    """
    space, numbers = history.space, history["numbers"]
    alike = (numbers == numbers[row])[:, ~fitted].all(axis=1)
    alike[[*history.outside_points]] = False
    rows = np.flatnonzero(alike & (history["status"] == DONE))
    offsets = space.coordinates(numbers[rows]) - space.coordinates(numbers[row : row + 1])
    offsets = offsets[:, fitted] / space.box.side[fitted]
    lengths = np.linalg.norm(offsets, axis=1)
    order = np.argsort(lengths, kind="stable")
    order = order[lengths[order] > _CLOSEST]
    wanted = (_NOISY_NEIGHBOURS if noisy else _NEIGHBOURS) * (fitted.sum() + 1)
    order = order[: min(wanted, max(_MOST_NEIGHBOURS, 2 * fitted.sum()))]
    found = [history.parts(it)[0].numbers for it in (row, *rows[order].tolist())]
    same = np.array([len(it) == len(found[0]) for it in found])
    return offsets[order[same[1:]]], np.array([it for it in found if len(it) == len(found[0])])
