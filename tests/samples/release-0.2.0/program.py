"""A program written against fwask 0.2.0. It uses what that release added, and must never change.

``python program.py N`` takes each campaign N trials beyond its first budget, and prints the trials.
In an empty folder it writes a journal for each. Beside those journals, it goes on from them.
"""

import json
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from ray import tune

import fwask
from fwask.evaluators import Command, SlurmEvaluator
from fwask.integrations.tune import FireworksSearch
from fwask.strategies import Data, Sparks, Strategy

MORE = int(sys.argv[1])
BOX = [(-5, 5)] * 2
TIMES = np.linspace(0, 5, 120)  # Long enough for the journal to pack the curves.


def bowl(x):
    return ((x - 1) ** 2).sum(axis=-1)


def design():
    """Named outputs, limits, rules, conditions, data, a tolerance and a failure."""

    def simulate(x):
        if fwask.current_trial().id == 3:
            raise RuntimeError("diverged")
        stress = 3840 / (x["width"] * x["depth"] ** 2) / (1 + x.get("ribs", 0) / 10)
        area = x["width"] * x["depth"] + x.get("ribs", 0) + x["steel"]
        return {"area": area, "stress": [stress / 2, -stress], "solver": "direct"}

    space = {
        "width": (1, 9),
        "depth": fwask.Real(1, 9, log=True),
        "ribbed": fwask.Choice([False, True]),
        "ribs": fwask.Integer(1, 6, when="ribbed"),
        "grade": fwask.Choice(["low", "middle", "high"], ordered=True),
        "steel": (0, 1),
        "resin": (0, 1),
    }
    start = {"width": 6, "depth": 6, "ribbed": False, "grade": "low", "steel": 0.5, "resin": 0.5}
    result = fwask.optimize(
        simulate,
        space,
        20 + MORE,
        minimize="area * density",
        subject_to=["max(abs(stress)) <= 160", "depth <= 2 * width", "steel + resin == 1"],
        data={"density": 2.5},
        x0=start,
        tolerance=1e-6,
        seed=1,
        batch_size=2,
        journal="design.jsonl",
    )
    best = result.best
    assert result.success and best.values == (result.fun,) == (2.5 * best.outputs["area"],)
    assert best.info == {"solver": "direct"} and max(best.constraints) <= 0
    assert result.trials[3].error == "RuntimeError: diverged"
    assert result.settled is None or result.settled < result.nfev
    for trial in result.trials:
        x = trial.x
        assert ("ribs" in x) == x["ribbed"] and x["depth"] <= 2 * x["width"]
        assert abs(x["steel"] + x["resin"] - 1) < 1e-9
    return result


def fit():
    """Residuals against a table, and their standard errors."""
    bench = {"time": [0.5, 1, 2, 3, 4.5], "level": [3.52, 2.47, 1.25, 0.60, 0.23]}
    result = fwask.optimize(
        lambda x: {"level": x["start"] * np.exp(-x["rate"] * TIMES)},
        {"start": (0, 20), "rate": fwask.Real(0.1, 3, log=True)},
        12 + MORE,
        fit="interp(bench.time, times, level) - bench.level",
        data={"bench": bench, "times": TIMES},
        seed=2,
        journal="fit.jsonl",
    )
    residuals = np.interp(bench["time"], TIMES, result.best.outputs["level"]) - bench["level"]
    assert np.isclose(result.fun, residuals @ residuals)
    assert list(result.uncertainty) == ["start", "rate"] and result.covariance.shape == (2, 2)
    return result


def front():
    """Two objectives of opposite directions, under a limit."""
    result = fwask.optimize(
        lambda x: {"mass": x[0] * x[1], "stiffness": x[0] * x[1] ** 3},
        [(1, 9)] * 2,
        16 + MORE,
        minimize="mass",
        maximize="stiffness",
        subject_to="mass <= 30",
        x0=[2, 2],
        seed=3,
        batch_size=4,
        journal="front.jsonl",
    )
    masses, stiffnesses = np.transpose([trial.values for trial in result.front])
    assert result.best in result.front and masses.max() <= 30
    assert (np.diff(masses) >= 0).all() and (np.diff(stiffnesses) >= 0).all()
    assert list(result.importance(1)) in (["x0", "x1"], ["x1", "x0"])
    return result


def noisy():
    """A maximum under noise, with a rule on plain bounds."""

    def measure(x):
        return np.random.default_rng(fwask.current_trial().seed).normal(-bowl(x), 0.5)

    settings = {"noisy": True, "subject_to": "x[0] + x[1] <= 4", "journal": "noisy.jsonl"}
    result = fwask.maximize(measure, BOX, 20 + MORE, seed=4, **settings)
    assert result.stderr > 0 and all(trial.x.sum() <= 4 for trial in result.trials)
    return result


def lab():
    """A manual loop with other settings, a correction, a cancellation and an amendment."""

    def measure(x):
        return {"yield": 90 - (x["celsius"] - 85) ** 2 / 100 - x["hours"], "purity": 99}

    space = {"celsius": fwask.Integer(20, 80, step=5), "hours": (0.5, 12)}
    goals = {"maximize": "yield", "seed": 5, "journal": "lab.jsonl"}
    wider = space | {"celsius": fwask.Integer(20, 120, step=5), "stirring": (100, 900)}
    amended = goals | {"subject_to": ["purity >= 98"]}
    if not Path("lab.jsonl").exists():
        with fwask.Optimizer(space, **goals) as optimizer:
            first, second, third, fourth = optimizer.ask(4)
            optimizer.tell(first, {"yield": 853, "purity": 99})
            optimizer.tell(second, measure(second.x | {"celsius": 82}), x={"celsius": 82})
            optimizer.tell(third, None)
            optimizer.add({"celsius": 60, "hours": 2.0}, {"yield": 81.75, "purity": 97})
            optimizer.ask(1)  # It stays pending.
            optimizer.tell(first, {"yield": 85.3}, replace=True)
            optimizer.cancel(fourth)
        fwask.Optimizer(wider, amend={"stirring": 300}, **amended).close()
    with fwask.Optimizer(wider, **amended) as optimizer:
        while len(optimizer.trials) < 10 + MORE:
            (trial,) = optimizer.ask()
            optimizer.tell(trial, measure(trial.x))
        result = optimizer.result()
    statuses = ["done", "done", "failed", "cancelled", "done", "pending"]
    assert [trial.status for trial in result.trials[:6]] == statuses
    assert result.trials[0].outputs == {"yield": 85.3, "purity": 99}
    assert result.trials[1].x["celsius"] == 82 and not result.trials[4].feasible
    assert {trial.x["stirring"] for trial in result.trials[:6]} == {300}
    return result


class Incumbent(Data):
    x: object
    value: float


@dataclass(frozen=True)
class RandomWalk(Strategy):
    """Gaussian steps from the best feasible point, which prefer what ``allowed`` accepts."""

    step: float = 0.1

    def propose(self, state, n, rng, allowed):
        n, box = n or 4, state.box
        if state.memory is None:
            x = box.sample(8 * n, rng)
        else:
            steps = rng.normal(0, self.step, (8 * n, box.dimension))
            x = box.clip(state.memory.x + steps * box.side)
        if allowed is not None:
            x = x[np.argsort(~allowed(x), kind="stable")]
        return state.memory, Sparks.of(x[:n], "walk")

    def learn(self, state, sparks, values, constraints, rng):
        values = np.where((constraints <= 0).all(axis=1), values, np.inf)
        row = values.argmin()
        if values[row] < (np.inf if state.memory is None else state.memory.value):
            return Incumbent(sparks.x[row], float(values[row]))
        return state.memory


@dataclass(frozen=True)
class Delegate(Strategy):
    """The default strategy behind a class of the user's."""

    def propose(self, state, n, rng, allowed):
        return fwask.SurrogateFWA().propose(state, n, rng, allowed)

    def learn(self, state, sparks, values, constraints, rng):
        return fwask.SurrogateFWA().learn(state, sparks, values, constraints, rng)


def walk():
    """A strategy of the user's, with settings and a memory of its own."""
    result = fwask.minimize(
        lambda x: fwask.Outcome(bowl(x), constraints=[x[0] - 3]),
        BOX,
        16 + MORE,
        strategy=RandomWalk(step=0.05),
        feasible=lambda x: x[1] <= 3,
        seed=6,
        batch_size=2,
        journal="walk.jsonl",
    )
    assert result.strategy == "RandomWalk" and all(trial.x[1] <= 3 for trial in result.trials)
    return result


def delegate():
    settings = {"strategy": Delegate(), "seed": 7, "journal": "delegate.jsonl"}
    result = fwask.minimize(bowl, BOX, 14 + MORE, **settings)
    assert result.strategy == "Delegate"
    return result


def tune_search():
    """A searcher for Ray Tune with distributions inside a choice. Returns its new suggestions."""
    tree = {"kind": "tree", "depth": tune.randint(1, 9)}
    space = {"model": tune.choice([{"kind": "linear"}, tree]), "rate": tune.loguniform(1e-4, 1)}
    search, numbers = FireworksSearch(space, metric="loss", mode="min", seed=8), range(8 + MORE)
    if Path("tune.json").exists():
        search.restore("tune.json")
        numbers = numbers[8:]
    configs = []
    for number in numbers:
        configs.append(config := search.suggest(str(number)))
        assert ("depth" in config["model"]) == (config["model"]["kind"] == "tree")
        loss = config["rate"] + abs(config["model"].get("depth", 0) - 6)
        search.on_trial_complete(str(number), {"loss": loss}, error=number == 2)
    search.save("tune.json")
    return configs


def described(trial):
    x = trial.x if isinstance(trial.x, dict) else trial.x.tolist()
    outputs = {name: np.ravel(it)[:3].tolist() for name, it in trial.outputs.items()}
    return [x, trial.status, trial.kind, trial.error, outputs, trial.info]


SlurmEvaluator(workers=2, options={"partition": "short", "time": "0:10:00"}, poll=5)
steps = [["sh", "-c", "echo twice {{2 * x0}} > out.txt"], ["echo", "plain {{x0}}"]]
outputs = {"twice": {"file": "out.txt", "pattern": r"twice (\S+)"}, "plain": r"plain (\S+)"}
command = Command(steps, outputs=outputs, keep="none")
best = fwask.optimize(command, BOX, 2, minimize="twice - plain").best
assert np.isclose(best.value, best.x[0])

printed = {"tune": tune_search()}
for campaign in (design, fit, front, noisy, lab, walk, delegate):
    result = campaign()
    assert fwask.load(f"{campaign.__name__}.jsonl").trials == result.trials
    printed[campaign.__name__] = {
        "trials": [described(trial) for trial in result.trials],
        "values": [trial.values for trial in result.trials if trial.status == "done"],
        "front": [trial.id for trial in result.front],
    }
print(json.dumps(printed))
