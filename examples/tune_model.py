"""Tune a support vector machine on two processes. Needs scikit-learn."""

from sklearn.datasets import load_digits
from sklearn.model_selection import cross_val_score
from sklearn.svm import SVC

import fwask

images, digits = load_digits(return_X_y=True)


def accuracy(settings):
    return cross_val_score(SVC(**settings), images[:900], digits[:900], cv=3).mean()


space = {
    "C": fwask.Real(1e-2, 1e3, log=True),
    "gamma": fwask.Real(1e-6, 1e-1, log=True),
    "kernel": fwask.Choice(["rbf", "poly", "sigmoid"]),
    "degree": fwask.Integer(2, 5),
}
print(fwask.maximize(accuracy, space, budget=32, workers=2, batch_size=4, timeout=60, seed=0))
