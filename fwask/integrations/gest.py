"""A generator that follows the ``gest-api`` standard, which libEnsemble and Xopt use."""

import math
import numbers
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from fwask._checks import check_count, is_number
from fwask._extras import needs_extra
from fwask.optimizer.campaign import Campaign
from fwask.optimizer.revising import actual_place
from fwask.record.columns import PENDING
from fwask.space import Choice, Integer, Real, layout_of
from fwask.space.placing import Place, place
from fwask.strategies import Strategy
from fwask.trial import Outcome, Report

with needs_extra("FireworksGenerator", "gest", "gest-api"):
    from gest_api.generator import Generator
    from gest_api.vocs import (
        VOCS,
        BoundsConstraint,
        ContextualVariable,
        ContinuousVariable,
        DiscreteVariable,
        GreaterThanConstraint,
        LessThanConstraint,
        MaximizeObjective,
        MinimizeObjective,
    )

__all__ = ["FireworksGenerator"]


class FireworksGenerator(Generator):  # type: ignore[misc]
    """A ``gest-api`` generator, which suggests points and ingests their results in any order.

    Parameters
    ----------
    vocs
        The problem. It may have continuous and discrete variables, constants, one to four
        objectives to minimize or maximize, constraints and observables. The search does not use the
        observables. Contextual variables, array variables and ``EXPLORE`` are refused.
    seed, strategy, noisy
        These are as for `fwask.minimize`.
    """

    returns_id = True

    def __init__(
        self,
        vocs: VOCS,
        seed: int | None = None,
        *,
        strategy: Strategy | str | None = None,
        noisy: bool = False,
    ) -> None:
        super().__init__(vocs)
        self.vocs = vocs
        # The goals use their own names, since those of a VOCS need not be valid in an expression.
        needed = dict.fromkeys([*vocs.objectives, *vocs.constraints])
        self._outputs = {name: f"fwask:{i}" for i, name in enumerate(needed)}
        goals: dict[str, Any] = {}
        for name, objective in vocs.objectives.items():
            keyword = "minimize" if isinstance(objective, MinimizeObjective) else "maximize"
            goals.setdefault(keyword, []).append(f"`{self._outputs[name]}`")
        goals["subject_to"] = [
            f"`{self._outputs[name]}` {comparison}"
            for name, constraint in vocs.constraints.items()
            for comparison in _comparisons(name, constraint)
        ]
        space = layout_of({name: _parameter(name, it) for name, it in vocs.variables.items()})
        self._campaign = Campaign(space, seed=seed, strategy=strategy, noisy=noisy, **goals)
        self._suggested: set[int] = set()
        self._unsent: list[int] = []  # The rows that were found for a request that was refused.

    def _validate_vocs(self, vocs: VOCS) -> None:
        if not isinstance(vocs, VOCS):
            raise TypeError(f"vocs must be a gest_api.vocs.VOCS, got {vocs!r}")
        if not vocs.objectives:
            raise ValueError("FireworksGenerator needs an objective to MINIMIZE or MAXIMIZE")
        for name, objective in vocs.objectives.items():
            if not isinstance(objective, MinimizeObjective | MaximizeObjective):
                raise ValueError(
                    f"objective {name!r}: FireworksGenerator can MINIMIZE or MAXIMIZE, and got "
                    f"{type(objective).__name__}"
                )
        for fields in (vocs.variables, vocs.objectives, vocs.constraints):
            for name, field in fields.items():
                _check_scalar(name, field)
        for name in vocs.variables.keys() & vocs.constants.keys():
            raise ValueError(f"{name!r} is both a variable and a constant")

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """Return ``num_points`` new points, or by default one, each with its ``_id``.

        ValueError is raised if there are not so many new points, as in a small discrete space.
        """
        n = 1 if num_points is None else num_points
        check_count("num_points", n, 0)
        with self._campaign.lock:
            history = self._campaign.history
            self._unsent = [row for row in self._unsent if history["status"][row] == PENDING]
            self._unsent += self._campaign.ask(max(int(n) - len(self._unsent), 0)).tolist()
            if len(self._unsent) < n:
                raise ValueError(
                    f"{n} points were asked for, but only {len(self._unsent)} new ones were found"
                )
            rows, self._unsent = self._unsent[:n], self._unsent[n:]
            self._suggested.update(rows)
            constants = {name: it.value for name, it in self.vocs.constants.items()}
            return [history.point(row) | constants | {"_id": row} for row in rows]

    def ingest(self, results: Sequence[Mapping[str, Any]]) -> None:
        """Record evaluated points. If any of them is invalid, none is recorded.

        A point that this generator did not suggest has no ``_id``, and may lie outside the bounds.
        A point whose objective or constraint is missing, None, NaN or infinite is a failed trial.
        """
        if isinstance(results, Mapping):
            raise TypeError("ingest takes a list of results, so put a single result in a list")
        campaign = self._campaign
        with campaign.lock:
            checked = [(*self._locate(result), self._outcome(result)) for result in results]
            for row, where, outcome in checked:
                if row is not None and campaign.history["status"][row] == PENDING:
                    is_moved = where.outside or any(
                        where.numbers != campaign.history["numbers"][row]
                    )
                    campaign.record(Report(row, outcome), where if is_moved else None)
                elif where.outside:
                    campaign.append(where, Report(-1, outcome))
                else:
                    campaign.add(where.numbers, Report(-1, outcome))

    def _locate(self, result: Mapping[str, Any]) -> tuple[int | None, Place]:
        """Return the row that a result's ``_id`` names, if any, and where it was evaluated."""
        if not isinstance(result, Mapping):
            raise TypeError(f"each result must be a dict, got {result!r}")
        history, row = self._campaign.history, result.get("_id")
        x = {name: result[name] for name in self.vocs.variables if name in result}
        if row is None or (is_number(row) and math.isnan(row)):  # A table's empty cell is NaN.
            return None, place(history.space, x, {})
        if not isinstance(row, numbers.Real) or row not in self._suggested:
            raise ValueError(
                f"this generator has suggested no point with the _id {row!r}; leave _id out of a "
                "result from elsewhere"
            )
        row = int(float(row))
        asked = history.point(row)
        x = {name: value for name, value in x.items() if not _is_rounded(value, asked[name])}
        return row, actual_place(history, row, x) or Place(history["numbers"][row])

    def _outcome(self, result: Mapping[str, Any]) -> Outcome:
        """Return the outcome that holds a result's objectives and constraints."""
        outputs = {}
        for name, own in self._outputs.items():
            if name not in result and self._campaign.history.best is None:
                warnings.warn(
                    f"a result has no {name!r}, so it counts as a failure; it has {[*result]}",
                    stacklevel=3,
                )
            value = result.get(name)
            if isinstance(value, np.ndarray | np.generic) and value.size == 1:
                value = value.item()
            if not isinstance(value, numbers.Real | None):
                raise ValueError(f"the result for {name!r} must be one number, got {value!r}")
            outputs[own] = math.nan if value is None else float(value)
        if not all(map(math.isfinite, outputs.values())):
            return Outcome(None, error="an objective or a constraint is missing or not finite")
        return Outcome(None, outputs=outputs)


def _is_rounded(value: Any, asked: Any) -> bool:
    """Return whether a value is the suggested one, stored in a NumPy type such as float32."""
    return isinstance(value, np.floating) and is_number(asked) and value == type(value)(asked)


def _check_scalar(name: str, field: Any) -> None:
    if field.dtype is not None and np.dtype(field.dtype).shape:
        raise ValueError(
            f"{name!r} has the array dtype {field.dtype!r}, and FireworksGenerator takes only "
            "scalars; give each element a name of its own"
        )


def _parameter(name: str, variable: Any) -> Real | Integer | Choice:
    """Return the fwask parameter for a variable of a VOCS."""
    if isinstance(variable, DiscreteVariable):
        # The values are a set, and are sorted so that a seed means the same in every process.
        if all(map(is_number, variable.values)):
            return Choice(sorted(variable.values), ordered=True)
        return Choice(sorted(variable.values, key=repr))
    if isinstance(variable, ContextualVariable) or not isinstance(variable, ContinuousVariable):
        raise ValueError(
            f"variable {name!r}: FireworksGenerator takes continuous and discrete variables, and "
            f"got a {type(variable).__name__}"
        )
    low, high = variable.domain
    if np.dtype(variable.dtype).kind in "iu" and math.isfinite(high - low):
        return Integer(math.ceil(low), math.floor(high))
    return Real(low, high)


def _comparisons(name: str, constraint: Any) -> Iterator[str]:
    """Yield the comparisons, such as ``< 2.0``, that a constraint asks of its output."""
    if isinstance(constraint, LessThanConstraint):
        sides = [("<", constraint.value, math.inf)]
    elif isinstance(constraint, GreaterThanConstraint):
        sides = [(">", constraint.value, -math.inf)]
    elif isinstance(constraint, BoundsConstraint):
        sides = [(">=", constraint.range[0], -math.inf), ("<=", constraint.range[1], math.inf)]
    else:
        raise ValueError(
            f"constraint {name!r}: FireworksGenerator takes LESS_THAN, GREATER_THAN and BOUNDS, "
            f"and got a {type(constraint).__name__}"
        )
    for operator, bound, unlimited in sides:
        if math.isfinite(bound):
            yield f"{operator} {float(bound)!r}"
        elif bound != unlimited:
            raise ValueError(f"constraint {name!r}: no number is {operator} {bound}")
