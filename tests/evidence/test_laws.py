"""What holds for every kind of cheaper evidence."""

import json

import pytest

import fwask
from fwask import cli
from fwask.evaluators import evaluate
from tests.cases.test_running import Shuffling
from tests.evidence.helpers import KINDS, MESHED, SPACE, bowl, plate, run
from tests.helpers import ROOT, lines

every = pytest.mark.parametrize("kind", KINDS)


class Unordered(Shuffling):
    def submit(self, trial):
        self.running[trial.id] = trial

    def collect(self, timeout):
        return [evaluate(self.objective, self.running.pop(int(self.rng.choice([*self.running]))))]


@every
def test_the_answer_is_a_whole_trial_and_the_budget_is_kept(kind, tmp_path):
    result = run(kind, 9, journal=tmp_path / "j")
    best = result.best
    assert best.status == "done" and best.cost == 1 and best.x.get("cells", 100) == 100
    assert 8 < result.spent <= 9
    assert result.spent == pytest.approx(sum(trial.cost for trial in result.trials))
    loaded = fwask.load(tmp_path / "j")
    assert loaded.trials == result.trials and str(loaded) == str(result)
    assert "spent:" in str(result)


@every
def test_a_batched_run_is_the_same_at_any_number_of_workers(kind):
    first, second = (run(kind, 8, batch_size=3, evaluator=Unordered(n)) for n in (1, 40))
    assert first.trials == second.trials and first.spent == second.spent


@every
@pytest.mark.parametrize("batch_size", [None, 3])
def test_a_run_that_was_cut_off_at_any_line_ends_the_same(kind, batch_size, tmp_path):
    budget = 7 if kind in ("steps", "warm") else 5
    whole = run(kind, budget, batch_size=batch_size, journal=tmp_path / "whole")
    written = lines(tmp_path / "whole")
    reopenings = [i + 1 for i, line in enumerate(written) if '"reopened"' in line][:2]
    for cut in {*range(2, len(written), len(written) // 4), *reopenings}:
        (path := tmp_path / str(cut)).write_text("\n".join(written[:cut]) + "\n")
        resumed = run(kind, budget, batch_size=batch_size, journal=path)
        assert resumed.trials == whole.trials and resumed.spent == whole.spent


@every
def test_any_strategy_can_be_used(kind):
    assert run(kind, 6, strategy="dynfwa").best.cost == 1


@every
def test_a_noisy_run_repeats_whole_trials(kind):
    result = run(kind, 20, noisy=True, batch_size=4)
    repeats = [trial for trial in result.trials if trial.kind == "repeat"]
    assert repeats and all(it.cost == 1 and it.status == "done" for it in repeats)


@pytest.mark.parametrize("kind", ["rough", "cases", "steps"])
def test_the_report_says_what_was_spent(kind, tmp_path):
    result = run(kind, 9, journal=tmp_path / "j.jsonl")
    assert not cli.main(["report", str(tmp_path / "j.jsonl"), "-o", str(tmp_path / "page.html")])
    assert f"{result.spent:.4g} whole trials" in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize("rule", [{"max_time": 0.5}, {"target": 50}, {"patience": 3}])
def test_another_rule_can_end_a_run_without_a_budget(rule, tmp_path):
    result = fwask.minimize(bowl, SPACE, journal=tmp_path / "j", **rule)
    assert result.success and result.stop == next(iter(rule))
    assert json.loads(lines(tmp_path / "j")[0])["budget"] is None


def test_a_run_needs_something_to_end_it():
    with pytest.raises(ValueError, match="budget"):
        fwask.minimize(bowl, SPACE)


def test_a_timed_run_has_a_whole_answer():
    result = fwask.minimize(lambda x: plate(x)["mass"], MESHED, max_time=1)
    assert result.x["cells"] == 100


def test_the_sample_journal_opens():
    result = fwask.load(ROOT / "tests" / "samples" / "journal-v3-evidence.jsonl")
    assert {(it.status, it.cost) for it in result.trials} >= {("done", 1), ("done", 0.25)}
    assert any(it.status == "stopped" and 0 < it.cost < 1 for it in result.trials)
    assert result.x["cells"] == 100 and "earlier results from result 1" in str(result)
