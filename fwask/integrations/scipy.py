"""A method for ``scipy.optimize.minimize``."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize

from fwask._advice import advise
from fwask._data import Floats
from fwask.outputs import unmasked
from fwask.run import minimize
from fwask.strategies.state import violation
from fwask.trial import Outcome, Trial

__all__ = ["fireworks"]

_PASSED_ON = inspect.signature(minimize).parameters.keys() - {"objective", "space"}
_UNUSED = {"jac", "hess", "hessp", "tol", "disp"}


def fireworks(
    fun: Callable[..., Any],
    x0: Floats,
    args: tuple[Any, ...] = (),
    *,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> Any:
    """Minimize ``fun`` with fwask, as a ``method`` for ``scipy.optimize.minimize``.

    It needs finite ``bounds``, and takes inequality ``constraints``.

    ``options`` are keywords of `fwask.minimize`. ``budget`` (or ``maxfev``) defaults to 100
    evaluations a parameter. ``callback`` is called after each trial, with the best so far.
    No trial breaks a constraint with ``keep_feasible``, which must therefore be cheap.

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen
    >>> options = {"budget": 300, "seed": 0}
    >>> minimize(rosen, [0, 0], method=fireworks, bounds=[(-2, 2)] * 2, options=options).x.round(2)
    array([1., 1.])
    """
    if bounds is None:
        raise ValueError("the fireworks method needs bounds")
    if isinstance(bounds, optimize.Bounds):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub, x0)[:2])
    settings: dict[str, Any] = {"budget": options.pop("maxfev", 100 * len(x0))}
    settings |= {name: value for name, value in options.items() if name in _PASSED_ON}
    if unknown := [
        k for k, v in options.items() if k not in _PASSED_ON | _UNUSED and v is not None
    ]:
        warnings.warn(f"unknown options: {unknown}", optimize.OptimizeWarning, stacklevel=3)
    listed = constraints if isinstance(constraints, list | tuple) else [constraints]
    listed = [constraint for constraint in listed if constraint is not None]
    limits = [_as_limit(constraint) for constraint in listed]
    kept_feasible = [
        _as_limit(constraint, constraint.keep_feasible)
        for constraint in listed
        if np.any(getattr(constraint, "keep_feasible", False))
    ]
    own_rule = settings.get("feasible") or (lambda x: True)

    def inside(x: Floats) -> bool:
        return all((limit(x.copy()) <= 0).all() for limit in kept_feasible)

    def objective(x: Floats) -> Any:
        if not limits:
            return fun(x, *args)
        return Outcome(fun(x.copy(), *args), [c for limit in limits for c in limit(x.copy())])

    start = np.clip(x0, *np.array(bounds, dtype=float).T) if len(bounds) == len(x0) else x0
    if kept_feasible:
        if not inside(start):
            raise ValueError("x0 breaks a constraint that has keep_feasible=True")
        settings["feasible"] = lambda x: inside(x) and own_rule(x)
    result = minimize(
        objective, bounds, x0=start, callback=callback and _relay(callback), **settings
    )
    stopped = result.stop == "callback"
    return optimize.OptimizeResult(
        x=start if result.x is None else result.x,
        fun=result.fun,
        nfev=result.nfev,
        nit=result.nfev,
        success=result.success and not stopped,
        status=99 if stopped else int(not result.success),
        message=result.message,
        trials=result.trials,
    )


def _as_limit(constraint: Any, chosen: Any = True) -> Callable[[Floats], Floats]:
    """Convert a SciPy constraint's ``chosen`` rows to a function that is <= 0 where they hold."""
    if isinstance(constraint, dict):
        kind = str(constraint.get("type")).lower()
        if kind not in ("ineq", "eq"):
            raise ValueError(f"a constraint's type must be 'ineq', got {constraint.get('type')!r}")
        low, high = 0, np.inf if kind == "ineq" else 0
    else:
        low, high = constraint.lb, constraint.ub
    if np.any(np.equal(low, high)):
        raise ValueError("the fireworks method takes no equality constraints; give a narrow range")

    def limit(x: Floats) -> Floats:
        if isinstance(constraint, dict):
            values = constraint["fun"](x, *constraint.get("args", ()))
        else:
            values = constraint.A @ x if hasattr(constraint, "A") else constraint.fun(x)
        values = unmasked(values).ravel()
        if values.dtype == bool and isinstance(constraint, dict):
            advise(
                "a constraint is True or False, and both count as holding. Give a number that "
                "holds when it is >= 0: 160 - stress, not stress <= 160.",
                stacklevel=2,
            )
        values, lows, highs, rows = np.broadcast_arrays(values.astype(float), low, high, chosen)
        below, above = (np.isfinite(ends) & rows.astype(bool) for ends in (lows, highs))
        return np.append(lows[below] - values[below], values[above] - highs[above])

    return limit


def _relay(callback: Callable[..., Any]) -> Callable[[Trial], None]:
    """Adapt a SciPy callback, of either signature, to be called with the best trial so far.

    StopIteration passes through, and stops the run.
    """
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:
        wants_result = False
    best: list[Trial] = []

    def relay(trial: Trial) -> None:
        if trial.value is not None:
            best[:] = [min([*best, trial], key=_rank)]
        if best and wants_result:
            callback(
                intermediate_result=optimize.OptimizeResult(x=best[0].x.copy(), fun=best[0].value)
            )
        elif best:
            callback(best[0].x.copy())

    return relay


def _rank(trial: Trial) -> tuple[float, float | None]:
    """Return a successful trial's total violation and its value, by which the result ranks it."""
    return float(violation(np.array([trial.constraints], dtype=float))[0]), trial.value
