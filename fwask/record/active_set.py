"""The active set at the answer: the limits that bind, and the bounds that it lies on."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from fwask._data import Floats, Ints
from fwask.expressions.conditions import has_margin
from fwask.goals.deciding import case_excesses
from fwask.outputs import rounded
from fwask.record.case_findings import case_remarks, constraint_cases
from fwask.record.columns import DONE
from fwask.record.history import History
from fwask.record.limit_models import Verdict
from fwask.record.wording import listed, margin
from fwask.space import Choice

# A limit binds within this share of its constant or, if less, of early trials' typical margin.
_BINDING = 0.01
_ROUNDING = 1e-7  # It always binds within this share of its constant, or of their largest margin.
_ON_BOUND = 1e-3  # As a fraction of a side of the box.
_EARLY, _MOST_RIVALS, _MOST_OWN = 12, 2000, 10


class Limit(NamedTuple):
    """A constraint as it is reported, with the size of its constant as ``scale``, or 0."""

    label: str
    measured: bool  # Else it is just true or false.
    scale: float


def limits_of(history: History, row: int) -> list[Limit]:
    """Return the goals' limits, and then the constraints that a successful trial itself gave."""
    goals = history.goals
    pairs = zip(goals.limits, goals.scales, strict=True)
    own = [f"constraints[{i}] <= 0" for i in range(len(history.as_returned(row).constraints))]
    if goals.cases:
        own = [f"constraints[{i}] <= 0 in case {it}" for it, i in constraint_cases(history, row)]
    return [
        *(Limit(limit.text, has_margin(limit), scale) for limit, scale in pairs),
        *(Limit(label, True, 0.0) for label in own),
    ]


def excesses(history: History, rows: Ints, count: int) -> Floats:
    """Return successful trials' excesses over the first ``count`` of `limits_of`.

    An entry is NaN where the limit does not apply, or the trial gave no such constraint.
    """
    table, named = np.full((len(rows), count), np.nan), len(history.goals.limits)
    for line, row in zip(table, rows.tolist(), strict=True):
        given = list(history.outcomes[row].constraints) if row in history.outcomes else []
        ordered = (given[-named:] + given[:-named] if named else given)[:count]
        line[: len(ordered)] = ordered
        if history.space.conditions and named:
            applying = history.goals.applying(history.point(row), history.as_returned(row))
            line[:named][~np.array(applying[:count])] = np.nan
    return table


def limit_lines(history: History, row: int) -> list[str]:
    """Return a line for each of the goals' limits, with a successful trial's margin."""
    limits = limits_of(history, row)[: len(history.goals.limits)]
    own = excesses(history, np.array([row]), len(limits))[0]
    triples = zip(limits, own, case_remarks(history, row), strict=True)
    return [f"{it.label}: {margin(by, it.measured)}{remark}" for it, by, remark in triples]


def limit_findings(
    history: History, best: int, front: Ints, verdicts: Mapping[int, Verdict]
) -> list[str]:
    """Return a line for each limit, with its margin at the best trial and whether it binds.

    ``front`` is empty unless there are several objectives. ``verdicts`` are those on noisy limits.
    """
    if not (limits := limits_of(history, best)):
        return []
    early = np.append(np.flatnonzero(history["status"] == DONE)[:_EARLY], best)
    table = excesses(history, early, len(limits))
    own, scales = table[-1], np.array([limit.scale for limit in limits])
    table = np.where(np.isnan(table).all(axis=0), 0, table)
    typical = np.nanquantile(np.abs(table), 0.75, axis=0)
    slack = _BINDING * np.minimum(typical, np.where(scales, scales, np.inf))
    slack = np.maximum(slack, _ROUNDING * np.where(scales, scales, np.nanmax(abs(table), axis=0)))
    counts = (excesses(history, front, len(limits)) >= -slack).sum(axis=0)
    rivals = {} if history.goals.several else _rivals(history, best, len(limits))
    lines, named = [], len(history.goals.limits)
    remarks = [*case_remarks(history, best), *[""] * (len(limits) - named)]
    for i, (label, measured, _) in enumerate(limits):
        if i in verdicts and verdicts[i].stderr != 0 and not np.isnan(own[i]):
            lines.append(
                f"{label}: {_on_average(verdicts[i], measured)}{_noisy_remark(history, best, i)}"
            )
            continue
        if not own[i] <= 0:  # It is broken, or does not apply.
            note = ""
        elif len(front):
            note = (
                f"; it binds at {counts[i]} of the front's {len(front)} trials" if measured else ""
            )
        elif measured and own[i] >= -slack[i]:
            note = ", so it binds"
        else:
            note = rivals.get(i, ", and does not bind" if measured else "")
        if i < named + _MOST_OWN or own[i] >= -slack[i]:
            lines.append(f"{label}: {margin(own[i], measured)}{remarks[i]}{note}")
    if rest := len(limits) - len(lines):
        lines.append(f"{rest} more constraints hold with room")
    return lines


def _noisy_remark(history: History, best: int, place: int) -> str:
    """Name the case that has the least margin of a limit, on average over the answer's samples."""
    goals, numbers = history.goals, history["numbers"]
    if not goals.cases or place >= len(goals.limits):
        return ""
    found = []
    is_sample = (numbers == numbers[best]).all(axis=1) & (history["status"] == DONE)
    for row in np.flatnonzero(is_sample).tolist():
        trees, scope = goals.applied(history.point(row), history.as_returned(row))
        if (amounts := case_excesses(trees[len(goals.terms) + place], scope)) is None:
            return ""
        found.append(amounts)
    return f"; the least margin is in case {[*goals.cases][np.mean(found, axis=0).argmax()]}"


def _on_average(verdict: Verdict, measured: bool) -> str:
    """Say what is known of a limit on a noisy output."""
    if np.isnan(verdict.stderr):
        return f"cannot be told from one sample ({margin(verdict.excess, measured)})"
    amount = f"{rounded(abs(verdict.excess), 3)} +- {rounded(verdict.stderr)}"
    if verdict.word == "unknown":
        side = "excess" if verdict.excess > 0 else "margin"
        if not measured:
            return "cannot be told"
        but = ", but the samples at the answer say otherwise" * (
            abs(verdict.excess) > verdict.stderr
        )
        return f"cannot be told; the mean {side} is {amount}{but}"
    return (
        f"{verdict.word} by {amount} on average" if measured else f"{verdict.word} in most samples"
    )


def _rivals(history: History, best: int, count: int) -> dict[int, str]:
    """Describe, for each limit, the better trial that breaks it by least and breaks no other."""
    better = (history["loss"] < history["loss"][best]) & (history["violation"] < np.inf)
    rows = np.flatnonzero(better & (history["violation"] > 0))[-_MOST_RIVALS:]
    table, found = excesses(history, rows, count), {}
    alone = np.where((table > 0) & ((table > 0).sum(axis=1) == 1)[:, None], table, np.inf)
    for i in np.flatnonzero((alone < np.inf).any(axis=0)).tolist():
        row = rows[alone[:, i].argmin()]
        value = history.sign * history["loss"][row]
        found[i] = f", but alone rules out trial {row}, which reached {value:.7g}"
    return found


def bound_findings(history: History, rows: Ints, idle: Collection[str]) -> list[str]:
    """Return lines on the parameters that lie on a bound in ``rows``, the best trial or a front.

    An ``idle`` parameter may be on a bound by chance, and is listed apart.
    """
    space, box, numbers = history.space, history.space.box, history["numbers"][rows]
    ranged = ~box.categorical & ~np.isin(list(space.levels.values()), (1, 2))
    ends = box.snap(np.array([box.lower, box.upper]))
    reach = np.where(box.discrete, 1e-12, _ON_BOUND) * box.side
    beyond = (space.coordinates(numbers) - ends[:, None]) * np.array([-1, 1])[:, None, None]
    counts = ((beyond >= -reach) & space.active(numbers) & ranged).sum(axis=1)
    names, lines, aside = list(space.parameters), [], []
    for i, end in np.argwhere(counts.T).tolist():
        name = names[i]
        value = space.value(name, space.numbers_at(ends)[end, i])
        shown = value if isinstance(space.parameters[name], Choice) else f"{value:.12g}"
        share = f", at {counts[end, i]} of the front's {len(rows)} trials" if len(rows) > 1 else ""
        if name in idle:
            aside.append(name)
        else:
            lines.append(f"{name} is on its {('lower', 'upper')[end]} bound, {shown}{share}")
    if len(lines) > _MOST_OWN:
        lines[_MOST_OWN:] = [f"so are {len(lines) - _MOST_OWN} more"]
    if lines:
        lines.append("a wider range may do better")
    if aside:
        lines.append(f"on a bound, but seemingly of no effect: {listed(aside)}")
    return lines or (["no parameter is on a bound"] if ranged.any() else [])
