"""Problems with two or three objectives, scored by the hypervolume of their feasible trials."""

import functools
from collections.abc import Callable, Sequence

import moocore
import numpy as np

from benchmarks.fronts import problems as library
from benchmarks.fronts.runs import LONG_RUN, volume
from benchmarks.fronts.solvers import with_nsga2
from benchmarks.landscapes.solvers import space_of
from benchmarks.landscapes.task import Knob
from benchmarks.scoreboard.families import designs, tuning
from benchmarks.scoreboard.problem import (
    Builders,
    Family,
    Outputs,
    Point,
    Problem,
    Rng,
    constraints,
    generated,
    is_feasible,
    log_uniform,
    on_box,
    rotation,
)
from benchmarks.store import Row, read


def rotated(rng: Rng) -> Problem:
    """Build a convex or concave front whose Pareto set is a curve inside the box.

    As in the ZDT problems, one coordinate gives the position along the front and the others the
    distance from it. Here those coordinates are rotated and shifted.
    """
    d = rng.integers(3, 8)
    axes, centre = rotation(rng, d), rng.uniform(0.35, 0.65, d)
    bend, weights = rng.normal(0, 0.5, d - 1), log_uniform(rng, 2, 12, d - 1)
    power = log_uniform(rng, 0.4, 2.5)

    def simulate(x: np.ndarray) -> Outputs:
        z = axes @ (x - centre)
        position = (1 + np.tanh(5 * z[0])) / 2
        distance = weights @ (z[1:] - bend * z[0] ** 2) ** 2
        return {"f": np.array([position, 1 - position**power]) + distance}

    return on_box(simulate, np.zeros(d), 1)


def distances(rng: Rng) -> Problem:
    """Minimize the distances to three points, each in a random metric of its own."""
    d = rng.integers(3, 7)
    centres = rng.uniform(0.1, 0.9, (3, d))
    shapes = np.array([rotation(rng, d) * log_uniform(rng, 0.5, 2, d)[:, None] for _ in range(3)])
    power = rng.uniform(0.5, 1)

    def simulate(x: np.ndarray) -> Outputs:
        return {"f": (np.einsum("kij,kj->ki", shapes, x - centres) ** 2).sum(axis=1) ** power}

    return on_box(simulate, np.zeros(d), 1)


def octant(rng: Rng) -> Problem:
    """Build a front of three objectives whose edges lie on faces of the box, as in DTLZ's problems.

    On those faces one objective is at its least however bad the others are, so that poor points are
    hard to dominate.
    """
    d = rng.integers(4, 8)
    centre, weights = rng.uniform(0.25, 0.75, d - 2), log_uniform(rng, 0.5, 3, d - 2)
    power, units = log_uniform(rng, 0.4, 1.5), log_uniform(rng, 0.1, 10, 3)

    def simulate(x: np.ndarray) -> Outputs:
        shares = np.array([x[0] * x[1], x[0] * (1 - x[1]), 1 - x[0]])
        direction = shares / (shares ** (1 / power)).sum() ** power
        return {"f": units * direction * (1 + weights @ (x[2:] - centre) ** 2)}

    return on_box(simulate, np.zeros(d), 1)


def traded(kind: Callable[[Rng], Problem]) -> Callable[[Rng], Problem]:
    """Make the last constraint of a design its second objective, and keep the others."""

    @functools.wraps(kind)
    def build(rng: Rng) -> Problem:
        design = kind(rng)

        def simulate(x: Point) -> Outputs:
            outputs = design.simulate(x)
            return {"f": np.array([outputs["f"], outputs["g"][-1]]), "g": outputs["g"][:-1]}

        return Problem(design.space, simulate, design.start)

    return build


def standard(*names: str) -> Builders:
    """Return problems of `benchmarks.fronts.problems`, by the names that it gives them."""

    def build(name: str) -> Problem:
        if name.startswith(("lcbench", "rbv2")):
            tuning.require_data()
        problem = library.problem(name)

        def simulate(x: Point) -> Outputs:
            (f,), (g,) = problem.evaluate([x])
            return {"f": f, "g": g} if len(g) else {"f": f}

        saved = next((row for row in read("fronts/references") if row["name"] == name), None)
        return Problem(space_of(problem.knobs), simulate, known=saved)

    return {name: functools.partial(build, name) for name in names}


def reference(problem: Problem) -> Row:
    """Return the ideal point, nadir point and hypervolume of all trials of a long NSGA-II run."""
    if problem.known:
        return {name: problem.known[name] for name in ("ideal", "nadir", "volume")}
    feasible = []

    def evaluate(points: list[Point]) -> tuple[np.ndarray, np.ndarray]:
        trials = [*map(problem.simulate, points)]
        feasible.extend(it["f"] for it in trials if is_feasible(it))
        return np.array([it["f"] for it in trials]), np.array([*map(constraints, trials)])

    knobs = {name: Knob(it.low, it.high, it.log) for name, it in problem.space.items()}
    with_nsga2(library.Problem(knobs, evaluate), evaluate, LONG_RUN, 0, population=100)
    front = moocore.filter_dominated(np.array(feasible))
    ends = {"ideal": front.min(axis=0).tolist(), "nadir": front.max(axis=0).tolist()}
    return ends | {"volume": volume(front, **ends)}


def hypervolume_share(trials: Sequence[Outputs], reference: Row) -> float:
    """Return the hypervolume of the feasible trials as a share of the reference's, at most 1."""
    values = np.reshape(
        [it["f"] for it in trials if is_feasible(it)], (-1, len(reference["ideal"]))
    )
    return min(volume(values, reference["ideal"], reference["nadir"]) / reference["volume"], 1.0)


_SHARED = [rotated, distances, traded(designs.truss)]

FAMILY = Family(
    development=generated([*_SHARED, traded(designs.cantilever)], range(200, 208))
    | standard(*library.TUNING)
    | generated([octant], range(200, 206)),
    report=generated([*_SHARED, traded(designs.gearbox)], range(1200, 1212))
    | standard(*library.REPORTED, "dtlz2 6 3", "osy"),
    checkpoints=(24, 48, 100),
    per_parameter=False,
    reference=reference,
    score=hypervolume_share,
)
