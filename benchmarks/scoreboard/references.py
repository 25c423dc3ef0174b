"""Reference optima of single-objective problems, and the score that is measured against them."""

import functools
import itertools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from benchmarks.scoreboard.problem import (
    Outputs,
    Point,
    Problem,
    Space,
    constraints,
    is_feasible,
    levels,
    objective,
    point_at,
    share_of,
)
from benchmarks.store import Row
from fwask import Choice, Real

Solution = tuple[float, Point]


@dataclass(frozen=True)
class Digits:
    """The score ``log10(scale / (f - best)) / most``, clipped to the range from 0 to 1.

    Here ``f`` is the least objective among the feasible trials. Without one the score is 0.
    """

    most: float

    def __call__(self, trials: Sequence[Outputs], reference: Row) -> float:
        gap = max(relative_gap(trials, reference), 1e-300)
        return min(max(0.0, -float(np.log10(gap)) / self.most), 1.0)


def relative_gap(trials: Sequence[Outputs], reference: Row) -> float:
    """Return ``(f - best) / scale`` for the best feasible trial, or infinity if there is none."""
    least = min((objective(it) for it in trials if is_feasible(it)), default=np.inf)
    return float((least - reference["best"]) / reference["scale"])


def optimum(problem: Problem, starts: int = 8, from_start: bool = False) -> Row:
    """Compute the least objective, ``best``, and the gap at which the score is 0, ``scale``.

    The scale is the median distance of the objective from ``best`` at 200 random points, or, with
    ``from_start``, its distance at the problem's start. What the problem knows is not computed.
    """
    known = dict(problem.known or {})
    if "best" not in known:
        known["best"] = _least(problem, starts)
    if not np.isfinite(known["best"]):
        raise ValueError("the search for a reference optimum found no feasible point")
    if "scale" not in known:
        shares = np.random.default_rng(0).random((200, len(problem.space)))
        points = [problem.start] if from_start else [point_at(problem.space, u) for u in shares]
        gaps = [abs(objective(problem.simulate(x)) - known["best"]) for x in points]
        known["scale"] = float(np.median(gaps))
    return known


def _least(problem: Problem, starts: int) -> float:
    """Enumerate the unordered choices, and solve each remaining problem by branch and bound."""
    unordered = {
        name: it.choices
        for name, it in problem.space.items()
        if isinstance(it, Choice) and not it.ordered
    }
    relaxed: Space = {
        name: Real(min(levels(it)), max(levels(it))) if levels(it) else it
        for name, it in problem.space.items()
        if name not in unordered
    }
    best = np.inf
    for choices in itertools.product(*unordered.values()):
        fixed = dict(zip(unordered, choices, strict=True))
        best = _branch_and_bound(problem, relaxed, fixed, problem.hint, starts, best)
    return best


def _branch_and_bound(
    problem: Problem, free: Space, fixed: Point, guess: Point | None, starts: int, best: float
) -> float:
    """Return the least of ``best`` and the optimum of one node, searching depth first.

    The bounds come from local solutions of the continuous relaxation, so the result is exact if
    those are global. A problem without discrete parameters has a single node.
    """
    value, x = _multistart(problem, free, fixed, guess, starts)
    if value >= best:
        return best
    grids = {name: np.array(levels(problem.space[name])) for name in free}
    distances = {
        name: np.abs(grid - x[name]).min() / np.ptp(grid)
        for name, grid in grids.items()
        if len(grid)
    }
    if max(distances.values(), default=0) < 1e-9:
        return value
    name = max(distances, key=distances.__getitem__)
    grid = grids[name][(grids[name] >= free[name].low) & (grids[name] <= free[name].high)]
    for side in (grid[grid > x[name]], grid[grid < x[name]]):
        if len(side) > 1:
            child = free | {name: Real(float(side[0]), float(side[-1]))}, fixed
        else:
            child = {key: free[key] for key in free if key != name}, fixed | {name: side[0]}
        best = _branch_and_bound(problem, *child, x, 1, best)
    return best


def _multistart(
    problem: Problem, free: Space, fixed: Point, guess: Point | None, starts: int
) -> Solution:
    """Return the best local solution from ``guess`` and from ``starts`` random points."""
    shares = list(np.random.default_rng(0).random((starts, len(free))))
    if guess is not None:
        shares.append(np.array([share_of(it, guess[name]) for name, it in free.items()]))
    with warnings.catch_warnings(action="ignore"):
        return min((_local(problem, free, fixed, u) for u in shares), key=lambda it: it[0])


def _local(problem: Problem, free: Space, fixed: Point, u: np.ndarray) -> Solution:
    """Solve from ``u`` in the unit cube, by ``least_squares`` for a fit and else by SLSQP."""
    cached = functools.cache(lambda u: problem.simulate(point_at(free, np.array(u)) | fixed))

    def at(u: np.ndarray) -> Outputs:
        return cached(tuple(u.tolist()))

    if "r" in at(u):
        tolerances = {"ftol": 1e-13, "xtol": 1e-13, "gtol": 1e-13, "max_nfev": 200}
        u = optimize.least_squares(lambda u: at(u)["r"], u, bounds=(0, 1), **tolerances).x
    elif len(u):
        limits = [{"type": "ineq", "fun": lambda u: -constraints(at(u))}]
        for _ in range(2):  # The second pass rescales the objective and resets the Hessian.
            scale = abs(at(u)["f"]) + 1e-3
            u = optimize.minimize(
                lambda u, scale=scale: at(u)["f"] / scale,
                u,
                method="SLSQP",
                bounds=[(0, 1)] * len(u),
                constraints=limits if len(constraints(at(u))) else (),
                options={"ftol": 1e-11, "maxiter": 40 + 6 * len(u)},
            ).x
    value = float(objective(at(u))) if is_feasible(at(u), 1e-7) else np.inf
    return value, point_at(free, u) | fixed
