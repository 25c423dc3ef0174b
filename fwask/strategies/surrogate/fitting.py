"""Fitting the global Gaussian processes of one proposal, each from where its last fit ended."""

import numpy as np

from fwask._data import Data, Floats
from fwask.models.gp import GaussianProcess, fit_gp, prior_log_hyperparameters
from fwask.models.transforms import arcsinh_family
from fwask.strategies.surrogate.observations import Observations
from fwask.strategies.surrogate.searcher import Context

KNEE = 2.0  # A model is logarithmic in values that are so many typical ranges above the best.

_FIT_STEPS = 12  # Of L-BFGS-B.
_REFIT_SHARE = 0.04  # Hyperparameters are refitted once this share of the training set is new.


class WarmStart(Data):
    """The log-hyperparameters of a search's models, each in its numbered slot."""

    slots: tuple[Floats, ...] = ()
    fitted_at: int = 0  # The count of observations when they were last fitted.


class Fitter:
    """Fits models to a training set of some size, and collects the next warm start."""

    def __init__(self, warm_start: WarmStart, context: Context, size: int) -> None:
        self._cube, self._slots, count = context.cube, list(warm_start.slots), len(warm_start.slots)
        now = context.all_observations.count
        self._due, self._fitted_slots = now - warm_start.fitted_at >= _REFIT_SHARE * size, count
        self._fitted_at = now if self._due else warm_start.fitted_at

    @property
    def warm_start(self) -> WarmStart:
        """The warm start for the next proposal."""
        return WarmStart(tuple(self._slots), self._fitted_at)

    def fit(
        self, slot: int, x: Floats, targets: Floats, linear: bool = False, mean: float | None = None
    ) -> GaussianProcess:
        """Fit one model, with the linear kernel and a fixed constant mean if asked."""
        self._slots += [prior_log_hyperparameters(x.shape[1])] * (slot + 1 - len(self._slots))
        steps = _FIT_STEPS if self._due or slot >= self._fitted_slots else 0
        x, categorical = self._cube.encode(x), self._cube.box.categorical
        gp = fit_gp(x, categorical, targets, self._slots[slot], steps, linear, constant_mean=mean)
        self._slots[slot] = gp.log_hyperparameters
        return gp

    def fit_constraints(
        self, first_slot: int, training: Observations, most: int
    ) -> list[GaussianProcess]:
        """Fit models that should stay <= 0, in ``most + 1`` slots from ``first_slot`` on.

        Each constraint that has been broken gets a model or, if there are more than ``most``, the
        maximum of each run of neighbours does. If a trial has failed, one more regresses 1 for
        failure and -1 for success.
        """
        good = training[training.succeeded]
        broken = good.constraints[:, (good.constraints > 0).any(axis=0)]
        groups = np.array_split(broken, min(most, broken.shape[1]), axis=1) if broken.size else []
        columns = [group.max(axis=1) for group in groups]
        models = [
            self.fit(first_slot + i, good.x, arcsinh_family(column)[0][:, 1])
            for i, column in enumerate(columns)
        ]
        if len(good) < len(training):
            labels = np.where(training.succeeded, -1.0, 1.0)
            models.append(self.fit(first_slot + most, training.x, labels))
        return models
