"""Trainings with a validation loss after each epoch: YAHPO's lcbench, and scikit-learn's."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from benchmarks import store
from benchmarks.landscapes import runs, yahpo
from benchmarks.landscapes.task import Knob, Point, Task

_EPOCHS, _STAGES = 27, 4  # A step of boosting adds so many trees.

LCBENCH = {
    "development": [f"lcbench {code}" for code in range(1, 35, 2)],
    "report": [f"lcbench {code}" for code in range(2, 35, 2)],
}
REAL = {
    "development": ["network wine", "boosting diabetes"],
    "report": [
        "network digits",
        "network breast_cancer",
        "network diabetes",
        "boosting breast_cancer",
        "boosting digits",
    ],
}


class Training(NamedTuple):
    knobs: dict[str, Knob]
    steps: int
    curve: Callable[[Point], Iterator[float]]


def training(name: str) -> Training:
    model, data = name.split()
    if model == "lcbench":
        predict = yahpo.predictor(name)

        def curve(x: Point) -> Iterator[float]:
            return iter((-predict([x | {"epoch": it} for it in range(1, 53)])[:, 0]).tolist())

        return Training(yahpo.knobs_of(model), 52, curve)
    return (network if model == "network" else boosting)(*_split(data))


def _split(name: str) -> list[np.ndarray]:
    """Return 400 rows at most to train on, and the rest to validate with, standardized."""
    from sklearn import datasets, model_selection, preprocessing

    x, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    y = preprocessing.scale(y) if name == "diabetes" else y
    size = min(400, len(y) * 2 // 3)
    return model_selection.train_test_split(
        preprocessing.scale(x), y, train_size=size, random_state=0
    )


def _loss(model, x: np.ndarray, y: np.ndarray) -> float:
    """Return the mean squared error, which for classes is the Brier score. It is capped at 2."""
    if y.dtype.kind == "f":
        errors = np.square(model.predict(x) - y)
    else:
        errors = np.square(model.predict_proba(x) - (y[:, None] == model.classes_)).sum(axis=1)
    return float(np.fmin(errors.mean(), 2))


def network(x_fit, x_test, y_fit, y_test) -> Training:
    """A perceptron with one hidden layer, trained by stochastic gradient descent."""
    from sklearn.neural_network import MLPClassifier, MLPRegressor

    knobs = {
        "hidden_layer_sizes": Knob(4, 128, log=True, whole=True),
        "batch_size": Knob(32, 110, log=True, whole=True),
        "learning_rate_init": Knob(1e-4, 1, log=True),
        "momentum": Knob(0, 0.98),
        "alpha": Knob(1e-5, 10, log=True),
    }
    is_regression = y_fit.dtype.kind == "f"
    classes = {} if is_regression else {"classes": np.unique(y_fit)}

    def curve(x: Point) -> Iterator[float]:
        kind = MLPRegressor if is_regression else MLPClassifier
        model = kind(**x, solver="sgd", random_state=0)
        for _ in range(_EPOCHS):
            try:
                yield _loss(model.partial_fit(x_fit, y_fit, **classes), x_test, y_test)
            except ValueError:  # The weights have overflowed.
                yield 2.0

    return Training(knobs, _EPOCHS, curve)


def boosting(x_fit, x_test, y_fit, y_test) -> Training:
    """Gradient boosting. The digits are classed as odd or even, which takes one tree a stage."""
    from sklearn.ensemble import GradientBoostingClassifier, GradientBoostingRegressor

    knobs = {
        "learning_rate": Knob(0.005, 1, log=True),
        "max_depth": Knob(1, 8, whole=True),
        "min_samples_leaf": Knob(1, 100, log=True, whole=True),
        "subsample": Knob(0.2, 1),
        "max_features": Knob(0.05, 0.6),
    }
    is_regression = y_fit.dtype.kind == "f"
    y_fit, y_test = (y_fit, y_test) if is_regression else (y_fit % 2, y_test % 2)

    def curve(x: Point) -> Iterator[float]:
        kind = GradientBoostingRegressor if is_regression else GradientBoostingClassifier
        model = kind(**x, warm_start=True, random_state=0)
        for step in range(1, _EPOCHS + 1):
            model.set_params(n_estimators=_STAGES * step).fit(x_fit, y_fit)
            yield _loss(model, x_test, y_test)

    return Training(knobs, _EPOCHS, curve)


@functools.cache
def scale(name: str) -> store.Row:
    """Return the ``median`` final loss of random settings, and the ``floor`` of a long search."""
    if name.split()[0] in ("network", "boosting"):
        return store.complete("evidence/scales", [{"task": name}], _measure)[0]
    return runs.scale(name)


def _measure(task: str) -> store.Row:
    own = training(task)
    points = map(Task(own.knobs, np.array).at, np.random.default_rng(0).random((100, 5)))
    finals = [[*own.curve(x)][-1] for x in points]
    return {"median": float(np.median(finals)), "floor": min(finals)}
