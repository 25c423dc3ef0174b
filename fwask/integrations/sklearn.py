"""A hyperparameter search for scikit-learn."""

import math
import numbers
import re
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar

import numpy as np
from scipy import stats

from fwask._checks import is_number
from fwask._extras import needs_extra
from fwask.optimizer import Optimizer
from fwask.space import Choice, Integer, Layout, Real, Space, layout_of
from fwask.strategies import Strategy

with needs_extra("FireworksSearchCV", "sklearn", "scikit-learn"):
    from sklearn.exceptions import FitFailedWarning
    from sklearn.model_selection._search import BaseSearchCV
    from sklearn.utils import check_random_state
    from sklearn.utils._param_validation import Interval

__all__ = ["FireworksSearchCV"]

Fit = dict[str, Any]  # scikit-learn's record of one candidate on one split.

_ALL_FAILED = re.compile(r"\s*All the (\d+) fits failed")


class FireworksSearchCV(BaseSearchCV):  # type: ignore[misc]
    """A cross-validated search of an estimator's parameters, used like ``RandomizedSearchCV``.

    Each candidate is chosen from the scores of those before it, and all are scored on the same
    splits. A candidate whose fit fails on any split is a failed trial to the search, whatever
    ``error_score`` is. The fitted attributes, such as ``cv_results_``, ``best_params_`` and
    ``best_estimator_``, are those of ``RandomizedSearchCV``.

    Parameters
    ----------
    estimator
        The estimator or pipeline to tune.
    space
        An fwask space, with the names that the estimator's ``set_params`` takes. A tuple is a range
        of real numbers, and a list is a choice. A bounded ``scipy.stats`` distribution stands for
        its range. A parameter that is inactive keeps the value that ``estimator`` has.
    n_iter
        The number of candidates. There are fewer if a finite space has no more.
    scoring, refit
        These are as for ``RandomizedSearchCV``. Of several metrics, the search maximizes the one
        that ``refit`` names, or the first if it names none.
    n_jobs
        The number of one candidate's splits that are fitted at once.
    cv, verbose, pre_dispatch, random_state, error_score, return_train_score
        These are as for ``RandomizedSearchCV``.
    strategy
        This is as for `fwask.minimize`.
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **BaseSearchCV._parameter_constraints,
        "space": "no_validation",
        "n_iter": [Interval(numbers.Integral, 1, None, closed="left")],
        "random_state": ["random_state"],
        "strategy": "no_validation",
    }

    def __init__(
        self,
        estimator: Any,
        space: Mapping[str, Any] | Space,
        *,
        n_iter: int = 30,
        scoring: Any = None,
        n_jobs: int | None = None,
        refit: bool | str | Callable[[dict[str, Any]], int] = True,
        cv: Any = None,
        verbose: int = 0,
        pre_dispatch: int | str = "2*n_jobs",
        random_state: int | np.random.RandomState | None = None,
        error_score: float | str = np.nan,
        return_train_score: bool = False,
        strategy: Strategy | str | None = None,
    ) -> None:
        self.space, self.n_iter = space, n_iter
        self.random_state, self.strategy = random_state, strategy
        super().__init__(
            estimator=estimator,
            scoring=scoring,
            n_jobs=n_jobs,
            refit=refit,
            cv=cv,
            verbose=verbose,
            pre_dispatch=pre_dispatch,
            error_score=error_score,
            return_train_score=return_train_score,
        )

    def _run_search(self, evaluate_candidates: Callable[..., dict[str, Any]]) -> None:
        """Evaluate the candidates one at a time, and then tabulate them all.

        ``evaluate_candidates`` raises, and records nothing, if every fit of one call fails. That
        must not end this search, so the fits are collected here. The dict that it returned last
        becomes ``cv_results_``, and is filled in at the end.
        """
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        optimizer = Optimizer(
            _read_space(self.space),
            strategy=self.strategy,
            seed=seed,
            budget=self.n_iter,
            direction="maximize",
        )
        # Any other cv, such as a number or a list of splits, gives the same splits each time.
        cv = _RepeatedSplits(self.cv) if hasattr(self.cv, "split") else None
        candidates: list[dict[str, Any]] = []
        fits: list[Fit] = []
        errors: list[str] = []
        results: dict[str, Any] | None = None
        while trials := optimizer.ask():
            candidates.append(trials[0].x)
            began = time.perf_counter()
            try:
                results = evaluate_candidates(candidates[-1:], cv)
            except ValueError as error:
                if self.error_score == "raise" or not (found := _ALL_FAILED.match(str(error))):
                    raise
                errors.append(str(error).split("about the failures:\n", 1)[-1])
                n_splits = int(found[1])
                seconds = (time.perf_counter() - began) / n_splits
                own = [{"fit_error": errors[-1], "fit_time": seconds, "score_time": 0.0}] * n_splits
            else:
                own = results.pop("fits")
            fits += own
            optimizer.tell(trials[0], self._mean_score(own))
        if results is None:
            raise ValueError(
                f"All the {len(fits)} fits failed. Pass error_score='raise' to debug them. "
                f"The first candidate was {candidates[0]}:\n{errors[0]}"
            )
        if errors:
            warnings.warn(
                f"{len(errors)} of {len(candidates)} candidates failed on every split, and their "
                f"scores are set to {self.error_score}. The first of them failed so:\n{errors[0]}",
                FitFailedWarning,
                stacklevel=4,
            )
        fits = _with_error_scores(fits, self.error_score)
        results.update(super()._format_results(candidates, len(fits) // len(candidates), fits))

    def _format_results(
        self, candidate_params: Any, n_splits: int, out: list[Fit], more_results: Any = None
    ) -> dict[str, Any]:
        """Hand the latest candidate's fits to `_run_search`, which makes the table of results."""
        return {"fits": out[-n_splits:]}

    def _mean_score(self, fits: list[Fit]) -> float | None:
        """Return a candidate's mean test score in the searched metric, or None if a fit failed."""
        if any(fit["fit_error"] is not None for fit in fits):
            return None
        scores = [fit["test_scores"] for fit in fits]
        if isinstance(scores[0], dict):
            self._check_refit_for_multimetric(scores[0])
            metric = self.refit if isinstance(self.refit, str) else next(iter(scores[0]))
            scores = [score[metric] for score in scores]
        return sum(map(float, scores)) / len(scores)


class _RepeatedSplits:
    """A cross-validator that draws another one's splits once, and then repeats them."""

    def __init__(self, cv: Any) -> None:
        self._cv = cv
        self._splits: list[Any] | None = None

    def split(self, *data: Any, **params: Any) -> Iterator[Any]:
        if self._splits is None:
            self._splits = list(self._cv.split(*data, **params))
        return iter(self._splits)


def _with_error_scores(fits: list[Fit], error_score: float) -> list[Fit]:
    """Return the fits, with ``error_score`` for every metric of those that have no scores."""
    scored = next(fit for fit in fits if "test_scores" in fit)
    metrics = scored["test_scores"]
    scores = dict.fromkeys(metrics, error_score) if isinstance(metrics, dict) else error_score
    default = scored | dict.fromkeys(scored.keys() & {"test_scores", "train_scores"}, scores)
    return [default | fit for fit in fits]


def _read_space(space: Any) -> Layout:
    """Return the layout of a space that may also hold lists and SciPy's distributions."""
    if isinstance(space, Mapping):
        space = {name: _parameter(name, item) for name, item in space.items()}
    elif not isinstance(space, Space):
        raise TypeError(
            f"space must be one dict of parameters by name, got {space!r}. In place of a list of "
            "dicts, give the parameters that only some candidates have a condition, with when=."
        )
    layout = layout_of(space)
    if not layout.named:
        raise TypeError("space must name the estimator's parameters, so make it from a dict")
    if layout.fidelity is not None:
        raise ValueError(f"parameter {layout.fidelity!r}: FireworksSearchCV takes no Fidelity")
    return layout


def _parameter(name: str, item: Any) -> Any:
    """Convert a list or a distribution to a parameter, and return anything else as it is."""
    if isinstance(item, list | range | np.ndarray):
        options = item.tolist() if isinstance(item, np.ndarray) and item.ndim == 1 else list(item)
        is_ordered = all(map(is_number, options)) and options in (
            sorted(options),
            sorted(options, reverse=True),
        )
        return Choice(options, ordered=is_ordered)
    if not hasattr(item, "rvs"):
        return item
    family = getattr(item, "dist", item)
    if hasattr(family, "xk"):  # It was made by rv_discrete(values=...).
        return _parameter(name, family.xk[family.pk > 0] + (item.support()[0] - family.xk[0]))
    low, high = item.support() if hasattr(item, "support") else (-math.inf, math.inf)
    if not (math.isfinite(low) and math.isfinite(high)):
        raise ValueError(
            f"parameter {name!r}: its distribution has no finite bounds; give a range such as "
            "fwask.Real(low, high, log=True)"
        )
    if isinstance(family, stats.rv_discrete):
        return Integer(int(low), int(high))
    return Real(float(low), float(high), log=isinstance(family, type(stats.loguniform)))
