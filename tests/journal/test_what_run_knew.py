"""What a run knew is in its journal: why it ended, an edit of the model, and changed rules."""

import functools
import json
import shutil
import time
import warnings

import pytest

import fwask
from fwask.run.digests import code_digests
from tests.helpers import BOX, ROOT, sphere


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


def slowly(x):
    time.sleep(0.02)
    return sphere(x)


@pytest.mark.parametrize(
    ("stop", "space", "rule"),
    [
        ("target", BOX, {"target": 1e9}),
        ("max_time", BOX, {"max_time": 0.05}),
        ("patience", BOX, {"patience": 1}),
        ("callback", BOX, {"callback": lambda trial: True}),
        ("exhausted", {"n": fwask.Integer(1, 9)}, {"subject_to": "n <= 3"}),
    ],
)
def test_a_loaded_run_says_why_it_ended(path, stop, space, rule):
    objective = slowly if space is BOX else lambda x: x["n"]
    result = fwask.minimize(objective, space, 500, journal=path, **rule)
    loaded = fwask.load(path)
    assert (loaded.stop, loaded.message) == (result.stop, result.message) and result.stop == stop


def test_the_reason_lasts_until_the_run_goes_on_and_is_written_once(path):
    fwask.minimize(sphere, BOX, 9, target=1e9, journal=path)
    before = path.read_bytes()
    assert fwask.minimize(sphere, BOX, 9, target=1e9, journal=path).stop == "target"
    assert path.read_bytes() == before
    seen = []
    fwask.minimize(
        sphere, BOX, 9, journal=path, callback=lambda _: seen.append(fwask.load(path).stop)
    )
    assert seen == [None] * 7 + ["budget"]


def test_a_run_that_takes_up_a_pending_trial_is_no_longer_interrupted(path):
    seen = []

    def objective(x):
        seen.append(fwask.load(path).stop)
        if len(seen) == 1:
            raise KeyboardInterrupt
        return 0

    with pytest.raises(fwask.Interrupted):
        fwask.minimize(objective, BOX, 1, journal=path)
    assert fwask.load(path).stop == "interrupted"
    fwask.minimize(objective, BOX, 1, journal=path)
    assert seen == [None, None]


MODEL = """
OFFSET, calls = {offset}, 0
def part(a):
    return (a - {centre}) ** 2  {comment}
def model(x):
    global calls
    calls += 1
    return part(x[0]) + OFFSET
"""


def model(offset=0, centre=1, comment=""):
    exec(MODEL.format(offset=offset, centre=centre, comment=comment), names := {})
    return names["model"]


@pytest.mark.parametrize(("edit", "name"), [({"offset": 100}, "OFFSET"), ({"centre": 99}, "part")])
def test_a_result_says_which_trials_predate_an_edit_of_the_objective(path, edit, name):
    first = model()
    fwask.minimize(first, BOX, 3, journal=path)
    with warnings.catch_warnings(action="error"):
        fwask.minimize(first, BOX, 4, journal=path)
        assert "edited" not in str(fwask.minimize(model(comment="# Why.\n"), BOX, 5, journal=path))
    with pytest.warns(UserWarning, match=f"{name} changed after the 5 results"):
        result = fwask.minimize(model(**edit), BOX, 7, journal=path)
    for text in (str(result), str(fwask.load(path))):
        assert f"{name} changed after 5 results, trials 0 to 4" in text
        assert f"the answer, trial {result.best.id}, predates that" in text
    with pytest.warns(UserWarning, match="changed"):
        text = str(fwask.minimize(model(), BOX, 7, journal=path))
    assert "2 results, trials 5 to 6" in text and "predates" not in text


def test_another_objective_altogether_is_logged_and_shown(path, caplog):
    fwask.minimize(model(), BOX, 2, journal=path)
    result = fwask.minimize(sphere, BOX, 3, journal=path)
    assert "the objective changed" in caplog.text and "the objective changed" in str(result)


def test_the_digests_follow_wrappers_to_the_code_and_its_numbers():
    class Solver:
        def __call__(self, x):
            return self.solve(x)

        def solve(self, x):
            return sphere(x)

    names = code_digests(fwask.PerWorker(Solver))
    assert "sphere" in names and any(name.endswith("Solver.solve") for name in names)
    coarse, fine = (code_digests(functools.partial(slowly, cells=n)) for n in (20, 200))
    assert [name for name in coarse if coarse[name] != fine[name]] == ["cells"]


def test_a_journal_whose_trials_are_judged_otherwise_now_opens_whole_and_says_so_once(path):
    shutil.copy(ROOT / "tests/samples/journal-v2-rejudged.jsonl", path)
    header, *lines = map(json.loads, path.read_text().splitlines())
    with pytest.warns(UserWarning, match="otherwise: 0, 1, 2, 3\\. All are kept") as said:
        trials = fwask.load(path).trials
    assert len(said) == 1 and [it.x for it in trials] == [line["x"] for line in lines]
    assert [(it.status, it.feasible) for it in trials] == [
        ("failed", False),  # Its curve ends early.
        ("done", True),  # 0.1 + 0.2 <= 0.3
        ("done", False),  # The sum with an inactive parameter is too large.
        ("done", True),  # It lacks a parameter that is active now.
        ("done", True),
    ]
    space = {name: fwask.Real(0, 1, step=0.1) for name in "ab"} | {
        "top": fwask.Choice(["u", "v", "w"]),
        "mid": fwask.Integer(0, 2, when="top == 'u'"),
        "leaf": fwask.Real(0, 1, when="top == 'v' or mid == 1"),
    }
    with pytest.warns(UserWarning, match="otherwise"):
        fwask.Optimizer(space, journal=path, **header["goals"]).close()
    with warnings.catch_warnings(action="error"):
        with fwask.Optimizer(space, journal=path, **header["goals"]) as opt:
            assert [*opt.trials] == [*trials] and len(opt.ask(3)) == 3
        assert fwask.load(path).trials[:5] == trials[:]


def test_a_journal_that_is_judged_as_before_says_nothing():
    with warnings.catch_warnings(record=True, action="always") as said:
        assert fwask.load(ROOT / "tests/samples/journal-v2.jsonl").trials
    assert not [it for it in said if "otherwise" in str(it.message)]
