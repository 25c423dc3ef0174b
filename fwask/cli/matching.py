"""Which trial each row of a file is about."""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from fwask._checks import is_number
from fwask.record.columns import PENDING
from fwask.record.history import History
from fwask.sheets.cells import Unlisted, agrees
from fwask.sheets.export import cell_of
from fwask.sheets.importing import Import, Row
from fwask.space import Choice
from fwask.space.placing import Place

# A row resembles a trial if half its settings are within this fraction of a range of the trial's.
_NEAR = 0.15


def changes(history: History, trial: int, row: Row) -> dict[str, Any]:
    """Return the settings in a row that differ from a trial's.

    Settings of parameters that the trial lacks are included only if some other setting differs.
    """
    x = history.point(trial)
    found = {name: it for name, it in row.x.items() if name in x and not _is_same(it, x[name])}
    return found and found | {name: it for name, it in row.x.items() if name not in x}


def trials_by_id(history: History, found: Import, trusting: bool) -> dict[int, int]:
    """Return, by line, the trials that rows name by id, as far as the ids are credible.

    The ids in a file may be another study's, or a lab's own numbers. With ``trusting``, those in a
    file that is no export are believed.
    """
    rows = [(row, row.id) for row in found.rows if row.id is not None]
    known = [(row, trial) for row, trial in rows if 0 <= trial < history.count]
    if found.exported:
        known = [it for it in known if _is_export_of(history, *it)]
    elif not trusting and all(row.x for row, _ in known):
        lone = len(rows) == len(known) == 1 and history["status"][known[0][1]] == PENDING
        if not (lone or 2 * sum(_resembles(history, *it) for it in known) >= len(known)):
            known = []
    known = [it for it in known if not _was_added(history, *it)]
    lines: dict[int, int] = {}
    for row, trial in known:
        if lines.setdefault(trial, row.line) != row.line:
            raise ValueError(
                f"lines {lines[trial]} and {row.line} both have the id {trial}; leave it blank for "
                "a repeat"
            )
    return {line: trial for trial, line in lines.items()}


def trials_near(history: History, places: Mapping[int, Place]) -> dict[int, list[int]]:
    """Return, by line, the trials at the nearest point, if it may differ just by lost digits."""
    from scipy.spatial import KDTree

    if not (history.count and places):
        return {}
    points, group = np.unique(history["numbers"], axis=0, return_inverse=True)
    members: list[list[int]] = [[] for _ in range(len(points) + 1)]
    for trial, index in enumerate(group.ravel().tolist()):
        members[index].append(trial)
    sizes = np.abs(points).max(axis=0) + 1e-300
    with np.errstate(over="ignore"):
        sought = (np.array([it.numbers for it in places.values()]) / sizes).clip(-9, 9)
    nearest = KDTree(points / sizes).query(sought, p=np.inf, distance_upper_bound=1e-5)[1]
    return {line: members[index] for line, index in zip(places, nearest.tolist(), strict=True)}


def _is_same(found: Any, recorded: Any) -> bool:
    if isinstance(found, Unlisted):
        return cell_of(recorded) in (found.value, cell_of(found.value))
    return agrees(found, recorded) and isinstance(found, bool) == isinstance(recorded, bool)


def _is_export_of(history: History, row: Row, trial: int) -> bool:
    asked = agrees(row.where.get("asked"), float(history["asked"][trial]))
    return asked or not changes(history, trial, row)


def _was_added(history: History, row: Row, trial: int) -> bool:
    """Return whether a row is an added result, and not about the trial whose id it bears.

    A row that was put below a sheet's last may have an id that has since been given out.
    """
    with contextlib.suppress(ValueError):
        if changes(history, trial, row):
            other = history.index.row_at(history.space.numbers(row.x))
            return other >= 0 and other != trial and history["kind"][other] == "added"
    return False


def _resembles(history: History, row: Row, trial: int) -> bool:
    x, far = history.point(trial), 0
    for name, value in changes(history, trial, row).items():
        item = history.space.parameters[name]
        if isinstance(item, Choice) or not is_number(x.get(name)):
            far += 1
        else:
            far += abs(value - x[name]) > _NEAR * (x[name] if item.log else item.high - item.low)
    return 2 * far <= len(row.x)
