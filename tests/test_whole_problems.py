"""Generated problems that mix every feature, driven from start to report.

A new feature joins by way of `Problem`: drawn in `generate`, and used in `simulate` or `drive`.
"""

import warnings
from dataclasses import dataclass

import numpy as np
import pytest

import fwask
from fwask import Choice, Integer, Real
from fwask.report import render
from tests.helpers import slow

PARAMETERS = {
    "rate": lambda **when: Real(1e-3, 10, log=True, **when),
    "gauge": lambda **when: Real(0, 1, step=0.1, **when),
    "count": lambda **when: Integer(0, 6, **when),
    "size": lambda **when: Integer(1, 500, log=True, **when),
    "grade": lambda **when: Choice([0.5, 1, 2, 4], ordered=True, **when),
    "width": lambda **when: Real(0, 3, **when),
    "fixed": lambda **when: Real(2, 2, **when),
}
CONDITIONS = ["on", "kind == 'x'", "kind != 'x' or deep", "a > 0.5", "not (on and deep)"]
# Each rule, and the same test in Python. P stands for a parameter that may be inactive.
RULES = {
    "a + b <= 1.2": lambda a, b, p: a + b <= 1.2 + 1e-9,
    "a * b >= 0.05": lambda a, b, p: a * b >= 0.05 - 1e-9,
    "a + 2 * b == 1.5": lambda a, b, p: abs(a + 2 * b - 1.5) < 1e-8,
    "a ** 2 + b ** 2 == 0.8": lambda a, b, p: abs(a**2 + b**2 - 0.8) < 1e-8,
    "a + P <= 2.7": lambda a, b, p: a + (p or 0) <= 2.7 + 1e-9,
    "b <= 3 * P": lambda a, b, p: p is None or b <= 3 * p + 1e-9,
    "max(a, P) >= 0.4": lambda a, b, p: max(a, p or 0) >= 0.4 - 1e-9,
    "a <= 0.4 or P >= 1": lambda a, b, p: a <= 0.4 + 1e-9 or p is None or p >= 1 - 1e-9,
}
LIMITS = ["max(abs(stress)) <= 2", "stress >= -1.5", "cost <= 4 * P", "0.2 <= mass + P <= 9"]
GOALS = [
    {},
    {"minimize": "cost"},
    {"maximize": "val/score"},
    {"minimize": "max(stress) + abs(P) + norm(level)"},
    {"minimize": ["cost", "mass"]},
    {"minimize": ["cost", "mass"], "maximize": "val/score"},
    {"fit": "interp(bench.time, time, level) - bench.level"},
    {"fit": ["stress", "a - 0.5"], "sigma": ["1 + abs(stress)", "0.2"]},
    {"fit": ["huber(interp(bench.time, time, level) - bench.gaps, 0.1)", "impedance - 1j"]},
]
BENCH = {"time": [0.5, 1, 2, 3, 4], "level": [1.5, 1.2, 0.7, 0.45, 0.3]}
BENCH["gaps"] = [1.5, np.nan, 0.7, 0.45, np.nan]


@dataclass
class Problem:
    space: dict
    settings: dict
    rules: list
    optional: str
    failing: float
    truncating: float
    rounding: float
    stating: float


def generate(rng):
    def some(items, most):
        return [str(it) for it in rng.permutation(list(items))[: rng.integers(most + 1)]]

    space = {"a": (0, 1), "b": (0, 1), "on": Choice([False, True])}
    space |= {"kind": Choice(["x", "y", None]), "deep": Choice([False, True], when="on")}
    space = space if (branching := rng.random() < 0.6) else {"a": (0, 1), "b": (0, 1)}
    for name in some(PARAMETERS, 4) or ["width"]:
        conditional = branching and rng.random() < 0.6
        space[name] = PARAMETERS[name](when=str(rng.choice(CONDITIONS)) if conditional else None)
    optional = name

    def filled(texts):
        return texts.replace("P", optional) if isinstance(texts, str) else [*map(filled, texts)]

    rules = some(RULES, 2)
    rules = rules[:1] if sum("==" in rule for rule in rules) and len(rules) > 1 else rules
    settings = {key: filled(it) for key, it in GOALS[rng.integers(len(GOALS))].items()}
    settings |= {"subject_to": filled(rules + some(LIMITS, 2)), "data": {"bench": BENCH}}
    settings |= {"noisy": rng.random() < 0.25, "seed": int(rng.integers(1000))}
    if len(settings.get("minimize", "")) != 2 and rng.random() < 0.15:
        settings["strategy"] = str(rng.choice(["dynfwa", "pso"]))
    return Problem(space, settings, rules, optional, *rng.choice([0, 0, 0.2], 4))


def simulate(problem, x, rng):
    if rng.random() < problem.failing:
        return None
    others = [np.tanh(it) for name, it in x.items() if name in PARAMETERS]
    a, b = x["a"] + 0.1 * sum(others), x["b"] + 0.2 * (x.get("kind") == "y")
    a += 0.02 * rng.normal() * problem.settings["noisy"]
    short = rng.random() < problem.truncating
    time = np.linspace(0, 3 if short else 4, 20)
    cost = (a - 0.7) ** 2 + abs(b - 0.4)
    outputs = {
        "value": cost,
        "cost": cost,
        "mass": a + b,
        "val/score": -((a - b) ** 2),
        "stress": np.array([3 * a - 1, 1 - 4 * b, a * b, a - b])[: 4 - short],
        "time": time,
        "impedance": a + 1j * b,
        "level": (1 + a) * np.exp(-b * time),
    }
    if problem.rounding:
        outputs = {name: np.round(it, 3) for name, it in outputs.items()}
    if rng.random() < problem.failing:
        outputs[str(rng.choice([it for it in outputs if it != "stress"]))] *= np.nan
    if rng.random() < problem.stating:
        outputs |= {name: fwask.Estimate(outputs[name], 0.02) for name in ("cost", "stress")}
    return outputs


def check_rules(problem, x):
    for rule in problem.rules:
        assert RULES[rule](x["a"], x["b"], x.get(problem.optional)), (rule, x)


def drive(problem, opt, rng, rounds):
    """Ask in batches and tell out of order, with a correction or a cancellation now and then."""
    for _ in range(rounds):
        for trial in opt.ask(int(rng.integers(1, 4))):
            check_rules(problem, trial.x)
        for index in rng.permutation(len(pending := opt.pending))[rng.random() < 0.3 :]:
            opt.tell(pending[index], simulate(problem, pending[index].x, rng))
        finished = [trial for trial in opt.trials if trial.status in ("done", "failed")]
        if finished and rng.random() < 0.25:
            trial = finished[rng.integers(len(finished))]
            if rng.random() < 0.5:
                opt.cancel(trial)
            else:
                opt.tell(trial, simulate(problem, trial.x, rng), replace=True)


def check_result(result, journal):
    loaded = fwask.load(journal)
    assert loaded.trials == result.trials and str(loaded) == str(result)
    if result.stderr is None and "noise:" not in str(result):
        assert result.success == (result.best is not None and result.best.feasible)
    if sum(trial.status == "done" for trial in result.trials) > 3:
        for expression in (None, "impedance"):
            assert np.isfinite(result.predict(result.trials[0].x, expression).mean)
        if result.dof is not None:
            assert np.isfinite(result.propagate("stress[0] * a").mean)
    assert len(result.to_dataframe()) == len(result.trials)
    assert "</html>" in render(loaded, "study", {})


@pytest.mark.search
@pytest.mark.parametrize("seed", [*range(4), *map(slow, range(4, 24))])
def test_any_mixture_of_features_runs_keeps_the_rules_and_can_be_shown(seed, tmp_path):
    rng, journal = np.random.default_rng(seed), tmp_path / "run.jsonl"
    problem = generate(rng)
    settings = problem.settings | {"journal": journal}

    def objective(x):
        check_rules(problem, x)
        return simulate(problem, x, rng)

    with warnings.catch_warnings(action="ignore", category=UserWarning):
        for rounds in (5, 3):
            with fwask.Optimizer(problem.space, **settings) as opt:
                drive(problem, opt, rng, rounds)
                check_result(opt.result(), journal)
        result = fwask.optimize(objective, problem.space, 36, batch_size=2, **settings)
        assert not any("AssertionError" in str(trial.error) for trial in result.trials)
        check_result(result, journal)
