"""Adding, removing and changing cases in a run that has results."""

import pytest

import fwask
from tests.cases.helpers import CASES, GOALS, SPACE, finish, model, run

MILD = {name: CASES[name] for name in ("cold", "warm")}
pytestmark = pytest.mark.filterwarnings("ignore:.*is amended")


@pytest.fixture
def calls():
    return []


@pytest.fixture
def go(tmp_path, calls):
    def objective(x):
        calls.append((fwask.current_trial().id, x.get("t")))
        return model({"t": 0, **x})

    def go(budget, cases, **settings):
        calls.clear()
        result = run(budget, objective, cases, journal=tmp_path / "j", **settings)
        assert fwask.load(tmp_path / "j").trials == result.trials
        return result

    return go


def test_other_cases_need_amend(go):
    go(2, MILD)
    with pytest.raises(fwask.JournalError, match=r"its cases differ \(case hot: new\)"):
        go(3, CASES)
    with pytest.raises(fwask.JournalError, match="Keep at least one case"):
        go(3, None, amend=True, minimize="cost")


@pytest.mark.search
def test_after_a_case_is_added_the_best_trials_are_completed(go, calls):
    before = go(30, MILD)
    with pytest.warns(UserWarning, match="case hot: new(.|\n)*30 without some cases"):
        after = go(30, CASES, amend=True)
    completed = {row for row, _ in calls}
    assert {t for _, t in calls} == {2} and 3 <= len(calls) == len(completed) < 20
    assert {it.id for it in after.trials if it.status == "done"} == completed
    assert after.nfev == 30 and list(after.best.cases) == list(CASES)

    def rank(trial):
        runs = [model({**trial.x, **values}) for values in CASES.values()]
        return max(0, *(1 - it["swing"] for it in runs)), max(it["cost"] for it in runs)

    assert rank(after.best) <= sorted(map(rank, before.trials))[3]
    assert "stopped trials lack some cases" in str(after)
    assert go(30, CASES).trials == after.trials and not calls
    assert go(60, CASES).fun == pytest.approx(5.25, abs=0.02)


def test_completing_goes_on_past_failures(tmp_path):
    def objective(x):
        return None if x["t"] == 2 and x["a"] < 3.5 else x["a"]

    starts, journal = [{"a": it / 2} for it in range(9)], tmp_path / "j"
    fwask.minimize(objective, SPACE, 9, cases=MILD, x0=starts, journal=journal)
    assert fwask.minimize(objective, SPACE, 9, cases=CASES, journal=journal, amend=True).fun == 3.5


def test_stopped_trials_guide_the_search(tmp_path):
    told = []

    class Spy(fwask.SurrogateFWA):
        def ask(self, state, n=None, *, allowed=None):
            told.append(state.details.outside)
            return super().ask(state, n, allowed=allowed)

    settings = {"journal": tmp_path / "j", "strategy": Spy(), "subject_to": None}
    settings |= {"minimize": "max(each(-swing))"}  # Each case differs by a constant.
    run(12, cases=MILD, **settings)
    result = run(13, amend=True, **settings)
    stopped = [it for it in result.trials if it.status == "stopped"]
    assert stopped and [it.value for _, it in told[-1]] == pytest.approx(
        [2 - it.x["b"] for it in stopped]
    )


def test_a_removed_case_costs_no_run_and_can_come_back(go, calls):
    whole = go(6, CASES)
    fewer = go(6, MILD, amend=True)
    assert not calls and all(list(it.cases) == ["cold", "warm"] for it in fewer.trials)
    assert [it.value for it in fewer.trials] == [
        max(it.cases["cold"]["cost"], it.cases["warm"]["cost"]) for it in whole.trials
    ]
    assert go(6, CASES, amend=True).trials == whole.trials and not calls


def test_a_case_is_known_by_its_values(go, calls):
    whole = go(6, CASES)
    renamed = go(6, {"t": [2, -1.0, 0]}, amend=True)
    assert not calls and [it.value for it in renamed.trials] == [it.value for it in whole.trials]
    changed = go(6, {**CASES, "hot": {"t": 1}}, amend=True)
    assert {t for _, t in calls} == {1} and changed.best.cases["hot"] == model(
        {**changed.x, "t": 1}
    )
    assert all("hot" not in it.cases for it in changed.trials if it.status == "stopped")


@pytest.mark.parametrize(("amend", "needed"), [(True, {-1, 0, 2}), ({"t": 0}, {-1, 2})])
def test_a_run_without_cases_can_be_given_some(go, calls, amend, needed):
    go(8, None, minimize="cost")
    result = go(8, CASES, amend=amend)
    assert {t for _, t in calls} == needed and list(result.best.cases) == list(CASES)


def test_a_trial_that_failed_in_a_removed_case_no_longer_does(tmp_path):
    with fwask.Optimizer(SPACE, cases=CASES, journal=tmp_path / "j", **GOALS) as opt:
        for trial in opt.ask(2):
            opt.tell(trial, {name: model({**trial.x, **it}) for name, it in MILD.items()})
        opt.tell(0, None, case="hot")
    with fwask.Optimizer(SPACE, cases=MILD, journal=tmp_path / "j", amend=True, **GOALS) as opt:
        assert [it.status for it in opt.trials] == ["done", "done"]


def test_by_hand_ask_returns_the_trials_to_complete(go, tmp_path):
    go(10, MILD)
    settings = {"cases": CASES, "journal": tmp_path / "j", "budget": 12, **GOALS}
    with fwask.Optimizer(SPACE, amend=True, **settings) as opt:
        (first,) = opt.ask(4)
        assert first.id < 10 and list(first.cases) == list(MILD)
    with fwask.Optimizer(SPACE, **settings) as opt:
        finish(opt, *opt.pending)
        while trials := opt.ask(2):
            for trial in trials:
                finish(opt, trial)
    assert opt.result().nfev == len(opt.trials) == 12 and opt.result().stop == "budget"
    (tmp_path / "j.snapshot").unlink()
    with fwask.Optimizer(SPACE, **settings) as again:
        assert again.trials == opt.trials


def test_a_finite_space_is_not_exhausted_while_trials_lack_cases(tmp_path):
    def objective(x):
        return x["n"] if x["t"] <= 0 else 100.0 * (x["n"] != 7)

    space, settings = {"n": fwask.Integer(0, 7)}, {"journal": tmp_path / "j", "seed": 0}
    assert fwask.minimize(objective, space, 50, cases=MILD, **settings).stop == "exhausted"
    result = fwask.minimize(objective, space, 50, cases=CASES, amend=True, **settings)
    assert result.x == {"n": 7} and result.stop == "exhausted"


def test_a_completed_trial_still_predates_an_edit(tmp_path):
    def edited(x):
        return model(x)

    def variant(scale):
        return lambda x: edited({**x, "b": scale * x["b"]})

    run(5, variant(1.0), MILD, journal=tmp_path / "j")
    with pytest.warns(UserWarning, match="scale changed"):
        result = run(5, variant(1.5), amend=True, journal=tmp_path / "j")
    assert f"the answer, trial {result.best.id}, predates that" in str(result)
