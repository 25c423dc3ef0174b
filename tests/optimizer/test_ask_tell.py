import pickle
import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import fwask
from tests.helpers import BOX, NAMES, sphere

every_strategy = pytest.mark.parametrize("name", NAMES)


@every_strategy
@pytest.mark.parametrize("told", [0, 1, 3, 7, 8])
def test_partial_shuffled_results_count_once_and_belong_to_their_id(name, told):
    opt, rng, expected = fwask.Optimizer(BOX, strategy=name, seed=0), random.Random(0), {}
    for _ in range(10):
        trials = opt.ask(4) + opt.ask(4)
        for trial in rng.sample(trials, told):
            expected[trial.id] = opt.tell(trial.id, sphere(trial.x)).value
    assert len({trial.x.tobytes() for trial in opt.trials}) == 80
    assert {t.id: sphere(t.x) for t in opt.trials if t.status == "done"} == expected
    assert len(opt.pending) == 80 - opt.result().nfev == 80 - 10 * told


def test_telling_twice_changes_nothing_and_a_conflict_leaves_the_state_whole():
    opt, twin = (fwask.Optimizer(BOX, seed=0) for _ in range(2))
    for each in (opt, twin):
        each.tell(each.ask(2)[0], 1.0)
    opt.tell(0, 1.0)
    with pytest.raises(ValueError, match="another result"):
        opt.tell(0, 2.0)
    for unknown in (7, -1, "0"):
        with pytest.raises(ValueError, match="unknown trial"):
            opt.tell(unknown, 2.0)
    assert opt.ask(3) == twin.ask(3) and opt.trials == twin.trials


@pytest.mark.search
@every_strategy
def test_added_results_steer_can_be_best_and_are_not_run_again(name):
    opt = fwask.Optimizer([(-100, 100)] * 3, strategy=name, seed=0, budget=60)
    earlier = np.random.default_rng(0).normal(70, 1, (40, 3))
    for x in earlier:
        opt.add(x, sphere(x - 69))
    assert opt.best.value == sphere(earlier - 69).min()
    asked = np.array([trial.x for trial in opt.ask(100)])
    assert len(asked) == 60
    assert not {x.tobytes() for x in earlier} & {x.tobytes() for x in asked}
    assert np.quantile(np.abs(asked[:20] - 70), 0.25) < 8  # 25 for uniform points.


def test_an_added_point_outside_the_space_names_the_parameter():
    opt = fwask.Optimizer({"depth": (0, 1)})
    with pytest.raises(ValueError, match=r"'depth'.*outside"):
        opt.add({"depth": 2}, 1.0)
    with pytest.raises(ValueError, match="did you mean 'depth'"):
        opt.add({"dept": 1}, 1.0)
    assert len(opt.trials) == 0


def test_adding_a_pending_point_settles_it_and_adding_twice_adds_nothing():
    opt = fwask.Optimizer(BOX)
    (trial,) = opt.ask()
    assert opt.add(trial.x, 3.0) == opt.add(trial.x, 3.0) == opt.best
    assert (len(opt.trials), opt.pending) == (1, [])


@pytest.mark.search
@every_strategy
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, None])
def test_failures_on_half_the_space_leave_a_finite_best(name, bad):
    result = fwask.minimize(
        lambda x: bad if x[0] < 0 else sphere(x), BOX, 70, strategy=name, seed=0, x0=[-1, 0, 0]
    )
    assert result.trials[0].status == "failed" and str(bad) in result.trials[0].error
    assert result.success and 0 <= result.fun < 100


def test_when_all_fail_the_result_says_so():
    result = fwask.minimize(lambda x: np.nan, BOX, 200)
    assert not result.success and result.x is None and result.nfev == 30
    assert "all 30 trials failed" in result.message


@every_strategy
@pytest.mark.parametrize(
    "objective",
    [
        lambda x: -sphere(x) - 5,
        lambda x: 7,
        lambda x: 1.7e308 * np.sin(x[0]),
        lambda x: np.float32(sphere(x)),
        lambda x: np.array(sphere(x)),
        lambda x: np.array([[sphere(x)]]),
    ],
)
def test_odd_values_give_no_crash_and_no_warning(name, objective):
    result = fwask.minimize(
        objective, BOX, 50 if name == "surrogatefwa" else 200, strategy=name, seed=0
    )
    assert type(result.fun) is float
    assert result.fun == min(trial.value for trial in result.trials)


@pytest.mark.parametrize(
    ("returned", "shown"), [("1.5", "str '1.5'"), (np.ones(2), r"shape \(2,\)")]
)
def test_a_string_or_a_longer_array_is_an_error_saying_what_came(returned, shown):
    opt = fwask.Optimizer(BOX)
    with pytest.raises(TypeError, match=shown):
        opt.tell(opt.ask()[0], returned)
    assert len(opt.pending) == 1
    with pytest.raises(TypeError, match=shown):
        fwask.minimize(lambda x: returned, BOX, 100)


@every_strategy
@pytest.mark.parametrize("budget", [0, 1, 2, 7])
def test_a_budget_below_one_generation_is_exact(name, budget):
    calls = []
    result = fwask.minimize(lambda x: calls.append(x) or 1.0, BOX, budget, strategy=name)
    assert len(calls) == result.nfev == budget
    assert result.success == (budget > 0) and "budget" in repr(result)


@every_strategy
def test_seed_zero_is_a_seed_and_global_generators_are_untouched(name):
    def globals_now():
        return pickle.dumps((np.random.get_state(), random.getstate()))  # noqa: NPY002

    before = globals_now()
    first, again, other = (
        fwask.minimize(sphere, BOX, 50, strategy=name, seed=s) for s in (0, 0, 1)
    )
    assert first.trials == again.trials != other.trials
    assert globals_now() == before


def test_a_drawn_seed_repeats_the_run():
    first = fwask.minimize(sphere, BOX, 10)
    assert fwask.minimize(sphere, BOX, 10, seed=first.seed).trials == first.trials


@pytest.mark.parametrize("vectorized", [False, True])
def test_changing_x_in_place_does_not_change_the_record(vectorized):
    def vandal(x):
        value = sphere(x)
        x[:] = 99
        return value

    result = fwask.minimize(vandal, BOX, 20, vectorized=vectorized)
    assert all(sphere(trial.x) == trial.value for trial in result.trials)


def test_threads_share_an_optimizer(tmp_path):
    def work(_):
        while trials := opt.ask():
            opt.tell(trials[0], sphere(trials[0].x))

    with (
        fwask.Optimizer(BOX, budget=100, journal=tmp_path / "j") as opt,
        ThreadPoolExecutor(8) as pool,
    ):
        list(pool.map(work, range(8)))
    assert opt.result().nfev == 100 and fwask.load(tmp_path / "j").trials == opt.trials


def test_a_converged_strategy_still_gives_new_points():
    result = fwask.minimize(sphere, [(1, 2)], 70_000, strategy="dynfwa", vectorized=True, seed=0)
    assert len(np.unique(result._history["numbers"])) == result.nfev == 70_000


def test_a_result_is_a_snapshot():
    opt = fwask.Optimizer(BOX)
    trial, result = opt.ask()[0], opt.result()
    opt.tell(trial, 1.0)
    assert [trial.status for trial in result.trials] == ["pending"]


def test_asking_for_too_many_is_refused():
    with pytest.raises(ValueError, match="at most"):
        fwask.Optimizer(BOX).ask(10**9)


@pytest.mark.search
def test_a_masked_value_is_a_failure_wherever_it_comes_in():
    def masked(x):
        return np.ma.masked_where(x[:, 0] < 0, sphere(x))

    result = fwask.minimize(masked, BOX, 30, vectorized=True, seed=0)
    assert {(t.status, t.x[0] < 0) for t in result.trials} == {("done", False), ("failed", True)}
    assert fwask.Optimizer(BOX).add([0, 0, 0], np.ma.masked).status == "failed"
    strategy = fwask.DynFWA()
    state, sparks = strategy.ask(strategy.init(BOX, seed=0), 2)
    assert strategy.tell(state, sparks.ids, np.ma.array([1, 2], mask=[1, 0])).best_value == 2


def test_told_info_is_copied():
    opt, state = fwask.Optimizer(BOX), np.zeros(1)
    for trial in opt.ask(2):
        state += 1
        opt.tell(trial, fwask.Outcome(1, info={"state": state}))
    assert [trial.info["state"][0] for trial in opt.trials] == [1, 2]


def test_the_list_from_ask_is_not_mistaken_for_an_unknown_trial():
    trials = (opt := fwask.Optimizer(BOX)).ask()
    for slip in (lambda: opt.tell(trials, 1.0), lambda: opt.cancel(trials)):
        with pytest.raises(ValueError, match="expected one trial, got a list"):
            slip()
    assert opt.pending == trials


def test_a_journal_that_this_process_has_open_is_not_blamed_on_a_dead_one(tmp_path):
    first = fwask.Optimizer(BOX, journal=tmp_path / "run.jsonl")
    with pytest.raises(fwask.JournalError, match=r"in this process.*close\(\)") as error:
        fwask.Optimizer(BOX, journal=tmp_path / "." / "run.jsonl")
    assert "delete" not in str(error.value)
    first.close()
    fwask.Optimizer(BOX, journal=tmp_path / "run.jsonl").close()
