"""A sampler for Optuna."""

import contextlib
import math
import threading
import zlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fwask._data import Floats
from fwask._extras import needs_extra
from fwask.integrations.branches import infer_conditions
from fwask.optimizer.campaign import Campaign
from fwask.space import Choice, Integer, Real, layout_of
from fwask.strategies import Strategy
from fwask.trial import Outcome, Report, Stepped

with needs_extra("FireworksSampler", "optuna", "optuna"):
    from optuna.distributions import (
        BaseDistribution,
        CategoricalDistribution,
        FloatDistribution,
        IntDistribution,
    )
    from optuna.samplers import BaseSampler, RandomSampler
    from optuna.study import Study
    from optuna.trial import FrozenTrial, TrialState

__all__ = ["FireworksSampler"]

Distributions = dict[str, BaseDistribution]

_PROPOSAL = "fwask:proposal"  # A trial's params appear only as its objective asks for them.
_OBJECTIVES = "fwask:objectives"
_CONSTRAINTS = "constraints"  # Optuna looks for the values of a constraints_func under this key.
_MOST_CLASHES = 20


class FireworksSampler(BaseSampler):
    """An Optuna sampler: ``optuna.create_study(sampler=FireworksSampler(seed=0))``.

    It searches every parameter that a completed trial has had. For one that only some trials have,
    it works out which choice or integer decides that. Until a trial has completed, and for a
    parameter that is new or whose range has changed or is too wide, values are random. A pruned
    trial counts as stopped, with the values that it reported. All it knows comes from the study,
    which can be reloaded or shared: other processes' running trials count as pending. A study may
    have up to four objectives.

    Parameters
    ----------
    seed, strategy, noisy
        As for `fwask.minimize`.
    constraints_func
        A function that is called with each completed trial, and returns a sequence of numbers. The
        trial is feasible if all are <= 0. They are stored in the study, so ``study.best_trial``
        is the best feasible trial.
    """

    def __init__(
        self,
        seed: int | None = None,
        *,
        strategy: Strategy | str | None = None,
        noisy: bool = False,
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
    ) -> None:
        if constraints_func is not None and not callable(constraints_func):
            raise TypeError(
                f"constraints_func must be a function of a trial, got {constraints_func!r}"
            )
        self._constraints_func = constraints_func
        self._settings: dict[str, Any] = {"seed": seed, "strategy": strategy, "noisy": noisy}
        self._random = RandomSampler(seed)
        self._lock = threading.Lock()
        self._mirror: _Mirror | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        kept = ("_settings", "_random", "_constraints_func")
        return type(self), (), {name: getattr(self, name) for name in kept}

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        if self._constraints_func is None or state != TrialState.COMPLETE:
            return
        constraints = None  # As in Optuna's own samplers, None records that the function failed.
        try:
            returned = self._constraints_func(trial)
            constraints = _checked_constraints(returned)
            Outcome(0.0, returned)  # It warns of True or False in the place of a number.
        finally:
            study._storage.set_trial_system_attr(trial._trial_id, _CONSTRAINTS, constraints)

    def reseed_rng(self) -> None:
        self._random.reseed_rng()

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> Distributions:
        space: Distributions = {}
        changing: set[str] = set()
        for done in study.get_trials(deepcopy=False, states=[TrialState.COMPLETE]):
            for name, distribution in done.distributions.items():
                if space.setdefault(name, distribution) != distribution or distribution.single():
                    changing.add(name)
        steady = sorted(space.keys() - changing)
        return {name: space[name] for name in steady if _is_searchable(space[name])}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: Distributions
    ) -> dict[str, Any]:
        if not search_space:
            return {}
        with self._lock:
            when = _conditions(study, search_space)
            if self._mirror is None or self._mirror.key != (study.study_name, search_space, when):
                self._mirror = _Mirror(study, search_space, when, self._settings, trial.number)
            proposed = self._mirror.propose(study, trial)
        return proposed or {  # Once a finite space is used up, points repeat at random.
            name: self.sample_independent(study, trial, name, distribution)
            for name, distribution in search_space.items()
        }

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        random, seed = self._random, self._settings["seed"]
        if seed is not None:  # Processes that share a seed must not repeat each other's draws.
            random = RandomSampler(zlib.crc32(repr((seed, trial.number, param_name)).encode()))
        return random.sample_independent(study, trial, param_name, param_distribution)


class _Mirror:
    """A `Campaign` that is kept in step with an Optuna study. It holds a choice as its index."""

    def __init__(
        self,
        study: Study,
        space: Distributions,
        when: dict[str, str],
        settings: dict[str, Any],
        number: int,
    ) -> None:
        self.key, self._distributions = (study.study_name, space, when), space
        self._space = layout_of(
            {name: _parameter(item, when.get(name)) for name, item in space.items()}
        )
        seed = settings["seed"]  # Another process, or a reloaded study, must not repeat the draws.
        self._campaign = Campaign(
            self._space,
            seed=None if seed is None else seed + (number << 32),
            strategy=settings["strategy"],
            noisy=settings["noisy"],
            **_goals(study),
        )
        self._rows: dict[int, int] = {}  # Of the running trials, by Optuna's number.
        self._learnt: set[int] = set()

    def propose(self, study: Study, trial: FrozenTrial) -> dict[str, Any]:
        """Return parameters for a trial, avoiding the points of other processes' trials.

        A point is published before the study is read again, so of two processes that chose the same
        point at once, at least one sees the clash.
        """
        history, x = self._campaign.history, {}
        self._follow(study, trial.number)
        for _ in range(_MOST_CLASHES):
            if not len(rows := self._campaign.ask(1)):
                break
            row = self._rows[trial.number] = int(rows[0])
            x = history.trial(row).x
            study._storage.set_trial_system_attr(trial._trial_id, _PROPOSAL, x)
            if row not in self._follow(study, trial.number) or self._campaign.noisy:
                break
        return {
            name: item.choices[x[name]] if isinstance(item, CategoricalDistribution) else x[name]
            for name, item in self._distributions.items()
            if name in x
        }

    def _follow(self, study: Study, own: int) -> set[int]:
        """Take in what other trials have begun or finished, and return their rows."""
        rows = set()
        for trial in study.get_trials(deepcopy=False):
            if trial.number == own or trial.number in self._learnt:
                continue
            if trial.state == TrialState.WAITING or (point := self._point(trial)) is None:
                row = None
            elif trial.state.is_finished():
                outcome = _outcome(trial, self._campaign.history.sign)
                row = self._campaign.add(point, Report(-1, outcome))
            else:
                row = self._campaign.expect(point)
            before = self._rows.pop(trial.number, None)
            if trial.state.is_finished():
                self._learnt.add(trial.number)
            elif row is not None:
                self._rows[trial.number] = row
            abandoned = before != row and before not in self._rows.values()
            if before is not None and abandoned:
                self._campaign.withdraw(before)
            if row is not None:
                rows.add(row)
        return rows

    def _point(self, trial: FrozenTrial) -> Floats | None:
        """Return a trial's point as numbers; None if too little is known, or it is invalid.

        Each value is the one that the trial really has, or else that proposed for it, or else
        mid-range.
        """
        had = _values(trial, self._distributions)
        box, published = self._space.box, trial.system_attrs.get(_PROPOSAL, {})
        known = {name: published[name] for name in self._distributions if name in published} | had
        if len(known) >= (1 if trial.state.is_finished() or published else box.dimension):
            middle = self._space.numbers_at(box.snap(box.lower[None] + box.side / 2))[0]
            with contextlib.suppress(ValueError):  # An enqueued value may be out of range.
                return self._space.numbers(self._space.whole_point(middle) | known)
        return None


def _values(trial: FrozenTrial, space: Distributions) -> dict[str, Any]:
    return {
        name: int(item.to_internal_repr(value))
        if isinstance(item, CategoricalDistribution)
        else value
        for name, value in trial.params.items()
        if (item := space.get(name)) == trial.distributions[name]
    }


def _conditions(study: Study, space: Distributions) -> dict[str, str]:
    done = study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
    if all(space.keys() <= trial.params.keys() for trial in done):
        return {}
    choices = [name for name, item in space.items() if isinstance(item, CategoricalDistribution)]
    return infer_conditions([_values(trial, space) for trial in done], choices)


def _outcome(trial: FrozenTrial, sign: float) -> Outcome:
    """Return a finished trial's outcome. ``sign`` turns its reported values into losses."""
    stored = trial.system_attrs.get(_CONSTRAINTS, ())
    if stored is None:
        return Outcome(None, error="constraints_func failed")
    named = getattr(trial, "constraints", dict(enumerate(stored)))  # Optuna 4 lacks the property.
    constraints = [value for _, value in sorted(named.items())]
    reported = [value for _, value in sorted(trial.intermediate_values.items())]
    curve = [sign * it for it in reported]
    if trial.state == TrialState.PRUNED and reported:
        return Stepped.of(Outcome(reported[-1], constraints), curve, stopped=True)
    if trial.state != TrialState.COMPLETE:  # Pruning with no report is a way to reject a point.
        return Outcome(math.nan)
    if len(trial.values) == 1:
        return Stepped.of(Outcome(trial.value, constraints), curve)
    return Outcome(None, constraints, outputs={_OBJECTIVES: trial.values})


def _checked_constraints(returned: Any) -> list[float]:
    """Return what a ``constraints_func`` returned as floats, which every storage can hold."""
    try:
        constraints = np.array(returned, dtype=float)
    except (TypeError, ValueError):
        constraints = np.array(math.nan)
    if constraints.ndim != 1 or np.isnan(constraints).any():
        raise ValueError(
            f"constraints_func must return a sequence of numbers without NaN, got {returned!r}"
        )
    return [*map(float, constraints)]


def _goals(study: Study) -> dict[str, Any]:
    directions = [direction.name.lower() for direction in study.directions]
    if len(directions) == 1:
        return {"direction": directions[0]}
    return {
        keyword: [f"`{_OBJECTIVES}`[{i}]" for i, it in enumerate(directions) if it == keyword]
        for keyword in directions
    }


def _is_searchable(distribution: BaseDistribution) -> bool:
    """Return whether fwask has such a parameter. It has none with 2**63 levels, for instance."""
    try:
        layout_of({"x": _parameter(distribution, None)})
    except ValueError:
        return False
    return True


def _parameter(distribution: BaseDistribution, when: str | None) -> Real | Integer | Choice:
    if isinstance(distribution, CategoricalDistribution):
        return Choice(range(len(distribution.choices)), when=when)
    if isinstance(distribution, IntDistribution):
        return Integer(
            distribution.low,
            distribution.high,
            log=distribution.log,
            step=distribution.step,
            when=when,
        )
    if isinstance(distribution, FloatDistribution):
        return Real(
            distribution.low,
            distribution.high,
            log=distribution.log,
            step=distribution.step,
            when=when,
        )
    raise ValueError(f"FireworksSampler cannot search a {distribution}")
