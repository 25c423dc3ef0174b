"""Global sensitivity analysis on a model, and how far that model holds over the whole space."""

from collections.abc import Callable

import numpy as np

from fwask._data import Floats
from fwask.models.predictor import ScaleModel

_ALONE = 0.6  # Of the usual distance from a random point to the nearest result.


def total_indices(function: Callable[[Floats], Floats], a: Floats, b: Floats) -> Floats:
    """Estimate each parameter's total Sobol index, from two independent samples ``(n, d)``.

    The estimator is that of Jansen (1999).
    """
    at_a = function(a)
    variance = np.var([at_a, function(b)])
    changes = [at_a - function(np.where(axis, b, a)) for axis in np.eye(a.shape[1], dtype=bool)]
    indices: Floats = np.minimum(np.mean(np.square(changes), axis=1) / (2 * variance + 1e-300), 1)
    return indices


def explained_over_space(model: ScaleModel, test_points: Floats) -> float:
    """Return the share of the variance at evenly spread points of which a model is sure.

    It is no more than the share that the model explains in leave-one-out cross-validation.
    """
    means, stds = model.warped(test_points)
    sure = float(means.var() / (means.var() + np.mean(stds**2) + 1e-300))
    return min(sure, explained_in_validation(model))


def explained_in_validation(model: ScaleModel) -> float:
    """Return the share of the warped values' variance that leave-one-out predictions explain."""
    errors, targets = model.gp.leave_one_out_errors(), model.gp.targets
    return max(float(1 - np.mean(errors**2) / (targets.var() + 1e-300)), 0.0)


def explained_in_gaps(model: ScaleModel, test_points: Floats, sampled: Floats) -> tuple[int, float]:
    """Return how many results stand alone, and the share of their variance that the others explain.

    Leaving out a result in a cluster shows nothing about the space. One that is about as far from
    the others as the evenly spread ``test_points`` are is as hard to predict as those. Only the
    ``sampled`` points count, since those that a search chose avoid where the values are bad.
    """
    from scipy.spatial.distance import cdist

    gp = model.gp
    gaps = cdist(gp.x, gp.x) + np.diag(np.full(len(gp.x), np.inf))
    alone = gaps.min(axis=1) > _ALONE * np.median(cdist(test_points, gp.x).min(axis=1))
    alone &= cdist(gp.x, sampled).min(axis=1, initial=np.inf) == 0
    if alone.sum() < 3:
        return int(alone.sum()), 0.0
    values, predicted = (
        model.on_own_scale(gp.targets - it)[alone] for it in (0, gp.leave_one_out_errors())
    )
    return int(alone.sum()), max(
        float(1 - np.mean((values - predicted) ** 2) / (values.var() + 1e-300)), 0.0
    )
