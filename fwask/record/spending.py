"""What a run has spent on what, in whole trials."""

import math
from typing import NamedTuple

import numpy as np

from fwask.record.columns import CANCELLED, PENDING, STOPPED
from fwask.record.history import History


class Expense(NamedTuple):
    """The finished trials of one sort, and what they cost together."""

    label: str
    trials: int
    cost: float


def expenses(history: History) -> list[Expense]:
    """Return the cost of the whole trials, of each rough level, and of the stopped trials."""
    space, status = history.space, history["status"]
    billed = ~np.isin(status, (PENDING, CANCELLED)) & (history["kind"] != "added")
    is_cut = (history["cost"] < 1) & (history.levels == 0)
    groups = {"whole": (history.levels == 0) & ~is_cut & (status != STOPPED)}
    for level in range(1, len(space.shares)):
        assert space.fidelity is not None
        groups[f"at {space.fidelity} = {space.value(space.fidelity, level)}"] = (
            history.levels == level
        )
    groups["stopped"] = (status == STOPPED) & (history.levels == 0)
    is_partial = np.isin(np.arange(history.count), [*history.case_results.wanted])
    groups["failed at their first cases"] = is_cut & (status != STOPPED) & is_partial
    groups["at what was then a rough level"] = is_cut & (status != STOPPED) & ~is_partial
    return [
        Expense(label, int(rows.sum()), math.fsum(history["cost"][rows]))
        for label, group in groups.items()
        if (rows := group & billed).any()
    ]


def spending_findings(history: History) -> list[str]:
    """Return lines on what was spent on what; none if every trial was whole and unaided."""
    found, lines = expenses(history), []
    if history.has_shares or history.earlier:
        lines.append(f"{history.charged:.4g} whole trials' worth")
    if history.has_shares:
        lines += [
            f"{it.cost:.4g} on {it.trials:,} trial{'s' if it.trials > 1 else ''}, {it.label}"
            for it in found
        ]
    lines += [
        f"at no cost, {len(it.placed):,} earlier results from {it.name}" for it in history.earlier
    ]
    return lines + [f"{it} misled, and was given up" for it in history.misleading]
