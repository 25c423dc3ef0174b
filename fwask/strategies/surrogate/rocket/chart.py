"""A rocket's models of the results near it, and the steps that they advise."""

from typing import NamedTuple

import numpy as np

from fwask._data import Floats
from fwask.models.quadratics import compress_residuals, fit_quadratics
from fwask.models.sqp import CONSTRAINT, SQUARE, Composition, Subproblem
from fwask.models.subproblems import Region
from fwask.strategies.surrogate.rocket import constants as k
from fwask.strategies.surrogate.rocket.ground import Ground
from fwask.strategies.surrogate.rocket.samples import Samples

_ROUNDING = 3e-11  # Of a side. A limit keeps this far off, since proposals have 12 digits.
_MOST_WARPED = 50


class Step(NamedTuple):
    x: Floats
    length: float
    objective: float
    limits: Floats


class Chart:
    """Models in ``u``, the offsets in units of a typical neighbour's.

    Attributes
    ----------
    slope, slopes
        Of the objective, and of each limit.
    here
        What the models make of the centre.
    doubt
        By how much noise may change the objective.
    signal
        By how many times the noise a probe would change the squares.
    """

    def __init__(self, ground: Ground, samples: Samples, noisy: bool) -> None:
        rocket, known, roles = ground.rocket, ground.known[1:], samples.form.roles
        self._ground = ground
        self._unit = max(float(np.median(np.linalg.norm(known, axis=1))), 1e-3 * rocket.radius)
        squares = compress_residuals(samples.columns(ground.rows, "square"))
        self._form = Composition(
            np.append(np.full(squares.shape[1], SQUARE), roles[roles != SQUARE])
        )
        self._limits, self._walls = self._form.roles == CONSTRAINT, self._walls_near(rocket.centre)
        y = np.hstack([squares, samples.columns(ground.rows, "abs", "peak", "limit")])
        self._fit(known / self._unit, y, squares.shape[1], noisy)
        programme = self._programme(rocket.radius)
        stretch = np.hypot(1, y[0] / self._knees)
        self.slopes: Floats = (programme.output_scales * stretch)[self._limits] / rocket.radius
        self.slope = programme.objective_scale / rocket.radius
        self._noise = float(self._model.noise_variances[self._form.roles == SQUARE].sum()) * noisy
        self.here = self._step_to(rocket.centre)
        spread = np.square(programme.output_scales[self._form.roles == SQUARE]).sum() / len(
            rocket.scales
        )
        self.signal = float(spread) * k.PROBE**2 / (self._noise + 1e-150)
        count = min(max((roles == SQUARE).sum(), 1), k.FEW)
        self.doubt = k.NOISE_DOUBT * float(
            np.sqrt(self._noise * abs(4 * self.here.objective) / count)
        )

    def step(self, radius: float) -> Step:
        """The best point in the radius. With whole numbers rounded, the rest is solved again."""
        ground, programme = self._ground, self._programme(radius)
        least = _ROUNDING * programme.output_scales / radius
        u = programme.solve(np.zeros(len(ground.pinned)), ground.pinned, least)
        x, whole = ground.at(u[None] * self._unit)[0], ground.cube.box.discrete[ground.cube.ordered]
        if ((whole & ~ground.pinned).any() or ground.cube.has_rules) and not whole.all():
            self._walls = self._walls_near(x)
            x = self._solved_again(x, radius, least)
        return self._step_to(ground.cube.repair(x[None])[0])

    def cautious(self, step: Step, radius: float, most: float) -> Step:
        """Further inside the limits, by the models' doubt, at a cost of at ``most`` so much."""
        ground, u = self._ground, self._ground.offsets(step.x) / self._unit
        margins = k.CAUTION * self._model.stds(u)
        margins += _ROUNDING * self._programme(radius).output_scales / radius
        if (self._model(u) + margins)[self._limits].max(initial=-1) <= 0:
            return step
        inner = self._step_to(self._solved_again(step.x, radius, margins))
        share = min(1, max(most, 0) / max(inner.objective - step.objective, 1e-300))
        return self._step_to(ground.cube.repair((step.x + share * (inner.x - step.x))[None])[0])

    def curvatures(self) -> Floats:
        """Along each coordinate: how far the models bend, as a share of how they slope."""
        model, roles = self._model, self._form.roles
        bends = np.abs((model.points**2).T @ model.weights + model.diagonals)
        slopes = np.linalg.norm(model.slopes, axis=0) + 1e-150
        reach = slopes * self._ground.rocket.radius / self._unit
        near = (roles >= 0) | (self._limits & (model.constants > -reach))
        together = np.linalg.norm(slopes[roles == SQUARE]) + 1e-150
        total: Floats = (bends[:, near] / slopes[near]).sum(axis=1)
        total += np.linalg.norm(bends[:, roles == SQUARE], axis=1) / together
        return total

    def _fit(self, u: Floats, y: Floats, pooled: int, noisy: bool) -> None:
        """A broken limit is modelled by its logarithm, if that is likelier."""
        broken = np.flatnonzero(self._limits & (y[0] > 0))[:_MOST_WARPED]
        knees = np.maximum(k.LIMIT_KNEE * y[0, broken], 1e-70)
        both = np.hstack([y, knees * np.arcsinh(y[:, broken] / knees)])
        model = fit_quadratics(u, both[0], both[1:], pooled, noisy)
        jacobians = np.log(np.hypot(1, y[1:, broken] / knees)).sum(axis=0)
        better = (
            model.negative_log_posteriors[y.shape[1] :] + jacobians
            < model.negative_log_posteriors[broken] - 1
        )
        columns, self._knees = np.arange(y.shape[1]), np.full(y.shape[1], np.inf)
        columns[broken[better]] = y.shape[1] + np.flatnonzero(better)
        self._model, self._knees[broken[better]] = model.select(columns), knees[better]

    def _solved_again(self, x: Floats, radius: float, margins: Floats) -> Floats:
        ground = self._ground
        whole, offset = ground.cube.box.discrete[ground.cube.ordered], ground.offsets(x)
        programme = self._programme(max(radius, 1.1 * float(np.linalg.norm(offset * whole))))
        best: Floats = ground.at(
            programme.solve(offset / self._unit, whole, margins, 1)[None] * self._unit
        )[0]
        return best

    def _step_to(self, x: Floats) -> Step:
        offset, warped = self._ground.offsets(x), self._knees < np.inf
        y = self._model(offset / self._unit)
        y[warped] = self._knees[warped] * np.sinh((y[warped] / self._knees[warped]).clip(-50, 50))
        objective = float(self._form.objective(y)) + self._noise
        return Step(x, float(np.linalg.norm(offset)), objective, y[self._limits])

    def _programme(self, radius: float) -> Subproblem:
        ground, unit = self._ground, self._unit
        region = Region(
            np.eye(len(ground.low)), ground.low / unit, ground.high / unit, radius / unit
        )
        return Subproblem(self._model, self._form, self._walls, region)

    def _walls_near(self, x: Floats) -> tuple[Floats, Floats]:
        ground, scales = self._ground, self._ground.rocket.scales
        if not ground.cube.has_rules:
            return np.empty(0), np.empty((0, len(scales)))
        amounts, slopes = ground.cube.walls(x, np.full(len(scales), 1e-7))
        slopes = slopes * scales
        amounts = amounts - slopes @ ground.offsets(x) + _ROUNDING * np.linalg.norm(slopes, axis=1)
        return amounts, slopes * self._unit
