"""An objective sees the same world and leaves the same record under every evaluator."""

import asyncio
import functools
import importlib
import json
import os
import sys
import threading
import time
import types

import numpy as np
import pytest

import fwask
from fwask.evaluators import Command
from tests.helpers import BOX, EVALUATORS, ROOT, Script, posix, python, slow

every = pytest.mark.parametrize("evaluator", EVALUATORS, indirect=True)
remote = pytest.mark.parametrize("evaluator", EVALUATORS[2:], indirect=True)


def run(objective, evaluator, budget=4, space=BOX, **settings):
    return fwask.minimize(objective, space, budget, evaluator=evaluator, seed=0, **settings)


@every
def test_what_fails_a_trial(evaluator):
    class Mute(Exception):
        def __str__(self):
            raise RuntimeError

    def objective(x):
        match fwask.current_trial().id:
            case 0:
                return np.ma.masked_invalid([np.nan]).mean()
            case 1:
                return fwask.Outcome(0.0, np.ma.array([-1.0, -1.0], mask=[0, 1]))
            case 2:
                raise asyncio.CancelledError
            case 3:
                raise Mute
        return np.ma.array([2.0, 9.0], mask=[0, 1]).mean()

    result = run(objective, evaluator, 5)
    causes = ["returned nan", "constraint is NaN", "CancelledError", "Mute"]
    assert all(cause in t.error for cause, t in zip(causes, result.trials[:4], strict=True))
    assert (result.fun, result.best.id) == (2, 4)


@every
def test_each_case_is_an_evaluation_of_its_own(evaluator, tmp_path):
    def objective(x):
        trial = fwask.current_trial()
        assert trial.case["k"] == x["k"] and trial.case.name == f"c{x['k']}"
        x["load"][0] += 1
        if (trial.id, x["k"]) == (1, 2):
            raise RuntimeError("no convergence")
        return {"value": x["v"].sum() + x["load"][0], "id": trial.id, "seed": trial.seed}

    cases = {f"c{k}": {"k": k, "load": np.full(2, k)} for k in range(3)}
    settings = {"space": {"v": fwask.Real(0, 1, size=2)}, "cases": cases, "batch_size": 2}
    trials = run(objective, evaluator, 2, journal=tmp_path / "j", **settings).trials
    assert trials == run(objective, None, 2, **settings).trials == fwask.load(tmp_path / "j").trials
    first, second = trials
    assert first.value == pytest.approx(first.x["v"].sum() + 2)
    assert second.error == "case c2: RuntimeError: no convergence" and second.cases["c1"]["id"] == 1
    assert first.cases["c0"]["seed"] == second.cases["c0"]["seed"] != first.cases["c1"]["seed"]


@every
def test_each_case_of_a_program_has_its_own_directory(evaluator, tmp_path):
    command = Command(python("open('own', 'w'); print({{k}})"), workdir=tmp_path / "runs")
    result = run(command, evaluator, 2, {"a": (0, 1)}, cases={"k": [1, 3]})
    kept = sorted(path.parent.relative_to(tmp_path / "runs") for path in tmp_path.rglob("own"))
    assert result.fun == 2 and [it.parts for it in kept] == [
        ("trial-00000", f"k={k}") for k in (1, 3)
    ]


@pytest.mark.parametrize("evaluator", ["process", "ray", slow("slurm")], indirect=True)
def test_only_the_case_whose_worker_was_lost_is_tried_again(evaluator, tmp_path):
    def objective(x):
        with (tmp_path / "calls").open("a") as file:
            file.write(str(x["k"]))
        if x["k"] == 1 and (tmp_path / "calls").read_text().count("1") == 1:
            os._exit(1)
        return x["k"]

    assert run(objective, evaluator, 1, {"a": (0, 1)}, cases={"k": [0, 1, 2]}).fun == 1
    assert sorted((tmp_path / "calls").read_text()) == list("0112")


@every
def test_a_generator_is_stopped_where_it_cannot_win_and_is_closed(evaluator, tmp_path):
    def objective(x):
        number, steps = fwask.current_trial().id, []
        try:
            for step in range(1, 5):
                steps.append(step)
                yield number + 1 / step
        finally:
            (tmp_path / str(number)).write_text(str(len(steps)))

    trials = run(objective, evaluator, 5, stop_early=True, batch_size=4).trials
    assert [(it.status, it.cost) for it in trials] == [("done", 1)] * 4 + [("stopped", 0.25)]
    assert [(tmp_path / str(it.id)).read_text() for it in trials] == list("44441")


@every
def test_an_async_objective_is_awaited(evaluator):
    async def objective(x):
        await asyncio.sleep(0)
        return fwask.current_trial().id

    assert [trial.value for trial in run(objective, evaluator, 2).trials] == [0, 1]


@every
def test_a_sample_is_the_same_on_every_evaluator(evaluator):
    settings = {"space": BOX, "n": 2, "subject_to": "x0 <= x1", "seed": 0}
    found = fwask.sample(lambda x: {"sum": x.sum()}, evaluator=evaluator, **settings)
    assert found.trials == fwask.sample(lambda x: {"sum": x.sum()}, **settings).trials


@every
def test_a_choice_is_the_object_that_the_objective_knows(evaluator):
    class Solver:
        pass

    known, other = [lambda v: v, lambda v: -v, Solver(), Solver, object()], Solver()

    def objective(x):
        return fwask.Outcome([*known, x["c"]].index(x["c"]), info={"c": x["c"]})

    space = {"c": fwask.Choice([*known, other])}
    result = run(objective, evaluator, 6, space)
    assert all([*known, other][int(trial.value)] is trial.x["c"] for trial in result.trials)
    assert all(
        result.trials[i].info["c"] is known[1] for i in range(6) if result.trials[i].value == 1
    )


SHARP, BLUNT = types.SimpleNamespace(edge=1), object()
TOOLS = [lambda: 1, lambda: 2]


def which_tool(x):
    """In a module that the workers import for themselves."""
    same = [x["c"] is tool for tool in (SHARP, BLUNT, *TOOLS)]
    return fwask.Outcome([*same, True].index(True), info={"edge": getattr(x["c"], "edge", None)})


@every
@pytest.mark.slow
def test_a_choice_from_a_module_is_that_modules_object(evaluator, monkeypatch):
    space = {"c": fwask.Choice([SHARP, BLUNT, *TOOLS])}
    trials = run(which_tool, evaluator, 4, space).trials
    assert all(space["c"].choices[int(trial.value)] is trial.x["c"] for trial in trials)
    monkeypatch.setattr(SHARP, "edge", 2)
    assert run(which_tool, evaluator, 1, {"c": fwask.Choice([SHARP])}).best.info == {"edge": 2}


@every
@pytest.mark.slow
def test_each_trial_has_its_own_lists_dicts_and_arrays(evaluator):
    def objective(x):
        x["layers"].append(1)
        x["plan"]["steps"][0] += 1
        return len(x["layers"]) + x["plan"]["steps"].sum()

    layers, plan = [8], {"steps": np.zeros(2)}
    space = {"layers": fwask.Choice([layers]), "plan": fwask.Choice([plan]), "r": (0, 1)}
    result = run(objective, evaluator, 5, space)
    assert [trial.value for trial in result.trials] == [3] * 5
    assert result.x["layers"] == layers == [8] and not plan["steps"].any()


@every
def test_each_trial_keeps_its_own_info(evaluator):
    class Simulator:
        def __init__(self):
            self.state = types.SimpleNamespace(field=np.zeros(2), log=[])

        def __call__(self, x):
            self.state.field[:] = fwask.current_trial().id
            self.state.log[:] = [fwask.current_trial().id]
            return fwask.Outcome(1.0, info={"state": self.state, **vars(self.state)})

    for trial in run(fwask.PerWorker(Simulator), evaluator, 6).trials:
        info = trial.info
        assert info["field"][0] == info["log"][0] == info["state"].field[0] == trial.id


@every
@pytest.mark.slow
def test_a_true_or_false_constraint_gets_one_warning(evaluator):
    with pytest.warns(UserWarning, match="stress - 160, not stress <= 160") as caught:
        run(lambda x: fwask.Outcome(1.0, [x[0] <= 160]), evaluator)
    assert sum("stress" in str(warning.message) for warning in caught) == 1


def test_so_does_one_that_is_told():
    with pytest.warns(UserWarning, match="True or False"):
        fwask.Outcome(1.0, np.arange(2) > 0)


@every
@pytest.mark.slow
def test_the_objective_sees_the_drivers_arguments(evaluator, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["fit.py", "7"])
    assert run(lambda x: int(sys.argv[1]), evaluator, 2).fun == 7


@pytest.mark.parametrize("evaluator", ["serial", "process", "ray", slow("slurm")], indirect=True)
@pytest.mark.slow
def test_it_has_the_drivers_folder_and_strictness(evaluator, monkeypatch, tmp_path):
    def objective(x):
        return float(np.loadtxt("number")) + np.float64(1) / (fwask.current_trial().id - 1)

    monkeypatch.chdir(tmp_path)
    (tmp_path / "number").write_text("3")
    assert run(objective, evaluator, 2).trials[1].error.startswith("RuntimeWarning")
    with np.errstate(divide="raise"):
        first, second = run(objective, evaluator, 2).trials
    assert first.value == 2 and second.error.startswith("FloatingPointError")


@posix
@every
def test_a_forked_child_that_exits_is_no_second_worker(evaluator, tmp_path):
    def objective(x):
        if not (child := os.fork()):
            sys.exit(3)
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])

    run(objective, evaluator, 2, journal=tmp_path / "run.jsonl")
    assert [trial.value for trial in fwask.load(tmp_path / "run.jsonl").trials] == [3, 3]


OWN_POOL = """
    import contextlib, functools, json, multiprocessing, signal, sys
    from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
    import fwask
    from fwask.evaluators import *

    SCALE = 1

    def cube(n):
        return n ** 3

    def scaled(n):
        return SCALE * n

    def has_default_handler(_):
        return signal.getsignal(signal.SIGTERM) == signal.SIG_DFL

    FORK = "spawn" if sys.platform == "win32" else "fork"

    def mapped(x, method=FORK):
        with multiprocessing.get_context(method).Pool(2) as pool:
            assert all(pool.map(has_default_handler, [1, 2]))
            return sum(pool.map(cube, [1, 2]))

    class Mapper:
        def __call__(self, x):
            return mapped(x)

    def chosen(x):
        global SCALE
        SCALE = 3
        with multiprocessing.get_context(FORK).Pool(1) as pool:
            return pool.apply(x["c"], [2]) + 100 * (x["c"] == cube)

    def evaluator(kind, stack):
        if kind == "dask":
            from tests.helpers import dask_client
            return ExecutorEvaluator(stack.enter_context(dask_client()).get_executor(), 1)
        if kind == "ray":
            from fwask.evaluators.ray.startup import private_ray
            stack.enter_context(private_ray(num_cpus=2, object_store_memory=2**27))
            return RayEvaluator(1)
        if kind == "slurm":
            return SlurmEvaluator(4)
        if kind in ("threads", "futures"):
            fork = multiprocessing.get_context(FORK)
            executor = ThreadPoolExecutor(1) if kind == "threads" else ProcessPoolExecutor(1, fork)
            return ExecutorEvaluator(stack.enter_context(executor), 1)
        return SerialEvaluator() if kind == "serial" else ProcessEvaluator(1)

    if __name__ == "__main__":
        sys.path.append(sys.argv[2])
        with contextlib.ExitStack() as stack:
            run = functools.partial(fwask.minimize, evaluator=evaluator(sys.argv[1], stack))
            results = [
                run(mapped, [(0, 1)], 12),
                run(functools.partial(mapped, method="spawn"), [(0, 1)], 1),
                run(Mapper(), [(0, 1)], 1),
                run(fwask.PerWorker(Mapper), [(0, 1)], 1),
                run(chosen, {"c": fwask.Choice([cube, scaled])}, 2),
            ]
        values = [sorted(trial.value for trial in result.trials) for result in results]
        json.dump(values, open("values.json", "w"))
"""


@pytest.mark.parametrize(
    "kind", ["serial", "process", *map(slow, ["threads", "futures", "dask", "ray", "slurm"])]
)
@pytest.mark.slow
def test_a_script_may_map_its_functions_over_a_pool_of_its_own(kind, tmp_path, request):
    if kind == "slurm":
        request.getfixturevalue(kind)
    with Script(tmp_path, OWN_POOL, kind, ROOT) as script:
        script.finish()
    assert json.loads((tmp_path / "values.json").read_text()) == [[9] * 12, [9], [9], [9], [6, 108]]


@remote
@pytest.mark.slow
def test_a_choice_that_cannot_reach_the_worker_fails_its_trial(evaluator, monkeypatch):
    module = types.ModuleType("only_here")
    module.Solver = type("Solver", (), {"__module__": "only_here"})
    monkeypatch.setitem(sys.modules, "only_here", module)
    choices = [module.Solver, threading.Lock(), "plain"]
    trials = run(lambda x: 1.0, evaluator, 3, {"c": fwask.Choice(choices)}).trials
    errors = [next(t.error for t in trials if t.x["c"] is choice) for choice in choices]
    assert "cannot be loaded in the worker" in errors[0] and "only_here" in errors[0]
    assert "cannot be pickled" in errors[1] and errors[2] is None
    with pytest.raises(RuntimeError, match="only_here"):
        run(lambda x: 1.0, evaluator, 1, {"c": fwask.Choice([module.Solver])})


@remote
def test_what_only_the_worker_can_import_costs_one_trial_at_most(evaluator, tmp_path):
    (tmp_path / "only_there.py").write_text("class Diverged(Exception): pass")

    def objective(x):
        sys.path.append(str(tmp_path))
        diverged = importlib.import_module("only_there").Diverged("at step 3")
        if fwask.current_trial().id == 1:
            raise diverged
        return fwask.Outcome(1.0, info={"near miss": diverged, "steps": 3})

    first, second = run(objective, evaluator, 2).trials
    assert repr(first.info) == "{'near miss': <unsaved Diverged>, 'steps': 3}"
    assert second.error == "Diverged: at step 3" and "only_there" not in sys.modules


@remote
@pytest.mark.slow
def test_a_class_that_comes_back_leaves_the_drivers_as_it_was(evaluator):
    class State:
        def describe(self):
            return "state"

    method = State.describe
    result = run(lambda x: fwask.Outcome(1.0, info={"state": State()}), evaluator, 1)
    assert type(result.best.info["state"]) is State and State.describe is method


@pytest.mark.parametrize("evaluator", EVALUATORS[1:], indirect=True)
def test_an_error_in_the_driver_keeps_what_has_finished(evaluator, tmp_path):
    def wait_for(name):
        while not (tmp_path / name).exists():
            time.sleep(0.01)

    def objective(x):
        row = fwask.current_trial().id
        (tmp_path / f"began {row}").touch()
        wait_for("go" if row else "began 1")
        (tmp_path / f"ended {row}").touch()
        return 1.0

    def callback(trial):
        (tmp_path / "go").touch()
        wait_for("ended 1")
        time.sleep(2)
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError) as caught:
        run(objective, evaluator, 2, callback=callback)
    assert caught.value.result.nfev == 2


def test_trials_of_two_optimizers_are_not_mixed_up():
    trials = [fwask.Optimizer(BOX, seed=seed).ask()[0] for seed in (0, 1)]
    with (
        fwask.evaluators.SerialEvaluator().start(functools.partial(sum)) as pool,
        pytest.raises(ValueError, match="two trials have the id 0"),
    ):
        pool.map(trials)


@pytest.mark.parametrize("evaluator", EVALUATORS[1:], indirect=True)
def test_outputs_are_the_same_on_every_evaluator(evaluator):
    def beam(x):
        stress = 3840 / (x["width"] * x["depth"] ** 2)
        return {"mass": x["width"] * x["depth"], "stress": [stress / 2, -stress], "solver": "lu"}

    def trials(evaluator):
        space = {"width": (1, 9), "depth": (1, 9)}
        goals = {
            "minimize": "mass",
            "subject_to": ["max(abs(stress)) <= 160", "depth <= 2 * width"],
        }
        return fwask.optimize(
            beam, space, 8, evaluator=evaluator, batch_size=2, seed=0, **goals
        ).trials

    assert trials(evaluator) == trials(fwask.evaluators.SerialEvaluator())
