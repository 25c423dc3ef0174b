"""The searcher for Ray Tune."""

import pickle

import numpy as np
import pytest

from fwask.integrations.tune import FireworksSearch
from tests.helpers import ROOT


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


@pytest.mark.search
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


@pytest.mark.slow
@pytest.mark.search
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


@pytest.mark.slow
def test_a_real_scheduler_stops_trials(ray, tmp_path):
    from ray import tune

    def trainable(config):
        number = len([*tmp_path.glob("began*")])
        (tmp_path / f"began {number}").touch()
        for step in range(1, 5):
            tune.report({"loss": number + 1 / step})

    search, scheduler = FireworksSearch(seed=0), tune.schedulers.ASHAScheduler(max_t=4)
    settings = {"num_samples": 3, "max_concurrent_trials": 1, "reuse_actors": True}
    config = tune.TuneConfig("min", "loss", search, scheduler, **settings)
    run = tune.RunConfig(storage_path=str(tmp_path), verbose=0)
    space = {"x": tune.uniform(0, 1)}
    tune.Tuner(trainable, param_space=space, tune_config=config, run_config=run).fit()
    assert [it.status for it in search._campaign.result().trials] == ["done", "stopped", "stopped"]


def branching():
    from ray import tune

    tree = {
        "kind": "tree",
        "depth": tune.randint(1, 9),
        "rate": tune.choice([0, tune.uniform(1, 2)]),
    }
    return {"model": tune.choice([{"kind": "linear"}, tree]), "size": tune.uniform(0, 1)}


@pytest.mark.search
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
    trials = search._campaign.result().trials
    assert [trial.value for trial in trials if trial.status == "done"] == [0, 1, 2]


def report(search, name, losses, is_returned):
    """Make the calls of Tune's controller for a trial that returns, or that a scheduler stops."""
    results = [{"loss": it, "training_iteration": i} for i, it in enumerate(losses, 1)]
    search.suggest(name)
    for result in results if is_returned else results[:-1]:
        search.on_trial_result(name, result)
    search.on_trial_complete(name, results[-1] | {"done": True})


def test_a_trial_that_a_scheduler_ended_early_is_stopped(tmp_path):
    search = FireworksSearch(tune_space(), "loss", "min", seed=0)
    report(search, "at the most iterations", [5, 4, 3], is_returned=False)
    report(search, "pruned", [-1], is_returned=False)
    report(search, "converged", [5, 2], is_returned=True)
    search.save(tmp_path / "state")
    for path in (tmp_path / "state", ROOT / "tests" / "samples" / "tune-v3.json"):
        (restored := FireworksSearch()).restore(path)
        report(restored, "pruned later", [9, -2], is_returned=False)
        known = restored._campaign.result()
        assert [it.status for it in known.trials] == ["done", "stopped", "done", "stopped"]
        assert known.fun == 2


def test_points_to_evaluate_run_first_and_once_and_are_completed():
    whole = {
        "model": {"rate": 0.5, "layers": [2, 7]},
        "gap": 0.4,
        "width": 12,
        "kind": "b",
        "constant": "kept",
    }
    points = [whole, whole, {"model": {"rate": 0.25}}, {"model/rate": 0.125, "kind": "b"}]
    search = FireworksSearch(seed=0, points_to_evaluate=points)
    search.set_search_properties("loss", "min", tune_space())
    first, second, third, fourth = drive(search, range(4))
    assert first == whole and fourth not in (first, second, third)
    assert (second["model"]["rate"], second["width"], second["kind"]) == (0.25, 8, "a")
    assert (third["model"]["rate"], third["kind"]) == (0.125, "b")
    assert [it.status for it in search._campaign.result().trials] == ["done"] * 4


def test_points_to_evaluate_pick_their_branches():
    from ray import tune

    models = [{"kind": "tree", "depth": 3, "rate": 1.5}, {"kind": "linear"}, {"rate": 0}]
    points = [{"model": it} for it in models]
    search = FireworksSearch(branching(), "loss", "min", points_to_evaluate=points)
    first, second, third = (search.suggest(str(i))["model"] for i in range(3))
    assert [first, second] == models[:2] and (third["kind"], third["rate"]) == ("tree", 0)
    unit = tune.uniform(0, 1)
    space, point = {"m": tune.choice([{"a": unit, "b": unit}, {"a": unit}])}, {"m": {"a": 0.5}}
    assert FireworksSearch(space, "loss", "min", points_to_evaluate=[point]).suggest("0") == point


@pytest.mark.parametrize("before", [0, 2, 5])
def test_points_to_evaluate_survive_a_checkpoint(before, tmp_path):
    points = [{"gap": gap} for gap in (0.2, 0.4, 0.8)]
    search = FireworksSearch(tune_space(), "loss", "min", seed=0, points_to_evaluate=points)
    drive(search, range(before))
    search.save(tmp_path / "state")
    copies = [FireworksSearch(), FireworksSearch(points_to_evaluate=points)]
    for each in copies:
        each.restore(tmp_path / "state")
    copies.append(pickle.loads(pickle.dumps(search)))
    expected = drive(search, range(before, 8))
    assert all(drive(each, range(before, 8)) == expected for each in copies)


def test_points_to_evaluate_survive_a_checkpoint_from_before_the_space(tmp_path):
    FireworksSearch(points_to_evaluate=[{"model": {"rate": 0.25}}]).save(tmp_path / "state")
    (search := FireworksSearch()).restore(tmp_path / "state")
    search.set_search_properties("loss", "min", tune_space())
    assert search.suggest("first")["model"]["rate"] == 0.25


def test_new_points_to_evaluate_follow_an_old_checkpoint():
    search = FireworksSearch(points_to_evaluate=[{"size": 0.125}])
    search.restore(ROOT / "tests" / "samples" / "tune-v2.json")
    assert search.suggest("next")["size"] == 0.125


@pytest.mark.parametrize(
    ("space", "point", "cause"),
    [
        (tune_space, {"model": {"rate": 2}}, "'model/rate': 2 is outside"),
        (tune_space, {"model": {"rat": 1}}, "no 'model/rat'; did you mean 'rate'"),
        (tune_space, {"model": {"layers": [1]}}, "'model/layers' has 2 elements"),
        (tune_space, {"model": 3}, "'model' is a dict"),
        (tune_space, {"kind": "c"}, "'kind': 'c' is not one of"),
        (tune_space, {"constant": "changed"}, "is the constant 'kept'"),
        (branching, {"model": {"kind": "linear", "depth": 2}}, "fits no option of 'model'"),
        (branching, {"model": {"depth": 9}}, "'model/depth': 9 is outside"),
    ],
)
def test_a_bad_point_to_evaluate_is_named(space, point, cause):
    with pytest.raises(ValueError, match=rf"points_to_evaluate\[1\]: .*{cause}"):
        FireworksSearch(space(), points_to_evaluate=[{}, point])


def test_points_to_evaluate_must_be_a_list():
    with pytest.raises(TypeError, match="must be a list of dicts"):
        FireworksSearch(points_to_evaluate={"gap": 0.2})
