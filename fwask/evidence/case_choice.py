"""Which few cases a trial is run at first, under ``stop_early``.

For a worst case or a limit, this is the exchange method of semi-infinite programming (Hettich and
Kortanek, 1993): a case that decides a whole trial joins the few. For a mean, they are a typical
sample. A case that has failed joins them too.
"""

import itertools

import numpy as np

from fwask._data import Floats
from fwask.evidence.imputation import Imputer
from fwask.goals.deciding import case_orders
from fwask.record.columns import DONE
from fwask.record.history import History

# `benchmarks.evidence` measures the effect of these.
_SHARE = 5  # One in so many cases is run at first,
_LARGEST_SHARE = 2  # and never more than one in so many.
_FIRST_WORST = 2  # Of the first cases, so many are the worst, and the rest unlike those.

_MOST_COMPARED = 64  # A limit on the cost.


def first_count(history: History) -> int:
    """Return how many cases are run at first. No more than ``d + 1`` can bind at one point."""
    free = int((history.space.box.side > 0).sum())
    return max(min(round(len(history.goals.cases) / _SHARE), 2 * free + 2), 1)


def has_worst_case(history: History) -> bool:
    """Return whether some goal is decided by its worst case, as the best trial shows."""
    return history.best is not None and bool(_orders(history, history.best))


def failed_case(history: History, row: int) -> str | None:
    """Return the first case at which a trial failed, if it failed at one."""
    reports = history.case_results.reports(row)
    return next((name for name, it in reports.items() if it.outcome.error is not None), None)


def few_cases(history: History, before: tuple[str, ...], checked: int | None) -> tuple[str, ...]:
    """Return the cases to run, given those so far and the trial that last ``checked`` them."""
    goals, names, count = history.goals, list(history.goals.cases), first_count(history)
    if history.best is None:
        return tuple(names[it] for it in np.linspace(0, len(names) - 1, count).astype(int))
    written = (goals.cases.split(name)[0] for tree in goals.as_written.trees for name in tree.names)
    rows = [it for it in (checked, history.best) if it is not None]
    orders = [order for row in dict.fromkeys(rows) for order in _orders(history, row)]
    failing = (failed_case(history, it) for it in np.flatnonzero(history["status"] > DONE).tolist())
    deciding = [*filter(None, (*written, *failing)), *(order[0] for order in orders)]
    most = max(len(names) // _LARGEST_SHARE, 1)
    by_rank = itertools.chain(*zip(*orders, strict=True))
    if before:
        kept = (it for it in by_rank if it in before)
        chosen = [*dict.fromkeys([*deciding, *kept, *before])][:most]
    elif not orders:
        chosen = _with_medoids(history, [*dict.fromkeys(deciding)][:count], count)
    else:
        worst = [*dict.fromkeys([*deciding, *by_rank])][: max(len({*deciding}), _FIRST_WORST)]
        chosen = _with_extremes(history, worst[:count], count)
    return tuple(sorted(chosen, key=goals.cases.places.__getitem__))


def _orders(history: History, row: int) -> list[list[str]]:
    """Return the cases from the worst on, for each worst case in the goals of a whole trial."""
    names = list(history.goals.cases)
    trees, scope = history.goals.applied(history.point(row), history.as_returned(row))
    return [[names[it] for it in order] for tree in trees for order in case_orders(tree, scope)]


def _with_extremes(history: History, chosen: list[str], count: int) -> list[str]:
    """Add the cases that differ most from those chosen, since they decide in other regions."""
    sample, distances = _distances(history, chosen, count)
    places = list(range(len(chosen)))
    while len(places) < count:
        nearest = distances[places].min(axis=0)
        nearest[places] = -1
        places.append(int(nearest.argmax()))
    return [sample[it] for it in places]


def _with_medoids(history: History, chosen: list[str], count: int) -> list[str]:
    """Add cases until each other is near one of them.

    This is the greedy first phase of k-medoids (Kaufman and Rousseeuw, 1990).
    """
    sample, distances = _distances(history, chosen, count)
    places = list(range(len(chosen)))
    while len(places) < count:
        totals = np.minimum(distances, distances[places].min(axis=0, initial=np.inf)).sum(axis=1)
        totals[places] = np.inf
        places.append(int(totals.argmin()))
    return [sample[it] for it in places]


def _distances(history: History, chosen: list[str], count: int) -> tuple[list[str], Floats]:
    """Return some cases, the chosen first, and their distances in the first whole trial."""
    names, imputer = list(history.goals.cases), Imputer(history)
    row = int(np.flatnonzero(history["status"] == DONE)[0])
    stride = max(len(names) // max(_MOST_COMPARED, count), 1)
    sample = [*dict.fromkeys([*chosen, *names[::stride]])]
    return sample, np.array([[imputer.distance(row, a, b) for b in sample] for a in sample])
