"""Several objectives: the front, the search for it, and what each other feature makes of it."""

import json
from pathlib import Path

import moocore
import numpy as np
import optuna
import pytest

import fwask
from fwask import plot
from fwask.evaluators import Command
from fwask.integrations.optuna import FireworksSampler

SQUARE, BOTH = [(-1, 3)] * 2, {"minimize": ["a", "b"]}
WHOLE = 1.2**2 - 1 / 6  # The hypervolume of the front of `two_wells`, from (1.2, 1.2).


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def two_wells(x):
    """The front runs from (0, 1) to (1, 0), as x does from 1.3 to 2.3 on a line."""
    off = ((x[1:] - 0.4) ** 2).sum()
    return {"a": (x[0] - 1.3) ** 2 + off, "b": (x[0] - 2.3) ** 2 + off}


def run(objective=two_wells, space=SQUARE, budget=40, **settings):
    goals = {} if settings.keys() & {"minimize", "maximize"} else BOTH
    settings = {"seed": 0, "batch_size": 4, **goals, **settings}
    return fwask.optimize(objective, space, budget, **settings)


def share(points):
    values = np.array([[*two_wells(x).values()] for x in points])
    return moocore.hypervolume(values, ref=[1.2, 1.2]) / WHOLE


def test_the_front_is_found_with_its_ends_and_a_compromise():
    result = run()
    values = np.array([trial.values for trial in result.front])
    assert share(it.x for it in result.front) > 0.98 and values.min(axis=0).max() < 0.005
    every = np.array([trial.values for trial in result.trials])
    beaten = ((every[:, None] <= every).all(axis=2) & (every[:, None] < every).any(axis=2)).any(0)
    assert sorted(it.id for it in result.front) == np.flatnonzero(~beaten).tolist()
    assert (np.diff(values[:, 0]) > 0).all()
    assert result.best in result.front and result.best.values == pytest.approx([0.25] * 2, abs=0.05)
    assert result.fun == result.best.value == result.best.values[0]


def test_units_offsets_and_signs_change_nothing_that_matters():
    plain, other = run(), run(minimize="1e9 * a + 5e11", maximize="3 - b / 1e6")
    assert share(it.x for it in other.front) > 0.98
    assert other.x == pytest.approx(plain.x, abs=0.05)
    a, b = other.best.outputs.values()
    assert other.best.values == (1e9 * a + 5e11, 3 - b / 1e6)


@pytest.mark.parametrize("second", ["2 * a + 1", "0 * a", "a"])
def test_objectives_that_agree_or_are_constant_make_a_front_of_one_point(second):
    result = run(minimize=["a", second])
    assert result.front == [result.best] and result.fun < 1e-3


@pytest.mark.parametrize("count", [3, 4])
def test_more_objectives(count):
    wells = np.eye(count)[:, :3] + 0.2
    objectives = [f"f[{i}]" for i in range(count)]
    result = run(lambda x: {"f": ((x - wells) ** 2).sum(1)}, [(-2, 3)] * 3, 64, minimize=objectives)
    values = np.array([trial.values for trial in result.front])
    assert len(values) > 25 and values.min(axis=0).max() < 0.05
    assert len(plot.front(result).axes) == count * (count - 1) // 2


def test_a_limit_says_which_part_matters_and_failures_are_avoided():
    result = run(lambda x: None if x[1] > 0.8 else two_wells(x), budget=60, subject_to="a <= 0.2")
    firsts = [trial.value for trial in result.front]
    assert len(firsts) > 15 and firsts[0] < 0.005 and 0.18 < firsts[-1] <= 0.2
    assert sum(trial.status == "failed" for trial in result.trials[30:]) <= 3


def test_with_no_feasible_trial_the_front_is_empty():
    result = run(budget=16, subject_to="a <= -1")
    assert result.front == [] and not result.success and "no feasible trial" in repr(result)


def test_failures_may_come_first():
    optimizer = fwask.Optimizer(SQUARE, seed=0, **BOTH)
    for turn in range(10):
        for trial in optimizer.ask(4):
            optimizer.tell(trial, two_wells(trial.x) if turn else None)
    assert share(it.x for it in optimizer.result().front) > 0.95


def test_noise():
    def rattling(x):
        rng = np.random.default_rng(fwask.current_trial().seed)
        return {name: it + rng.normal(0, 0.05) for name, it in two_wells(x).items()}

    assert share(it.x for it in run(rattling, budget=60, noisy=True).front) > 0.9


def test_mixed_and_conditional_parameters():
    space = {
        "kind": fwask.Choice(["quick", "exact", "useless"]),
        "order": fwask.Integer(1, 6, when="kind == 'exact'"),
        "damping": (0, 1),
    }

    def solve(x):
        error, time = {"quick": (2, 1), "useless": (3, 9)}.get(x["kind"]) or (
            1 / x["order"],
            1 + x["order"],
        )
        return {"a": error + (x["damping"] - 0.7) ** 2, "b": time}

    front = run(solve, space, 60).front
    assert [trial.x.get("order") for trial in front] == [6, 5, 4, 3, 2, 1, None]
    assert max(abs(trial.x["damping"] - 0.7) for trial in front) < 0.15


def test_many_pending_trials_spread_along_the_front():
    optimizer = fwask.Optimizer(SQUARE, seed=0, **BOTH)
    for trial in optimizer.ask(16):
        optimizer.tell(trial, two_wells(trial.x))
    for _ in range(3):
        optimizer.ask(10)
    assert share(trial.x for trial in optimizer.trials) > 0.97


def test_a_resumed_run_is_the_same_run():
    whole = run(budget=32, subject_to="a <= 0.8")
    for budget in (12, 20, 32):
        result = run(budget=budget, subject_to="a <= 0.8", journal="run.jsonl")
        if budget == 12:
            Path("run.jsonl.snapshot").unlink()
    assert result.trials == whole.trials and fwask.load("run.jsonl").front == whole.front


def test_a_target_is_a_number_for_each_and_patience_waits_for_the_front():
    result = run(budget=200, target=[0.1, 0.55])
    assert result.stop == "target" and result.nfev < 40
    assert any(a <= 0.1 and b <= 0.55 for a, b in (trial.values for trial in result.front))
    assert run(budget=40, patience=12).stop == "budget"
    assert run(lambda x: {"a": 1, "b": 2}, patience=12).stop == "patience"


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"target": 0.1}, "each"),
        ({"tolerance": 0.1}, "tolerance is for one objective"),
        ({"strategy": "dynfwa"}, "DynFWA has one objective"),
        ({"minimize": "a", "fit": "b"}, "fit goes alone"),
        ({"minimize": ["a"] * 3, "maximize": ["b"] * 2}, "at most 4"),
    ],
)
def test_what_has_no_meaning_is_refused_before_any_trial(settings, cause):
    with pytest.raises(ValueError, match=cause):
        run(lambda x: pytest.fail("a trial ran"), **settings)


def test_the_directories_of_the_front_are_kept():
    script = 'BEGIN { print "a", ({{r}}) ^ 2; print "b", ({{r}} - 1) ^ 2 }'
    outputs = {name: rf"{name} (\S+)" for name in "ab"}
    result = run(Command(["awk", script], outputs=outputs, workdir="w"), {"r": (-3, 3)}, 16)
    kept = [json.loads(path.read_text())["r"] for path in Path("w").glob("*/params.json")]
    assert sorted(kept) == sorted(trial.x["r"] for trial in result.front) and 2 < len(kept) < 16


def test_optuna():
    def objective(trial):
        a, b = two_wells(np.array([trial.suggest_float(name, -1, 3) for name in "pq"])).values()
        return -a, b

    sampler = FireworksSampler(seed=0)
    study = optuna.create_study(directions=["maximize", "minimize"], sampler=sampler)
    study.optimize(objective, n_trials=36)
    assert share(np.array([*trial.params.values()]) for trial in study.best_trials) > 0.97
