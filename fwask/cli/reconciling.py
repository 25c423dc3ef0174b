"""What the rows of a file would change in a study. All are checked before anything is."""

import contextlib
import dataclasses
import time
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

from fwask.cli.matching import changes, trials_by_id, trials_near
from fwask.journal import values
from fwask.optimizer.campaign import Campaign
from fwask.optimizer.revising import actual_place, earlier_result, merged
from fwask.outputs import describe
from fwask.record.columns import CANCELLED, FAILED, PENDING
from fwask.record.history import History
from fwask.record.stored import REMARKS
from fwask.sheets.cells import Unlisted, agrees
from fwask.sheets.importing import Import, Row
from fwask.space.placing import Place, check_near, place
from fwask.trial import Outcome, Report, Stepped, gist, is_stopped, same

_MOST_COMPARED = 50  # Trials at one point whose results are not exactly a row's.
_MOST_SAID = 20


class Step(NamedTuple):
    """What an import does with one row.

    ``verb`` is added, matched, unchanged, skipped, contradicting or replaced.
    """

    verb: str
    row: Row
    trial: int | None = None
    outcome: Outcome | None = None
    place: Place | None = None
    remark: str = ""


def plan(history: History, found: Import, replace: bool) -> list[Step]:
    """Return the step for each row of a file, without changing anything."""
    owners, steps, places = trials_by_id(history, found, replace), {}, {}
    for row in found.rows:
        with at_line(row):
            if (trial := owners.get(row.line)) is not None:
                steps[row.line] = _to_trial(history, trial, row)
            elif _outcome(history, row, None) or (found.exported and row.x):
                places[row.line] = place_of(history, row)
            else:
                steps[row.line] = Step("skipped", row)
    rows, taken = [row for row in found.rows if row.line in places], set(owners.values())
    near = trials_near(history, places)
    steps |= _repeated(history, rows, near, taken)
    for row in (row for row in rows if row.line not in steps):
        with at_line(row):
            free = [it for it in near.get(row.line, ())[-_MOST_COMPARED:] if it not in taken]
            steps[row.line] = step = _by_point(history, row, places[row.line], free, replace)
            taken.update([] if step.trial is None else [step.trial])
    ordered = (steps[row.line] for row in found.rows)
    return [
        Step("replaced", *it[1:]) if replace and it.verb == "contradicting" else it
        for it in ordered
    ]


def carry_out(campaign: Campaign, step: Step) -> Step:
    """Apply a step to the campaign, and return the step as it turned out."""
    verb, row, trial, outcome, where, _ = step
    if verb not in ("added", "matched", "replaced"):
        return step
    times: dict[str, Any] = {"finished": time.time()} if trial is not None else {}
    times |= {name: it for name, it in row.where.items() if name != "asked"}
    result = outcome or Outcome(None, info=notes_of(row), error="cancelled")
    report, before = (
        Report(trial or 0, result, **times, timed_out=row.status == "timeout"),
        campaign.history.count,
    )
    if trial is None and where is not None:
        if outcome is None and row.status == "pending":
            campaign.hold(where.numbers)
        elif where.outside or row.status:
            campaign.append(where, report, cancelled=outcome is None)
        else:
            campaign.add(where.numbers, report)
        return step if campaign.history.count > before else Step("unchanged", row)
    assert trial is not None
    if outcome is None:
        campaign.cancel(trial)
    elif campaign.history["status"][trial] == PENDING:
        campaign.record(report, where)
    else:
        campaign.correct(trial, outcome, where)
    return step


def summary(steps: list[Step]) -> Iterator[str]:
    """Yield the lines that tell the user what an import did."""
    counts = Counter(step.verb for step in steps)
    verbs = ["added", "matched", "unchanged", "skipped"]
    verbs += [verb for verb in ("replaced", "contradicting") if counts[verb]]
    yield ", ".join(f"{counts[verb]} {verb}" for verb in verbs)
    said = sorted((it for it in steps if it.remark), key=lambda it: it.verb != "contradicting")
    yield from (f"line {it.row.line}, {it.verb}: {it.remark}" for it in said[:_MOST_SAID])
    if len(said) > _MOST_SAID:
        yield f"and {len(said) - _MOST_SAID} more"
    if counts["contradicting"]:
        yield "what was recorded stands; to take the file's word, import again with --replace"


def _to_trial(history: History, trial: int, row: Row) -> Step:
    status, outcome = history["status"][trial], _outcome(history, row, trial)
    if row.status == "cancelled" and outcome is None:
        verb = {CANCELLED: "unchanged", PENDING: "matched"}.get(status, "contradicting")
        remark = "" if status == CANCELLED else f"trial {trial} is to be cancelled"
        return Step(verb, row, trial, remark=remark)
    if outcome is None or (status == PENDING and row.lacking and outcome.error is None):
        return incomplete(row, trial)
    edits = changes(history, trial, row)
    where = actual_place(history, trial, settings_of(edits, False)) if edits else None
    moves = [f"{name} is {it}, not {history.point(trial).get(name)}" for name, it in edits.items()]
    if status == PENDING:
        remark = f"in trial {trial}, {'; '.join(moves)}" if where else ""
        return Step("matched", row, trial, outcome, where, remark + _though(where))
    old = earlier_result(history, trial)
    outcome, differences = (outcome, ["it is cancelled"]) if old is None else against(old, outcome)
    if differences := differences + (moves if where else []):
        cancelled = ", cancelled" if status == CANCELLED else ""
        remark = f"in trial {trial}{cancelled}, {'; '.join(differences)}"
        return Step("contradicting", row, trial, outcome, where, remark)
    whole = merged(old, outcome)
    known = (
        old and gist(whole) == gist(old) and same(*(values.encode(it.info) for it in (whole, old)))
    )
    return Step("unchanged" if known or status == CANCELLED else "matched", row, trial, outcome)


def _repeated(
    history: History, rows: list[Row], near: dict[int, list[int]], taken: set[int]
) -> dict[int, Step]:
    """Return, by line, the steps of rows that have exactly the result of a trial.

    Each trial is matched once, so a result that the file has three times needs three trials.
    """
    steps, groups = {}, dict[int, dict[Any, list[int]]]()
    for row in rows:
        if (trials := near.get(row.line)) and (outcome := _outcome(history, row, None)):
            if trials[0] not in groups:
                group = groups[trials[0]] = {}
                for it in trials[::-1]:
                    if it not in taken and history["status"][it] != PENDING:
                        old = earlier_result(history, it)
                        group.setdefault(old and gist(old), []).append(it)
            alike = groups[trials[0]].get(gist(outcome))
            if alike and not changes(history, alike[-1], row):
                taken.add(trial := alike.pop())
                steps[row.line] = _to_trial(history, trial, row)
    return steps


def _by_point(history: History, row: Row, where: Place, free: list[int], replace: bool) -> Step:
    steps = [_to_trial(history, it, row) for it in free if not changes(history, it, row)]
    if row.status == "cancelled":  # Elsewhere, which says nothing of a trial here.
        steps = [step for step in steps if step.verb == "unchanged"]
    for verb in ("unchanged", "matched", "skipped", *(["contradicting"] if replace else [])):
        for step in (step for step in steps if step.verb == verb):
            return step
    outcome = _outcome(history, row, None)
    if (outcome is None and where.outside and row.status == "pending") or (
        outcome and row.lacking and outcome.error is None and row.status != "failed"
    ):
        return incomplete(row, None)
    remark = f"it repeats trial {steps[0].trial}; to correct that, give its id" if steps else ""
    return Step("added", row, None, outcome, where, remark or _though(where).lstrip("; "))


def incomplete(row: Row, trial: int | None) -> Step:
    """Return the step that skips a half-filled row, which would otherwise become a failure."""
    advice = f"{', '.join(row.lacking)} is empty; fill it in, or write nan if it is lost"
    return Step("skipped", row, trial, remark="" if row.outcome is None else advice)


def _outcome(history: History, row: Row, trial: int | None) -> Outcome | None:
    """Return a row's outcome as the objective returned it, or None if it has no result.

    A failure that was only the goals' verdict is not recorded as one; the goals judge it again.
    """
    outcome = row.outcome and dataclasses.replace(row.outcome, info=notes_of(row))
    if row.status == "stopped" and outcome is not None:
        return Stepped.of(outcome, stopped=True, cost=row.cost)
    if row.status not in ("failed", "timeout"):
        return outcome
    if outcome is not None and outcome.error is None:
        if trial in history.returned and history["status"][trial] == FAILED:
            verdict = history.outcomes[trial].error
        else:
            verdict = history.goals.judge(row.x, outcome)[0].error
        if verdict == row.error or (verdict and row.lacking and "is missing" in row.error):
            return outcome
        if outcome.value is not None:
            raise ValueError(f"its status is {row.status!r}, yet it has the value {outcome.value}")
    outputs = {} if outcome is None else outcome.outputs
    return Outcome(None, (), notes_of(row), row.error or "imported as failed", outputs)


def against(old: Outcome, new: Outcome) -> tuple[Outcome, list[str]]:
    """Return the new outcome with the old one's digits where they agree, and their differences."""
    if old.error is not None or new.error is not None:
        if old.error is None or new.error is None:
            return new, ["it failed" if new.error else f"it did not fail ({old.error})"]
        return dataclasses.replace(old, info=new.info), []
    were, are = ({"value": it.value, **it.outputs} for it in (old, new))
    differences = [
        f"{name} is {describe(it)}, not {describe(were[name])}"
        for name, it in are.items()
        if it is not None and were.get(name) is not None and not agrees(it, were[name])
    ]
    if new.constraints and new.constraints != old.constraints:
        differences.append(f"the constraints are {list(new.constraints)}")
    if is_stopped(old) != is_stopped(new):
        differences.append("it was stopped" if is_stopped(new) else "it was not stopped")
    kept = {name: were[name] if agrees(it, were.get(name)) else it for name, it in are.items()}
    outputs = {name: kept[name] for name in new.outputs}
    value = None if new.value is None else kept["value"]
    return dataclasses.replace(new, value=value, outputs=outputs), differences


def place_of(history: History, row: Row) -> Place:
    """Return a row's place. An export may have trials from before its study was narrowed."""
    space, excluded = history.space, REMARKS[1] in row.notes
    if row.id is not None and space.parameters.keys() - {
        *row.x,
        *space.conditions,
        *space.constants,
    }:
        raise ValueError(
            f"the study has no trial {row.id}, and the row does not give every setting"
        )
    x = settings_of(row.x, excluded)
    found = place(space, x, {} if excluded else None)
    if found.outside and not row.notes.keys() & REMARKS:
        check_near(space, found.outside.x, {})
    return found


def settings_of(x: dict[str, Any], excluded: bool) -> dict[str, Any]:
    """Return a row's settings as values. Only an ``excluded`` trial may have an unlisted choice."""
    for name, item in x.items():
        if isinstance(item, Unlisted) and not excluded:
            raise ValueError(f"parameter {name!r}: {item.complaint}")
    return {name: it.value if isinstance(it, Unlisted) else it for name, it in x.items()}


def notes_of(row: Row) -> dict[str, Any]:
    """Return a row's notes, without the remark that fwask itself makes on an outside point."""
    ours = tuple(f"{name}: " for name in row.x)
    return {
        key: it
        for key, it in row.notes.items()
        if not (key in REMARKS and str(it).startswith(ours))
    }


def _though(where: Place | None) -> str:
    return f"; it is kept, though {where.outside.note}" if where and where.outside else ""


@contextlib.contextmanager
def at_line(row: Row) -> Iterator[None]:
    """Put a row's line number before the message of an error in the block."""
    try:
        yield
    except (ValueError, TypeError) as error:
        raise ValueError(f"line {row.line}: {error}") from None
