"""The Pareto front of a run's trials, and a compromise on it."""

import numpy as np

from fwask._data import Floats, Ints
from fwask.models.pareto import nondominated, normalize
from fwask.record.history import History


def losses_of(history: History, rows: Ints) -> Floats:
    """Return the losses of successful trials, with a row each and a column for each objective."""
    if not history.goals.several:
        return np.reshape(history["loss"][rows], (-1, 1))
    return np.reshape(
        [history.losses[row] for row in rows.tolist()], (-1, len(history.goals.signs))
    )


def front_of(history: History) -> Ints:
    """Return the feasible, non-dominated rows, sorted from the best in the first objective."""
    rows = np.flatnonzero(history["violation"] == 0)
    losses = losses_of(history, rows)
    kept = (
        nondominated(losses)
        if history.goals.several
        else losses[:, 0] == losses.min(initial=np.inf)
    )
    front: Ints = rows[kept][np.lexsort(losses[kept].T[::-1])]
    return front


def answer(history: History, among: Ints | None = None) -> int | None:
    """Return the row of the best trial or, with several objectives, of the compromise.

    The compromise has the least worst objective, with each scaled to the front's extent. It may be
    chosen ``among`` some of the front.
    """
    if not history.goals.several or not len(front := front_of(history)):
        return history.best
    whole, front = losses_of(history, front), front if among is None else among
    scaled = normalize(losses_of(history, front), whole).round(12)
    return int(front[np.lexsort((front, scaled.sum(axis=1), scaled.max(axis=1)))[0]])


def last_gain(history: History) -> int | None:
    """Return the latest row that added a point to the front; for one objective, the best row."""
    if not history.goals.several or not len(front := front_of(history)):
        return history.best
    firsts = np.unique(losses_of(history, front), axis=0, return_index=True)[1]
    return int(front[firsts].max())
