"""Each case as an evaluation of its own, in runs, in the manual loop and in the journal."""

import json
import signal
import time

import numpy as np
import pytest

import fwask
from fwask.evaluators import Evaluator, Pool, ProcessEvaluator, Report, SerialEvaluator
from tests.cases.helpers import CASES, GOALS, SPACE, finish, model, run
from tests.helpers import ROOT, Script, lines, wait_until


class Shuffling(Evaluator, Pool):
    """An evaluator as one was written for the first release. It finishes in a random order."""

    def __init__(self, workers):
        self.workers, self.running, self.rng = workers, {}, np.random.default_rng(workers)

    def start(self, objective):
        self.objective = objective
        return self

    @property
    def free(self):
        return self.workers - len(self.running)

    def submit(self, trial):
        assert trial.id not in self.running
        self.running[trial.id] = trial.x

    def collect(self, timeout):
        x = self.running.pop(number := int(self.rng.choice([*self.running])))
        return [Report(number, fwask.Outcome(None, outputs=self.objective(x) or {}))]

    def close(self):
        pass


def fragile(x):
    return None if x["a"] + x["t"] > 3 else model(x)


def test_a_batched_run_is_the_same_at_any_number_of_workers():
    first, *others = (run(18, fragile, batch_size=3, evaluator=Shuffling(n)) for n in (1, 4, 50))
    assert {"done", "failed"} == {trial.status for trial in first.trials}
    for other in others:
        assert other.trials == first.trials
        assert [(it.error, it.cases) for it in other.trials] == [
            (it.error, it.cases) for it in first.trials
        ]


def test_workers_are_filled_with_cases_before_another_trial_is_asked():
    pool, under_way = Shuffling(6), []
    result = run(8, lambda x: under_way.append(len(pool.running)) or model(x), evaluator=pool)
    assert under_way[:18] == [5] * 18 and result.nfev == 8


def test_a_failure_names_its_case_and_spares_the_rest():
    calls, seen = [], []

    def objective(x):
        calls.append((fwask.current_trial().id, x["t"]))
        return 1 / 0 if calls[-1] == (1, 0) else model(x)

    failed = run(3, objective, callback=seen.append).trials[1]
    assert failed.error == "case warm: ZeroDivisionError: division by zero"
    assert (1, 2) not in calls and len(calls) == 8 and [it.id for it in seen] == [0, 1, 2]
    assert failed.cases["cold"] == model({**failed.x, "t": -1})


def test_the_objectives_exception_is_raised_if_nothing_succeeds():
    with pytest.raises(KeyError, match="temperature"):
        run(3, lambda x: x["temperature"])


def test_a_time_out_is_each_cases_own():
    def objective(x):
        time.sleep(600 if (fwask.current_trial().id, x["t"]) == (1, 2) else 0)
        return model(x)

    trial = run(2, objective, timeout=3, batch_size=2).trials[1]
    assert (trial.status, trial.error) == ("timeout", "case hot: timed out after 3 s")
    assert trial.cases["warm"] == model({**trial.x, "t": 0})


@pytest.mark.parametrize("batch_size", [None, 2])
def test_a_run_resumes_exactly_from_any_line(batch_size, tmp_path):
    calls = []

    def objective(x):
        calls.append(x)
        return fragile(x)

    whole = run(7, objective, batch_size=batch_size, journal=tmp_path / "whole")
    written = lines(tmp_path / "whole")
    total = sum('"tell"' in line for line in written)
    for count in range(1, len(written)):
        (path := tmp_path / str(count)).write_text("\n".join(written[:count]) + "\n")
        calls.clear()
        again = run(7, objective, batch_size=batch_size, journal=path)
        assert again.trials == whole.trials == fwask.load(path).trials
        assert len(calls) == total - sum('"tell"' in line for line in written[:count])


KILLED = """
    import os, time, fwask

    def objective(x):
        with open("calls", "a") as file:
            file.write(f"{x['k']}\\n")
        while x["k"] >= 3 and os.path.exists("hold"):
            time.sleep(0.05)
        return x["k"]

    cases = {"k": range(8)}
    print(fwask.minimize(objective, {"a": (0, 1)}, 1, cases=cases, workers=2, journal="j").fun)
"""


def test_a_killed_run_repeats_only_the_cases_that_were_under_way(tmp_path):
    (tmp_path / "hold").touch()
    with Script(tmp_path, KILLED) as script:
        wait_until(lambda: len(lines(tmp_path / "calls")) == 5)
        script.process.kill()
        script.finish(-signal.SIGKILL)
    (tmp_path / "hold").unlink()
    with Script(tmp_path, KILLED) as script:
        assert script.finish().strip() == "3.5"
    assert sorted(map(int, lines(tmp_path / "calls"))) == [0, 1, 2, 3, 3, 4, 4, 5, 6, 7]


def test_the_manual_loop(tmp_path):
    with fwask.Optimizer(SPACE, cases=CASES, journal=tmp_path / "j", seed=0, **GOALS) as opt:
        first, second, third = opt.ask(3)
        outputs = model({**first.x, "t": 2})
        assert opt.tell(first, outputs, case="hot").status == "pending"
        assert opt.tell(first, outputs, case="hot").cases == {"hot": outputs}
        for told, case, words in [
            ({**outputs, "cost": -1}, "hot", "already has another result for case hot"),
            (outputs, "hott", "did you mean 'hot'"),
            (outputs, None, "say which one this is"),
            ({"cots": 1, "swing": 1}, "cold", "did you mean 'cots'"),
            ({"cold": outputs, "hot": {**outputs, "cost": -1}}, None, "another result"),
        ]:
            with pytest.raises(ValueError, match=words):
                opt.tell(first, told, case=case)
        assert list(opt.trials[0].cases) == ["hot"] and finish(opt, first).status == "done"
        assert opt.tell(second, None, case="warm").error.startswith("case warm:")
        assert opt.tell(second, outputs, case="hot").status == "failed"
        assert opt.tell(third, RuntimeError("no parts")).error == "RuntimeError: no parts"
    assert fwask.load(tmp_path / "j").trials == opt.trials


def test_corrections_and_cancellations(tmp_path):
    def opened():
        return fwask.Optimizer(SPACE, cases=CASES, journal=tmp_path / "j", seed=0, **GOALS)

    with opened() as opt:
        for _ in range(5):
            finish(opt, *opt.ask())
        opt.tell(*opt.ask(), None, case="cold")
        finish(opt, *opt.ask())
        swing = opt.trials[1].cases["hot"]["swing"]
        corrected = opt.tell(1, {"cost": 99}, case="hot", replace=True)
        assert corrected.value == 99 and corrected.cases["hot"]["swing"] == swing
        reopened = opt.tell(5, {"cost": 1, "swing": 2}, case="cold", replace=True)
        assert opt.pending == [reopened] and opt.result().nfev == 6
        assert opt.cancel(2).cases == {} and opt.result().nfev == 5
        assert opt.tell(2, {"cost": 77}, case="cold", replace=True).value == 77
        (proposed,) = opt.ask()
    (tmp_path / "j.snapshot").unlink()
    with opened() as again:
        assert again.trials == opt.trials and again.pending == [reopened, proposed]
        assert finish(again, reopened).status == "done" and again.result().nfev == 7


def test_a_trial_that_ran_elsewhere_moves_with_all_its_cases():
    opt = fwask.Optimizer(SPACE, cases=2)
    (trial,) = opt.ask()
    opt.tell(trial, 1.0, case=0, x={"a": 1.25})
    with pytest.raises(ValueError, match="already has other settings"):
        opt.tell(trial, 3.0, case=1, x={"a": 1.5})
    done = opt.tell(trial, 3.0, case=1)
    assert (done.x["a"], done.value, done.cases[1]) == (1.25, 2, {"value": 3})


def test_results_from_elsewhere_come_case_by_case():
    opt, x = fwask.Optimizer(SPACE, cases=2, budget=1), {"a": 1, "b": 2}
    assert opt.add(x, 1.0, case=0).status == "stopped" and opt.best is None
    assert opt.add(x, 3.0, case=1).value == 2 == opt.add(x, {0: 1.0, 1: 3.0}).value
    assert opt.add(x, {0: 1.0, 1: 5.0}).id == 1 and opt.result().nfev == 0 and opt.ask()


@pytest.mark.parametrize("evaluator", [SerialEvaluator(), ProcessEvaluator(2)])
def test_a_pool_maps_trials_over_their_cases(evaluator):
    opt = fwask.Optimizer(SPACE, cases=CASES, budget=4, seed=0, **GOALS)
    with evaluator.start(model) as pool:
        while trials := opt.ask(2):
            for trial, outcome in zip(trials, pool.map(trials), strict=True):
                opt.tell(trial, outcome)
    assert opt.trials == run(4, batch_size=2).trials


def test_the_sample_of_a_journal_with_cases():
    path = ROOT / "tests" / "samples" / "journal-v3-cases.jsonl"
    trials = fwask.load(path).trials
    assert [it.status for it in trials] == ["done", "stopped", "failed", "pending"]
    assert trials[0].value == 3 and trials[0].x["wing"]["upper"].tolist() == [0.25, 0.5]
    assert trials[2].error == "case hot: RuntimeError: no convergence"
    assert {json.loads(line).get("event") for line in lines(path)} >= {"amend", "reopen"}
