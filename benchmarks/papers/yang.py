"""Yang (2009): the Michalewicz and Shubert cases, and Table 1.

The paper gives neither bounds nor a definition of success. Here the bounds are those of
`fwask.functions`; a dimension that it leaves open is 2; and success is coming within 1e-5 of the
optimum (the paper's tolerance) in at most 40,000 evaluations.
"""

import numpy as np

import fwask
from benchmarks import store
from benchmarks.papers.loop import evolve
from fwask import PSO, Firefly, functions

BUDGET, TOLERANCE = 40_000, 1e-5
STRATEGIES = {
    "pso": PSO(inertia=1.0),
    "firefly": Firefly(),
    "firefly, decay 0.95": Firefly(decay=0.95),
}
# The dimension, then the published evaluations and success rate (%) of GA, PSO and Firefly.
PUBLISHED = {
    "michalewicz": (16, (89325, 95), (6922, 98), (3752, 99)),
    "rosenbrock": (16, (55723, 90), (32756, 98), (7792, 99)),
    "sphere": (256, (25412, 100), (17040, 100), (7217, 100)),
    "schwefel": (128, (227329, 95), (14522, 97), (9902, 100)),
    "ackley": (128, (32720, 90), (23407, 92), (5293, 100)),
    "rastrigin": (2, (110523, 77), (79491, 90), (15573, 100)),
    "easom": (2, (19239, 92), (17273, 90), (7925, 100)),
    "griewank": (2, (70925, 90), (55970, 92), (12592, 100)),
    "shubert": (2, (54077, 89), (23992, 92), (12577, 100)),
    "yang": (16, (27923, 83), (14116, 90), (7390, 100)),
}


def genetic(objective, bounds, target: float, seed: int) -> tuple[int, float]:
    import pygmo

    class Problem:
        def fitness(self, x):
            return [objective(x)]

        def get_bounds(self):
            return tuple(zip(*bounds, strict=True))

    population = pygmo.population(Problem(), 40, seed=seed)
    algorithm = pygmo.algorithm(pygmo.sga(gen=10, cr=0.95, m=0.05, seed=seed))
    while population.problem.get_fevals() < BUDGET and population.champion_f[0] > target:
        population = algorithm.evolve(population)
    return population.problem.get_fevals(), population.champion_f[0]


def run(solver: str, function: str, seed: int) -> store.Row:
    objective, dimension = getattr(functions, function), PUBLISHED[function][0]
    bounds, least = objective.bounds(dimension), objective.optimum(dimension)[1]
    if solver == "ga":
        calls, value = genetic(objective, bounds, least + TOLERANCE, seed)
    else:
        state = evolve(STRATEGIES[solver], objective, bounds, BUDGET, seed, least + TOLERANCE)
        calls, value = state.evaluations, state.best_value
    return {"calls": calls, "error": value - least}


def cell(solver: str, function: str, runs: int) -> str:
    cases = ({"solver": solver, "function": function, "seed": seed} for seed in range(runs))
    rows = store.complete("yang", cases, run)
    calls = [row["calls"] for row in rows if row["error"] <= TOLERANCE]
    if calls:
        return f"{np.mean(calls):.0f} ({len(calls) / runs:.0%})"
    return f"none; error {np.median([row['error'] for row in rows]):.2g}"


def report(runs: int) -> None:
    states = [
        evolve(Firefly(), functions.michalewicz, [(0, 4)] * 2, 400, seed) for seed in range(20)
    ]
    x, value = (
        np.median([s.best_x for s in states], axis=0),
        np.median([s.best_value for s in states]),
    )
    print(
        f"\nMichalewicz, 400 evaluations: published -1.801 at (2.203, 1.570); "
        f"median of 20 runs {value:.3f} at {x.round(3)}"
    )
    for size in (40, 200):
        found = []
        for seed in range(5):
            strategy = Firefly(size=size, length=0.015, scales=0.05, decay=0.95)
            result = fwask.minimize(
                functions.shubert,
                [(-10, 10)] * 2,
                60 * size,
                strategy=strategy,
                seed=seed,
                vectorized=True,
            )
            found.append(sum(trial.value < -186 for trial in result.optima(radius=0.02)))
        print(f"Shubert, {size} fireflies, 60 generations: of 18 minima, 5 runs found {found}")
    print(f"\nTable 1: mean evaluations (success rate). Runs: {runs}")
    rows = []
    for name, (dimension, *published) in PUBLISHED.items():
        ga, pso, firefly = (f"{calls} ({rate}%)" for calls, rate in published)
        ours = [cell(solver, name, runs) for solver in ("ga", *STRATEGIES)]
        rows.append([f"{name}, {dimension}", ga, ours[0], pso, ours[1], firefly, *ours[2:]])
    store.print_table(
        ["function, d", "GA", "ours", "PSO", "ours", "Firefly", "ours", "decay 0.95"], rows
    )
