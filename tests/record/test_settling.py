"""A run is called settled only on evidence."""

import re

import numpy as np
import pytest

import fwask
from tests.helpers import median_over_seeds

pytestmark = pytest.mark.search

SQUARE = {"a": (0, 1), "b": (0, 1)}


def bowl(x):
    return 1 + (x["a"] - 0.3) ** 2 + (x["b"] - 0.6) ** 2


def verdict(result):
    line = re.search(r"settled: (.*(\n {10}.*)*)", str(result))[1]
    assert line.startswith("yes") == (result.settled is not None) or "front" in line
    return line


def test_a_smooth_run_that_has_long_stopped_gaining_has_settled():
    def section(x):
        width, depth = x
        return fwask.Outcome(width * depth, [24 / (width * depth**2) - 1, depth - 2 * width])

    result = fwask.minimize(section, [(1, 9)] * 2, 75, seed=0)
    assert result.fun == pytest.approx(0.5 * 48 ** (2 / 3), rel=1e-3)
    assert result.settled < 55 and f"after trial {result.settled} have gained" in verdict(result)
    assert verdict(fwask.minimize(section, [(1, 9)] * 2, 11, seed=0)) == "too early to tell"


def test_a_run_that_still_gains_has_not():
    result = fwask.minimize(lambda x: -fwask.current_trial().id, SQUARE, 20)
    assert verdict(result).startswith("no: the last 5 trials gained 5\n")


def test_failures_are_no_evidence():
    result = fwask.minimize(lambda x: bowl(x) if fwask.current_trial().id < 3 else None, SQUARE, 40)
    assert verdict(result).endswith("the search has had 3 results")


def test_results_from_elsewhere_are_no_evidence():
    opt = fwask.Optimizer(SQUARE)
    for a, b in [(0.3, 0.6), *np.random.default_rng().random((59, 2)).tolist()]:
        opt.add(x := {"a": a, "b": b}, bowl(x))
    assert verdict(opt.result()).startswith("too early")


def test_what_came_before_a_bound_was_widened_is_no_evidence(tmp_path):
    before = fwask.minimize(bowl, SQUARE | {"a": (0, 0.1)}, 60, journal=tmp_path / "j")
    with pytest.warns(UserWarning, match="amended"):
        opt = fwask.Optimizer(SQUARE, journal=tmp_path / "j", amend=True)
    with opt:
        assert verdict(before).startswith("yes") and verdict(opt.result()).startswith("too early")


def test_a_plateau_on_a_rugged_objective_is_no_evidence():
    rng = np.random.default_rng()
    result = fwask.minimize(
        lambda x: rng.normal() if fwask.current_trial().id else -6, SQUARE, 60, strategy="fwa"
    )
    assert "too poor" in verdict(result)


def test_a_search_that_has_stalled_beside_better_levels_has_not_settled():
    """The limit leaves room at smaller sizes, where ``feasible`` has kept the search from going."""
    opt = fwask.Optimizer(
        dict.fromkeys("abc", fwask.Integer(1, 12)),
        minimize="cost",
        subject_to="load <= 2",
        feasible=lambda x: min(x.values()) >= 6,
        x0=dict.fromkeys("abc", 6),
    )
    for _ in range(40):
        (trial,) = opt.ask(1)
        cost = sum(trial.x.values())
        opt.tell(trial, {"cost": cost, "load": 18 / cost})
    assert "the models expect better" in verdict(opt.result())


def test_noise_hides_whether_a_run_has_settled():
    rng = np.random.default_rng()
    result = fwask.minimize(lambda x: rng.normal(), SQUARE, 40, noisy=True)
    assert not verdict(result).startswith("yes")


def test_a_front_has_settled_once_it_stops_growing():
    def run(seed, drift=0):
        def objective(x):
            side = float(x["a"] > 0.5)
            return {"f": side - drift * fwask.current_trial().id, "g": 1 - side}

        result = fwask.optimize(objective, SQUARE, 32, minimize=["f", "g"], seed=seed)
        return verdict(result).startswith("yes")

    assert median_over_seeds(run, 3) and not run(0, drift=0.1)
