"""A program written against fwask 0.3.0. It uses what that release added, and must never change.

``python program.py N`` takes each campaign N trials beyond its first budget, and prints the trials.
In an empty folder it writes a journal for each. Beside those journals, it goes on from them.
"""

import copy
import json
import pickle
import sys
from pathlib import Path

import numpy as np
import optuna
from gest_api.vocs import VOCS
from ray import tune
from sklearn.linear_model import Ridge

import fwask
from fwask.integrations.gest import FireworksGenerator
from fwask.integrations.optuna import FireworksSampler
from fwask.integrations.sklearn import FireworksSearchCV
from fwask.integrations.tune import FireworksSearch

MORE = int(sys.argv[1])
PLATE = {"width": (1, 9), "depth": (1, 9)}


def plate(x):
    stress = x.get("load", 1) * (4 / x["width"] + 9 / x["depth"]) * (1 - 4 / x.get("cells", 200))
    return {"mass": x["width"] + x["depth"], "stress": stress}


def corners():
    """Cases, a vector, a nested space, a constant, and a list of callbacks."""

    def simulate(x):
        assert fwask.current_trial().case["temp"] == x["temp"] and x["grade"] == "A"
        return {"loss": ((x["fins"] - x["temp"] / 100) ** 2).sum() + x["base"]["height"]}

    space = {"fins": fwask.Real(-1, 1, size=3), "base": {"height": (1, 2)}, "grade": "A"}
    cases, seen = {"cold": {"temp": -40}, "hot": {"temp": 85}}, []
    result = fwask.optimize(
        simulate,
        space,
        10 + MORE,
        cases=cases,
        minimize="max(each(loss))",
        subject_to="hot.loss - cold.loss <= 9",
        callback=[seen.append, seen.append],
        seed=1,
        journal="corners.jsonl",
    )
    assert result.fun == max(it["loss"] for it in result.best.cases.values())
    assert len(seen) % 2 == 0 and len(result.to_dataframe()) == 2 * result.nfev
    return result


def sampled():
    """A sample with no goal, an async objective, and a search that goes on from it."""

    async def simulate(x):
        return plate(x)

    if not Path("sampled.jsonl").exists():
        first = fwask.sample(simulate, PLATE, 8, design="lhs", seed=2, journal="sampled.jsonl")
        assert first.x is None and first.stop == "design"
    goals = {"minimize": "mass", "subject_to": "stress <= 5"}
    result = fwask.optimize(simulate, PLATE, 12 + MORE, seed=2, journal="sampled.jsonl", **goals)
    mean, std = result.predict({"width": 4, "depth": 5}, "mass")
    assert abs(mean - 9) < 3 and std >= 0
    return result


def rough():
    """A rough model, after a warm start."""
    earlier = fwask.sample(plate, PLATE, 4, design="grid")
    space = PLATE | {"cells": fwask.Fidelity([20, 200], cost=[1, 5])}
    goals = {"minimize": "mass", "subject_to": "stress <= 3", "warm_start": earlier}
    result = fwask.optimize(plate, space, 10 + MORE, seed=3, journal="rough.jsonl", **goals)
    assert result.x["cells"] == 200 and result.best.cost == 1 and result.spent <= 10 + MORE
    return result


def skipping():
    """Skipped cases, given as lists to combine."""
    settings = {"cases": {"load": [0.5, 0.6, 0.7, 0.8, 0.9, 1.0]}, "stop_early": True, "seed": 4}
    goals = {"minimize": "mass", "subject_to": "stress <= 3", "journal": "skipping.jsonl"}
    result = fwask.optimize(plate, PLATE, 8 + MORE, **settings, **goals)
    assert len(result.best.cases) == 6
    return result


def training():
    """A generator that may be stopped."""

    def train(x):
        for epoch in range(1, 9):
            yield (x["rate"] - 0.3) ** 2 + 0.1 / epoch

    settings = {"stop_early": True, "seed": 5, "journal": "training.jsonl"}
    result = fwask.minimize(train, {"rate": (0, 1)}, 10 + MORE, **settings)
    assert result.best.status == "done" and result.best.cost == 1
    return result


def fit():
    """A weighted fit, and what its errors imply."""
    bench = {"time": np.array([0.5, 1, 2, 3, 4.5]), "level": [3.52, 2.47, 1.25, 0.60, 0.23]}
    result = fwask.optimize(
        lambda x: {"level": x["start"] + x["slope"] * bench["time"]},
        {"start": (0, 9), "slope": (-3, 0)},
        16 + MORE,
        fit="level - bench.level",
        sigma=0.5,
        data={"bench": bench},
        seed=6,
        journal="fit.jsonl",
    )
    assert result.dof == 3 and result.chi_square == result.fun
    assert np.isclose(result.propagate("2 * start").std, 2 * result.uncertainty["start"])
    return result


def lab():
    """A manual loop with cases, stated errors and a trial that was cut short."""
    with fwask.Optimizer(PLATE, cases=2, minimize="mass", seed=7, journal="lab.jsonl") as opt:
        if not opt.trials:
            opt.tell(opt.ask()[0], {"mass": 30}, case=0, stopped=True)
            opt.add({"width": 2, "depth": 2}, {"mass": 4}, case="1")
        while len(opt.trials) < 6 + MORE or opt.pending:
            (trial,) = opt.pending or opt.ask()
            for name in opt.cases_to_run(trial):
                opt.tell(trial, {"mass": fwask.Estimate(plate(trial.x)["mass"], 0.1)}, case=name)
        assert list(opt.cases) == ["0", "1"]
        return opt.result()


def tune_search():
    """A searcher for Ray Tune with given points. Returns its new suggestions."""
    given = [{"rate": 0.25}, {"rate": 0.5}, {"rate": 0.75}]
    settings = {"metric": "loss", "mode": "min", "seed": 8, "points_to_evaluate": given}
    search, numbers = FireworksSearch({"rate": tune.uniform(0, 1)}, **settings), range(2 + MORE)
    if Path("tune.json").exists():
        search.restore("tune.json")
        numbers = numbers[2:]
    configs = []
    for number in numbers:
        configs.append(config := search.suggest(str(number)))
        search.on_trial_complete(str(number), {"loss": config["rate"]})
    search.save("tune.json")
    return configs


optimizer = fwask.Optimizer(PLATE, seed=9, strategy=fwask.SurrogateFWA(without=("coordinate",)))
twins = copy.deepcopy(optimizer), pickle.loads(pickle.dumps(optimizer))
assert twins[0].ask() == twins[1].ask() == optimizer.ask()

search = FireworksSearchCV(Ridge(), {"alpha": (0.1, 1)}, n_iter=3, cv=2, random_state=0)
assert 0.1 <= search.fit(np.arange(8.0)[:, None], np.arange(8.0)).best_params_["alpha"] <= 1

generator = FireworksGenerator(VOCS(variables={"a": [0, 1]}, objectives={"f": "MINIMIZE"}), seed=0)
generator.ingest([point | {"f": point["a"]} for point in generator.suggest(2)])

sampler = FireworksSampler(seed=0, constraints_func=lambda trial: [0.5 - trial.params["a"]])
optuna.create_study(sampler=sampler).optimize(lambda trial: trial.suggest_float("a", 0, 1), 3)

printed = {"tune": tune_search()}
for campaign in (corners, sampled, rough, skipping, training, fit, lab):
    result = campaign()
    assert fwask.load(f"{campaign.__name__}.jsonl").trials == result.trials
    printed[campaign.__name__] = [
        [trial.x, trial.status, trial.kind, trial.cost, trial.value, list(trial.cases)]
        for trial in result.trials
    ]
print(json.dumps(printed, default=np.ndarray.tolist))
