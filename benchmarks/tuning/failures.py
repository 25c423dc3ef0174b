"""A third of the box fails, beyond a slanted plane or a sphere that passes near the optimum."""

import itertools

import numpy as np

import fwask
from benchmarks import store
from fwask import functions


def run(function: str, region: str, dimension: int, seed: int) -> store.Row:
    rng = np.random.default_rng(seed)
    normal, middle = rng.normal(size=dimension), rng.uniform(-2, 2, dimension)

    def depth(x):
        return x @ normal if region == "plane" else np.linalg.norm(x - middle, axis=-1)

    sample = rng.uniform(-5, 5, (20_000, dimension))
    edge = np.quantile(depth(sample), 2 / 3)
    inner = sample[np.abs(sample).max(axis=1) < 4.5]
    point = inner[np.abs(depth(inner) - edge).argmin()]
    outward = normal if region == "plane" else point - middle
    optimum = point - 0.1 * outward / np.linalg.norm(outward)  # 1% of a side from the edge.
    plain = getattr(functions, function)
    objective = plain.shifted(optimum - plain.optimum(dimension)[0])
    budget = 50 * dimension
    result = fwask.minimize(
        lambda x: None if depth(x) > edge else objective(x),
        [(-5, 5)] * dimension,
        budget,
        batch_size=4,
        seed=seed,
    )
    return {
        "failed": float(np.mean([t.status == "failed" for t in result.trials[budget // 2 :]])),
        "error": result.fun,
    }


def report(seeds: int, first: int = 0) -> None:
    rows = []
    for function, region in itertools.product(
        ("sphere", "rosenbrock", "rastrigin"), ("plane", "sphere")
    ):
        cases = (
            {"function": function, "region": region, "dimension": d, "seed": s}
            for d in (2, 5, 10)
            for s in range(first, first + seeds)
        )
        saved = store.complete("failures-fwask", cases, run)
        failed, errors = ([row[key] for row in saved] for key in ("failed", "error"))
        rows.append(
            [
                function,
                region,
                f"{np.mean(failed):.1%}",
                f"{max(failed):.0%}",
                float(np.median(errors)),
            ]
        )
    store.print_table(
        ["function", "edge", "failed in 2nd half", f"worst of {3 * seeds} runs", "median error"],
        rows,
        ".2g",
    )
