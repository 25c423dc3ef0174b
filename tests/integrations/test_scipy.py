"""The method for `scipy.optimize.minimize`."""

import numpy as np
import pytest
from scipy import optimize

from fwask.integrations.scipy import fireworks
from tests.helpers import sphere


@pytest.mark.search
def test_scipy_with_arguments_bounds_and_every_form_of_constraint():
    constraints = [
        {"type": "ineq", "fun": lambda x, top: top - x[0], "args": (1,)},
        optimize.LinearConstraint([[0, 1, 0]], ub=0.5),
        optimize.NonlinearConstraint(lambda x: x[2] ** 3, 8, np.inf),
    ]
    options = {"budget": 120, "seed": 0}
    result = optimize.minimize(
        lambda x, a: a * sphere(x),
        [9, 0, 0],
        (2,),
        fireworks,
        bounds=optimize.Bounds(-5, 5),
        constraints=constraints,
        options=options,
    )
    assert isinstance(result, optimize.OptimizeResult) and result.success and result.nfev == 120
    assert result.x == pytest.approx([1, 0.5, 2], abs=1e-2)


@pytest.mark.search
def test_scipy_callbacks_and_mistakes():
    seen = []

    def modern(intermediate_result):
        seen.append(intermediate_result.fun)
        if len(seen) == 5:
            raise StopIteration

    def run(**settings):
        return optimize.minimize(
            sphere, [0.0], method=fireworks, **{"bounds": [(-5, 5)]} | settings
        )

    stopped = run(callback=modern)
    assert (stopped.nfev, stopped.status) == (5, 99) and seen == sorted(seen, reverse=True)
    assert run(callback=seen.append, options={"maxfev": 7}).x == seen[-1]
    with pytest.warns(optimize.OptimizeWarning, match="budgte"):
        run(options={"budgte": 3, "budget": 1})
    with pytest.raises(ValueError, match="bounds"):
        run(bounds=None)
    with pytest.raises(ValueError, match="equality"):
        run(constraints={"type": "eq", "fun": sum})
    with pytest.raises(ValueError, match="equality"):
        run(constraints={"type": "EQ", "fun": sum})
    with pytest.warns(UserWarning, match="True or False"):
        run(constraints={"type": "ineq", "fun": lambda x: x[0] < 1}, options={"budget": 1})
    upper = run(constraints={"type": "INEQ", "fun": lambda x: 1 - x[0]}, options={"seed": 0})
    assert upper.x == pytest.approx([1], abs=1e-3)


@pytest.mark.search
def test_scipy_keeps_feasible_the_rows_that_ask_for_it():
    rule = optimize.LinearConstraint([[1, 1], [1, -1]], ub=[1, -1], keep_feasible=[True, False])
    settings = {"method": fireworks, "bounds": [(-5, 5)] * 2, "constraints": rule}
    result = optimize.minimize(sphere, [0, 0], options={"budget": 80, "seed": 0}, **settings)
    sums, differences = rule.A @ np.transpose([trial.x for trial in result.trials])
    assert sums.max() <= 1 and differences.max() > -1
    assert result.x == pytest.approx([0, 1], abs=0.05)
    with pytest.raises(ValueError, match="keep_feasible"):
        optimize.minimize(sphere, [1, 1], **settings)


def test_while_nothing_is_feasible_the_callback_gets_the_least_infeasible_trial():
    seen, never = [], {"type": "ineq", "fun": lambda x: x[0] - 9}
    settings = {"method": fireworks, "bounds": [(-5, 5)], "options": {"budget": 8}}
    result = optimize.minimize(sum, [0.0], constraints=never, callback=seen.append, **settings)
    assert seen[-1] == result.x > 0
