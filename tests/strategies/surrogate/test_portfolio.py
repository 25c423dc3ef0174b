"""The portfolio's rules, shown with searchers that only do as the test says."""

from dataclasses import dataclass

import numpy as np
import pytest
import threadpoolctl

import fwask
from fwask import SurrogateFWA
from fwask._data import Data
from fwask.strategies import Sparks
from fwask.strategies.surrogate.allocation import Allocator
from fwask.strategies.surrogate.portfolio import Portfolio
from fwask.strategies.surrogate.searcher import PendingStep, Proposal, Searcher, Status
from fwask.strategies.surrogate.strategy import SEARCHERS
from tests.helpers import BOX, sphere


class Told(Data):
    reason: str
    centre: np.ndarray
    rank: tuple
    kinds: tuple = ()
    lengths: tuple = ()


@dataclass(frozen=True)
class Scripted(Searcher):
    """Proposes random points, and sets its status's ``flags`` after so many results."""

    role = "local"
    after: int = 10**6
    flags: tuple = ("finished",)
    from_count: int = 0
    capacity: int = 64

    def suits(self, context):
        return context.observations.count >= self.from_count

    def start(self, context, origin):
        return Told(origin.reason, origin.x, origin.rank)

    def propose(self, state, context, n, rng):
        x = context.cube.sample(n, rng)
        steps = {row: PendingStep(state.centre, state.rank, x[row, 0], 1) for row in range(n)}
        return Proposal(state, Sparks.of(x, self.name), steps)

    def update(self, state, context, results):
        pairs = zip(results.steps, results.observed.x[:, 0], strict=True)
        return state.replace(
            kinds=(*state.kinds, *results.kinds.tolist()),
            lengths=(*state.lengths, *((step.length, x) for step, x in pairs if step)),
            rank=min(state.rank, results.observed.best()[1]) if len(results) else state.rank,
        )

    def status(self, state, context):
        flags = dict.fromkeys(self.flags, state.kinds.count(self.name) >= self.after)
        return Status(state.centre, state.rank, capacity=self.capacity, expected_gain=1, **flags)


class First(Scripted):
    name = "first"


class Second(Scripted):
    name = "second"


class OnStall(Scripted):
    name, role = "on_stall", "on_stall"


class Global(Scripted):
    name, role, kinds = "global", "global", ("global",)


class Run:
    def __init__(self, *searchers, **allocation):
        self.strategy, self.kinds = Portfolio(searchers, Allocator(**allocation)), []
        self.state = self.strategy.init([(0, 1)] * 2, seed=0)

    def ask(self, n=1):
        self.state, sparks = self.strategy.ask(self.state, n)
        self.kinds += sparks.kind.tolist()
        return sparks

    def tell(self, sparks):
        """Each result is better than the one before."""
        self.state = self.strategy.tell(self.state, sparks.ids, -sparks.ids)

    def trials(self, n):
        for _ in range(n):
            self.tell(self.ask())
        return self

    @property
    def running(self):
        return [(search.searcher, search.state.reason) for search in self.state.memory.searches]


def test_a_finished_search_is_replaced_by_a_restart():
    run = Run(First(after=3)).trials(3)
    assert run.kinds == ["initial", "first", "first"] and run.running == [("first", "incumbent")]
    assert run.trials(1).running == [] and run.trials(1).running == [("first", "random")]


def test_a_preferred_searcher_takes_over_once_it_suits():
    run = Run(First(from_count=3), Second()).trials(5)
    assert run.kinds == ["initial", "second", "second", "first", "first"]
    assert run.running == [("first", "incumbent")]


def test_a_rugged_search_hands_over_and_its_searcher_waits_for_the_other_to_finish():
    run = Run(First(after=1, flags=("finished", "rugged")), Second(after=2)).trials(3)
    assert run.running == [("second", "handover")]
    assert run.trials(2).kinds == ["initial", "first", "second", "second", "first"]


def test_a_stall_starts_a_search_once_and_its_best_point_is_refined():
    run = Run(First(after=1, flags=("stalled",)), OnStall(after=2)).trials(4)
    assert run.running == [("first", "incumbent"), ("first", "refinement")]
    assert run.trials(2).kinds == ["initial", "first", *["on_stall"] * 2, *["first"] * 2]


def test_workers_beyond_a_searchs_capacity_go_to_restarts():
    run = Run(First(capacity=3)).trials(1)
    assert run.ask(7).source.tolist() == [0, 0, 0, 1, 1, 1, 2]
    assert np.bincount(run.ask(793).source).tolist() == [97, 97, 99, *[100] * 5]


def test_a_slow_leader_gives_most_of_its_turns_to_another_search():
    run = Run(First(after=0, flags=("slow",))).trials(1)
    sources = [run.ask().source[0] for _ in range(60)]
    assert set(sources) == {0, 1} and np.mean(sources) > 0.4


def test_the_leader_is_told_the_shared_results_and_a_global_search_all():
    run = Run(Global(), First(capacity=1), min_share=0.15).trials(1)
    run.tell(sparks := run.ask(14))
    everything, leader, second = (it.state.kinds for it in run.state.memory.searches)
    assert sparks.source.tolist() == [*[-1] * 12, 0, 1] and everything == ("global", *sparks.kind)
    assert leader == (*["global"] * 12, "first") and second == ("first",)


def test_each_step_comes_back_with_its_result_in_any_order():
    run = Run(First()).trials(1)
    early, late, forgotten = run.ask(2), run.ask(2), run.ask(1)
    run.state = run.strategy.forget(run.state, forgotten.ids)
    run.tell(late[::-1])
    assert set(run.state.memory.steps.by_id) == set(early.ids)
    run.tell(early)
    expected, found = np.transpose(run.state.memory.searches[0].state.lengths)
    assert len(found) == 4 and (expected == found).all() and not run.state.memory.steps.by_id


def test_steps_find_their_results_when_a_wrapper_adds_drops_and_reorders_sparks():
    class Meddling(Portfolio):
        def propose(self, state, n, rng, allowed):
            memory, first = super().propose(state, n - 2, rng, allowed)
            memory, second = super().propose(state.replace(memory=memory), 2, rng, allowed)
            return memory, Sparks.of(state.box.sample(1, rng), "mine") + (first + second)[:0:-1]

    run = Run(First()).trials(1)
    run.strategy = Meddling(run.strategy.searchers)
    run.tell(run.ask(6))
    expected, found = np.transpose(run.state.memory.searches[0].state.lengths)
    assert len(found) == 5 and (expected == found).all()


def test_a_wrapper_may_ask_for_no_sparks():
    run, rng = Run(Global(), First()).trials(3), np.random.default_rng(0)
    assert run.strategy.propose(run.state, 0, rng, None)[1].x.shape == (0, 2)


def test_a_state_goes_on_with_other_searchers():
    run = Run(Global(), First()).trials(9)
    run.strategy = Portfolio((Second(),))
    assert run.trials(3).kinds[-2:] == ["second"] * 2 and run.running == [("second", "incumbent")]


def test_with_no_searcher_the_trials_are_a_latin_hypercube():
    strategy = SurrogateFWA(without=[searcher.name for searcher in SEARCHERS])
    trials = fwask.minimize(sphere, BOX, 10, strategy=strategy).trials
    strata = np.sort(np.floor((np.array([trial.x for trial in trials]) + 5) / 2), axis=0)
    assert (np.repeat(range(5), 2) == strata.T).all()


@pytest.mark.search
def test_a_sixth_searcher_needs_nothing_but_its_own_class():
    @dataclass(frozen=True)
    class Uniform(Searcher):
        name, role, kinds = "uniform", "global", ("uniform",)

        def start(self, context, origin):
            return ()

        def propose(self, state, context, n, rng):
            return Proposal(state, Sparks.of(context.cube.sample(n, rng), "uniform"))

        def status(self, state, context):
            return Status(expected_gain=0.01)

    result = fwask.minimize(sphere, BOX, 100, strategy=Portfolio((*SEARCHERS, Uniform())))
    assert {"uniform", "wide", "guiding"} <= {trial.kind for trial in result.trials}
    assert result.fun < 1e-3


def test_the_searchers_use_one_blas_thread_and_give_the_rest_back():
    def threads():
        pools = threadpoolctl.threadpool_info()
        return {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}

    class Counting(Global):
        def propose(self, *arguments):
            seen.update(threads())
            return super().propose(*arguments)

    seen = set()
    Run(Global()).ask()  # It loads SciPy's BLAS.
    with threadpoolctl.threadpool_limits(2):
        Run(Counting()).ask()
        assert seen == {1} and threads() == {2}
