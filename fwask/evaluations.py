"""A trial's evaluations, one for each case: how they are made, and how their results are joined.

A pool knows nothing of cases. It gets each evaluation as a `Trial` with an id of its own, whose
point has the case's values, and it reports under that id.
"""

import dataclasses
import hashlib
import math
import re
import sys
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from fwask._checks import is_number
from fwask._copies import own_copy
from fwask.cases import Cases, qualified
from fwask.estimate import STD_SUFFIX
from fwask.trial import Outcome, Report, Run, Stepped, Trial, as_outcome, run_of

_LONGEST_NAME = 200  # Bytes.
WHOLE = ""  # In place of a case's name, for the failure of a trial as a whole.

_CONSTRAINT_STDS = "constraints" + STD_SUFFIX


class ByCase(Outcome):
    """The joined outcome of a trial's cases, which also has each one's report."""

    reports: Mapping[str, Report]

    @classmethod
    def of(cls, reports: Mapping[str, Report]) -> "ByCase":
        """Join the reports of some cases, given in their order."""
        outcome = cls(**vars(joined(reports).outcome))
        vars(outcome)["reports"] = reports
        return outcome


def evaluations_of(trial: Trial) -> list[Trial]:
    """Return what a pool has to run for a trial: itself, or each case that has no result yet."""
    run = run_of(trial)
    if not run.cases:
        return [trial]
    found = []
    for place, case in enumerate(run.cases.values()):
        if case.name in trial.cases or (run.wanted is not None and case.name not in run.wanted):
            continue
        x = {**trial.x, **case.values} if isinstance(trial.x, Mapping) else trial.x
        # A repeat is there to measure the noise afresh, so it cannot share the search's seeds.
        seed = _seed(trial.seed if trial.kind == "repeat" else run.seed, case.name)
        own = Run(run.seed, None, {**run.data, **case.scope}, run.conditional, None, case, trial.id)
        number = trial.id * len(run.cases) + place
        found.append(
            Trial(number, own_copy(x), kind=trial.kind, times=trial.times, seed=seed, _run=own)
        )
    return found


def owner_of(evaluation: Trial) -> int:
    """Return the id of the trial that an evaluation belongs to."""
    owner = run_of(evaluation).trial
    return evaluation.id if owner is None else owner


def label_of(evaluation: Trial) -> str:
    """Return the words by which a message names an evaluation, such as ``trial 3, case hot``."""
    case = run_of(evaluation).case
    return f"trial {owner_of(evaluation)}" + ("" if case is None else f", case {case.name}")


def file_name(case: str) -> str:
    """Return a case's name in a form that any file system and any shell takes as one plain name."""
    letters = re.UNICODE if sys.getfilesystemencoding() == "utf-8" else re.ASCII
    name = re.sub(r"[^\w=,.+-]|^[.-]|\.$", "_", case[:80], flags=letters)
    if name != case or len(name.encode()) > _LONGEST_NAME:  # Two cases must not get one name.
        name = f"{name[:50]}-{zlib.crc32(case.encode(errors='replace')):08x}"
    is_device = re.match(r"(con|prn|aux|nul|com\d|lpt\d)($|\.)", name, re.IGNORECASE)  # On Windows.
    return f"_{name}" if is_device else name


def attributed(report: Report, evaluation: Trial) -> Report:
    """Return a pool's report of an evaluation under its trial's id and its case."""
    if (case := run_of(evaluation).case) is None:
        return report
    return dataclasses.replace(report, id=owner_of(evaluation), case=case.name)


def joined(reports: Mapping[str, Report]) -> Report:
    """Return a trial's report from those of its cases, given in their order.

    Each output is named after its case, as in ``hot.gain``. The constraints of all cases are put in
    a row. If a case has failed, the result is the first such failure, which names its case.
    """
    failed = next((name for name, it in reports.items() if it.outcome.error is not None), None)
    counted = reports if failed is None else {failed: reports[failed]}
    outputs, info = dict[str, Any](), dict[Any, Any]()
    constraints, stds = list[float](), list[float]()
    for case, report in counted.items():
        own = outputs_of(report.outcome)
        unstated = [math.nan] * len(report.outcome.constraints)
        stds += list(own.pop(_CONSTRAINT_STDS, unstated)) if unstated else []
        constraints += report.outcome.constraints
        outputs |= {qualified(case, name) if case else name: it for name, it in own.items()}
        info |= {qualified(case, k) if case else k: it for k, it in report.outcome.info.items()}
    if not np.isnan(stds).all():
        outputs[_CONSTRAINT_STDS] = stds
    first = next(iter(counted.values()))
    error = f"case {failed}: {first.outcome.error}" if failed else first.outcome.error
    return dataclasses.replace(
        first,
        outcome=Outcome(None, constraints, info, error, outputs),
        started=min((it.started for it in counted.values() if it.started), default=None),
        finished=max((it.finished for it in counted.values() if it.finished), default=None),
        worker=None,
        case=None,
    )


def outputs_of(outcome: Outcome) -> dict[str, Any]:
    """Return a case's outputs, among which a bare number is ``value``."""
    return {**({} if outcome.value is None else {"value": outcome.value}), **outcome.outputs}


def told_reports(
    cases: Cases, told: Any, case: object = None, stopped: bool = False, cost: float | None = None
) -> list[Report]:
    """Return what a user tells of a trial as reports, which do not have the trial's id yet.

    With cases, that is one ``case``'s result, a dict of results by case, or the trial's failure.
    The last report says whether the trial was ``stopped``, and at what ``cost``.
    """
    if cost is not None:
        if not stopped or cases:
            raise ValueError("cost is for a trial that was stopped, in a run without cases")
        if not (is_number(cost) and 0 < cost <= 1):
            raise ValueError(
                f"cost is a share of a whole trial, above 0 and at most 1; got {cost!r}"
            )
    *reports, last = _reports(cases, told, case)
    if stopped:
        outcome = Stepped.of(last.outcome, stopped=True, cost=float(cost or 1))
        last = dataclasses.replace(last, outcome=outcome)
    return [*reports, last]


def _reports(cases: Cases, told: Any, case: object) -> list[Report]:
    if case is not None:
        return [Report(-1, as_outcome(told), case=cases.named(case))]
    if cases and isinstance(told, ByCase):
        return [
            dataclasses.replace(it, case=cases.named(name)) for name, it in told.reports.items()
        ]
    if cases and isinstance(told, Mapping) and any(str(name) in cases for name in told):
        return [Report(-1, as_outcome(it), case=cases.named(name)) for name, it in told.items()]
    if (outcome := as_outcome(told)).error is None and cases:
        raise ValueError(
            f"this run has cases, so say which one this is: as case={next(iter(cases))!r}, "
            "or with --case in the shell. Or give a dict of results by case"
        )
    return [Report(-1, outcome)]


def _seed(origin: int, case: str) -> int:
    digest = hashlib.blake2s(f"{origin} case {case}".encode(), digest_size=4).digest()
    return int.from_bytes(digest) >> 1
