"""The scoreboard's pairing, statistics, references and saved runs."""

import itertools

import numpy as np
import pytest

import fwask
from benchmarks import store
from benchmarks.scoreboard import runs, table
from benchmarks.scoreboard.families import FAMILIES
from benchmarks.scoreboard.problem import Problem, levels
from benchmarks.scoreboard.references import Digits, optimum
from benchmarks.scoreboard.run import Case, Run
from benchmarks.scoreboard.solvers import with_fwask, with_random


@pytest.fixture(autouse=True)
def own_results(monkeypatch, tmp_path):
    monkeypatch.setattr(store, "RESULTS", tmp_path)


def row(problem, score, seed=0, **more):
    case = {"family": "fits", "problem": problem, "seed": seed}
    return case | {"scores": [score], "cpu": 1.0, "trials": 10, "digest": str(score)} | more


def test_the_error_of_single_runs_is_the_usual_one():
    values = [0.1, 0.5, 0.2, 0.9]
    assert table.clustered_error(values, "abcd") == pytest.approx(np.std(values, ddof=1) / 2)


def test_copies_of_a_run_do_not_shrink_the_error():
    values = [0.1, 0.5, 0.2, 0.9]
    once, thrice = (table.clustered_error(values * n, "abcd" * n) for n in (1, 3))
    assert thrice == pytest.approx(once)


def test_runs_are_paired_by_problem_and_seed():
    new = [row("a", 0.5), row("b", 0.6, cpu=3.0), row("b", 0.0, seed=1)]
    cells = table.summary(new, [row("c", 1.0), row("b", 0.8), row("a", 0.5)])
    assert cells["runs"] == "3, 2 paired"
    assert (cells["saved"], cells["difference"]) == ("0.650", "-0.100 ± 0.100")
    assert (cells["identical"], cells["CPU ratio"]) == ("1", "2.00")
    assert (cells["lowest score"], cells["largest loss"]) == ("0.30 b", "-0.20 b")


def test_a_crash_is_reported_and_not_scored(capsys):
    def broken(run):
        raise ZeroDivisionError("in the solver")

    rows = runs.complete(broken, [Case("designs", "pipes 0", 0)], "development")
    table.print_scoreboard(rows, [])
    assert "scores" not in rows[0]
    assert "CRASHED: ('designs', 'pipes 0', 0)" in capsys.readouterr().out


def test_a_saved_run_is_resumed_but_not_by_other_code():
    cases, solved = [Case("designs", "pipes 0", seed) for seed in range(2)], []

    def counted(run):
        solved.append(run.seed)
        with_random(run)

    runs.claim("mine", "fwask", [])
    first = runs.complete(counted, cases[:1], "development", "mine")
    assert runs.complete(counted, cases, "development", "mine")[:1] == first
    assert len(solved) == len(runs.saved("mine", "development")) == 2
    with pytest.raises(FileExistsError):
        runs.claim("mine", "fwask", ["coordinate"])


def test_the_digest_depends_on_the_seed_alone():
    digests = [Run(Case("designs", "pipes 0", it)).solve(with_fwask)["digest"] for it in (0, 0, 4)]
    assert digests[0] == digests[1] != digests[2]


def test_only_feasible_trials_gain_digits():
    trials = [{"f": 1.0, "g": [0.1]}, {"f": 1.0, "h": [0.1]}, {"f": 1.1, "g": [0.0]}]
    reference = {"best": 1.0, "scale": 10.0}
    assert Digits(4)(trials[:2], reference) == 0
    assert Digits(4)(trials, reference) == pytest.approx(0.5)


def test_branch_and_bound_agrees_with_enumeration():
    def simulate(x):
        a, b, c = x["a"], x["b"], x["c"]
        return {"f": 3 * a + 2 * b**2 + c, "g": np.array([2.1 / a + 1.3 / b + 4 / c - 2])}

    space = {
        "a": fwask.Integer(1, 7),
        "b": fwask.Real(0.5, 4, step=0.5),
        "c": fwask.Choice([1, 2.2, 4.7, 10, 22], ordered=True),
    }
    grid = itertools.product(*map(levels, space.values()))
    trials = [simulate(dict(zip(space, values, strict=True))) for values in grid]
    least = min(it["f"] for it in trials if it["g"][0] <= 0)
    assert optimum(Problem(space, simulate))["best"] == pytest.approx(least)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_parts_are_disjoint_and_quick_is_a_subset(family):
    development = {*runs.cases_of("development", [family])}
    assert not development & {*runs.cases_of("report", [family])}
    assert set() < {*runs.cases_of("development", [family], quick=True)} < development
