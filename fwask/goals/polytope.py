"""Projection onto linear constraints, and elimination of variables by linear equalities."""

from dataclasses import dataclass

import numpy as np

from fwask._data import Bools, Floats, Ints
from fwask.models.subproblems import least_distance

_NEGLIGIBLE = 1e-11
_MOST_NODES = 2000  # For branch and bound. A limit on time would not be reproducible.


@dataclass(frozen=True)
class System:
    """The linear constraints ``rows @ z <= limits``, with equality where ``equal`` is set.

    ``rows`` has shape ``(m, d)``; the other two have shape ``(m,)``.
    """

    rows: Floats
    limits: Floats
    equal: Bools

    def __add__(self, other: "System") -> "System":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return System(*map(np.concatenate, pairs))

    def normalized(self) -> "System":
        """Return the system with rows of unit length, dropping zero and non-finite rows."""
        lengths = np.linalg.norm(self.rows, axis=1)
        kept = (lengths > 0) & np.isfinite(lengths + self.limits)
        lengths = lengths[kept]
        return System(
            self.rows[kept] / lengths[:, None], self.limits[kept] / lengths, self.equal[kept]
        )


def shortest(system: System, low: Floats, high: Floats) -> Floats | None:
    """Solve ``min |z|`` subject to a system and ``low <= z <= high``; None if nothing meets them.

    The equalities are met by least squares, and the inequalities by a least-distance problem in
    the null space of the equalities. An active bound is met exactly.
    """
    from scipy.linalg import null_space

    system, d = system.normalized(), len(low)
    rows, limits, equal = system.rows, system.limits, system.equal
    z: Floats = np.zeros(d)
    free = np.eye(d)
    if equal.any():
        z = np.linalg.lstsq(rows[equal], limits[equal], rcond=_NEGLIGIBLE)[0].astype(float)
        free = null_space(rows[equal], rcond=_NEGLIGIBLE)
    if not free.size:
        return z
    inequalities = np.concatenate([np.eye(d), -np.eye(d), rows[~equal]])
    slack = np.concatenate([high, -low, limits[~equal]]) - inequalities @ z
    reduced = inequalities @ free
    # A row that the equalities determine is zero but for rounding, and so has no direction.
    movable = np.linalg.norm(reduced, axis=1) > _NEGLIGIBLE
    if (slack[~movable] < -_NEGLIGIBLE).any():
        return None
    if (found := least_distance(reduced[movable], slack[movable])) is None:
        return None
    active = np.zeros(len(slack), dtype=bool)
    active[movable] = found[1] > 0
    return np.where(active[:d], high, np.where(active[d : 2 * d], low, z + free @ found[0]))


def nearest_whole(
    system: System, low: Floats, high: Floats, whole: Bools, costs: Floats
) -> tuple[Floats | None, bool]:
    """Solve ``min costs @ abs(z)`` subject to a system, bounds and integrality.

    This is a mixed-integer linear programme in the positive and negative parts of ``z``. Branch and
    bound stops at a relative gap of 10%, or at a limit on nodes.

    Parameters
    ----------
    low, high : (d,)
        Bounds on ``z``, which must include 0.
    whole : (d,)
        The entries that must be integers.
    costs : (d,)

    Returns
    -------
    The solution, or None if none was found; and whether the problem is proved infeasible.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp

    d, rows = len(low), system.rows
    lower = np.where(system.equal, system.limits, -np.inf)
    found = milp(  # The variables are the positive and negative parts of z.
        np.tile(costs, 2),
        integrality=np.tile(whole, 2),
        bounds=Bounds(0, np.maximum(np.append(high, -low), 0)),
        constraints=LinearConstraint(np.hstack([rows, -rows]), lower, system.limits),
        options={"node_limit": _MOST_NODES, "mip_rel_gap": 0.1},
    )
    if found.x is None:
        return None, found.status == 2
    z = found.x[:d] - found.x[d:]
    return np.where(whole, np.rint(z), z), False


def eliminate(system: System, widths: Floats, whole: Bools) -> tuple[Ints, Floats, Floats]:
    """Solve each independent equality for one variable, by Gauss-Jordan elimination.

    The pivot is the continuous variable with the largest coefficient times width. If there is none,
    it is the integer variable with the smallest coefficient.

    Parameters
    ----------
    widths : (d,)
        The range of each variable.
    whole : (d,)
        The variables that are integers.

    Returns
    -------
    ``columns``, ``(k,)``, ``matrix``, ``(k, d)``, and ``constants``, ``(k,)``, such that
    ``z[columns] = matrix @ z + constants``. The matrix is zero in those columns.
    """
    table = np.column_stack([system.rows, system.limits])[system.equal]
    sizes, taken = (np.abs(table[:, :-1]) * widths).max(axis=1, initial=0), {}
    for i, size in enumerate(sizes):
        reach = np.abs(table[i, :-1]) * widths
        usable = reach > _NEGLIGIBLE * size
        if not usable.any():
            continue
        fineness = np.where(whole, np.abs(table[i, :-1]), 0)
        column = int(np.lexsort((-reach, fineness, ~usable))[0])
        table[i] /= table[i, column]
        others = np.arange(len(table)) != i
        table[others] -= np.outer(table[others, column], table[i])
        taken[column] = i
    columns, solved = np.array(list(taken), dtype=np.int64), table[list(taken.values())]
    solved[:, columns] = 0
    return columns, -solved[:, :-1], solved[:, -1]
