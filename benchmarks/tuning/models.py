"""Tuning scikit-learn models on its bundled data: 64 evaluations in batches of 4.

The loss is measured on a held-out half. Regret is 0 at the best loss that any run found, and 1 at
the median loss of random settings.
"""

import functools
import warnings

import numpy as np
from sklearn import (
    datasets,
    ensemble,
    kernel_ridge,
    linear_model,
    neighbors,
    neural_network,
    svm,
    tree,
)
from sklearn.decomposition import PCA
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks import store
from benchmarks.tuning.solvers import with_fwask, with_random, with_tpe
from fwask import Choice, Integer, Real

SOLVERS = {"fwask": with_fwask, "tpe": with_tpe}


def log(low, high):
    return Real(low, high, log=True)


TASKS = {
    "SVC, digits": (
        functools.partial(svm.SVC, max_iter=2000),
        {
            "C": log(1e-3, 1e3),
            "gamma": log(1e-5, 1),
            "kernel": Choice(["rbf", "poly", "sigmoid"]),
            "degree": Integer(2, 5),
            "coef0": Real(0, 2),
        },
    ),
    "SVR, diabetes": (
        functools.partial(svm.SVR, max_iter=5000),
        {
            "C": log(1e-2, 1e3),
            "gamma": log(1e-4, 10),
            "epsilon": log(1e-3, 2),
            "kernel": Choice(["rbf", "poly", "sigmoid"]),
        },
    ),
    "kernel ridge, diabetes": (
        kernel_ridge.KernelRidge,
        {
            "alpha": log(1e-4, 1e2),
            "gamma": log(1e-4, 10),
            "kernel": Choice(["rbf", "laplacian", "poly"]),
            "degree": Integer(1, 4),
        },
    ),
    "tree, breast_cancer": (
        functools.partial(tree.DecisionTreeClassifier, random_state=0),
        {
            "max_depth": Integer(1, 12),
            "min_samples_leaf": Integer(1, 60, log=True),
            "max_features": Real(0.1, 1),
            "criterion": Choice(["gini", "entropy"]),
            "ccp_alpha": log(1e-5, 0.1),
        },
    ),
    "PCA and kNN, breast_cancer": (
        lambda n_components, whiten, **rest: make_pipeline(
            PCA(n_components, whiten=whiten), neighbors.KNeighborsClassifier(**rest)
        ),
        {
            "n_components": Integer(1, 30),
            "whiten": Choice([True, False]),
            "n_neighbors": Integer(1, 100, log=True),
            "weights": Choice(["uniform", "distance"]),
            "p": Integer(1, 2),
        },
    ),
    "SGD, breast_cancer": (
        functools.partial(
            linear_model.SGDClassifier, penalty="elasticnet", max_iter=20, tol=None, random_state=0
        ),
        {
            "alpha": log(1e-6, 1),
            "l1_ratio": Real(0, 1),
            "eta0": log(1e-5, 1),
            "loss": Choice(["log_loss", "modified_huber"]),
            "learning_rate": Choice(["constant", "invscaling", "optimal"]),
        },
    ),
    "boosting, diabetes": (
        functools.partial(ensemble.GradientBoostingRegressor, random_state=0),
        {
            "n_estimators": Integer(5, 40),
            "learning_rate": log(0.01, 1),
            "max_depth": Integer(1, 6),
            "subsample": Real(0.3, 1),
            "min_samples_leaf": Integer(1, 50, log=True),
            "max_features": Choice(["sqrt", None]),
        },
    ),
    "MLP, wine": (
        lambda units, **rest: neural_network.MLPClassifier(
            (units,), max_iter=15, random_state=0, **rest
        ),
        {
            "units": Integer(2, 64, log=True),
            "alpha": log(1e-5, 10),
            "learning_rate_init": log(1e-4, 1),
            "batch_size": Integer(20, 80, step=20),
            "activation": Choice(["relu", "tanh", "logistic"]),
            "solver": Choice(["adam", "sgd"]),
            "momentum": Real(0, 0.99),
            "beta_1": Real(0.5, 0.99),
        },
    ),
}


@functools.cache
def data(name: str, split: int):
    x, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    y = (y - y.mean()) / y.std() if name == "diabetes" else y
    return train_test_split(
        StandardScaler().fit_transform(x)[:600], y[:600], test_size=0.5, random_state=split
    )


def loss(task: str, split: int, settings) -> float:
    """Squared error, of the probabilities where there are any; else the error rate."""
    name = task.split(", ")[1]
    train_x, test_x, train_y, test_y = data(name, split)
    with warnings.catch_warnings(action="ignore"):
        model = TASKS[task][0](**settings).fit(train_x, train_y)
        if hasattr(model, "predict_proba"):
            return float(
                np.mean((model.predict_proba(test_x) - np.eye(test_y.max() + 1)[test_y]) ** 2)
            )
        guesses = model.predict(test_x)
    return float(np.mean((guesses - test_y) ** 2 if name == "diabetes" else guesses != test_y))


def run(task: str, split: int, solver: str, seed: int) -> store.Row:
    losses = []

    def objective(x):
        losses.append(loss(task, split, x))
        return losses[-1]

    SOLVERS.get(solver, with_random)(objective, TASKS[task][1], 64, 4, seed)
    return {"best": min(losses), "median": float(np.median(losses))}


def report(seeds: int, split: int = 0) -> None:
    regrets = {solver: [] for solver in SOLVERS}
    for task in TASKS:
        rows = {
            solver: store.complete(
                f"models-{solver}",
                ({"task": task, "split": split, "solver": solver, "seed": s} for s in range(n)),
                run,
            )
            for solver, n in (("fwask", seeds), ("tpe", seeds), ("random", 2))
        }
        best = min(row["best"] for group in rows.values() for row in group)
        typical = np.mean([row["median"] for row in rows["random"]])
        for solver in SOLVERS:
            regrets[solver].append(
                [(row["best"] - best) / (typical - best) for row in rows[solver]]
            )
    table = [
        [task, *(store.mean_and_error(regrets[s][i]) for s in SOLVERS)]
        for i, task in enumerate(TASKS)
    ]
    table.append(["mean", *(store.mean_and_error(np.mean(regrets[s], axis=0)) for s in SOLVERS)])
    store.print_table([f"regret, {seeds} seeds", *SOLVERS], table)
    print(f"Ratio: {np.mean(regrets['fwask']) / np.mean(regrets['tpe']):.2f}")
