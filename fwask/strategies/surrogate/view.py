"""What a firework sees: models of the results near it."""

from typing import NamedTuple

import numpy as np

from fwask._data import Floats
from fwask.models.local_gp import INITIAL_WEIGHTS, LocalGP, Points, fit_local_gp
from fwask.models.subproblems import Smooth
from fwask.models.transforms import arcsinh_family, box_cox_family
from fwask.strategies.surrogate import constants as k
from fwask.strategies.surrogate.firework import Firework
from fwask.strategies.surrogate.frame import Frame

_MOST_LIMITS = 20
_MOST_AWAITED = 64


class Limit(NamedTuple):
    """A model that should stay at or below a level."""

    model: LocalGP
    level: float
    caution: float  # The guide keeps this many deviations inside.


class View:
    """Fitted once for each ``ask``.

    Attributes
    ----------
    value
        The model of the objective.
    limits
        One for each constraint that is broken nearby, and one for failure if anything failed.
    """

    def __init__(self, firework: Firework, frame: Frame, noisy: bool) -> None:
        self.firework, self.frame, self.noisy = firework, frame, noisy
        near, weights = frame.near, firework.volley.weights
        self.weights = [
            *weights,
            *[INITIAL_WEIGHTS] * (2 + near.constraints.shape[1] - len(weights)),
        ]
        points, broken = frame.points(near.x), (near.constraints > 0).sum(axis=0)
        self.value = self._fit(0, points, *box_cox_family(near.values))
        self.limits = [
            Limit(self._fit(2 + i, points, *arcsinh_family(near.constraints[:, i])), 0, k.CAUTION)
            for i in np.argsort(-broken, kind="stable")[:_MOST_LIMITS]
            if broken[i]
        ]
        self.constrained = bool(self.limits)
        if len(frame.failures):
            self.limits.append(self._failure())

    def judge(self, x: Floats) -> tuple[Floats, Floats]:
        """The expected value and violation at each point."""
        return self.value.mean(self.frame.points(x)), self.violation(x)

    def violation(self, x: Floats) -> Floats:
        excess = (it.model.mean(self.frame.points(x)) - it.level for it in self.limits)
        return sum((np.maximum(each, 0) for each in excess), np.zeros(len(x)))

    def hope(self, x: Floats, boldness: float, pending: Floats) -> Floats:
        """The value, less ``boldness`` of the deviations that the ``pending`` points will leave."""
        awaited = self.frame.points(pending[-_MOST_AWAITED:]) if len(pending) else None
        mean, deviation = self.value.predict(self.frame.points(x), awaited)
        return mean - boldness * deviation

    def hessian(self, x: Floats) -> Floats:
        return self.expansion(self.value, x)(self.frame.u(x))[2]

    def expansion(self, model: LocalGP, x: Floats, level: float = 0.0) -> Smooth:
        """A model's height above a level, with the choices of ``x``."""
        choices = x[~self.frame.cube.ordered]

        def above_level(u: Floats) -> tuple[float, Floats, Floats]:
            value, gradient, hessian = model.taylor(u, choices)
            return value - level, gradient, hessian

        return above_level

    def _failure(self) -> Limit:
        """Failures that strike at random raise the whole model; they should bar nothing."""
        frame = self.frame
        labels = np.repeat([-1.0, 1.0], [len(frame.near), len(frame.failures)])[:, None]
        both = frame.points(np.concatenate([frame.near.x, frame.failures]))
        model = self._fit(1, both, labels, np.zeros(1))
        level = float(model.mean(frame.points(frame.centre[None]))[0]) + k.FAILURE_MARGIN
        return Limit(model, min(max(level, k.LOWEST_FAILURE), k.HIGHEST_FAILURE), 0)

    def _fit(self, index: int, points: Points, targets: Floats, jacobians: Floats) -> LocalGP:
        steps, weights = max(1, min(2, self.firework.tally.unfitted // 4)), self.weights[index]
        model = fit_local_gp(
            points, self.frame.axes, targets, jacobians, weights, steps, self.noisy
        )
        self.weights[index] = model.next_weights
        return model
