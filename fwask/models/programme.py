"""The best point by models of the parts of an objective and its limits, within a region."""

import functools
from dataclasses import dataclass

import numpy as np

from fwask._data import Bools, Floats, Ints
from fwask.models.descent import Region, descend
from fwask.models.quadratic import least_quadratic
from fwask.models.shared import Quadratics

_WORKING, _ADDED = 40, 12  # Pieces and limits that the solver holds at first, and adds in a pass.
_MOST_SPLIT = 24  # Absolute values whose kinks it holds.
_PASSES, _CORRECTIONS = 3, 2
_BOX, _MENDING = 1.2, 0.8  # In radii: the most along one axis; the part that goes to the limits.
_FURTHEST = 1.15  # To which corrections may carry a step.
_TOP_BEND, _BREACH_BEND = 0.01, 100.0  # They make the extra variables' programmes strictly convex.
LIMIT, SQUARE, ABS = -1, -2, -3


@dataclass(frozen=True)
class Form:
    """For each column, one of the roles above or the number of its peak."""

    roles: Ints

    @functools.cached_property
    def peaks(self) -> list[Ints]:
        return [np.flatnonzero(self.roles == i) for i in range(self.roles.max(initial=-1) + 1)]

    def objective(self, y: Floats) -> Floats:
        """Of columns along the last axis."""
        total: Floats = np.square(y[..., self.roles == SQUARE]).sum(axis=-1)
        total += np.abs(y[..., self.roles == ABS]).sum(axis=-1)
        for columns in self.peaks:
            total += y[..., columns].max(axis=-1)
        return total

    def factors(self, y: Floats) -> Floats:
        """The change of the objective with each column."""
        factors: Floats = 2 * y * (self.roles == SQUARE) + np.sign(y) * (self.roles == ABS)
        factors[[columns[y[columns].argmax()] for columns in self.peaks]] = 1
        return factors


@dataclass(frozen=True)
class Programme:
    """``walls`` are exact and linear: their amounts at 0, and their slopes, a row for each."""

    model: Quadratics
    form: Form
    walls: tuple[Floats, Floats]
    region: Region

    @functools.cached_property
    def steepness(self) -> Floats:
        """How much each column changes across the region."""
        model, radius = self.model, self.region.radius
        bends = np.abs(model.curves).max(axis=0) * radius**2
        steepness: Floats = np.linalg.norm(model.slopes, axis=0) * radius + bends + 1e-150
        return steepness

    @functools.cached_property
    def scale(self) -> float:
        """The same for the objective."""
        model, roles = self.model, self.form.roles
        slope = np.linalg.norm(model.slopes @ self.form.factors(model.levels)) * self.region.radius
        bend = np.abs(model.hessian(self.form.factors(model.levels))).max() * self.region.radius**2
        return float(slope + bend + np.square(self.steepness[roles == SQUARE]).sum()) + 1e-150

    def solve(self, u: Floats, pinned: Bools, margins: Floats, passes: int = _PASSES) -> Floats:
        """By sequential quadratic programming from ``u``. Each limit keeps its margin if it can.

        As in the method of Byrd and Omojokun, a pass first lessens the breach of the limits, and
        then the objective without undoing that. The last passes only correct the limits.
        """
        roles = self.form.roles
        smooth = not (roles == ABS).any() and all(len(it) == 1 for it in self.form.peaks)
        if smooth and (roles == SQUARE).any():
            free = descend(self._expand, self.region, u, pinned, steps=8, close=0.003)
            limits = (self.model(free) + margins)[roles == LIMIT]
            if (limits <= 0).all() and (self._walls_at(free) <= 0).all():
                return free
        held, factors = np.zeros(len(roles), dtype=bool), self.form.factors(self.model(u))
        for turn in range(passes + _CORRECTIONS):
            least, most = (-0.2, _ADDED) if turn else (-2.0, _WORKING)
            held[self._pressing(u, held, least, most)], before = True, u
            u, factors = self._pass(u, held, factors if turn < passes else None, pinned, margins)
            if np.linalg.norm(u - before) <= 1e-7 * np.linalg.norm(u):
                break
        return u

    def _walls_at(self, u: Floats) -> Floats:
        amounts: Floats = self.walls[0] + self.walls[1] @ u
        return amounts

    def _expand(self, u: Floats) -> tuple[float, Floats, Floats]:
        """With the Hessian of Gauss and Newton."""
        y, gradients = self.model(u), self.model.gradients(u)
        factors, jacobian = self.form.factors(y), gradients[:, self.form.roles == SQUARE]
        hessian = 2 * jacobian @ jacobian.T + self.model.hessian(factors * (self.form.roles >= 0))
        scale = self.scale
        return float(self.form.objective(y)) / scale, gradients @ factors / scale, hessian / scale

    def _pressing(self, u: Floats, held: Bools, least: float, most: int) -> Ints:
        """Limits near 0 and pieces near their peak. Those that top their neighbours come first."""
        y, gaps = self.model(u), np.where(self.form.roles == LIMIT, 0.0, np.inf)
        for columns in self.form.peaks:
            gaps[columns] = y[columns[held[columns]] if held[columns].any() else columns].max()
        heights = (y - gaps) / self.steepness
        rows = np.flatnonzero((heights > least) & ~held)
        padded = np.concatenate([[-np.inf], y, [-np.inf]])
        lesser = (y < padded[:-2]) | (y < padded[2:])
        tops = [it[y[it].argmax()] for it in self.form.peaks if not held[it].any()]
        return np.append(rows[np.lexsort((-heights[rows], lesser[rows]))[:most]], tops).astype(int)

    def _pass(
        self, u: Floats, held: Bools, factors: Floats | None, pinned: Bools, margins: Floats
    ) -> tuple[Floats, Floats]:
        """In units of the radius. ``factors`` weigh the columns in the Lagrangian."""
        radius, roles, free = self.region.radius, self.form.roles, ~pinned
        y, slopes, v = self.model(u), self.model.gradients(u)[free] * radius, u[free] / radius
        limits = np.flatnonzero(held & (roles == LIMIT))
        amounts, rows = self._linearized(u, (y + margins)[limits], slopes[:, limits], limits, free)
        sides = np.concatenate([self.region.high[free], -self.region.low[free]]) / radius
        box = np.vstack([np.eye(len(v)), -np.eye(len(v))]), np.minimum(sides, _BOX)
        mended = _mended(v, amounts, rows, box)
        room = np.append(np.maximum(rows @ mended, rows @ v - amounts) + 1e-13, box[1])
        rows, moved = np.vstack([rows, box[0]]), u.copy()
        moved[free] = radius * mended
        found = factors is not None and self._improved(
            v, y, slopes, held, factors, free, rows, room
        )
        if not found:
            return moved, self.form.factors(y) if factors is None else factors
        best, factors, multipliers = found
        moved[free] = radius * best
        factors[limits] = multipliers[: len(limits)] * self.scale / self.steepness[limits]
        return moved, factors

    def _linearized(
        self, u: Floats, amounts: Floats, slopes: Floats, limits: Ints, free: Bools
    ) -> tuple[Floats, Floats]:
        """The limits and then the walls, each in units of its change across the region."""
        walls = self.walls[1][:, free] * self.region.radius
        sizes = np.append(self.steepness[limits], np.linalg.norm(walls, axis=1) + 1e-150)
        amounts = np.append(amounts, self._walls_at(u)) / sizes
        return amounts.clip(-1e3, 2 * _BOX), np.vstack([slopes.T, walls]) / sizes[:, None]

    def _improved(
        self,
        v: Floats,
        y: Floats,
        slopes: Floats,
        held: Bools,
        factors: Floats,
        free: Bools,
        rows: Floats,
        room: Floats,
    ) -> tuple[Floats, Floats, Floats] | None:
        """The point, the objective's factors there, and the multipliers of the rows.

        Each peak of several pieces gets a variable for its top, as does each ``abs`` near its kink.
        """
        roles, scale, d = self.form.roles, self.scale, len(v)
        nearness = np.where(roles == ABS, np.abs(y) / self.steepness, np.inf)
        split = np.argsort(nearness)[: min((nearness < 2).sum(), _MOST_SPLIT)]
        peaks = [it[held[it]] for it in self.form.peaks if len(it) > 1]
        pieces = np.concatenate([*peaks, split, split])
        signs = np.repeat([1.0, -1.0], [len(pieces) - len(split), len(split)])
        tops = np.array([*(y[it].max() for it in peaks), *np.abs(y[split])])
        owners = np.repeat(np.arange(len(peaks)), [*map(len, peaks)])
        owners = np.append(owners, np.tile(len(peaks) + np.arange(len(split)), 2))
        own, jacobian = self.form.factors(y), slopes[:, roles == SQUARE]
        own[pieces] = 0
        bend = self.model.hessian(factors * (roles != SQUARE) * self.region.radius**2)[free][
            :, free
        ]
        curvatures, directions = np.linalg.eigh((bend + 2 * jacobian @ jacobian.T) / scale)
        hessian = directions * np.maximum(curvatures, 0) @ directions.T
        gradient = np.append(slopes @ own / scale - hessian @ v, np.ones(len(tops)))
        kinks = np.hstack([(slopes[:, pieces] * signs / scale).T, -np.eye(len(tops))[owners]])
        rows = np.vstack([kinks, np.pad(rows, [(0, 0), (0, len(tops))])])
        room = np.append((tops[owners] - signs * y[pieces]) / scale + kinks[:, :d] @ v, room)
        if (found := least_quadratic(gradient, hessian, _TOP_BEND, rows, room, 1.0)) is None:
            return None
        np.add.at(own, pieces, signs * found[1][: len(pieces)])
        return found[0][:d], own, found[1][len(pieces) :]


def _mended(v: Floats, amounts: Floats, rows: Floats, box: tuple[Floats, Floats]) -> Floats:
    """A point near ``v`` with less of a breach. No limit that holds is given up for it."""
    if not (broken := amounts > 0).any():
        return v
    d, count, reach = len(v), broken.sum(), _MENDING if not v.any() else _MENDING / 2
    every = np.block([[rows, -np.eye(len(rows))[:, broken]], [box[0], np.zeros((2 * d, count))]])
    room = np.append(-amounts, np.maximum(box[1] - box[0] @ v, 0))
    found = least_quadratic(np.zeros(d + count), np.zeros((d, d)), _BREACH_BEND, every, room, reach)
    mended = v if found is None else v + found[0][:d]
    return mended / max(1.0, float(np.linalg.norm(mended)) / _FURTHEST)
