"""Starting from the results of an earlier study."""

import pytest

import fwask
from tests.evidence.helpers import EARLIER, SPACE, bowl, run
from tests.helpers import median_over_seeds


@pytest.mark.search
def test_a_similar_study_saves_trials_and_is_no_part_of_the_record():
    assert median_over_seeds(lambda seed: run("warm", 3, seed=seed).fun) < 0.3  # Cold: about 3.
    result = fwask.minimize(lambda x: bowl(x) + 100, SPACE, 3, warm_start=EARLIER)
    assert len(result.trials) == 3 and result.fun >= 100


@pytest.mark.search
def test_a_study_of_another_problem_does_not_hold_the_search():
    def best(seed):
        return fwask.minimize(lambda x: bowl(x, 3.5), SPACE, 30, warm_start=EARLIER, seed=seed).fun

    assert median_over_seeds(best, 3) < 0.5


def test_a_journal_a_sheet_a_table_and_a_result_give_the_same_start(tmp_path):
    old = fwask.minimize(bowl, SPACE, 12, seed=0, journal=tmp_path / "old.jsonl")
    rows = ([*it.x.values(), it.value] for it in old.trials)
    (tmp_path / "old.csv").write_text(
        "a,b,c,value\n" + "\n".join(",".join(map(repr, it)) for it in rows)
    )
    table = old.to_dataframe()
    for earlier in (old, tmp_path / "old.jsonl", str(tmp_path / "old.csv"), table, [old, EARLIER]):
        assert fwask.Optimizer(SPACE, warm_start=earlier).ask()[0].x == old.x


def test_the_spaces_need_only_overlap():
    space = {"a": (1, 9), "b": (0, 4), "d": fwask.Choice(["x", "y"])}
    first = fwask.Optimizer(space, warm_start=EARLIER).ask()[0].x
    assert first.keys() == space.keys() and first["b"] in [it.x["b"] for it in EARLIER.trials]


@pytest.mark.parametrize("before", [None, [1, 2]])
@pytest.mark.parametrize("after", [None, [2, 3]])
def test_the_cases_may_differ(before, after):
    old = fwask.minimize(bowl, SPACE, 6, cases=before and {"k": before})
    assert fwask.Optimizer(SPACE, warm_start=old, cases=after and {"k": after}).ask()[0].x == old.x


@pytest.mark.parametrize("kind", ["rough", "cases"])
def test_only_the_whole_trials_of_an_export_are_read(kind, tmp_path):
    (old := run(kind, 4)).to_dataframe().to_csv(tmp_path / "old.csv", index=False)
    goal, wholes = "mass" if kind == "rough" else "cost", sum(it.cost == 1 for it in old.trials)
    new = fwask.Optimizer(SPACE, minimize=goal, warm_start=tmp_path / "old.csv").result()
    assert f"{wholes} earlier results" in str(new)


def test_a_run_resumes_without_the_earlier_file(tmp_path):
    fwask.minimize(bowl, SPACE, 12, seed=0, journal=(old := tmp_path / "old"))
    whole = fwask.minimize(bowl, SPACE, 6, seed=1, warm_start=old)
    settings = {"seed": 1, "warm_start": old, "journal": tmp_path / "new"}
    fwask.minimize(bowl, SPACE, 6, callback=lambda trial: trial.id == 1, **settings)
    old.unlink()
    assert fwask.minimize(bowl, SPACE, 6, **settings).trials == whole.trials


def test_a_warm_start_of_no_use_is_refused(tmp_path):
    with pytest.raises(ValueError, match="no parameter in common"):
        fwask.Optimizer({"z": (0, 1)}, warm_start=EARLIER)
    with pytest.raises(ValueError, match=r"can use none of its results.*mass"):
        fwask.Optimizer(SPACE, minimize="mass", warm_start=EARLIER)
    with pytest.raises(FileNotFoundError, match="warm_start"):
        fwask.Optimizer(SPACE, warm_start=tmp_path / "none")
    with pytest.raises(TypeError, match="warm_start takes"):
        fwask.Optimizer(SPACE, warm_start=3)
    fwask.minimize(bowl, SPACE, 2, journal=(own := tmp_path / "own"))
    with pytest.raises(ValueError, match="own journal"):
        fwask.Optimizer(SPACE, warm_start=own, journal=own)


def test_the_message_about_an_edited_model_recommends_it(tmp_path, caplog):
    fwask.minimize(lambda x: x["a"], SPACE, 2, journal=tmp_path / "j")
    result = fwask.minimize(lambda x: x["a"] + 9, SPACE, 3, journal=tmp_path / "j")
    assert "warm_start" in caplog.text and "warm_start" in str(result)
