"""Vectors, nested dicts and constants, wherever a parameter can stand."""

import numpy as np
import pandas as pd
import pytest

import fwask
from fwask import Choice, Integer, Real
from fwask.evaluators import Command

SPACE = {
    "upper": Real([0, 1, 2], 4),
    "net": {"units": Integer(1, 9, size=2), "kind": Choice(["relu", "tanh"], size=2), "bias": True},
    "epochs": 10,
}


def cost(x):
    return float(np.square(x["upper"] - 3).sum() + x["net"]["units"].sum())


def test_a_point_has_the_shape_of_its_space(tmp_path):
    result = fwask.minimize(
        cost, SPACE, 8, journal=tmp_path / "j", feasible=lambda x: x["upper"][0] > 1
    )
    x = result.x
    assert list(x) == list(SPACE) and (x["epochs"], x["net"]["bias"]) == (10, True)
    assert (x["upper"].dtype, x["net"]["units"].dtype.kind) == (float, "i")
    assert set(x["net"]["kind"]) <= {"relu", "tanh"} and type(x["epochs"]) is int
    assert all((it.x["upper"] >= [1, 1, 2]).all() for it in result.trials)
    assert fwask.load(tmp_path / "j").trials == result.trials
    assert list(result.to_dataframe())[1:6] == [
        *(f"upper[{i}]" for i in range(3)),
        "net.units[0]",
        "net.units[1]",
    ]
    space = fwask.Space(SPACE)
    assert space.decode(space.encode(x))["upper"].tolist() == x["upper"].tolist()


def test_a_vector_takes_the_same_path_as_named_parameters():
    names, target = [f"v{i}" for i in range(6)], np.arange(6) / 5
    vector = fwask.minimize(
        lambda x: np.square(x["v"] - target).sum(), {"v": Real(0, 1, size=6)}, 20, seed=0
    )
    named = fwask.minimize(
        lambda x: np.square([*x.values()] - target).sum(), dict.fromkeys(names, (0, 1)), 20, seed=0
    )
    assert [it.value for it in vector.trials] == [it.value for it in named.trials]


@pytest.mark.parametrize(
    ("rule", "holds"),
    [
        ("diff(upper) <= 0", lambda x: (np.diff(x["upper"]) <= 0).all()),
        ("sum(upper) == epochs", lambda x: x["upper"].sum() == pytest.approx(10)),
        ("upper[-1] <= upper[:2]", lambda x: x["upper"][2] <= x["upper"][:2].min()),
        ("prod(net.units) <= 6", lambda x: x["net"]["units"].prod() <= 6),
        ("net.kind[0] != net.kind[1]", lambda x: len(set(x["net"]["kind"])) == 2),
        ("sum(net.kind == 'relu') >= 2", lambda x: set(x["net"]["kind"]) == {"relu"}),
        ("net.kind in ['tanh']", lambda x: set(x["net"]["kind"]) == {"tanh"}),
    ],
)
def test_rules(rule, holds):
    trials = fwask.minimize(cost, SPACE, 12, subject_to=rule, x0={"net.bias": True}).trials
    assert len(trials) == 12 and all(holds(it.x) for it in trials)


def test_conditions():
    space = {
        "solver": {
            "name": Choice(["sgd", "adam"]),
            "betas": Real(0, 1, size=2, when="solver.name == 'adam'"),
        },
        "gap": Real(0, 1, when="max(solver.betas) > 0.5"),
    }
    opt = fwask.Optimizer(space, subject_to="sum(solver.betas) <= 1.5")
    for x in (trial.x for trial in opt.ask(40)):
        assert ("betas" in x["solver"]) == (x["solver"]["name"] == "adam")
        assert ("gap" in x) == (max(x["solver"].get("betas", [0])) > 0.5)
        assert sum(x["solver"].get("betas", [0])) <= 1.5


def test_templates(tmp_path):
    words = "{{upper}}|{{upper:.2f}}|{{upper[1:] * 2}}|"
    words += "{{net.units}}|{{net.units[0] * 2}}|{{net.kind[1]}}"
    command = Command(
        ["echo", f"{words}|{{{{epochs}}}} 1"],
        value=r" (1)$",
        info={"said": "(.*) 1"},
        workdir=tmp_path,
    )
    x0 = {"upper": [0.25, 1, 2.5], "net": {"units": [3, 4], "kind": ["relu", "tanh"]}}
    said = fwask.minimize(command, SPACE, 1, x0=x0).best.info["said"]
    assert said == "0.25 1.0 2.5|0.25 1.00 2.50|2.0 5.0|3 4|6|tanh|10"


def test_a_line_for_an_inactive_vector_is_left_out(tmp_path):
    (tmp_path / "deck").write_text("1\n{{v}}\n{{v[0]}}\n")
    space = {"on": Choice([False, True]), "v": Real(2, 3, size=2, when="on")}
    command = Command(["cat", "deck"], templates=["deck"], base=tmp_path)
    assert fwask.minimize(command, space, 1, x0={"on": False}).fun == 1


def test_x0_may_name_only_some_parameters():
    space = {"rate": Real(1e-4, 1, log=True), "v": Real(0, [2, 4]), "mode": Choice(["a", "b", "c"])}
    (trial,) = fwask.Optimizer(space, x0={"v[1]": 1}).ask()
    assert (trial.x["rate"], trial.x["v"].tolist(), trial.x["mode"]) == (0.01, [1, 1], "a")
    (trial,) = fwask.Optimizer(space, x0={"v[1]": 1}, subject_to="sum(v) == 2.5").ask()
    assert trial.x["v"].tolist() == [1.5, 1]
    with pytest.raises(ValueError, match="unknown parameter 'rat'; did you mean 'rate'"):
        fwask.Optimizer(space, x0={"rat": 0.1})


def test_x0_may_be_a_dataframe():
    earlier = fwask.minimize(cost, SPACE, 3)
    assert fwask.minimize(cost, SPACE, 3, x0=earlier.to_dataframe()).trials == earlier.trials
    table = pd.DataFrame({"upper[0]": [1, None], "upper[1]": [2, 3]})
    assert [it.x["upper"].tolist() for it in fwask.Optimizer(SPACE, x0=table).ask(2)] == [
        [1, 2, 3],
        [2, 3, 3],
    ]
    assert fwask.Optimizer(SPACE, x0=table.iloc[0]).ask()[0].x["upper"].tolist() == [1, 2, 3]


def test_tell_add_predict_and_importance():
    opt = fwask.Optimizer({"v": Real(0, 1, size=2), "c": {"scale": 3.0}}, seed=0)
    for point in np.random.default_rng(0).random((30, 2)):
        opt.add({"v": point}, 3 * point[0])
    assert opt.tell(*opt.ask(), 1.5, x={"v": [0.5, 0.25]}).x["v"].tolist() == [0.5, 0.25]
    result = opt.result()
    assert result.importance()["v[0]"] > 0.9 > 0.1 > result.importance()["v[1]"]
    assert result.predict({"v": [0.7, 0.7]}).mean == pytest.approx(2.1, abs=0.05)
    assert result.predict({"v[0]": 0.5, "v[1]": 1}, "c.scale * sum(v)").mean == 4.5


def test_a_vectorized_objective_gets_a_column_for_each_element():
    result = fwask.minimize(
        lambda x: x @ [1, 2, 3], {"v": Real(0, 1, size=2), "c": 1}, 5, vectorized=True
    )
    assert result.fun == pytest.approx(result.x["v"] @ [1, 2] + 3)


@pytest.mark.filterwarnings("ignore:.*is amended")
def test_a_vector_can_grow_and_a_constant_can_be_freed(tmp_path):
    def objective(x):
        return x["v"].sum() * x["c"]

    old = fwask.minimize(objective, {"v": Real(0, 1, size=2), "c": 2.0}, 4, journal=tmp_path / "j")
    space = {"v": Real(0, 1, size=3), "c": (1, 3)}
    new = fwask.minimize(objective, space, 6, journal=tmp_path / "j", amend={"v[2]": 0})
    assert new.trials[1].x["v"].tolist() == [*old.trials[1].x["v"], 0] and new.fun <= old.fun


@pytest.mark.parametrize(
    ("space", "settings", "words"),
    [
        ({"v": Real(0, 1, size=0)}, {}, "size must be a whole number"),
        ({"v": Real(0, 1, size=10**9)}, {}, "at most 10,000"),
        ({"v": Real([0, 0], [1, 1, 1])}, {}, "it has 3 elements, and a bound has 2"),
        ({"v": Real([0, 2], 1)}, {}, r"parameter 'v\[1\]': low \(2\) is above"),
        ({"a": {"b": (0, 1)}, "a.b": (0, 1)}, {}, "two parameters have the name 'a.b'"),
        ({"a": {"low": 0, "high": 1}}, {}, r"write a range as Real\(low, high\)"),
        ({"a": 1, "b": 2.0}, {}, "only constants"),
        (SPACE, {"subject_to": "upper[3] <= 1"}, "out of bounds"),
        (SPACE, {"subject_to": "net <= 1"}, "'net' is a dict of parameters; name one of net.units"),
        (SPACE, {"subject_to": "net.unit <= 1"}, "did you mean 'net.units"),
        (SPACE, {"subject_to": "net.kind == 'rleu'"}, "did you mean 'relu'"),
        (SPACE, {"x0": {"upper": [1, 2]}}, "'upper' has 3 elements, got 2"),
        (SPACE, {"x0": {"epochs": 11}}, "parameter 'epochs'"),
    ],
)
def test_mistakes(space, settings, words):
    with pytest.raises(ValueError, match=words):
        fwask.Optimizer(space, **settings)
