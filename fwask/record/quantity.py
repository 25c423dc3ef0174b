"""An output or an expression that the user asks about, and its values in a run's trials."""

import contextlib
from typing import Any

import numpy as np

from fwask._checks import nearest
from fwask._data import Ints
from fwask.cases import qualified
from fwask.estimate import is_std
from fwask.expressions import ExpressionError, Node, as_numbers, evaluate, parse
from fwask.goals.curves import overreach
from fwask.goals.goals import Unusable
from fwask.record.columns import DONE, FAILED
from fwask.record.history import History
from fwask.trial import Outcome


class Quantity:
    """A number or an array that follows from a trial's parameters and outputs, and the data."""

    def __init__(self, history: History, text: str) -> None:
        if not isinstance(text, str):
            raise TypeError(
                f"expected an output's name or an expression, as a string; got {text!r}"
            )
        self._history, self.text = history, text
        offered = [
            name for name in (*history.output_names, *history.goals.needed) if not is_std(name)
        ]
        is_name = not history.goals.knows(text) and (
            text in offered
            or any(qualified(it, text) in offered for it in [*history.goals.cases][:1])
        )
        tree = Node("name", text, (), text, 0, len(text)) if is_name else parse(text)
        goals = history.goals.quantity(tree)
        self._goals = goals.spelled(offered)
        for name in sorted(self._goals.needed.keys() - set(offered)):
            outputs = dict.fromkeys(goals.cases.split(it)[1] for it in offered)
            known = [*outputs, *history.space.names, *goals.in_case(None).data]
            node, name = self._goals.needed[name], goals.cases.split(name)[1]
            raise node.error(f"{name!r} is no parameter, output or data; {nearest(name, known)}")

    @property
    def needs_outputs(self) -> bool:
        """Whether it takes a trial to know it."""
        return bool(self._goals.needed)

    def at(self, x: Any) -> Any:
        """Return its value at a point, if it needs no outputs."""
        tree, scope = self._goals.terms[0], self._goals.scope(x)
        try:
            return _numbers(self._goals.active_form(tree, scope), scope)
        except KeyError as error:
            raise ValueError(f"{self.text} needs {error}, which is inactive there") from None

    def of_trial(self, row: int) -> Any:
        """Return its value in a trial, or raise ValueError."""
        try:
            return self.of_outcome(row, self._history.as_returned(row))
        except Unusable as error:
            raise ValueError(f"trial {row} has no {self.text}: {error}") from None

    def observed(self, among: Ints | None = None) -> tuple[Ints, Any]:
        """Return the trials that have a value of it, by default among all, and those, stacked.

        A trial that failed for another output's sake counts.
        """
        history, found, fault = self._history, {}, None
        if among is None:
            failed = [row for row in history.returned if history["status"][row] == FAILED]
            among = np.union1d(np.flatnonzero(history["status"] == DONE), failed).astype(np.int64)
            among = np.setdiff1d(among, [*history.outside_points])
        for row in among.tolist():
            try:
                with contextlib.suppress(Unusable):
                    found[row] = self.of_outcome(row, history.as_returned(row))
            except ExpressionError as error:
                fault = fault or error
        if fault and not found:
            raise fault
        if len({it.shape for it in found.values()}) > 1:
            raise ValueError(
                f"the length of {self.text} differs between trials; read it at fixed places, with "
                "interp"
            )
        # A place that is NaN in every trial is a gap in the data, and stays one.
        missing = [~np.isfinite(it) for it in found.values()]
        gaps = np.all(missing, axis=0)
        found = {
            row: it
            for (row, it), bad in zip(found.items(), missing, strict=True)
            if not (bad.all() or (bad & ~gaps).any())
        }
        return np.array([*found], dtype=np.int64), np.array([*found.values()])

    def of_outcome(self, row: int, returned: Outcome) -> Any:
        """Return its value for an outcome at a trial's point, or raise ValueError."""
        (tree,), scope = self._goals.applied(self._history.point(row), returned)
        try:
            value = _numbers(tree, scope)
        except KeyError as error:
            raise Unusable(f"{error} is inactive") from None
        if why := overreach(tree, scope, self._goals.knows, evaluate):
            raise Unusable(why)
        return value


def _numbers(tree: Node, scope: dict[str, Any]) -> Any:
    return as_numbers(tree, evaluate(tree, scope), complex_too=True)
