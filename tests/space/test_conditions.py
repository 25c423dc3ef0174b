"""Conditional, ordered and boolean parameters."""

import pytest

import fwask
from fwask import Choice, Integer, Real
from fwask.evaluators import Command
from tests.helpers import NAMES

SPACE = {
    "skip": Real(0, 1, when="drop > 0.5"),
    "booster": Choice(["linear", "tree", "dart"]),
    "depth": Integer(1, 15, when="booster in ['tree', 'dart']"),
    "drop": Real(0, 1, when="booster == 'dart'"),
    "batch": Choice([16, 32, 64, 128], ordered=True),
}


def loss(x):
    parts = (x.get("depth", 0) / 15 - 0.6, x.get("drop", 0.4) - 0.8, x.get("skip", 0.5) - 0.2)
    return sum(part**2 for part in parts) + abs(x["batch"] - 64) / 500


@pytest.mark.search
@pytest.mark.parametrize("strategy", NAMES)
def test_a_point_has_just_its_active_parameters_and_none_comes_twice(strategy):
    result = fwask.minimize(loss, SPACE, 70, strategy=strategy, seed=0, batch_size=4)
    for trial in result.trials:
        x = trial.x
        assert ("depth" in x, "drop" in x) == (x["booster"] != "linear", x["booster"] == "dart")
        assert ("skip" in x) == (x.get("drop", 0) > 0.5)
    assert len({str(trial.x) for trial in result.trials}) == 70
    assert strategy != "surrogatefwa" or result.fun < 0.005


def test_a_finite_space_is_exhausted_with_each_point_once():
    space = {"on": Choice([False, True]), "n": Integer(1, 3, when="on")}
    space |= {"m": Choice(["p", "q"], when="n >= 2"), "k": Integer(0, 1)}
    result = fwask.minimize(lambda x: len(x), space, 99, seed=0)
    assert (result.nfev, result.stop) == (2 * (1 + 1 + 2 * 2), "exhausted")


def test_inactive_values_are_ignored_and_active_ones_needed():
    opt = fwask.Optimizer(SPACE)
    first = opt.add({"booster": "linear", "batch": 16}, 1.0)
    assert opt.add({"booster": "linear", "batch": 16, "depth": 7, "drop": None}, 1.0) == first
    with pytest.raises(ValueError, match="'depth': it is missing, though booster in"):
        opt.add({"booster": "tree", "batch": 16}, 1.0)


@pytest.mark.parametrize(
    ("when", "message"),
    [
        ("boster == 'tree'", "did you mean 'booster'"),
        ("booster == 'tre'", "did you mean 'tree'"),
        ("booster == tree", "goes in quotes"),
        ("booster > 3", "expected a number"),
        ("skip > 0", "circle"),
        (lambda x: True, "as a string"),
    ],
)
def test_a_wrong_condition_is_refused(when, message):
    with pytest.raises(ValueError, match=message):
        fwask.Space(SPACE | {"drop": Real(0, 1, when=when)})


@pytest.mark.search
def test_a_rule_on_an_inactive_parameter_holds():
    result = fwask.minimize(loss, SPACE, 40, subject_to="depth * batch <= 200", seed=0)
    assert all(t.feasible and t.x.get("depth", 0) * t.x["batch"] <= 200 for t in result.trials)
    assert "linear" in {trial.x["booster"] for trial in result.trials}


def test_a_conditional_run_resumes_exactly(tmp_path):
    fwask.minimize(loss, SPACE, 17, seed=0, journal=tmp_path / "j")
    (tmp_path / "j.snapshot").unlink()
    resumed = fwask.minimize(loss, SPACE, 30, journal=tmp_path / "j")
    whole = fwask.minimize(loss, SPACE, 30, seed=0)
    assert resumed.trials == whole.trials == fwask.load(tmp_path / "j").trials


@pytest.mark.search
def test_an_order_among_choices_is_used():
    space = {"c": Choice([f"size {i}" for i in range(300)], ordered=True)}
    assert fwask.minimize(lambda x: (int(x["c"][5:]) - 77) ** 2, space, 30, seed=0).fun == 0


def test_a_program_is_not_given_an_inactive_parameter(tmp_path):
    (tmp_path / "deck").write_text("booster {{booster}} {{drop:.2f}}\r\ndepth {{depth + 1}}\r\nend")
    script = 'echo "$*|${DEPTH-unset}" > seen; echo 1'
    words = ["sh", "-c", script, "sh", "--depth", "{{depth}}", "--drop={{drop}}", "-b", "{{batch}}"]
    settings = {"templates": ["deck"], "env": {"DEPTH": "{{depth}}"}, "workdir": "w", "keep": "all"}
    x0 = [{"booster": "linear", "batch": 16}, {"booster": "tree", "depth": 3, "batch": 16}]
    fwask.minimize(Command(words, base=tmp_path, **settings), SPACE, 2, x0=x0)
    found = [
        [(tmp_path / f"w/trial-0000{i}" / name).read_bytes() for name in ("seen", "deck")]
        for i in (0, 1)
    ]
    assert found[0] == [b"-b 16|unset\n", b"booster linear \r\nend"]
    assert found[1] == [b"--depth 3 -b 16|3\n", b"booster tree \r\ndepth 4\r\nend"]
