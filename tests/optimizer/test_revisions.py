"""Corrections, cancellations, other settings and amendments, in Python."""

import os
import shutil
import signal
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

import fwask
from tests.helpers import NAMES, ROOT, median_over_seeds

pytestmark = pytest.mark.filterwarnings("ignore:(?s).*(is amended|is kept, though)")
SPACE = dict.fromkeys("abc", (-5, 5))


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def bowl(x):
    a, b, c = x["a"] - 1.3, x["b"] + 2.1, x["c"] - 0.4
    return float(np.log1p((a + b) ** 2 + 3 * (b - c) ** 2 + c**2 + a**4))


def play(optimizer, rounds, objective=bowl):
    for _ in range(rounds):
        for trial in optimizer.ask(4):
            optimizer.tell(trial, objective(trial.x))
    return optimizer


@pytest.mark.search
@pytest.mark.slow
def test_after_a_mistake_is_mended_the_search_does_as_well():
    def digits(mend, seed):
        optimizer = play(fwask.Optimizer(SPACE, seed=seed), 4)
        wrong = mend and optimizer.add({"a": -4, "b": 4, "c": 4}, -100.0)
        play(optimizer, 1)
        if mend == "cancel":
            optimizer.cancel(wrong)
        elif mend:
            optimizer.tell(wrong, bowl(wrong.x), replace=True)
        return np.log10(play(optimizer, 10).best.value)

    # Runs differ by over a digit.
    clean, replaced, cancelled = (
        median_over_seeds(partial(digits, mend), 15) for mend in (None, "replace", "cancel")
    )
    assert max(replaced, cancelled) < min(clean + 2, -2)


def test_a_mistake_that_is_mended_before_the_next_ask_leaves_no_trace():
    clean, slipped = play(fwask.Optimizer(SPACE, seed=0), 4), fwask.Optimizer(SPACE, seed=0)
    for trial in play(slipped, 3).ask(4):
        slipped.tell(trial, -100.0)
        slipped.tell(trial, bowl(trial.x), replace=True)
    assert play(slipped, 3).trials == play(clean, 3).trials


def test_a_cancelled_trial_frees_its_budget_and_its_point():
    optimizer = fwask.Optimizer({"n": fwask.Integer(1, 3)}, budget=3)
    first, second, third = optimizer.ask(3)
    optimizer.tell(first, 1.0), optimizer.tell(third, 2.0)
    before = optimizer.result()
    assert optimizer.cancel(first).status == optimizer.cancel(second).status == "cancelled"
    assert optimizer.best.id == third.id and optimizer.result().nfev == 1 and before.fun == 1
    assert {it.x["n"] for it in optimizer.ask(5)} == {first.x["n"], second.x["n"]}


def test_a_typo_does_not_stay_the_scale_of_a_limit():
    optimizer = fwask.Optimizer({"a": (0, 9)}, minimize="a", subject_to=["p <= q", "r <= 1"])
    typo = optimizer.add({"a": 1}, {"p": 1e9, "q": 0, "r": 0})
    optimizer.add({"a": 2}, {"p": 30, "q": 0, "r": 0})
    optimizer.add({"a": 3}, {"p": 0, "q": 0, "r": 1.5})
    optimizer.cancel(typo)
    assert optimizer.best.x == {"a": 3}


@pytest.mark.parametrize("strategy", NAMES)
def test_every_strategy_takes_revisions_and_resumes_exactly(strategy):
    def campaign(journal):
        optimizer = fwask.Optimizer(SPACE, seed=0, strategy=strategy, journal=journal)
        for turn in range(6):
            first, second, third, _ = optimizer.ask(4)
            optimizer.tell(first, bowl(first.x), x={"a": 5.5})
            optimizer.tell(second, bowl(second.x), x={"b": round(second.x["b"], 1)})
            optimizer.cancel(third)
            if turn == 2:
                optimizer.tell(0, 9.0, replace=True)
            if journal:
                optimizer.close()
                Path(f"{journal}.snapshot").unlink() if turn % 2 else None
                optimizer = fwask.Optimizer(SPACE, journal=journal)
        with optimizer:
            return optimizer.trials

    assert campaign("run.jsonl") == campaign(None)


@pytest.mark.search
def test_a_lab_that_rounds_every_setting_still_gets_there():
    optimizer = fwask.Optimizer(SPACE, seed=0)
    for _ in range(40):
        for trial in optimizer.ask(4):
            actual = {name: round(it, 1) for name, it in trial.x.items()}
            optimizer.tell(trial, bowl(actual), x=actual)
    assert optimizer.best.x == {"a": 1.3, "b": -2.1, "c": 0.4}


def test_other_settings_can_be_the_best_until_their_bound_is_narrowed():
    def opened(high):
        return fwask.Optimizer({"t": fwask.Integer(20, high, step=5)}, journal="j", amend=True)

    with opened(30) as optimizer, pytest.warns(UserWarning, match="32 is outside"):
        first, second = optimizer.ask(2)
        with pytest.raises(ValueError, match="far outside"):
            optimizer.tell(first, 1.0, x={"t": 320})
        optimizer.tell(first, 1.0, x={"t": 32}), optimizer.tell(second, 2.0, x={"t": 21.5})
    for high, best in ((30, 32), (25, 21.5), (30, 32), (50, 32)):
        with opened(high) as optimizer:
            assert optimizer.best.x == {"t": best} and "outside" in optimizer.best.info
            assert fwask.load("j").best == optimizer.best


@pytest.mark.search
def test_results_outside_a_narrowed_space_inform_it_but_are_not_the_answer():
    narrow, gains = SPACE | {"a": (1.8, 5)}, []
    for seed in range(5):
        with fwask.Optimizer(SPACE | {"a": (-5, 1.7)}, seed=seed, journal=f"{seed}") as optimizer:
            play(optimizer, 8)
        with fwask.Optimizer(narrow, journal=f"{seed}", amend=True) as optimizer:
            assert optimizer.best is None and "outside" in optimizer.result().message
            assert play(optimizer, 1).best.x["a"] >= 1.8
        gains.append(play(fwask.Optimizer(narrow, seed=seed), 2).best.value - optimizer.best.value)
    assert np.median(gains) > 1


@pytest.mark.search
def test_a_run_cancels_the_pending_trials_that_are_ruled_out_and_runs_nothing_again():
    with fwask.Optimizer([(0, 10)] * 2, seed=0, journal="j") as optimizer:
        optimizer.tell(optimizer.ask(9)[0], 1.0)
    seen = []

    def objective(x):
        return seen.append(x.copy()) or {"value": x.sum(), "other": x[0] - x[1]}

    terms = {"journal": "j", "subject_to": "x[1] <= 7", "amend": {"x2": 0.5}}
    result = fwask.minimize(objective, [(0, 6), (0, 10), (0, 1)], 20, **terms)
    assert len(seen) == 19 == result.nfev - 1 and (np.max(seen, axis=0) <= [6, 7, 1]).all()
    cancelled = [it.x for it in result.trials if it.status == "cancelled"]
    assert cancelled and all(x[0] > 6 or x[1] > 7 for x in cancelled)


def test_choices_keep_their_meaning_through_amendments():
    def opened(*choices, **more):
        return fwask.Optimizer({"c": fwask.Choice(choices)} | more, journal="j", amend=True)

    with opened(None, 0.5, (1, 2), abs) as optimizer:
        for value, choice in enumerate((None, 0.5, (1, 2), abs)):
            optimizer.add({"c": choice}, value)
    with opened(abs, "new", (1, 2), depth=fwask.Integer(1, 3, when="c == 'new'")) as optimizer:
        assert [it.x for it in optimizer.trials] == [{"c": it} for it in (None, 0.5, (1, 2), abs)]
        assert optimizer.best.x == {"c": (1, 2)} and len(optimizer.ask(9)) == 3
        optimizer.tell(1, -1, replace=True)
    with opened(0.5, "new", depth=fwask.Integer(1, 3, when="c == 'new'")) as optimizer:
        assert (optimizer.best.x, optimizer.best.value) == ({"c": 0.5}, -1)


@pytest.mark.parametrize(
    ("space", "amend", "cause"),
    [
        (SPACE | {"a": (0, 9)}, False, "amend=True"),
        (SPACE | {"d": (0, 9)}, True, "'d' is missing.*so far"),
        (SPACE | {"d": (0, 9)}, {"e": 1}, "'e' is no parameter"),
        (SPACE | {"d": (0, 9)}, {"d": "x"}, "expected a number"),
        ({"a": (-5, 5), "b": (-5, 5)}, True, "differ in parameter 'c'"),
    ],
)
def test_an_amendment_that_would_lose_something_is_refused(space, amend, cause):
    play(fwask.Optimizer(SPACE, journal="j"), 1).close()
    before = Path("j").read_bytes()
    with pytest.raises(fwask.JournalError, match=cause):
        fwask.Optimizer(space, journal="j", amend=amend)
    assert Path("j").read_bytes() == before


IDS, VALUES = st.integers(0, 99), st.one_of(st.none(), st.integers(-50, 50).map(float))


class Study(RuleBasedStateMachine):
    """The model is a list of trials: a point, a status, a value and whether it cost budget."""

    @initialize(old=st.booleans())
    def begin(self, old):
        self.folder, self.trials, self.floor = Path(tempfile.mkdtemp()), [], None
        self.path, self.direction = self.folder / "run.jsonl", "minimize"
        self.space = {"a": fwask.Real(0, 10), "n": fwask.Integer(1, 9)}
        if old:
            shutil.copy(ROOT / "tests" / "samples" / "journal-v1-plain.jsonl", self.path)
            for it in fwask.load(self.path).trials:
                self.trials.append([it.x, it.status, it.value, it.kind != "added"])
        self.open()

    def open(self, **amend):
        limits = [] if self.floor is None else f"value >= {self.floor}"
        terms = {"direction": self.direction, "subject_to": limits, "journal": self.path}
        with warnings.catch_warnings(record=True, action="always") as said:
            self.optimizer = fwask.Optimizer(self.space, seed=1, **terms, **amend)
        self.kept = self.path.read_bytes().rpartition(b"\n")[0]
        return " ".join(str(it.message) for it in said)

    def pick(self, index, *statuses):
        rows = [i for i, it in enumerate(self.trials) if it[1] in statuses]
        return rows[index % len(rows)] if rows else None

    def settle(self, row, value):
        self.trials[row][1:3] = "failed" if value is None else "done", value

    @rule(n=st.integers(1, 4))
    def ask(self, n):
        new = self.optimizer.ask(n)
        standing = [it[0] for it in self.trials if it[1] != "cancelled"]
        assert len(new) == n and all(self.inside(it.x) and it.x not in standing for it in new)
        self.trials += [[it.x, "pending", None, True] for it in new]

    @rule(index=IDS, value=VALUES, share=st.one_of(st.none(), st.floats(0, 1)))
    def tell(self, index, value, share):
        if (row := self.pick(index, "pending")) is not None:
            actual = {} if share is None else {"a": share * self.space["a"].high}
            self.optimizer.tell(row, value, x=actual)
            self.trials[row][0] = self.trials[row][0] | actual
            self.settle(row, value)

    @rule(value=VALUES)
    def add(self, value):
        x = {name: it.low for name, it in self.space.items()} | {"a": 1 + len(self.trials) / 977}
        self.optimizer.add(x, value)
        self.trials.append([x, None, None, False])
        self.settle(-1, value)

    @rule(index=IDS, value=VALUES)
    def replace(self, index, value):
        if (row := self.pick(index, "done", "failed", "cancelled")) is not None:
            self.optimizer.tell(row, value, replace=True)
            self.settle(row, value)

    @rule(index=IDS)
    def cancel(self, index):
        if (row := self.pick(index, "pending", "done", "failed", "cancelled")) is not None:
            self.optimizer.cancel(row)
            self.trials[row][1:3] = "cancelled", None

    @rule(high=st.sampled_from([3, 10, 20]), floor=VALUES, turn=st.booleans(), grow=st.booleans())
    def amend(self, high, floor, turn, grow):
        self.optimizer.close()
        self.space, self.floor = self.space | {"a": fwask.Real(0, high)}, floor
        self.direction = "maximize" if turn else "minimize"
        so_far = {f"p{len(self.space)}": 2.0} if grow and len(self.space) < 4 else {}
        self.space |= dict.fromkeys(so_far, fwask.Real(1, 3))
        for trial in self.trials:
            trial[0] = trial[0] | so_far
        assert "replay" not in self.open(amend=so_far)

    @rule(snapshot=st.booleans())
    def reopen(self, snapshot):
        self.optimizer.close()
        if not snapshot:
            Path(f"{self.path}.snapshot").unlink()
        assert not self.open()

    @rule(index=IDS, value=VALUES)
    def die_after_correcting(self, index, value):
        if (row := self.pick(index, "done", "failed")) is not None:
            self.optimizer.close()
            if not (child := os.fork()):
                try:
                    self.open()
                    self.optimizer.tell(row, value, replace=True)
                finally:
                    os.kill(os.getpid(), signal.SIGKILL)
            os.waitpid(child, 0)
            self.settle(row, value)
            assert not self.open()

    @precondition(lambda self: self.trials)
    @rule(index=IDS, share=st.floats(0, 0.99))
    def die_while_cancelling(self, index, share):
        """What a kill leaves: part of a line, and whichever snapshot there was."""
        snapshot = Path(f"{self.path}.snapshot")
        before = b"".join(self.path.read_bytes().rpartition(b"\n")[:2])
        state = snapshot.read_bytes() if snapshot.exists() else b""
        self.optimizer.cancel(index % len(self.trials))
        self.optimizer.close()
        line = self.path.read_bytes()[len(before) : -1]
        self.path.write_bytes(before + line[: int(share * len(line))])
        snapshot.write_bytes(state)
        assert not self.open()

    def inside(self, x):
        return all(it.low <= x[name] <= it.high for name, it in self.space.items())

    @invariant()
    def holds_what_the_model_does(self):
        assert self.path.read_bytes().startswith(self.kept)
        done = [it[2] for it in self.trials if it[1] == "done" and self.inside(it[0])]
        feasible = [it for it in done if self.floor is None or it >= self.floor]
        for result in (self.optimizer.result(), fwask.load(self.path)):
            assert [[it.x, it.status, it.value] for it in result.trials] == [
                it[:3] for it in self.trials
            ]
            assert result.nfev == sum(it[3] and it[1] in ("done", "failed") for it in self.trials)
            assert result.success == bool(feasible)
            assert not feasible or result.fun == {"minimize": min, "maximize": max}[self.direction](
                feasible
            )

    def teardown(self):
        if hasattr(self, "optimizer"):
            self.optimizer.close()
            shutil.rmtree(self.folder)


TestStudy = pytest.mark.slow(Study.TestCase)
TestStudy.settings = settings(max_examples=30, stateful_step_count=30, phases=[Phase.generate])


@pytest.mark.parametrize("case", [None, "0"])
def test_a_correction_under_an_unknown_name_is_not_taken_in_silence(case):
    optimizer = fwask.Optimizer(SPACE, minimize="cost", cases=case and 1)
    trial = optimizer.tell(optimizer.ask()[0], {"cost": 90}, case=case)
    with pytest.raises(ValueError, match="did you mean 'cost'"):
        optimizer.tell(trial, {"costs": 9}, case=case, replace=True)
    with pytest.warns(UserWarning, match="'price'.*corrects nothing") as warned:
        assert optimizer.tell(trial, {"price": 9}, case=case, replace=True).value == 90
    assert warned[0].filename == __file__
