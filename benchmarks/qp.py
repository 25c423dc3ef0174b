"""Compare `least_distance` with QP libraries, on the subproblems of real runs.

It records every least-distance problem that the scoreboard's quick runs of some families pose, and
solves a sample of them with each solver. The libraries get the same scaling as ours.
"""

import argparse
import time
from collections.abc import Callable
from unittest import mock

import daqp
import numpy as np
import piqp
import quadprog

import fwask
from benchmarks import store
from benchmarks.scoreboard.runs import score_strategy
from fwask._data import Floats
from fwask.models import subproblems
from fwask.models.linalg import single_blas_thread

TOLERANCE = 1e-8  # Relative to the length of the solution.

Problem = tuple[Floats, Floats]
Solver = Callable[[Floats, Floats], Floats | None]


def ours(rows: Floats, limits: Floats) -> Floats | None:
    found = subproblems.least_distance(rows, limits)
    return None if found is None else found[0]


def with_daqp(rows: Floats, limits: Floats) -> Floats | None:
    d = rows.shape[1]
    w, _, flag, _ = daqp.solve(np.eye(d), np.zeros(d), rows, limits, primal_tol=1e-12)
    return w if flag > 0 else None


def with_quadprog(rows: Floats, limits: Floats) -> Floats | None:
    d = rows.shape[1]
    try:
        return quadprog.solve_qp(np.eye(d), np.zeros(d), -rows.T, -limits, factorized=True)[0]
    except ValueError:
        return None


def with_piqp(rows: Floats, limits: Floats) -> Floats | None:
    d, solver = rows.shape[1], piqp.DenseSolver()
    solver.settings.eps_abs, solver.settings.eps_rel = 1e-10, 1e-10
    solver.setup(np.eye(d, order="F"), np.zeros(d), G=np.asfortranarray(rows), h_u=limits)
    return solver.result.x if solver.solve() == piqp.PIQP_SOLVED else None


SOLVERS = {"ours": ours, "DAQP": with_daqp, "quadprog": with_quadprog, "PIQP": with_piqp}


def record(families: list[str], share: float) -> list[Problem]:
    """Return a random share of the problems that are not solved by 0, with rows of length 1."""
    problems, solve, rng = [], subproblems.least_distance, np.random.default_rng(0)

    def recording(rows: Floats, limits: Floats) -> tuple[Floats, Floats] | None:
        if limits.min(initial=0) < 0 and rng.random() < share:
            norms = np.linalg.norm(rows, axis=1) + 1e-150
            scaled = limits / norms / -(limits / norms).min()
            problems.append((np.ascontiguousarray(rows / norms[:, None]), scaled.clip(-1, 1e6)))
        return solve(rows, limits)

    with mock.patch.object(subproblems, "least_distance", recording):
        score_strategy(fwask.SurrogateFWA(), families, quick=True)
    return problems


def measure(solver: Solver, problems: list[Problem]) -> tuple[Floats, float]:
    """Return each solution's length, infinite unless it is feasible, and the CPU time."""
    start = time.process_time()
    solutions = [solver(*problem) for problem in problems]
    seconds, lengths = time.process_time() - start, np.full(len(problems), np.inf)
    for i, ((rows, limits), w) in enumerate(zip(problems, solutions, strict=True)):
        if w is not None and (rows @ w - limits).max() <= TOLERANCE * np.linalg.norm(w):
            lengths[i] = np.linalg.norm(w)
    return lengths, seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--family", nargs="+", default=["designs", "equalities", "large"])
    parser.add_argument("--share", type=float, default=0.05)
    given = parser.parse_args()
    problems = record(given.family, given.share)
    with single_blas_thread():
        found = {name: measure(solver, problems) for name, solver in SOLVERS.items()}
    best = np.min([lengths for lengths, _ in found.values()], axis=0)
    solvable = np.isfinite(best)
    print(f"{len(problems)} problems, of which some solver solved {solvable.sum()}")
    table = (
        [
            name,
            int(np.isinf(lengths[solvable]).sum()),
            int((np.isfinite(lengths) & (lengths > best * (1 + 1e-6))).sum()),
            1e6 * seconds / len(problems),
        ]
        for name, (lengths, seconds) in found.items()
    )
    store.print_table(["solver", "unsolved", "not the shortest", "microseconds"], table)


if __name__ == "__main__":
    main()
