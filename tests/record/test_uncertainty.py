"""The standard errors of a fit."""

import numpy as np
import pytest

import fwask
from tests.problems import DECAY_SPACE, TRUTH, decay, fit, measured

pytestmark = pytest.mark.search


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


@pytest.mark.slow
def test_two_standard_errors_cover_the_truth_at_about_their_rate():
    space = DECAY_SPACE | {"k": fwask.Real(0.05, 3, log=True)}
    results = [fit(space=space, budget=24, data=measured(seed), seed=seed) for seed in range(50)]
    z = np.abs([[(r.x[n] - TRUTH[n]) / r.uncertainty[n] for n in TRUTH] for r in results])
    assert 0.55 < (z < 1).mean() < 0.8 and (z < 2).mean() > 0.88  # Expected: 0.67 and 0.94.


def test_parameters_that_the_data_cannot_determine_are_named():
    space = DECAY_SPACE | {"b": (0.5, 2), "idle": (0, 1)}
    result = fit(lambda x: decay(x | {"a": x["a"] * x["b"]}), 60, space)
    assert [name for name, it in result.uncertainty.items() if it == np.inf] == ["a", "b", "idle"]
    assert result.uncertainty["k"] == pytest.approx(fit().uncertainty["k"], rel=0.1)
    assert "idle is not determined by the data" in str(result)
    assert "too few trials" in str(fit(budget=3)) and fit(fit=None, minimize="a").covariance is None
