"""The sampler for Optuna."""

import pickle

import numpy as np
import optuna
import pytest
from optuna.testing import pytest_samplers

from fwask.integrations.optuna import FireworksSampler
from tests.problems import (
    hypervolume_share,
    two_bowls,
)

optuna.logging.set_verbosity(optuna.logging.ERROR)


class TestOptunasOwnSuite(
    pytest_samplers.BasicSamplerTestCase,
    pytest_samplers.RelativeSamplerTestCase,
    pytest_samplers.MultiObjectiveSamplerTestCase,
):
    @pytest.fixture
    def sampler(self):
        return FireworksSampler


def bowl(trial):
    x, rate = trial.suggest_float("x", -5, 5), trial.suggest_float("rate", 1e-4, 1, log=True)
    return (
        (x - 2) ** 2 + (np.log10(rate) + 3) ** 2 + (trial.suggest_int("n", 0, 10, step=2) - 4) ** 2
    )


@pytest.mark.search
@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
@pytest.mark.parametrize("n_jobs", [1, 3])
def test_optuna_in_both_directions_and_threads(direction, sign, n_jobs):
    study = optuna.create_study(direction=direction, sampler=FireworksSampler(seed=0))
    study.optimize(lambda trial: sign * bowl(trial), n_trials=70, n_jobs=n_jobs)
    assert abs(study.best_value) < 1e-3


@pytest.mark.search
def test_optuna_failed_pruned_enqueued_and_conditional_trials():
    def objective(trial):
        x = trial.suggest_float("x", -5, 5)
        if x < -3:
            raise optuna.TrialPruned if x < -4 else RuntimeError
        if trial.suggest_categorical("model", ["flat", None]) == "flat":
            return (x - 2) ** 2 + 1
        return (x - 2) ** 2 + (trial.suggest_float("y", 0, 1) - 0.7) ** 2

    study = optuna.create_study(sampler=FireworksSampler(seed=0))
    for params in ({"x": -4.5}, {"x": 0, "model": "flat"}, {"x": -3.5}, {"x": 0, "model": "flat"}):
        study.enqueue_trial(params)
    study.optimize(objective, n_trials=80, catch=[RuntimeError])
    assert [t.state.name for t in study.trials[:3]] == ["PRUNED", "COMPLETE", "FAIL"]
    assert study.best_value < 1e-3


@pytest.mark.search
def test_optuna_learns_from_a_reloaded_study(tmp_path):
    storage = optuna.storages.JournalStorage(
        optuna.storages.journal.JournalFileBackend(str(tmp_path / "log"))
    )
    first = optuna.create_study(
        study_name="s", storage=storage, sampler=optuna.samplers.RandomSampler(0)
    )
    first.optimize(bowl, n_trials=40)
    sampler = pickle.loads(pickle.dumps(FireworksSampler(seed=0)))
    again = optuna.load_study(study_name="s", storage=storage, sampler=sampler)
    again.optimize(bowl, n_trials=5)
    assert again.best_trial.number >= 40 and again.best_value < 1e-2


@pytest.mark.search
@pytest.mark.parametrize("seeds", [range(4), [0] * 4])
def test_optuna_samplers_that_share_a_storage_do_not_repeat_each_other(seeds):
    storage = optuna.storages.InMemoryStorage()
    optuna.create_study(study_name="s", storage=storage)
    studies = [
        optuna.load_study(study_name="s", storage=storage, sampler=FireworksSampler(seed))
        for seed in seeds
    ]
    for _ in range(15):
        running = [(study, trial := study.ask(), bowl(trial)) for study in studies]
        for study, trial, value in running:
            study.tell(trial, value)
    points = np.array([[t.params["x"], t.params["rate"], t.params["n"]] for t in study.trials])
    assert len(np.unique(points, axis=0)) == 60 and study.best_value < 1e-2


@pytest.mark.search
def test_optuna_works_out_which_parameter_another_depends_on():
    def objective(trial):
        if trial.suggest_categorical("kind", ["flat", "deep", "none"]) != "deep":
            return 2.0
        layers = range(trial.suggest_int("layers", 1, 2))
        return 2 - sum(1 - (trial.suggest_float(f"w{i}", 0, 1) - 0.3) ** 2 for i in layers)

    study = optuna.create_study(sampler=(sampler := FireworksSampler(seed=0)))
    study.enqueue_trial({"kind": "deep"})
    study.optimize(objective, n_trials=40)
    when = {"layers": "`kind` not in [0, 2]", "w0": "`kind` not in [0, 2]", "w1": "`layers` > 1"}
    assert sampler._mirror.key[2] == when and study.best_value < 1e-3
    assert sum(trial.value == 2 for trial in study.trials) <= 4


@pytest.mark.search
def test_optuna_with_two_objectives():
    def objective(trial):
        a, b = two_bowls(np.array([trial.suggest_float(name, -1, 3) for name in "pq"])).values()
        return -a, b

    sampler = FireworksSampler(seed=0)
    study = optuna.create_study(directions=["maximize", "minimize"], sampler=sampler)
    study.optimize(objective, n_trials=36)
    assert (
        hypervolume_share(np.array([*trial.params.values()]) for trial in study.best_trials) > 0.95
    )


@pytest.mark.parametrize("settings", [{"low": 0}, {"low": 1, "log": True}])
def test_an_integer_too_wide_to_search_is_random_and_the_rest_is_searched(settings):
    def objective(trial):
        trial.suggest_int("seed", high=2**62, **settings)
        return trial.suggest_float("x", 0, 1)

    study = optuna.create_study(sampler=FireworksSampler(seed=0))
    study.optimize(objective, n_trials=4)
    assert study.sampler.infer_relative_search_space(study, study.trials[-1]).keys() == {"x"}
    assert len({trial.params["seed"] for trial in study.trials}) > 1


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_a_pruned_trial_reaches_the_search_as_stopped(direction, sign):
    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        for step in range(3):
            trial.report(sign * (x - 10 * (trial.number % 2)), step)
            if trial.number % 2:
                raise optuna.TrialPruned
        return sign * x

    study = optuna.create_study(direction=direction, sampler=FireworksSampler(seed=0))
    study.optimize(objective, n_trials=7)
    known = study.sampler._mirror._campaign.result()
    assert [trial.status for trial in known.trials[:2]] == ["done", "stopped"]
    assert "failed" not in [trial.status for trial in known.trials] and sign * known.fun >= 0


def at_least_one(trial):
    return np.array([1 - trial.params["x"] - trial.params["y"]], dtype=np.float32)


def distance(trial):
    return trial.suggest_float("x", -2, 2) ** 2 + trial.suggest_float("y", -2, 2) ** 2


@pytest.mark.search
def test_constraints_survive_pickling_and_a_reloaded_study(tmp_path):
    def storage():
        backend = optuna.storages.journal.JournalFileBackend(str(tmp_path / "log"))
        return optuna.storages.JournalStorage(backend)

    sampler = FireworksSampler(seed=0, constraints_func=at_least_one)
    study = optuna.create_study(study_name="s", storage=storage(), sampler=sampler)
    study.enqueue_trial({"x": 0, "y": 0})
    study.optimize(distance, n_trials=10)
    sampler = pickle.loads(pickle.dumps(sampler))
    again = optuna.load_study(study_name="s", storage=storage(), sampler=sampler)
    again.optimize(distance, n_trials=25)
    assert again.trials[0].value == 0 and 0.499 < again.best_value < 0.52
    assert all(len(trial.system_attrs["constraints"]) == 1 for trial in again.trials)


def test_constraints_are_not_asked_of_failed_or_pruned_trials():
    def objective(trial):
        trial.report(value := distance(trial), 0)
        if trial.number % 3:
            raise optuna.TrialPruned if trial.number % 3 == 1 else RuntimeError
        return value

    study = optuna.create_study(sampler=FireworksSampler(0, constraints_func=at_least_one))
    study.optimize(objective, n_trials=15, catch=[RuntimeError])
    assert ["constraints" in it.system_attrs for it in study.trials] == [True, False, False] * 5


@pytest.mark.parametrize("returned", [[np.nan], None, 1.0, ["low"]])
def test_bad_constraints_are_an_error_and_a_failure_to_the_search(returned):
    sampler = FireworksSampler(0, constraints_func=lambda it: [0] if it.number else returned)
    study = optuna.create_study(sampler=sampler)
    with pytest.raises(ValueError, match="constraints_func must return a sequence"):
        study.optimize(distance, n_trials=1)
    study.optimize(distance, n_trials=1)
    assert sampler._mirror._campaign.result().trials[0].status == "failed"


def test_constraints_can_be_added_to_a_study_that_has_trials():
    study = optuna.create_study(sampler=FireworksSampler(0))
    study.optimize(distance, n_trials=6)
    study.sampler = FireworksSampler(0, constraints_func=at_least_one)
    study.optimize(distance, n_trials=6)
    known = study.sampler._mirror._campaign.result().trials
    assert [len(it.constraints) for it in known if it.status == "done"] == [0] * 6 + [1] * 5


def test_constraints_func_must_be_a_function():
    with pytest.raises(TypeError, match="constraints_func must be a function"):
        FireworksSampler(constraints_func=[0])


def test_a_constraint_that_is_true_or_false_gets_a_warning():
    sampler = FireworksSampler(0, constraints_func=lambda it: [it.number <= 1])
    with pytest.warns(UserWarning, match="True or False"):
        optuna.create_study(sampler=sampler).optimize(distance, n_trials=1)
