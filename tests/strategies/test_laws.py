"""The laws of a strategy, for each of ours and for one written outside the package."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fwask
from fwask.strategies import Generational, Sparks, State, base
from fwask.strategies.catalogue import CATALOGUE
from tests.helpers import BOX, MIXED, sphere


@dataclass(frozen=True)
class HillClimber(Generational):
    def begin(self, x, values):
        return {"x": x[0], "value": values[0]}

    def breed(self, population, state, rng):
        steps = rng.normal(0, 0.05, (10, state.box.dimension)) * state.box.side
        return Sparks.of(population["x"] + steps, "step")

    def select(self, population, sparks, values, state, rng):
        row = values.argmin()
        return (
            {"x": sparks.x[row], "value": values[row]}
            if values[row] < population["value"]
            else population
        )


STRATEGIES = CATALOGUE | {"user": HillClimber()}
every_strategy = pytest.mark.parametrize("strategy", STRATEGIES.values(), ids=STRATEGIES)
generational = pytest.mark.parametrize(
    "strategy", [s for s in STRATEGIES.values() if isinstance(s, Generational)]
)

spaces = st.sampled_from(
    [
        [(0, 1)],
        BOX,
        MIXED,
        [(1e9, 2e9), (3, 3), (-1e-9, 0)],
        {"a": fwask.Choice([1, 2, 3]), "b": fwask.Choice([1, 2])},
    ]
)
values = st.one_of(st.floats(), st.floats(-9, 9), st.sampled_from([0.0, 1.0]))
# Each step asks for some sparks, then tells a share of all those pending, in any order.
steps = st.tuples(
    st.none() | st.integers(0, 45),
    st.sampled_from([0, 0.3, 1, 1]),
    st.lists(values, min_size=1, max_size=6),
)
scripts = st.lists(steps, min_size=3, max_size=8)


@every_strategy
@settings(max_examples=25)
@given(spaces, st.integers(0, 2**64), scripts, st.booleans(), st.booleans())
def test_laws_hold_under_any_use(strategy, space, seed, script, constrained, noisy):
    state, box = strategy.init(space, seed, 500, noisy), fwask.space.layout_of(space).box
    rng, waiting, told, seen = np.random.default_rng(0), {}, [(np.inf, np.inf, None)], set()

    def pure(call, *arguments):
        """The same from the state and from its saved copy, and nothing passed in changes."""
        text = state.to_json()
        answer = call(state, *arguments)
        assert answer == call(State.from_json(text), *arguments)
        assert state.to_json() == text
        return answer

    for n, share, palette in script:
        state, sparks = pure(strategy.ask, n)
        assert len(sparks) == n or (n is None and len(sparks) > 0)
        assert np.array_equal(sparks.x, box.snap(box.clip(sparks.x)))
        assert seen.isdisjoint(sparks.ids.tolist())
        seen.update(sparks.ids.tolist())
        waiting.update(zip(sparks.ids.tolist(), sparks.x, strict=True))
        ids = rng.permutation(list(waiting))[: int(share * len(waiting))].astype(int)
        results = rng.choice(palette, len(ids))
        limits = rng.normal(size=(len(ids), 2 * constrained))
        kept = results.copy()
        state = pure(strategy.tell, ids, results, limits if constrained else None)
        assert np.array_equal(results, kept, equal_nan=True) and results.flags.writeable
        for i, value, broken in zip(ids, results, limits.clip(0).sum(axis=1), strict=True):
            x = waiting.pop(i)
            told += [(broken, value, x)] if np.isfinite(value) else []
        least = min(entry[:2] for entry in told)
        assert state.best_value == least[1]
        assert any(entry[:2] == least and np.array_equal(entry[2], state.best_x) for entry in told)


def run(strategy, space, function, rounds, n=None):
    state, asked = strategy.init(space, seed=3, budget=2000), []
    for _ in range(rounds):
        state, sparks = strategy.ask(state, n)
        state = strategy.tell(state, sparks.ids, function(sparks.x))
        asked.extend(sparks.x)
    return state, np.array(asked)


@every_strategy
def test_rescaling_a_parameter_changes_nothing(strategy):
    scales = 2.0 ** np.array([-30, 0, 30])
    plain = run(strategy, BOX, sphere, 8)[1]
    scaled = run(strategy, np.outer(scales, [-5, 5]), lambda x: sphere(x / scales), 8)[1]
    assert np.array_equal(scaled / scales, plain)


@pytest.mark.search
@pytest.mark.parametrize("name", [name for name in STRATEGIES if name != "fwa"])
def test_the_origin_is_nothing_special(name):
    plain = run(STRATEGIES[name], BOX, sphere, 3)[1]
    moved = run(STRATEGIES[name], [(59, 69)] * 3, lambda x: sphere(x - 64), 3)[1]
    assert np.allclose(moved - 64, plain, atol=1e-4)


@generational
def test_one_spark_at_a_time_is_the_same_search_as_whole_generations(strategy):
    def in_pieces(state):
        ids, points = [], []
        while not ids or len(state.memory.unasked):
            state, sparks = strategy.ask(state, 1)
            ids, points = [*ids, *sparks.ids], [*points, *sparks.x]
        return np.array(points)

    state = run(strategy, BOX, sphere, 2)[0]
    assert np.array_equal(in_pieces(state), strategy.ask(state)[1].x)


@pytest.mark.search
@every_strategy
def test_results_that_never_come_stall_nothing_and_the_state_stays_bounded(strategy, monkeypatch):
    monkeypatch.setattr(base, "MOST_PENDING", 50)
    state, sizes = strategy.init(BOX, seed=0, budget=5000), []
    optimum = 0 if isinstance(strategy, fwask.FWA) else 1.3  # FWA closes in only on the origin.
    for _ in range(100):
        state, sparks = strategy.ask(state, 50)
        state = strategy.tell(state, sparks.ids[5:], ((sparks.x[5:] - optimum) ** 2).sum(axis=1))
        sizes.append(len(state.to_json()))
    assert state.best_value < 0.05
    # Generations differ in size, so only a state that never shrinks back is a fault.
    assert min(sizes[70:]) < 1.25 * max(sizes[:50])


@every_strategy
def test_a_late_result_counts(strategy):
    state, late = strategy.ask(strategy.init(BOX, seed=0), 1)
    for _ in range(5):
        state, sparks = strategy.ask(state)
        state = strategy.tell(state, sparks.ids, sphere(sparks.x))
    state = strategy.tell(state, late.ids, [-1.0])
    assert state.best_value == -1 and np.array_equal(state.best_x, late.x[0])


@every_strategy
def test_a_wrong_tell_is_refused(strategy):
    state, sparks = strategy.ask(strategy.init(BOX, seed=0), 2)
    for ids, results, cause in [
        ([9], [1], "not pending"),
        ([0, 0], [1, 1], "twice"),
        (sparks.ids, [1], "expected 2"),
    ]:
        with pytest.raises(ValueError, match=cause):
            strategy.tell(state, ids, results)
    with pytest.raises(ValueError, match="read-only"):
        state.pending.x[0] = 0


def test_a_users_strategy_runs_and_resumes(tmp_path):
    fwask.minimize(sphere, BOX, 30, strategy=HillClimber(), seed=0, journal=tmp_path / "j")
    resumed = fwask.minimize(sphere, BOX, 90, strategy=HillClimber(), journal=tmp_path / "j")
    assert resumed.trials == fwask.minimize(sphere, BOX, 90, strategy=HillClimber(), seed=0).trials
