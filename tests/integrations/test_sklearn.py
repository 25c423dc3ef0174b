"""The search for scikit-learn."""

import joblib
import numpy as np
import pytest
import sklearn
from scipy import stats
from sklearn.base import BaseEstimator, clone
from sklearn.datasets import load_iris
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    RandomizedSearchCV,
    ShuffleSplit,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.utils import estimator_checks
from sklearn.utils.estimator_checks import parametrize_with_checks

import fwask
from fwask.integrations.sklearn import FireworksSearchCV

X, Y = load_iris(return_X_y=True)


class Bowl(BaseEstimator):
    """An estimator that scores best at a = 0.3, and cannot be fitted if a is above ``limit``."""

    def __init__(self, a=0.0, other=None, limit=np.inf):
        self.a, self.other, self.limit = a, other, limit

    def fit(self, X, y=None, sample_weight=None):
        if self.a > self.limit:
            raise ArithmeticError("it diverged")
        self.weight_ = 0 if sample_weight is None else sum(sample_weight)
        return self

    def score(self, X, y=None):
        return -((self.a - 0.3) ** 2)


def two_scores(estimator, X, y):
    return {"near": estimator.score(X), "large": estimator.a}


CHECKED = {"n_iter": 2, "cv": 2, "error_score": "raise", "random_state": 0}
EXPECTED_FAILURES = {"check_supervised_y_2d": "Ridge takes a column of targets without a warning"}


@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks(
    [FireworksSearchCV(Ridge(), {"alpha": [0.1, 1.0]}, **CHECKED)],
    expected_failed_checks=lambda _: EXPECTED_FAILURES,
)
def test_scikit_learns_checks_of_a_regressor(estimator, check):
    check(estimator)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks([FireworksSearchCV(LogisticRegression(), {"C": [0.1, 1.0]}, **CHECKED)])
def test_scikit_learns_checks_of_a_classifier(estimator, check):
    check(estimator)


@pytest.mark.parametrize("name", EXPECTED_FAILURES)
def test_randomized_search_fails_the_same_checks(name):
    search = RandomizedSearchCV(Ridge(), {"alpha": [0.1, 1.0]}, **CHECKED)
    with pytest.raises(AssertionError):
        getattr(estimator_checks, name)("RandomizedSearchCV", search)


@pytest.mark.search
@pytest.mark.filterwarnings("ignore:One or more of the test scores")
@pytest.mark.parametrize("error_score", [np.nan, -9])
def test_it_finds_the_best_score_beside_failures(error_score):
    space = {"a": (-1, 2)}
    search = FireworksSearchCV(Bowl(limit=0.6), space, n_iter=25, cv=2, random_state=0)
    with pytest.warns(FitFailedWarning, match="it diverged"):
        search.set_params(error_score=error_score).fit(X, Y)
    assert search.best_score_ > -1e-3 and search.best_estimator_.a == search.best_params_["a"]
    assert len(search.cv_results_["params"]) == 25


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"error_score": -5, "return_train_score": True},
        {"scoring": two_scores, "refit": "large", "return_train_score": True},
        {"scoring": {"near": lambda it, X, y: it.score(X)}, "refit": False},
        {"refit": lambda results: int(np.argmin(results["param_a"]))},
    ],
)
def test_the_results_are_those_of_a_grid_search_with_failures(settings):
    estimator, grid = Bowl(limit=1), {"a": [0.0, 0.4, 0.9, 2.0, 3.0]}
    ours = FireworksSearchCV(estimator, grid, cv=2, random_state=0, **settings).fit(X, Y)
    theirs = GridSearchCV(estimator, grid, cv=2, **settings).fit(X, Y)
    order = np.argsort(ours.cv_results_["param_a"])
    assert list(ours.cv_results_) == list(theirs.cv_results_) and len(order) == 5
    for key in (key for key in theirs.cv_results_ if not key.endswith("time")):
        np.testing.assert_array_equal(
            np.array(ours.cv_results_[key])[order], theirs.cv_results_[key]
        )
    for name in ("best_params_", "best_score_", "multimetric_", "n_splits_"):
        assert getattr(ours, name, None) == getattr(theirs, name, None)


@pytest.mark.filterwarnings("ignore")
def test_a_fit_that_fails_on_any_split_is_a_failed_trial(monkeypatch):
    class Fragile(Bowl):
        def fit(self, X, y=None):
            if len(X) < self.a:
                raise ValueError("too few rows")
            return self

    told, tell = {}, fwask.Optimizer.tell

    def record(self, trial, value):
        told[trial.x["a"]] = tell(self, trial, value).status

    monkeypatch.setattr(fwask.Optimizer, "tell", record)
    splits = ((np.arange(n), np.arange(100, 150)) for n in (10, 20))
    FireworksSearchCV(Fragile(), {"a": [5, 15, 25]}, cv=splits, error_score=0).fit(X, Y)
    assert told == {5: "done", 15: "failed", 25: "failed"}


def test_failures_that_end_the_search():
    search = FireworksSearchCV(Bowl(limit=-1), {"a": (0, 1)}, n_iter=3, cv=2)
    with pytest.raises(ValueError, match=r"All the 6 fits failed(?s:.*)it diverged"):
        search.fit(X, Y)
    with pytest.raises(ArithmeticError, match="it diverged"):
        search.set_params(error_score="raise").fit(X, Y)


@pytest.mark.parametrize("cv", [KFold(3, shuffle=True), ShuffleSplit(3)])
def test_every_candidate_has_the_same_splits(cv):
    rows = np.random.default_rng(0).random((60, 1))
    search = FireworksSearchCV(Bowl(), {"a": (0, 1)}, n_iter=4, cv=cv, scoring=lambda _, X: X.sum())
    results = search.fit(rows).cv_results_
    assert [len(set(results[f"split{i}_test_score"])) for i in range(3)] == [1, 1, 1]


@pytest.mark.search
@pytest.mark.parametrize(("refit", "best"), [("large", 1), ("near", 0.3), (False, 0.3)])
def test_the_metric_that_refit_names_is_searched(refit, best):
    search = FireworksSearchCV(
        Bowl(), {"a": (0, 1)}, n_iter=15, cv=2, scoring=two_scores, refit=refit, random_state=0
    )
    assert min(abs(search.fit(X, Y).cv_results_["param_a"] - best)) < 0.01


@pytest.mark.parametrize("routing", [False, True])
def test_groups_and_fit_parameters_are_passed_on(routing):
    def score(estimator, X, y, sample_weight=None):
        assert len(set(y)) == 1
        return estimator.weight_

    with sklearn.config_context(enable_metadata_routing=routing):
        bowl = Bowl().set_fit_request(sample_weight=True) if routing else Bowl()
        search = FireworksSearchCV(
            bowl, {"a": (0, 1)}, n_iter=2, cv=GroupKFold(3), scoring=score, error_score="raise"
        )
        search.fit(X, Y, groups=Y, sample_weight=np.full(150, 2))
    assert search.best_score_ == 200 and search.best_estimator_.weight_ == 300


def test_a_seed_repeats_the_search_with_any_number_of_jobs(capsys):
    search = FireworksSearchCV(Bowl(), {"a": (0, 1)}, n_iter=4, cv=2, random_state=1)
    first = search.fit(X, Y).cv_results_["params"]
    with joblib.parallel_config(backend="threading"):
        again = clone(search).set_params(n_jobs=2, verbose=1).fit(X, Y)
    assert again.cv_results_["params"] == first and "2 folds" in capsys.readouterr().out
    assert search.set_params(random_state=2).fit(X, Y).cv_results_["params"] != first


@pytest.mark.search
def test_round_a_pipeline_with_conditions_and_under_cross_validation():
    space = {
        "standardscaler": [StandardScaler(), "passthrough"],
        "svc__C": stats.loguniform(0.1, 100),
        "svc__kernel": ["linear", "rbf"],
        "svc__gamma": fwask.Real(0.01, 1, log=True, when="svc__kernel == 'rbf'"),
    }
    model = make_pipeline(StandardScaler(), SVC())
    search = FireworksSearchCV(model, space, n_iter=6, cv=2, random_state=0)
    assert cross_val_score(search, X, Y, cv=2).mean() > 0.8
    for params in search.fit(X, Y).cv_results_["params"]:
        assert ("svc__gamma" in params) == (params["svc__kernel"] == "rbf")
    assert not hasattr(space["standardscaler"][0], "mean_")


@pytest.mark.search
def test_in_a_pipeline():
    space = fwask.Space({"C": fwask.Real(0.5, 10, log=True)})
    model = make_pipeline(
        StandardScaler(), FireworksSearchCV(SVC(), space, n_iter=3, cv=2, random_state=0)
    )
    assert clone(model).fit(X, Y).score(X, Y) > 0.8


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ([1, 10], {1, 10}),
        (range(2, 5), {2, 3, 4}),
        (np.array([0.5, 2.0]), {0.5, 2.0}),
        ([(1, 2), None, "auto"], {(1, 2), None, "auto"}),
        (stats.randint(1, 4), {1, 2, 3}),
        (stats.rv_discrete(values=([1, 5, 9], [0.5, 0.5, 0])), {1, 5}),
    ],
)
def test_lists_and_discrete_distributions_are_choices(given, expected):
    search = FireworksSearchCV(Bowl(), {"other": given}, cv=2).fit(X, Y)
    assert {params["other"] for params in search.cv_results_["params"]} == expected


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (stats.uniform(1, 3), (1, 4)),
        (stats.beta(2, 2), (0, 1)),
        (stats.loguniform(0.01, 10), fwask.Real(0.01, 10, log=True)),
    ],
)
def test_a_continuous_distribution_stands_for_its_range(given, expected):
    first, second = (
        FireworksSearchCV(Bowl(), {"a": it}, n_iter=3, cv=2, random_state=0).fit(X, Y)
        for it in (given, expected)
    )
    assert first.cv_results_["params"] == second.cv_results_["params"]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"space": {"a": stats.expon()}}, "'a': its distribution has no finite bounds"),
        ({"space": [{"a": [1]}, {"a": [2]}]}, "one dict of parameters"),
        ({"space": fwask.Space([(0, 1)])}, "must name"),
        ({"space": {"a": []}}, "'a': there are no choices"),
        ({"space": {"b": (0, 1)}}, "Invalid parameter 'b'"),
        ({"space": {"a": (0, 1), "other": fwask.Fidelity([1, 2], cost=[1, 2])}}, "no Fidelity"),
        ({"n_iter": 0}, "n_iter"),
        ({"strategy": "dynfaw"}, "unknown strategy"),
        ({"scoring": two_scores}, "refit must be set"),
    ],
)
def test_bad_input_is_named(settings, cause):
    search = FireworksSearchCV(Bowl(), {"a": (0, 1)}).set_params(**settings)
    with pytest.raises((TypeError, ValueError), match=cause):
        search.fit(X, Y)
