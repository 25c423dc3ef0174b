"""How far a result's answers can be believed, and how soon a long report opens."""

import argparse
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import fwask
from benchmarks import store
from fwask.functions import rosenbrock
from fwask.record.result import findings_of
from fwask.record.settling import small_gain
from fwask.report import render

SEEDS = range(10)
ISHIGAMI = np.array([0.5576, 0.4424, 0.2437])  # Total indices, for a = 7 and b = 0.1.


def spread(function, bounds, trials: int, seed: int) -> fwask.Result:
    optimizer, (low, high) = fwask.Optimizer(bounds), np.transpose(bounds)
    for x in np.random.default_rng(seed).uniform(low, high, (trials, len(bounds))):
        optimizer.add(x, function(x))
    return optimizer.result()


def ishigami_error(seed: int) -> float:
    def ishigami(x):
        return np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2

    shares = spread(ishigami, [(-np.pi, np.pi)] * 3, 300, seed).importance()
    return np.abs([shares[f"x{i}"] for i in range(3)] - ISHIGAMI).max()


def finds_the_two(shape: str, trials: int, seed: int) -> bool:
    rng = np.random.default_rng(seed)
    two, centre = rng.choice(50, 2, replace=False), rng.uniform(0.2, 0.8, 2)

    def objective(x):
        a, b = x[two] - centre
        return a**2 + 2 * b**2 if shape == "bowl" else np.sin(7 * a) + np.cos(6 * b) * (1 + a)

    shares = fwask.minimize(objective, [(0, 1)] * 50, trials, seed=seed).importance()
    return set(list(shares)[:2]) == {f"x{i}" for i in two}


def is_fooled(dimension: int, trials: int, seed: int) -> bool:
    rng = np.random.default_rng(seed)
    result = fwask.minimize(lambda x: rng.normal(), [(0, 1)] * dimension, trials, seed=seed)
    return findings_of(result).sensitivities[0].doubt is None


def importance() -> None:
    warnings.simplefilter("ignore")
    print(f"Ishigami, the worst error of {len(SEEDS)} runs: {max(map(ishigami_error, SEEDS)):.3f}")
    budgets = (30, 60, 100)
    store.print_table(
        [f"2 of 50 come first, in runs of {len(SEEDS)}", *(f"{n} trials" for n in budgets)],
        (
            [shape, *(sum(finds_the_two(shape, n, seed) for seed in SEEDS) for n in budgets)]
            for shape in ("bowl", "waves")
        ),
    )
    fooled = [is_fooled(d, n, seed) for d in (2, 5, 20) for n in (15, 30, 100) for seed in SEEDS]
    print(f"Pure noise is taken for an effect in {sum(fooled)} runs of {len(fooled)}.")


def verdicts(function: int, dimension: int) -> Iterator[tuple[str, bool, bool]]:
    """At 40 and 80 trials; and whether twice as many then gain more than a little, or much."""
    import ioh

    problem = ioh.get_problem(function, 1, dimension)
    optimizer, values, said = fwask.Optimizer([(-5, 5)] * dimension, seed=0), [], {}
    for count in range(1, 161):
        (trial,) = optimizer.ask(1)
        values.append(problem(trial.x))
        optimizer.tell(trial, values[-1])
        if count in (40, 80):
            said[count] = findings_of(optimizer.result())
    for count, findings in said.items():
        gain, way = min(values[:count]) - min(values[: 2 * count]), np.median(values[:10])
        verdict = findings.answers()["settled"][0].partition(":")[0].partition(",")[0]
        little = small_gain(findings.history, None)
        yield verdict, gain > little, gain > (way - min(values[:count])) / 100


def settling() -> None:
    runs = [it for function in range(1, 25) for d in (2, 5) for it in verdicts(function, d)]
    groups = {name: [it[1:] for it in runs if it[0] == name] for name, *_ in sorted(runs)}
    store.print_table(
        ["settled", "runs", "gained over 0.1%", "gained over 1% of the way"],
        ([name, len(group), *np.sum(group, axis=0)] for name, group in groups.items()),
    )


def opening() -> None:
    from tests.browser import DRAWN, chromium

    result = fwask.minimize(rosenbrock, [(-2, 3)] * 12, 10_000, strategy="efwa", seed=0)
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        path, start, rows = Path(folder, "page.html"), time.perf_counter(), []
        path.write_text(render(result, "page", {}))
        megabytes = path.stat().st_size / 1e6
        print(f"10,000 trials: {megabytes:.1f} MB, written in {time.perf_counter() - start:.1f} s")
        for _ in range(5):
            page, start = browser.new_page(), time.perf_counter()
            page.goto(path.as_uri(), wait_until="commit")
            rows.append([])
            for ready in ("#trials td", ".gridlayer"):
                page.wait_for_function(f"() => !!document.querySelector('{ready}')")
                rows[-1].append(time.perf_counter() - start)
            page.wait_for_function(DRAWN)
            rows[-1].append(time.perf_counter() - start)
            page.close()
    store.print_table(["table (s)", "first plot", "every plot"], [np.median(rows, axis=0)], ".1f")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (importance, settling, opening)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    for name in parser.parse_args().only:
        parts[name]()
