"""What the rows of a file would change in a study with cases, where each row is one evaluation."""

import dataclasses
import time
from collections import Counter
from typing import Any

from fwask.cli.matching import changes, trials_by_id, trials_near
from fwask.cli.reconciling import (
    Step,
    against,
    at_line,
    incomplete,
    notes_of,
    place_of,
    settings_of,
)
from fwask.evaluations import WHOLE
from fwask.journal import values
from fwask.optimizer.campaign import Campaign
from fwask.optimizer.revising import actual_place, merged
from fwask.record.columns import CANCELLED
from fwask.record.history import History
from fwask.sheets.importing import Import, Row
from fwask.space.placing import Place
from fwask.trial import Outcome, Report, gist, same


def plan_cases(history: History, found: Import, replace: bool) -> list[Step]:
    """Return the step for each row of a file, without changing anything."""
    groups = _by_trial(found.rows)
    firsts = dataclasses.replace(found, rows=[rows[0] for rows in groups])
    owners, places = trials_by_id(history, firsts, replace), {}
    for rows in groups:
        if rows[0].line not in owners and (found.exported or any(map(_outcome, rows))):
            with at_line(rows[0]):
                places[rows[0].line] = place_of(history, rows[0])
    near, taken, steps = trials_near(history, places), set(owners.values()), []
    for rows in groups:
        if (trial := owners.get(line := rows[0].line)) is not None:
            steps += _to_trial(history, trial, rows)
        elif line in places:
            free = [it for it in near.get(line, ()) if it not in taken]
            steps += _by_point(history, rows, places[line], free, replace)
            taken.update([] if steps[-1].trial is None else [steps[-1].trial])
        else:
            steps += [Step("skipped", row) for row in rows]
    steps.sort(key=lambda step: step.row.line)
    return [
        it._replace(verb="replaced") if replace and it.verb == "contradicting" else it
        for it in steps
    ]


def carry_out_cases(campaign: Campaign, steps: list[Step]) -> None:
    """Apply the steps to the campaign. Rows that add one trial share one `Place` object."""
    added: dict[int, int] = {}
    for verb, row, trial, outcome, place, _ in steps:
        if verb not in ("added", "matched", "replaced"):
            continue
        if outcome is None:
            assert place is not None
            campaign.hold(place.numbers)
            continue
        where: dict[str, Any] = {} if trial is None else {"finished": time.time()}
        where |= {name: it for name, it in row.where.items() if name != "asked"}
        late = row.status == "timeout" and outcome.error is not None
        case = row.case if row.outcome or row.where.get("finished") or not row.status else None
        report = Report(-1, outcome, **where, timed_out=late, case=case)
        if trial is not None:
            campaign.give_case(dataclasses.replace(report, id=trial), place)
        elif id(place) in added:
            campaign.give_case(dataclasses.replace(report, id=added[id(place)]))
        else:
            assert place is not None
            added[id(place)] = campaign.append(place, report)


def _by_trial(rows: list[Row]) -> list[list[Row]]:
    """Group the rows by their id or else their settings. A case that comes again is a repeat."""
    groups: dict[tuple[Any, ...], list[Row]] = {}
    seen: Counter[tuple[Any, ...]] = Counter()
    for row in rows:
        key = (row.id,) if row.id is not None else (None, repr(row.x))
        if seen[*key, row.case] and row.id is not None:
            raise ValueError(
                f"line {row.line} has the id {row.id} and the case {row.case} again; leave the id "
                "blank for a repeat"
            )
        group = groups.setdefault((*key, seen[*key, row.case]), [])
        seen[*key, row.case] += 1
        if group and row.x and repr(row.x) != repr(group[0].x):
            raise ValueError(
                f"lines {group[0].line} and {row.line} are cases of trial {row.id}, and have "
                "different settings"
            )
        group.append(row)
    return list(groups.values())


def _outcome(row: Row) -> Outcome | None:
    """Return the outcome of a row's case; None if it has no result."""
    if row.error and row.status:
        outputs = {} if row.outcome is None else row.outcome.outputs
        return Outcome(None, (), notes_of(row), row.error, outputs)
    if row.outcome is None and row.status in ("failed", "timeout") and not row.where:
        return Outcome(None, (), notes_of(row), "imported as failed")
    return row.outcome and dataclasses.replace(row.outcome, info=notes_of(row))


def _has_result(row: Row) -> bool:
    """Return whether a row has a whole result. An export's is whole, even if it lacks an output."""
    outcome = _outcome(row)
    return outcome is not None and bool(outcome.error or row.where or not row.lacking)


def _to_trial(history: History, trial: int, rows: list[Row]) -> list[Step]:
    """Return the steps for rows about a trial. The first with a result moves it, if need be."""
    with at_line(rows[0]):
        edits = changes(history, trial, rows[0])
        place = actual_place(history, trial, settings_of(edits, False)) if edits else None
    moves = [f"{name} is {it}, not {history.point(trial).get(name)}" for name, it in edits.items()]
    steps = []
    for row in rows:
        if _has_result(row):
            steps.append(_to_case(history, trial, row, place, moves if place else []))
        else:
            steps.append(incomplete(row, trial))
    return steps


def _to_case(history: History, trial: int, row: Row, place: Place | None, moves: list[str]) -> Step:
    results, outcome = history.case_results[trial], _outcome(row)
    assert outcome is not None
    old = results.get(row.case or WHOLE) or results.get(WHOLE)
    differences = moves if results else []
    if history["status"][trial] == CANCELLED:
        differences = ["it is cancelled"]
    if old is not None:
        outcome, found = against(old.report.outcome, outcome)
        differences = [*found, *differences]
    about = f"in trial {trial}, case {row.case}, "
    if differences:
        return Step("contradicting", row, trial, outcome, place, about + "; ".join(differences))
    if old is None:
        return Step(
            "matched", row, trial, outcome, place, about + "; ".join(moves) if moves else ""
        )
    was = old.report.outcome
    whole = merged(was, outcome)
    is_known = gist(whole) == gist(was) and same(*(values.encode(it.info) for it in (whole, was)))
    return Step("unchanged" if is_known else "matched", row, trial, outcome)


def _by_point(
    history: History, rows: list[Row], place: Place, free: list[int], replace: bool
) -> list[Step]:
    """Return the steps that give rows to a trial at their point, or else add them as a new one."""
    candidates = [it for it in free if not changes(history, it, rows[0])]
    options = [_to_trial(history, trial, rows) for trial in candidates]
    options.sort(key=lambda steps: -sum(it.verb == "unchanged" for it in steps))
    for steps in options:
        if all(step.verb != "contradicting" for step in steps):
            return steps
    if options and replace:
        return options[0]
    remark = f"it repeats trial {candidates[0]}; to correct that, give its id" if options else ""
    steps = [
        Step("added", row, None, _outcome(row), place, remark)
        if _has_result(row)
        else Step("unchanged", row)  # An export's row for a case that was not run.
        if row.status == "stopped" and row.outcome is None
        else incomplete(row, None)
        for row in rows
    ]
    if rows[0].status == "pending" and not place.outside and not any(map(_has_result, rows)):
        steps[0] = Step("added", rows[0], None, None, place)
    return steps
