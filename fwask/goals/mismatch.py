"""Telling a goal that does not fit the objective from a trial that merely failed."""

import difflib
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

from fwask._checks import nearest
from fwask.cases import qualified
from fwask.estimate import is_std
from fwask.evaluations import outputs_of
from fwask.expressions import ExpressionError
from fwask.expressions.evaluation import NotReal
from fwask.goals.expansion import is_each
from fwask.goals.goals import VALUE, Goals, NotSingle, Unusable, listing, offered_by
from fwask.outputs import as_output
from fwask.trial import Outcome


class GoalError(ValueError):
    """The goals ask for something that the objective does not return."""


class Mismatch(NamedTuple):
    """A reason to think that the goals do not fit what the objective returns."""

    message: str
    certain: bool  # Else the trial may merely have ended early.


def find_mismatch(goals: Goals, x: Any, returned: Outcome) -> Mismatch | None:
    """Return why the goals, and not the trial, may be at fault for an outcome; else None."""
    if returned.error is not None:
        return None
    outputs = [*returned.outputs] if returned.value is None else [*returned.outputs, "value"]
    if unknown := find_unknown(goals, offered_by(returned), outputs):
        return unknown
    try:
        goals.measure(x, returned)
    except (Unusable, NotReal):  # A root may be complex at some points only.
        pass
    except ExpressionError as error:
        return Mismatch(str(error), isinstance(error, NotSingle))
    return None


def find_unknown(goals: Goals, names: Collection[str], outputs: Collection[str]) -> Mismatch | None:
    """Return a `Mismatch` for the first needed output that is not in ``names``, or None."""
    goals, outputs = goals.spelled(names), [it for it in outputs if not is_std(it)]
    offered = set(names)
    for name, node in goals.needed.items():
        if name in offered:
            continue
        if node.case is not None:
            prefix = qualified(node.case, "")
            own = (
                [it.removeprefix(prefix) for it in some if it.startswith(prefix)]
                for some in (names, outputs)
            )
            return find_unknown(goals.in_case(node.case), *own)
        spare, listed = [it for it in outputs if it not in goals.needed], listing(outputs)
        if node is VALUE:
            return Mismatch(
                f"the objective gives the outputs {listed}, and none is called 'value'; say "
                "what is wanted with minimize or maximize, in the study or in fwask.optimize",
                True,
            )
        others = [*spare, *goals.parameters, *goals.nesting.vectors, *goals.data]
        close = difflib.get_close_matches(name, others, n=1, cutoff=0.6)
        advice = nearest(name, close) if close else f"the outputs are {listed}"
        if spare == ["value"] and not close:
            advice = "the objective gives one number, not a dict of outputs"
        if odd := [it for it in spare if name in it and not it.isidentifier()]:
            advice = f"write an output's name in backticks if it has signs, as in `{odd[0]}`"
        reason = f"{name!r} is no parameter, output or data; {advice}"
        return Mismatch(str(node.error(reason)), bool(spare or close))
    return None


def doubts(goals: Goals, x: Any, returned: Outcome) -> Iterator[str]:
    """Yield warnings about outputs that the goals do not treat as the user may expect."""
    used = {name for tree in goals.trees for name in tree.names}
    scope = goals.scope(x)
    for name in used.intersection(returned.outputs, scope):
        ours, theirs = as_output(scope[name]), returned.outputs[name]
        alike = ours is not None and np.shape(ours) == np.shape(theirs)
        if not (alike and np.allclose(ours, theirs, rtol=1e-3, atol=0)):  # type: ignore[arg-type]
            meant = "parameter" if name in goals.parameters else "constant"
            yield f"{name!r} in the goals is the {meant}, not the output; rename one of them"
    for text in (
        goals.spellings & returned.outputs.keys() - goals.spelled(returned.outputs).needed.keys()
    ):
        yield f"{text} in the goals is arithmetic; for the output of that name, write `{text}`"
    if "constraints" in returned.outputs and "constraints" not in used:
        yield "the output 'constraints' limits nothing without subject_to=['constraints <= 0']"


def doubts_over_cases(goals: Goals, returned: Outcome) -> Iterator[str]:
    """Yield a warning for each objective that looks like a worst case, and is a mean.

    ``returned`` is one case's outcome, which shows that there is no array to take the maximum of.
    """
    outputs = outputs_of(returned)
    for call in goals.as_written.terms if goals.cases and not goals.fit else ():
        if call.kind != "call" or call.value not in ("max", "min") or len(call.parts) > 1:
            continue
        names = [it for it in call.names if not goals.knows(it)]
        is_number = names and all(np.ndim(outputs.get(it, ())) == 0 for it in names)
        if is_number and not any(is_each(it) or it.kind == "list" for it in call.walk()):
            yield (
                f"{call.text} is read in each case, so the objective is its mean over them; for "
                f"the worst case, write {call.value}(each({call.parts[0].text}))"
            )
