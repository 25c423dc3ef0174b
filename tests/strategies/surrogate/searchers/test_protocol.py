"""The laws that hold for every searcher."""

import ast
import dataclasses
import inspect

import numpy as np
import pytest

from fwask import Optimizer, SurrogateFWA
from fwask.strategies.surrogate import allocation, portfolio, restarts
from fwask.strategies.surrogate.searcher import Origin, Results, Searcher, Status
from fwask.strategies.surrogate.strategy import SEARCHERS
from tests.strategies.surrogate.helpers import Solo

every_searcher = pytest.mark.parametrize("searcher", SEARCHERS, ids=lambda it: it.name)
KINDS = {
    "global_ei": {"wide", "rival"},
    "trust_region": {"step", "probe"},
    "firework": {"guiding", "line", "explosion"},
    "coordinate": {"axis", "combined"},
}


def started(searcher, rng):
    def function(x):
        residuals = x - [0.3, 0.6, 0.7]
        result = {"values": residuals @ residuals, "parts": (("square", residuals),)}
        return result | ({"losses": [x[0], 1 - x[0] + x[1]]} if searcher.multi_objective else {})

    solo = Solo(searcher, function, rng.random((9, 3)), rng)
    row, rank = solo.store.best()
    return solo.start(Origin("incumbent", solo.store.x[row], rank))


@every_searcher
def test_its_constants_are_frozen_fields(searcher):
    assert isinstance(searcher, Searcher) and dataclasses.fields(searcher)
    with pytest.raises(dataclasses.FrozenInstanceError):
        setattr(searcher, dataclasses.fields(searcher)[0].name, 0)


@every_searcher
def test_it_is_pure_and_its_state_survives_json(searcher, rng):
    solo = started(searcher, rng).run(6, batch=2)
    state, context = solo.state, solo.context()
    before = state.to_json(), context.observations.to_json()
    first, second = (
        searcher.propose(it, context, 3, np.random.default_rng(0))
        for it in (state, type(state).from_json(before[0]))
    )
    assert (first.state, first.sparks, first.steps) == (second.state, second.sparks, second.steps)
    assert (state.to_json(), context.observations.to_json()) == before
    assert isinstance(Status.from_json(searcher.status(state, context).to_json()), Status)


@every_searcher
@pytest.mark.parametrize("n", [1, 7])
def test_it_proposes_at_most_what_is_asked_and_within_the_cube(searcher, n, rng):
    solo = started(searcher, rng)
    proposal = searcher.propose(solo.state, solo.context(), n, rng)
    assert 1 <= len(proposal.sparks) <= n and set(proposal.steps) <= set(range(n))
    assert ((proposal.sparks.x >= 0) & (proposal.sparks.x <= 1)).all()


@every_searcher
def test_an_update_without_results_changes_nothing(searcher, rng):
    solo = started(searcher, rng)
    nothing = Results(solo.store[:0], np.array([], dtype=str), ())
    assert searcher.update(solo.state, solo.context(), nothing) == solo.state


@pytest.mark.parametrize("owner", [*map(type, SEARCHERS), portfolio, allocation, restarts])
def test_only_the_list_of_searchers_imports_a_searcher(owner):
    tree = ast.parse(inspect.getsource(inspect.getmodule(owner)))
    imported = [node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    assert imported and not [name for name in imported if ".searchers" in name]


@pytest.mark.search
@pytest.mark.parametrize("name", KINDS)
def test_it_can_be_left_out(name):
    def kinds(strategy):
        goal = {"minimize": "sum(r ** 2)"} if name == "trust_region" else {}
        optimizer = Optimizer([(-5, 5)] * 2, strategy=strategy, seed=0, tolerance=0.01, **goal)
        trials = []
        for _ in range(30):
            trials += (batch := optimizer.ask(4))
            for trial in batch:
                optimizer.tell(trial, {"r": trial.x - 1} if goal else sum((trial.x - 1) ** 2))
        return {trial.kind for trial in trials}

    assert kinds(SurrogateFWA()) & KINDS[name]
    assert not kinds(SurrogateFWA(without=name)) & KINDS[name]
