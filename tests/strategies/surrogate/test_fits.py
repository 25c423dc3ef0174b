"""Fits, kinks and narrow limits, where the search models the outputs."""

import numpy as np
import pytest
from scipy.integrate import odeint

import fwask
from tests.helpers import median_over_seeds
from tests.problems import DECAY_SPACE, TIMES, TRUTH, decay, fit, least_sum_of_squares, measured

pytestmark = pytest.mark.search

RNG = np.random.default_rng


@pytest.mark.parametrize("pending", [1, 4, 16])
def test_a_fit_with_results_out_of_order_and_failures(pending):
    opt, rng, running = (
        fwask.Optimizer(DECAY_SPACE, fit="y - seen", data=measured(), seed=0),
        RNG(0),
        [],
    )
    for _ in range(50 + 6 * pending):
        running += opt.ask(pending - len(running))
        trial = running.pop(rng.integers(pending))
        opt.tell(trial, None if rng.random() < 0.1 or trial.x["k"] > 2 else decay(trial.x))
    assert opt.best.value == pytest.approx(least_sum_of_squares(measured()), rel=1e-3)


def test_a_fit_of_mixed_parameters_under_a_limit():
    def simulate(x):
        return decay(x | {"c": x["n"] / 5 + (x["kind"] != "plain")})

    space = {"a": (0.5, 9), "k": (0.05, 3), "n": fwask.Integer(-5, 9)}
    space |= {"kind": fwask.Choice(["plain", "raised"])}
    result = fit(simulate, 120, space, subject_to="y[0] <= 6.3")
    assert result.best.outputs["y"][0] == pytest.approx(6.3, abs=1e-4) and result.success
    assert result.best.outputs["y"][-1] == pytest.approx(decay(TRUTH)["y"][-1], abs=0.05)


def test_a_noisy_simulation_is_fitted_far_below_its_noise():
    def simulate(x):
        return {"y": decay(x)["y"] + RNG(fwask.current_trial().seed).normal(0, 0.1, 30)}

    result = fit(simulate, 80, noisy=True)
    true = np.square(decay(result.x)["y"] - measured()["seen"]).sum()
    assert true - least_sum_of_squares(measured()) < 0.1  # One run's noise adds 0.3.


def test_a_fit_looks_beyond_the_first_basin():
    def wave(x):
        return {"y": x[1] * np.sin(x[0] * TIMES)}

    data = {"seen": wave([7.3, 2])["y"]}
    assert fit(wave, 600, [(0.5, 10), (0.5, 4)], data=data, x0=[2, 1], target=1e-8).fun <= 1e-8


@pytest.mark.parametrize(
    "goal", ["max(abs(y - seen))", "sum(abs(y - seen))", "sqrt(mean((y - seen) ** 2))"]
)
def test_kinks_do_not_slow_it(goal):
    settings = {"fit": None, "minimize": goal, "data": {"seen": decay(TRUTH)["y"]}, "target": 1e-6}
    assert median_over_seeds(lambda seed: fit(budget=80, seed=seed, **settings).fun) <= 1e-6


def test_a_narrow_band():
    goals = {"minimize": "a + 4 * k", "subject_to": ["abs(y[6] - 2) <= 1e-5", "y[0] >= 5"]}
    result = fit(budget=40, space=DECAY_SPACE | {"c": (0.4, 0.4)}, fit=None, **goals)
    assert result.success and result.fun == pytest.approx(
        4.6 + 4 * np.log(4.6 / 1.6) / TIMES[6], 1e-4
    )


@pytest.mark.slow
def test_an_optimum_at_a_two_thousandth_of_each_range():
    """Hock and Schittkowski's problem 72, and its mirror image."""
    high = np.array([4e5, 3e5, 2e5, 1e5])

    def hs72(x):
        limits = [[4, 2.25, 1, 0.25], [0.16, 0.36, 0.64, 0.64]] @ (1 / x) - [0.0401, 0.010085]
        return fwask.Outcome(1 + x.sum(), limits)

    for sign in (1, -1):
        bounds = np.sort(sign * np.c_[[1e-3] * 4, high])
        result = fwask.minimize(lambda x, s=sign: hs72(s * x), bounds, 500, seed=0, target=727.7)
        assert result.success and result.fun == pytest.approx(727.67936, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("power", "least"), [(0.125, 911.88057), (0.5, 543.66796)])
def test_hock_and_schittkowskis_problems_102_and_103(power, least):
    def terms(x, factors, *powers):
        return factors @ np.prod(x ** np.array(powers), axis=1)

    def design(x):
        cost = terms(
            *(x, [10, 15, 20, 25], [1, -1, 0, 2, 0, -3, power], [-1, -2, 1, 1, -1, 0, -0.5]),
            *([-2, 1, 0, -1, -2, 1, 0], [2, 2, -1, 0, 0.5, -2, 1]),
        )
        first = (
            [0.5, 0, -1, 0, 0, -2, 1],
            [3, 1, -2, 0, 0, 1, 0.5],
            [0, -1, 1, -0.5, 0, 2 / 3, 0.25],
        )
        second = [-0.5, 1, -1, 0, -1, 1, 0], [0, 0, 1, -1, -1, 2, 0], [-1, 0.5, 0, -2, -1, 1 / 3, 0]
        third = (
            [1, 0, -1.5, 0, 1, -1, 1 / 3],
            [0, 1, -0.5, 0, 1, -1, -0.5],
            [-1, 1, 0.5, 0, 1, 0, 0],
        )
        fourth = [-2, 1, 0, -1, 0.5, 0, 1 / 3], [0.5, 2, 1, 1 / 3, -2 / 3, 0, 0.25]
        limits = [
            terms(x, [0.5, 0.7, 0.2], *first),
            terms(x, [1.3, 0.8, 3.1], *second),
            terms(x, [2, 0.1, 1, 0.65], *third, [0, -2, 1, 0, 1, -1, 1]),
            terms(
                x,
                [0.2, 0.3, 0.4, 0.5],
                *fourth,
                [-3, -2, 1, 0, 1, 0, 0.75],
                [0, 0, -2, 1, 0, 0, 0.5],
            ),
        ]
        return fwask.Outcome(cost, np.array(limits) - 1)

    bounds = [*[(0.1, 10)] * 6, (0.01, 10)]
    assert fwask.minimize(design, bounds, 1500, seed=0, target=least * (1 + 1e-6)).stop == "target"


def test_a_curved_rule_and_a_limit_together():
    def simulate(x):
        return {"cost": x @ [1, 2, 3], "load": x[2] ** 2}

    goals = {"minimize": "cost", "subject_to": ["sum(x ** 2) == 1", "load <= 0.25"]}
    result = fwask.optimize(simulate, [(-2, 2)] * 3, 60, seed=0, **goals)
    assert result.fun == pytest.approx(-1.5 - np.sqrt(0.75 * 5), rel=1e-3)


@pytest.mark.slow
def test_a_rugged_objective_under_a_limit_goes_to_a_firework():
    def rough(x):
        return fwask.Outcome(((x - 1) ** 2).sum() + 0.05 * np.sin(1e5 * x).sum(), [x.sum() - 2])

    result = fwask.minimize(rough, [(-5, 5)] * 4, 250, seed=0)
    assert ((result.x - 1) ** 2).sum() < 1.4 and "explosion" in {t.kind for t in result.trials}


def test_a_tolerance_ends_the_polishing_of_a_fit():
    def near_the_best(**settings):
        results = [fit(budget=30, seed=seed, **settings) for seed in range(5)]
        return sum(trial.value < it.fun + 1e-4 for it in results for trial in it.trials)

    assert near_the_best(tolerance=0.1) < 0.6 * near_the_best()


@pytest.mark.parametrize("scale", [0, 1e-150, 1e-30, 1e30, 1e150])
@pytest.mark.parametrize("noisy", [False, True])
def test_hard_numbers_in_a_fit(scale, noisy):
    result = fit(
        fit=f"(y - seen) * {scale}",
        subject_to=f"y[0] * {scale} <= 6 * {scale}",
        noisy=noisy,
        budget=50,
    )
    assert result.success and (noisy or not 1e-70 < scale < 1e70 or result.fun <= scale**2)
    assert len(result.uncertainty) == 3


@pytest.mark.slow
def test_a_fit_that_crawls_along_the_wrong_valley_looks_elsewhere():
    def simulate(rates):
        birth, predation, death, growth = rates.values()

        def change(state, _):
            prey, predators = state
            return prey * (birth - predation * predators), predators * (growth * prey - death)

        counts = odeint(change, [40, 9], np.linspace(0, 12, 40), rtol=1e-8, atol=1e-12)
        return {"y": np.log1p(counts.ravel())}

    rate, coupling = (0.1, 2), fwask.Real(0.005, 0.2, log=True)
    space = {"birth": rate, "predation": coupling, "death": rate, "growth": coupling}
    truth = {"birth": 0.9, "predation": 0.045, "death": 0.6, "growth": 0.02}
    wrong_period = {"birth": 1.66, "predation": 0.129, "death": 1.18, "growth": 0.033}
    settings = {"data": {"seen": simulate(truth)["y"]}, "x0": wrong_period, "batch_size": 2}

    def best(seed):
        return fit(simulate, 140, space, seed=seed, target=0.01, **settings).fun

    # The median run takes about 75 trials, and about 180 if it follows the valley to its end.
    assert median_over_seeds(best, 15) <= 0.01


def test_a_design_in_ranges_of_fifteen_decades():
    def beam(x):
        return fwask.Outcome(x[0] * x[1], [24 / (x[0] * x[1] ** 2) - 1, x[1] / x[0] - 2])

    def area(seed):
        return fwask.minimize(beam, [(1e-9, 1e6)] * 2, 80, seed=seed, target=6.7).fun

    assert median_over_seeds(area) <= 6.7  # The least is 6.604.
