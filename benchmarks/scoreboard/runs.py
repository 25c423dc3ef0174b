"""Choosing the cases of a part, running them, and saving and resuming a named set of runs."""

import functools
import hashlib
import json
import multiprocessing
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import scipy
from tqdm import tqdm

import fwask
from benchmarks import store
from benchmarks.scoreboard.families import FAMILIES, USUAL
from benchmarks.scoreboard.run import Case, Overrides, Run, reference
from benchmarks.scoreboard.solvers import Solver, with_fwask
from benchmarks.scoreboard.table import key, mean_score

QUICK_SHARE = 0.4
_OWN_SETTINGS = Overrides()
_GOLDEN_RATIO = (1 + 5**0.5) / 2


def cases_of(
    part: str, families: Iterable[str], quick: bool = False, seeds: Iterable[int] = (0,)
) -> list[Case]:
    """List the cases of a part. The quick form keeps an evenly spread share of the problems."""
    share = QUICK_SHARE if quick else 1
    problems = [
        (family, name)
        for family in families
        for i, name in enumerate(getattr(FAMILIES[family], part))
        if i * _GOLDEN_RATIO % 1 < share  # A fixed stride would keep the same few kinds.
    ]
    return [Case(family, name, seed) for seed in seeds for family, name in problems]


def _solve(solver: Solver, overrides: Overrides, case: Case) -> store.Row:
    return case._asdict() | Run(case, overrides).solve(solver)


def solve_all(
    solver: Solver, cases: Sequence[Case], jobs: int = 1, overrides: Overrides = _OWN_SETTINGS
) -> Iterator[store.Row]:
    """Yield the row of each case in order. With several jobs, the solver must be picklable."""
    for case in cases:  # A missing package or data folder is found now, and no two jobs write.
        FAMILIES[case.family].build(case.problem)
        reference(case.family, case.problem)
    solve = functools.partial(_solve, solver, overrides)
    if jobs == 1:
        yield from map(solve, cases)
        return
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        yield from pool.map(solve, cases)


def saved(name: str, part: str) -> list[store.Row]:
    """Return the rows that are saved under ``name`` for a part."""
    return store.read(f"scoreboard/{name}/{part}")


def claim(
    name: str, solver: str, without: Sequence[str], overrides: Overrides = _OWN_SETTINGS
) -> None:
    """Record what makes the runs of this name, and refuse a name that other code has used."""
    root, source = Path(fwask.__file__).parent, hashlib.sha256()
    for file in sorted(root.rglob("*.py")):
        source.update(file.relative_to(root).as_posix().encode() + file.read_bytes())
    origin = {"solver": solver, "without": sorted(without)}
    origin |= json.loads(json.dumps(overrides._asdict()))  # As it will be read back.
    if solver == "fwask":
        origin["source"] = source.hexdigest()[:12]
    path = store.RESULTS / "scoreboard" / name / "origin.json"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        versions = {it.__name__: it.__version__ for it in (fwask, np, scipy)}
        path.write_text(json.dumps(origin | versions) + "\n")
    earlier = json.loads(path.read_text())
    if any(earlier.get(setting) != value for setting, value in origin.items()):
        raise FileExistsError(
            f"the run {name!r} was made by {earlier}, and this is {origin}; "
            f"use --show to print it, choose another name, or delete {path.parent}"
        )


def complete(
    solver: Solver,
    cases: Sequence[Case],
    part: str,
    name: str | None = None,
    jobs: int = 1,
    overrides: Overrides = _OWN_SETTINGS,
) -> list[store.Row]:
    """Return a row for each case. With a name, saved rows are reused and new ones are appended."""
    rows = {key(row): row for row in saved(name, part)} if name else {}
    missing = [case for case in cases if case not in rows]
    for row in tqdm(solve_all(solver, missing, jobs, overrides), total=len(missing), disable=None):
        rows[key(row)] = row
        if name:
            with (store.RESULTS / "scoreboard" / name / f"{part}.jsonl").open("a") as file:
                file.write(json.dumps(row, separators=(",", ":")) + "\n")
    return [rows[case] for case in cases]


def score_strategy(
    strategy: Any,
    families: Iterable[str] = tuple(USUAL),
    *,
    quick: bool = False,
    seed: int = 0,
    jobs: int = 1,
) -> dict[str, float]:
    """Return a strategy's mean score on the development part of each family.

    No run is saved. Another ``seed`` gives other runs on the same problems. A crash of any run
    raises a RuntimeError.
    """
    cases = cases_of("development", families, quick, [seed])
    scores: dict[str, list[float]] = {}
    for row in solve_all(functools.partial(with_fwask, strategy=strategy), cases, jobs):
        if "error" in row:
            raise RuntimeError(f"the run {key(row)} crashed with {row['error']}")
        scores.setdefault(row["family"], []).append(mean_score(row))
    return {family: float(np.mean(values)) for family, values in scores.items()}
