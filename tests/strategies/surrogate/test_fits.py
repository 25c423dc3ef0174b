"""Fits, kinks and narrow limits, where the search models the outputs."""

import warnings

import numpy as np
import pytest

import fwask
from tests.helpers import ROOT

RNG = np.random.default_rng
TIMES = np.linspace(0, 5, 30)
SPACE = {"a": (0.5, 9), "k": (0.05, 3), "c": (-2, 3)}
TRUTH = {"a": 6.0, "k": 0.7, "c": 0.4}


def decay(x, times=TIMES):
    return {"t": times, "y": x["a"] * np.exp(-x["k"] * times) + x["c"]}


def measured(seed=0):
    return {"seen": decay(TRUTH)["y"] + RNG(seed).normal(0, 0.05, 30), "at": TIMES}


def least_squares(data):
    from scipy.optimize import least_squares

    def residuals(p):
        return decay(dict(zip(TRUTH, p, strict=True)))["y"] - data["seen"]

    return 2 * least_squares(residuals, [*TRUTH.values()]).cost


def fit(simulate=decay, budget=30, space=SPACE, **settings):
    settings = {"fit": "y - seen", "data": measured(), "seed": 0} | settings
    return fwask.optimize(simulate, space, budget, **settings)


def saturation(b, x):
    return b[0] * (1 - np.exp(-b[1] * x))


# From NIST's Statistical Reference Datasets: the model, a box, x, y and the certified errors.
NIST = {
    "Misra1a": (
        *(saturation, [(100, 600), (1e-4, 1e-3)]),
        "77.6 114.9 141.1 190.8 239.9 289 332.8 378.4 434.8 477.3 536.8 593.1 689.1 760",
        "10.07 14.73 17.94 23.93 29.61 35.18 40.02 44.82 50.76 55.05 61.01 66.40 75.47 81.78",
        [2.7070075241, 7.2668688436e-6],
    ),
    "BoxBOD": (
        *(saturation, [(1, 500), (0.05, 2)], "1 2 3 5 7 10", "109 149 149 191 213 224"),
        [12.354515176, 0.10455993237],
    ),
    "DanWood": (
        *(lambda b, x: b[0] * x ** b[1], [(0.2, 2), (2, 7)]),
        *("1.309 1.471 1.490 1.565 1.611 1.680", "2.138 3.421 3.597 4.340 4.882 5.660"),
        [1.8281973860e-2, 5.1726610913e-2],
    ),
    "Rat42": (
        *(lambda b, x: b[0] / (1 + np.exp(b[1] - b[2] * x)), [(40, 150), (0.5, 4), (0.02, 0.2)]),
        *("9 14 21 28 42 57 63 70 79", "8.93 10.8 18.59 22.33 39.35 56.11 61.73 64.62 67.08"),
        [1.7340283401, 8.8295217536e-2, 3.4465663377e-3],
    ),
}


@pytest.mark.parametrize("name", NIST)
def test_standard_errors_are_those_that_nist_certifies(name):
    model, box, *columns, errors = NIST[name]
    at, seen = (np.array(column.split(), dtype=float) for column in columns)
    result = fit(lambda b: {"y": model(b, at)}, 20 * len(box), box, data={"seen": seen})
    assert [*result.uncertainty.values()] == pytest.approx(errors, rel=0.02)
    assert result.covariance.diagonal() == pytest.approx(np.square(errors), rel=0.04)


def test_two_standard_errors_cover_the_truth_at_about_their_rate():
    space = SPACE | {"k": fwask.Real(0.05, 3, log=True)}
    results = [fit(space=space, budget=24, data=measured(seed), seed=seed) for seed in range(50)]
    z = np.abs([[(r.x[n] - TRUTH[n]) / r.uncertainty[n] for n in TRUTH] for r in results])
    assert 0.55 < (z < 1).mean() < 0.8 and (z < 2).mean() > 0.88  # Expected: 0.67 and 0.94.


def test_parameters_that_the_data_cannot_determine_are_named():
    space = SPACE | {"b": (0.5, 2), "idle": (0, 1)}
    result = fit(lambda x: decay(x | {"a": x["a"] * x["b"]}), 60, space)
    assert [name for name, it in result.uncertainty.items() if it == np.inf] == ["a", "b", "idle"]
    assert result.uncertainty["k"] == pytest.approx(fit().uncertainty["k"], rel=0.1)
    assert "idle is not determined by the data" in str(result)
    assert "too few trials" in str(fit(budget=3)) and fit(fit=None, minimize="a").covariance is None


@pytest.mark.parametrize("pending", [1, 4, 16])
def test_a_fit_with_results_out_of_order_and_failures(pending):
    opt, rng, running = fwask.Optimizer(SPACE, fit="y - seen", data=measured(), seed=0), RNG(0), []
    for _ in range(50 + 6 * pending):
        running += opt.ask(pending - len(running))
        trial = running.pop(rng.integers(pending))
        opt.tell(trial, None if rng.random() < 0.1 or trial.x["k"] > 2 else decay(trial.x))
    assert opt.best.value == pytest.approx(least_squares(measured()), rel=1e-3)


def test_a_curve_with_other_time_steps_in_each_run():
    def simulate(x):
        return decay(x, np.linspace(0, 5, 300 + int(100 * x["k"])))

    result = fit(simulate, fit="interp(at, t, y) - seen")
    assert result.fun == pytest.approx(least_squares(measured()), rel=0.01)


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
    assert true - least_squares(measured()) < 0.02  # One run's noise adds 0.3.


def test_a_fit_looks_beyond_the_first_valley():
    def wave(x):
        return {"y": x[1] * np.sin(x[0] * TIMES)}

    data = {"seen": wave([7.3, 2])["y"]}
    assert fit(wave, 120, [(0.5, 10), (0.5, 4)], data=data, x0=[2, 1]).fun < 1e-8


def test_a_fit_resumes_exactly(tmp_path):
    fit(budget=14, batch_size=2, journal=tmp_path / "j")
    with warnings.catch_warnings(action="error"):
        assert fit(batch_size=2, journal=tmp_path / "j").trials == fit(batch_size=2).trials


@pytest.mark.parametrize(
    "goal", ["max(abs(y - seen))", "sum(abs(y - seen))", "sqrt(mean((y - seen) ** 2))"]
)
def test_kinks_do_not_slow_it(goal):
    data = {"seen": decay(TRUTH)["y"]}
    assert fit(budget=36, fit=None, minimize=goal, data=data).fun < 1e-6


def test_a_narrow_band():
    goals = {"minimize": "a + 4 * k", "subject_to": ["abs(y[6] - 2) <= 1e-5", "y[0] >= 5"]}
    result = fit(budget=40, space=SPACE | {"c": (0.4, 0.4)}, fit=None, **goals)
    assert result.success and result.fun == pytest.approx(
        4.6 + 4 * np.log(4.6 / 1.6) / TIMES[6], 1e-4
    )


def test_an_optimum_at_a_two_thousandth_of_each_range():
    """Hock and Schittkowski's problem 72, and its mirror image."""
    high = np.array([4e5, 3e5, 2e5, 1e5])

    def hs72(x):
        limits = [[4, 2.25, 1, 0.25], [0.16, 0.36, 0.64, 0.64]] @ (1 / x) - [0.0401, 0.010085]
        return fwask.Outcome(1 + x.sum(), limits)

    for sign in (1, -1):
        bounds = np.sort(sign * np.c_[[1e-3] * 4, high])
        result = fwask.minimize(lambda x, s=sign: hs72(s * x), bounds, 200, seed=0)
        assert result.success and result.fun == pytest.approx(727.67936, rel=1e-5)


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
    assert fwask.minimize(design, bounds, 700, seed=0, target=least * (1 + 1e-6)).stop == "target"


def test_a_curved_rule_and_a_limit_together():
    def simulate(x):
        return {"cost": x @ [1, 2, 3], "load": x[2] ** 2}

    goals = {"minimize": "cost", "subject_to": ["sum(x ** 2) == 1", "load <= 0.25"]}
    result = fwask.optimize(simulate, [(-2, 2)] * 3, 60, seed=0, **goals)
    assert result.fun == pytest.approx(-1.5 - np.sqrt(0.75 * 5), rel=1e-5)


def test_rugged_ground_under_a_limit_goes_to_a_firework():
    def rough(x):
        return fwask.Outcome(((x - 1) ** 2).sum() + 0.05 * np.sin(1e5 * x).sum(), [x.sum() - 2])

    result = fwask.minimize(rough, [(-5, 5)] * 4, 250, seed=0)
    assert ((result.x - 1) ** 2).sum() < 1.2 and "explosion" in {t.kind for t in result.trials}


def test_a_tolerance_ends_a_rockets_polishing():
    def near_the_best(**settings):
        result = fit(budget=25, **settings)
        return sum(trial.value < result.fun + 1e-4 for trial in result.trials)

    assert near_the_best(tolerance=0.1) <= 2 < near_the_best()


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


def test_a_fit_that_crawls_along_the_wrong_valley_looks_elsewhere():
    demo = {}
    exec((ROOT / "examples" / "fit_ode.py").read_text().partition("result = ")[0], demo)
    fit = [f"log((1 + {it}) / (1 + counts.{it}))" for it in demo["counts"]]
    settings = {"fit": fit, "data": {"counts": demo["counts"]}, "batch_size": 2, "target": 0.07}
    runs = [
        fwask.optimize(demo["simulate"], demo["space"], 100, seed=it, **settings)
        for it in (0, 5, 17)
    ]
    assert all(min(trial.value for trial in run.trials[:24]) > 30 for run in runs)
    assert sum(run.stop == "target" for run in runs) >= 2
