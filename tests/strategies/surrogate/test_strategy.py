"""`SurrogateFWA` as users meet it: its argument, and inside strategies of their own."""

import warnings
from dataclasses import dataclass

import numpy as np
import pytest

import fwask
from fwask import DynFWA, Optimizer, SurrogateFWA
from fwask.strategies import Strategy
from tests.helpers import BOX, sphere

T = np.linspace(0, 3, 12)
SPACE = {"a": (0, 5), "k": (0, 4), "b": (0, 2), "w": (1, 3)}
FIT = {"minimize": "sum((y - measured) ** 2)"}


def model(x):
    y = x["a"] * np.exp(-x["k"] * T) + x["b"] * np.sin(x["w"] * T)
    return {"y": y, "first": y[0], "last": y[-1] - y[1]}


FIT["data"] = {"measured": model({"a": 2, "k": 1.1, "b": 0.5, "w": 2.2})["y"]}
GOALS = {
    "fit": FIT,
    "limit": {"minimize": "first", "subject_to": "max(y) >= 2"},
    "front": {"minimize": ["first", "last"]},
}


@dataclass(frozen=True)
class Passing(Strategy):
    inner: Strategy = SurrogateFWA()  # noqa: RUF009 - it is frozen

    def propose(self, state, n, rng, allowed):
        return self.inner.propose(state, n, rng, allowed)

    def learn(self, state, sparks, values, constraints, rng):
        return self.inner.learn(state, sparks, values, constraints, rng)


class Counting(Passing):
    """Keeps a memory of its own around the inner strategy's."""

    def propose(self, state, n, rng, allowed):
        inner, count = state.memory or (None, 0)
        inner, sparks = super().propose(state.replace(memory=inner), n, rng, allowed)
        return (inner, count), sparks

    def learn(self, state, sparks, values, constraints, rng):
        inner, count = state.memory or (None, 0)
        inner = super().learn(state.replace(memory=inner), sparks, values, constraints, rng)
        return inner, count + len(values)


class Penalizing(Passing):
    def learn(self, state, sparks, values, constraints, rng):
        return super().learn(
            state, sparks, values + 1e3 * (sparks.x[:, 0] - 1).clip(0), constraints, rng
        )


def run(strategy, rounds=6, space=SPACE, **settings):
    points = []
    with Optimizer(space, strategy=strategy, seed=3, **settings) as optimizer:
        for _ in range(rounds):
            for trial in optimizer.ask(4):
                points.append((trial.kind, trial.x))
                optimizer.tell(trial, model(trial.x))
    return points


@pytest.mark.parametrize("goal", GOALS)
def test_a_strategy_that_passes_its_calls_on_proposes_the_same_points(goal):
    expected = run(SurrogateFWA(), **GOALS[goal])
    assert run(Passing(), **GOALS[goal]) == run(Counting(), **GOALS[goal]) == expected
    assert {"step", "front"} & {kind for kind, _ in expected}


@pytest.mark.parametrize("goal", ["fit", "front"])
def test_it_does_so_after_the_bounds_are_narrowed_too(goal, tmp_path):
    def narrowed(strategy):
        settings = GOALS[goal] | {"journal": tmp_path / f"{type(strategy).__name__}.jsonl"}
        run(strategy, 3, **settings)
        with pytest.warns(UserWarning):
            return run(strategy, 2, SPACE | {"a": (4.5, 5)}, amend=True, **settings)

    expected = narrowed(SurrogateFWA())
    assert narrowed(Passing()) == expected
    assert expected[0][0] != "initial"  # The results from outside the bounds reached the models.


@pytest.mark.search
def test_values_that_a_strategy_changes_are_what_is_minimized():
    points = run(Penalizing(), 15, **FIT)
    assert np.median([x["a"] for _, x in points[-20:]]) < 1.3  # The fit itself is best at 2.


class Scaling(Passing):
    def learn(self, state, sparks, values, constraints, rng):
        return super().learn(state, sparks, values / 1024, constraints, rng)


def test_values_that_a_strategy_scales_act_as_if_the_objective_had_scaled_them():
    def points(objective, strategy):
        trials = fwask.minimize(objective, BOX, 50, strategy=strategy, seed=0).trials
        return [trial.x.tolist() for trial in trials]

    assert points(sphere, Scaling()) == points(lambda x: sphere(x) / 1024, SurrogateFWA())


@pytest.mark.parametrize("inside", [0, 6])
def test_results_from_outside_the_bounds_are_not_mixed_with_changed_values(inside, tmp_path):
    held = []

    class Peeking(Scaling):
        def learn(self, *arguments):
            held.append((memory := super().learn(*arguments)).observations.values.max())
            return memory

    settings = {"strategy": Peeking(), "journal": tmp_path / "run.jsonl"}
    with Optimizer([(0, 2)], **settings) as optimizer:
        for x in np.linspace(0.5, 2, 20)[7 - inside :]:
            optimizer.add([x], 10 + x)
    with pytest.warns(UserWarning):
        fwask.minimize(lambda x: 10 + x[0], [(0, 1)], 12, amend=True, **settings)
    assert len(held) > 10 and max(held) < 1


@pytest.mark.parametrize("strategy", [DynFWA(), Passing(DynFWA())], ids=["itself", "inside"])
def test_a_strategy_that_never_reads_several_objectives_is_refused(strategy):
    with pytest.raises(ValueError, match=f"{type(strategy).__name__} has one objective"):
        run(strategy, **GOALS["front"])


def test_without_takes_names_in_any_order():
    both = SurrogateFWA(without=["coordinate", "global_ei", "coordinate"])
    assert both == SurrogateFWA(without={"global_ei", "coordinate"}) != SurrogateFWA()
    assert repr(SurrogateFWA()) == "SurrogateFWA()" and hash(both)


@pytest.mark.parametrize(
    ("without", "error", "message"),
    [
        ("fireworks", ValueError, "unknown searcher 'fireworks'.* firework, "),
        ([3], TypeError, "without takes the names of searchers"),
        (None, TypeError, "without takes the names of searchers"),
    ],
)
def test_without_refuses_what_is_no_searcher(without, error, message):
    with pytest.raises(error, match=message):
        SurrogateFWA(without=without)


def test_a_journal_remembers_what_was_left_out(tmp_path):
    strategy, journal = SurrogateFWA(without="global_ei"), tmp_path / "run.jsonl"
    whole = fwask.minimize(sphere, BOX, 24, strategy=strategy, seed=0)
    fwask.minimize(sphere, BOX, 12, strategy=strategy, seed=0, journal=journal)
    with warnings.catch_warnings(action="error"):
        resumed = fwask.minimize(sphere, BOX, 24, journal=journal)
    assert [it.x.tolist() for it in resumed.trials] == [it.x.tolist() for it in whole.trials]
