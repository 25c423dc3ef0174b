"""A program written against fwask 0.1.0. It uses every public keyword, and must never change.

Run in an empty folder, it writes python.jsonl. Run beside that journal, it goes on from it.
"""

import json
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import fwask
from fwask import operators
from fwask.evaluators import (
    Command,
    Evaluator,
    ExecutorEvaluator,
    Pool,
    ProcessEvaluator,
    RayEvaluator,
    Report,
    SerialEvaluator,
    evaluate,
)
from fwask.functions import sphere
from fwask.strategies import Data, Generational, Sparks, State, Strategy

SPACE = {
    "width": fwask.Real(0.1, 100, log=True),
    "gap": fwask.Real(0, 1, step=0.25),
    "ribs": fwask.Integer(1, 8),
    "mesh": fwask.Choice([(4, 4), "fine", None]),
}
BOX = [(-5, 5)] * 2


def simulate(x):
    trial = fwask.current_trial()
    if trial.id == 3:
        raise RuntimeError("diverged")
    value = -((x["width"] - 3) ** 2) - x["gap"] - (x["mesh"] != "fine")
    return fwask.Outcome(value, constraints=[4 - x["ribs"]], info={"seed": trial.seed})


class Climber(Data):
    x: object
    value: float


@dataclass(frozen=True)
class HillClimbing(Generational):
    def begin(self, x, values):
        return Climber(x[0], values[0])

    def breed(self, population, state, rng):
        steps = rng.normal(0, 0.05, (10, state.box.dimension)) * state.box.side
        return Sparks.of(population.x + steps, "step")

    def select(self, population, sparks, values, state, rng):
        row = values.argmin()
        return Climber(sparks.x[row], values[row]) if values[row] < population.value else population


@dataclass(frozen=True)
class Scatter(Strategy):
    def propose(self, state, n, rng, allowed):
        return state.memory, Sparks.of(state.box.sample(n or 4, rng), "scatter")

    def learn(self, state, sparks, values, constraints, rng):
        return (state.memory or 0) + len(values)


class Tray(Pool):
    def __init__(self, objective):
        self.objective, self.samples = objective, []

    @property
    def free(self):
        return 3 - len(self.samples)

    def submit(self, trial):
        self.samples.append(trial)

    def collect(self, timeout):
        samples, self.samples = self.samples, []
        return [
            evaluate(self.objective, trial, slot)
            if slot
            else Report(trial.id, fwask.Outcome(self.objective(trial.x)), lost=False)
            for slot, trial in enumerate(samples)
        ]

    def close(self):
        self.samples = []


class Instrument(Evaluator):
    def start(self, objective):
        return Tray(objective)


def bowl(x):
    return ((x - 1) ** 2).sum(axis=-1)


result = fwask.maximize(
    simulate,
    SPACE,
    int(sys.argv[1]),
    strategy="surrogatefwa",
    seed=1,
    workers=2,
    evaluator=None,
    batch_size=2,
    vectorized=False,
    x0={"width": 1.0, "gap": 0.5, "ribs": 2, "mesh": None},
    feasible=lambda x: x["width"] < 50,
    noisy=False,
    timeout=60,
    retries=1,
    target=1,
    max_time=600,
    patience=1000,
    callback=lambda trial: False,
    journal="python.jsonl",
    progress=False,
)
assert (result.success, result.stop, result.stderr, result.seed) == (True, "budget", None, 1)
assert result.nfev == len(result.trials) == int(sys.argv[1]) and "budget" in result.message
assert result.best.x == result.x and result.best.feasible and result.best.value == result.fun
assert result.trials[3].error == "RuntimeError: diverged" and result.strategy == "SurrogateFWA"
assert fwask.load("python.jsonl").trials == result.trials and result.optima(0.5, 0, 1e9)

with fwask.Optimizer(BOX, strategy=fwask.EFWA(mapping=operators.map_clip), seed=0, budget=4) as opt:
    assert opt.add([1, 1], 0.0).kind == "added"
    with SerialEvaluator().start(fwask.PerWorker(lambda: bowl)) as pool:
        trials = opt.ask(3)
        for trial, outcome in zip(trials, pool.map(trials, timeout=None, retries=0), strict=True):
            assert opt.tell(trial=trial, value=outcome).times.finished
    assert opt.tell(opt.ask(n=9)[0].id, None).status == "failed"
    assert opt.best.value == opt.result().fun == 0 and not opt.pending

assert fwask.minimize(bowl, BOX, 300, strategy=HillClimbing(), seed=0, vectorized=True).fun < 0.1
assert fwask.minimize(bowl, BOX, 9, strategy=Scatter(), evaluator=Instrument()).nfev == 9
with ThreadPoolExecutor(2) as executor:
    threads = ExecutorEvaluator(executor=executor, workers=2)
    assert fwask.minimize(objective=bowl, space=BOX, budget=40, evaluator=threads).fun < 0.1
RayEvaluator(2, None, 1, 0, {"licence": 1}, {}, wait_for_nodes=5)

strategy = fwask.DynFWA()
state, sparks = strategy.ask(strategy.init(fwask.Space(BOX), seed=0, budget=None, noisy=False))
state = strategy.tell(state, sparks.ids, sphere(sparks.x), constraints=None)
assert State.from_json(state.to_json()).best_value == sphere(sparks.x).min()
assert fwask.Space(BOX).decode(fwask.Space(BOX).encode([1, 2])).tolist() == [1, 2]

line = '{"value": {{x0:.3f}}, "constraints": [-1], "info": {"steps": 4} }'
command = Command(["echo", line], templates=[], files=[], env={}, decimal=".", keep="none")
best = fwask.minimize(command, BOX, 3, evaluator=ProcessEvaluator(workers=1)).best
assert (best.value, best.constraints, best.info) == (round(best.x[0], 3), (-1,), {"steps": 4})

print(json.dumps([[list(t.x.values()), t.status, t.value, t.info] for t in result.trials]))
