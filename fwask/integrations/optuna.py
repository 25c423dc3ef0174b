"""A sampler for Optuna."""

import contextlib
import math
import threading
from typing import Any

from fwask._extras import needs_extra
from fwask.optimizer import Optimizer
from fwask.space import Choice, Integer, Real
from fwask.strategies import Strategy
from fwask.trial import Outcome, Trial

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


class FireworksSampler(BaseSampler):
    """``optuna.create_study(sampler=FireworksSampler(seed=0))``.

    It searches every parameter that a completed trial has had. One that only some trials have
    is proposed always, and used where the objective asks for it. Until a trial has completed,
    and for a parameter that is new or whose range has changed, values are random. Failed and
    pruned trials count as failures. All it knows comes from the study, which can be reloaded
    or shared.

    Parameters
    ----------
    seed, strategy, noisy
        As for `fwask.minimize`.
    """

    def __init__(
        self,
        seed: int | None = None,
        *,
        strategy: Strategy | str | None = None,
        noisy: bool = False,
    ) -> None:
        self._settings: dict[str, Any] = {"seed": seed, "strategy": strategy, "noisy": noisy}
        self._random = RandomSampler(seed)
        self._lock = threading.Lock()
        self._mirror: _Mirror | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (), {"_settings": self._settings, "_random": self._random}

    def reseed_rng(self) -> None:
        self._random.reseed_rng()

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> Distributions:
        self._raise_error_if_multi_objective(study)
        space: Distributions = {}
        changing: set[str] = set()
        for done in study.get_trials(deepcopy=False, states=[TrialState.COMPLETE]):
            for name, distribution in done.distributions.items():
                if space.setdefault(name, distribution) != distribution or distribution.single():
                    changing.add(name)
        return {name: space[name] for name in sorted(space.keys() - changing)}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: Distributions
    ) -> dict[str, Any]:
        if not search_space:
            return {}
        with self._lock:
            key = (study.study_name, search_space)
            if self._mirror is None or self._mirror.key != key:
                self._mirror = _Mirror(study, search_space, self._settings, trial.number)
            proposed = self._mirror.propose(study, trial.number)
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
        self._raise_error_if_multi_objective(study)
        return self._random.sample_independent(study, trial, param_name, param_distribution)


class _Mirror:
    """An `Optimizer` that follows a study. It holds a choice as its index."""

    def __init__(
        self, study: Study, space: Distributions, settings: dict[str, Any], number: int
    ) -> None:
        self.key, self._space = (study.study_name, space), space
        seed = settings[
            "seed"
        ]  # Another process, or a reloaded study, must not repeat these draws.
        self._optimizer = Optimizer(
            {name: _parameter(distribution) for name, distribution in space.items()},
            direction=study.direction.name.lower(),
            seed=None if seed is None else seed + (number << 32),
            strategy=settings["strategy"],
            noisy=settings["noisy"],
        )
        self._asked: dict[int, Trial] = {}
        self._learnt: set[int] = set()

    def propose(self, study: Study, number: int) -> dict[str, Any]:
        for trial in study.get_trials(deepcopy=False):
            if trial.state.is_finished() and trial.number not in self._learnt:
                self._learnt.add(trial.number)
                self._learn(trial)
        for asked in self._optimizer.ask():
            self._asked[number] = asked
            return {
                name: item.choices[asked.x[name]]
                if isinstance(item, CategoricalDistribution)
                else asked.x[name]
                for name, item in self._space.items()
            }
        return {}

    def _learn(self, trial: FrozenTrial) -> None:
        """From the values that the trial really had, which need not be those proposed."""
        asked, space = self._asked.pop(trial.number, None), self._optimizer._history.space
        had = {
            name: int(item.to_internal_repr(value))
            if isinstance(item, CategoricalDistribution)
            else value
            for name, value in trial.params.items()
            if (item := self._space.get(name)) == trial.distributions[name]
        }
        constraints = [value for _, value in sorted(getattr(trial, "constraints", {}).items())]
        outcome = Outcome(
            trial.value if trial.state == TrialState.COMPLETE else math.nan, constraints
        )
        if asked is not None and asked.x == asked.x | had:
            with contextlib.suppress(ValueError):  # An enqueued twin has already settled it.
                self._optimizer.tell(asked, outcome)
            return
        if asked is not None:
            self._optimizer._withdraw(asked)
        unused = (
            asked.x if asked is not None else space.decode(space._box.lower + space._box.side / 2)
        )
        if had:
            with contextlib.suppress(ValueError):  # An enqueued value may be out of range.
                self._optimizer.add(unused | had, outcome)


def _parameter(distribution: BaseDistribution) -> Real | Integer | Choice:
    if isinstance(distribution, CategoricalDistribution):
        return Choice(range(len(distribution.choices)))
    if isinstance(distribution, IntDistribution):
        return Integer(
            distribution.low, distribution.high, log=distribution.log, step=distribution.step
        )
    if isinstance(distribution, FloatDistribution):
        return Real(
            distribution.low, distribution.high, log=distribution.log, step=distribution.step
        )
    raise ValueError(f"FireworksSampler cannot search a {distribution}")
