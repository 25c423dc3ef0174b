"""Which few cases a trial is run at first, under ``stop_early``."""

import itertools

import numpy as np

from fwask.evidence.imputation import Imputer
from fwask.goals.deciding import case_orders
from fwask.record.columns import DONE
from fwask.record.history import History

_SHARE = 5  # One in so many cases is run. `benchmarks.evidence` measures the effect.
_MOST_COMPARED = 64  # A limit on the cost.


def first_count(history: History) -> int:
    """Return how many cases are run first. No more than ``d + 1`` can bind at one point."""
    free = int((history.space.box.side > 0).sum())
    return max(min(round(len(history.goals.cases) / _SHARE), 2 * free + 2), 1)


def first_cases(history: History, count: int, checked: int | None) -> tuple[str, ...]:
    """Return the cases that come nearest to deciding the goals, or else a typical sample.

    They are judged at the best trial, and at the one that last ``checked`` an estimate.
    """
    goals, names = history.goals, list(history.goals.cases)
    if history.best is None:
        return tuple(names[it] for it in np.linspace(0, len(names) - 1, count).astype(int))
    orders = []
    for row in dict.fromkeys([checked, history.best]):
        if row is not None and history["status"][row] == DONE:
            trees, scope = goals.applied(history.point(row), history.as_returned(row))
            orders += [order for tree in trees for order in case_orders(tree, scope)]
    written = (goals.cases.split(name)[0] for tree in goals.as_written.trees for name in tree.names)
    ranked = (names[it] for it in itertools.chain(*zip(*orders, strict=True)))
    chosen = list(dict.fromkeys([*filter(None, written), *ranked]))[:count]
    return tuple(sorted(_with_medoids(history, chosen, count), key=goals.cases.places.__getitem__))


def _with_medoids(history: History, chosen: list[str], count: int) -> list[str]:
    """Add cases until each other is near one of them, by the outputs of the first whole trial.

    This is the greedy first phase of k-medoids (Kaufman and Rousseeuw, 1990).
    """
    if len(chosen) == count:
        return chosen
    names, imputer = list(history.goals.cases), Imputer(history)
    row = int(np.flatnonzero(history["status"] == DONE)[0])
    sample = list(
        dict.fromkeys([*chosen, *names[:: max(len(names) // max(_MOST_COMPARED, count), 1)]])
    )
    distances = np.array([[imputer.distance(row, a, b) for b in sample] for a in sample])
    places = list(range(len(chosen)))
    while len(places) < count:
        totals = np.minimum(distances, distances[places].min(axis=0, initial=np.inf)).sum(axis=1)
        totals[places] = np.inf
        places.append(int(totals.argmin()))
    return [sample[it] for it in places]
