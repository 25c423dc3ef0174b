import pickle

import numpy as np
import optuna
import pytest
from optuna.testing import pytest_samplers
from scipy import optimize

from fwask.integrations.optuna import FireworksSampler
from fwask.integrations.scipy import fireworks
from fwask.integrations.tune import FireworksSearch
from tests.helpers import ROOT, sphere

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


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
@pytest.mark.parametrize("n_jobs", [1, 3])
def test_optuna_in_both_directions_and_threads(direction, sign, n_jobs):
    study = optuna.create_study(direction=direction, sampler=FireworksSampler(seed=0))
    study.optimize(lambda trial: sign * bowl(trial), n_trials=70, n_jobs=n_jobs)
    assert abs(study.best_value) < 1e-3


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


def tune_space():
    from ray import tune

    return {
        "model": {"rate": tune.loguniform(1e-4, 1), "layers": [tune.randint(1, 3), 7]},
        "gap": tune.quniform(0.2, 1, 0.2),
        "width": tune.qrandint(3, 12, 4),
        "kind": tune.choice(["a", "b"]),
        "constant": "kept",
    }


def tune_loss(config):
    return (np.log10(config["model"]["rate"]) + 2) ** 2 + config["gap"] + (config["kind"] == "a")


def drive(search, ids):
    configs = [search.suggest(str(i)) for i in ids]
    for i, config in zip(ids, configs, strict=True):
        search.on_trial_complete(
            str(i), None if i % 9 == 8 else {"loss": tune_loss(config)}, error=i % 18 == 8
        )
    return configs


def test_tune_spaces_and_save_and_restore(tmp_path):
    search = FireworksSearch(tune_space(), "loss", "min", seed=0)
    configs = [config for i in range(0, 40, 2) for config in drive(search, [i, i + 1])]
    assert {tuple(c["model"]["layers"]) for c in configs} == {(1, 7), (2, 7)}
    assert {c["width"] for c in configs} == {4, 8, 12} and {c["gap"] for c in configs} <= {
        0.2,
        0.4,
        0.6,
        0.8,
        1,
    }
    assert min(map(tune_loss, configs)) < 0.25
    search.suggest("running")
    search.save(tmp_path / "state")
    restored = FireworksSearch()
    restored.restore(tmp_path / "state")
    searches = search, restored, pickle.loads(pickle.dumps(search))
    for each in searches:
        each.on_trial_complete("running", {"loss": 0.3})
    first, second, third = (drive(each, [50, 51, 52]) for each in searches)
    assert first == second == third


def test_the_sample_of_a_tune_checkpoint_opens():
    search = FireworksSearch()
    search.restore(ROOT / "tests" / "samples" / "tune-v1.json")
    assert search.suggest("new")["constant"] == "kept"
    assert sum(trial.status == "done" for trial in search._campaign.result().trials) == 3


def test_tune_refuses_what_it_cannot_search():
    from ray import tune

    for domain, cause in (
        (tune.randn(), "no bounds"),
        (tune.grid_search([1]), "grid_search"),
        (tune.choice([(1, tune.sample_from(len)), 2]), "no bounds"),
        (tune.choice([tune.grid_search([1, 2]), 3]), "grid_search"),
    ):
        with pytest.raises(ValueError, match=cause):
            FireworksSearch({"a": domain})


def test_a_real_tuner_with_errors(ray, tmp_path):
    from ray import tune

    calls = tmp_path / "calls"

    def trainable(config):
        if not calls.exists():
            calls.touch()
            raise RuntimeError("diverged")
        return {"score": -((config["a"]["x"] - 1) ** 2)}

    config = tune.TuneConfig(
        metric="score",
        mode="max",
        search_alg=FireworksSearch(seed=0),
        num_samples=14,
        max_concurrent_trials=1,
        reuse_actors=True,
    )
    run = tune.RunConfig(storage_path=str(tmp_path), verbose=0)
    results = tune.Tuner(
        trainable, param_space={"a": {"x": tune.uniform(-5, 5)}}, tune_config=config, run_config=run
    ).fit()
    assert results.num_errors == 1 and results.get_best_result().metrics["score"] > -1e-3


def test_scipy_with_arguments_bounds_and_every_form_of_constraint():
    constraints = [
        {"type": "ineq", "fun": lambda x, top: top - x[0], "args": (1,)},
        optimize.LinearConstraint([[0, 1, 0]], ub=0.5),
        optimize.NonlinearConstraint(lambda x: x[2] ** 3, 8, np.inf),
    ]
    options = {"budget": 120, "seed": 0}
    result = optimize.minimize(
        lambda x, a: a * sphere(x),
        [9, 0, 0],
        (2,),
        fireworks,
        bounds=optimize.Bounds(-5, 5),
        constraints=constraints,
        options=options,
    )
    assert isinstance(result, optimize.OptimizeResult) and result.success and result.nfev == 120
    assert result.x == pytest.approx([1, 0.5, 2], abs=1e-2)


def test_scipy_callbacks_and_mistakes():
    seen = []

    def modern(intermediate_result):
        seen.append(intermediate_result.fun)
        if len(seen) == 5:
            raise StopIteration

    def run(**settings):
        return optimize.minimize(
            sphere, [0.0], method=fireworks, **{"bounds": [(-5, 5)]} | settings
        )

    stopped = run(callback=modern)
    assert (stopped.nfev, stopped.status) == (5, 99) and seen == sorted(seen, reverse=True)
    assert run(callback=seen.append, options={"maxfev": 7}).x == seen[-1]
    with pytest.warns(optimize.OptimizeWarning, match="budgte"):
        run(options={"budgte": 3, "budget": 1})
    with pytest.raises(ValueError, match="bounds"):
        run(bounds=None)
    with pytest.raises(ValueError, match="equality"):
        run(constraints={"type": "eq", "fun": sum})
    with pytest.raises(ValueError, match="equality"):
        run(constraints={"type": "EQ", "fun": sum})
    with pytest.warns(UserWarning, match="True or False"):
        run(constraints={"type": "ineq", "fun": lambda x: x[0] < 1}, options={"budget": 1})
    upper = run(constraints={"type": "INEQ", "fun": lambda x: 1 - x[0]}, options={"seed": 0})
    assert upper.x == pytest.approx([1], abs=1e-3)


def test_scipy_keeps_feasible_the_rows_that_ask_for_it():
    rule = optimize.LinearConstraint([[1, 1], [1, -1]], ub=[1, -1], keep_feasible=[True, False])
    settings = {"method": fireworks, "bounds": [(-5, 5)] * 2, "constraints": rule}
    result = optimize.minimize(sphere, [0, 0], options={"budget": 80, "seed": 0}, **settings)
    sums, differences = rule.A @ np.transpose([trial.x for trial in result.trials])
    assert sums.max() <= 1 and differences.max() > -1
    assert result.x == pytest.approx([0, 1], abs=0.05)
    with pytest.raises(ValueError, match="keep_feasible"):
        optimize.minimize(sphere, [1, 1], **settings)


def branching():
    from ray import tune

    tree = {
        "kind": "tree",
        "depth": tune.randint(1, 9),
        "rate": tune.choice([0, tune.uniform(1, 2)]),
    }
    return {"model": tune.choice([{"kind": "linear"}, tree]), "size": tune.uniform(0, 1)}


def test_tune_searches_distributions_inside_a_choice_and_restores_them(tmp_path):
    search, losses = FireworksSearch(branching(), "loss", "min", seed=0), []
    for i in range(50):
        model, size = search.suggest(str(i)).values()
        assert set(model) == ({"kind", "depth", "rate"} if model["kind"] == "tree" else {"kind"})
        losses.append(abs(model.get("depth", 4) - 6) + abs(model.get("rate", 0) - 1.5) + size)
        search.on_trial_complete(str(i), {"loss": losses[-1]})
    search.save(tmp_path / "saved")
    (again := FireworksSearch()).restore(tmp_path / "saved")
    assert min(losses) < 0.05 and again.suggest("next") == search.suggest("next")


def test_the_sample_of_tune_checkpoint_2_opens():
    (search := FireworksSearch(branching())).restore(ROOT / "tests" / "samples" / "tune-v2.json")
    assert search.suggest("next")["model"]["kind"] in ("linear", "tree")
    assert [trial.value for trial in search._campaign.result().trials[:3]] == [0, 1, 2]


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
