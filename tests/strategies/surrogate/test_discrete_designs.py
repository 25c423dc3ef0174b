"""Constrained designs whose best count or material is far from the starting point."""

import numpy as np
import pytest

import fwask
from tests.helpers import median_over_seeds

pytestmark = pytest.mark.search

METALS = {"steel": (7.85, 210), "aluminium": (2.7, 70)}


def bar(x):
    density, stiffness = METALS[x["metal"]]
    area = x["width"] * x["depth"]
    return fwask.Outcome(density * area / 10, [2e4 / (stiffness * area * x["depth"] ** 2) - 1])


def ribs(x):
    n, width, height = x.values()
    limits = [300 / (n * width * height**3), height / width / 6, 2.4 / n / np.sqrt(width)]
    return fwask.Outcome(n * width * height + 1.5 * n + 20 / n, np.subtract(limits, 1))


@pytest.mark.parametrize("ordered", [False, True])
def test_the_best_of_one_metal_is_left_for_a_better_metal_far_away(ordered):
    space = {"width": (1, 8), "depth": (1, 5), "metal": fwask.Choice([*METALS], ordered=ordered)}
    steel = {"width": 1, "depth": 4.567, "metal": "steel"}  # It weighs 3.585, and the best 3.086.
    result = fwask.minimize(bar, space, 80, x0=steel, batch_size=2, seed=0, target=3.15)
    assert result.stop == "target" and result.x["metal"] == "aluminium"


def test_a_count_comes_down_from_15_without_settling_at_each():
    space = {"n": fwask.Integer(1, 16), "width": (0.2, 3), "height": (0.5, 8)}
    many = {"n": 15, "width": 0.5517, "height": 3.31}

    def cost(seed):
        return fwask.minimize(ribs, space, 60, x0=many, batch_size=2, seed=seed, target=26.6).fun

    # The start costs 51. The best designs with 2, 3 and 4 ribs cost 26.55, 23.41 and 25.14.
    assert median_over_seeds(cost) <= 26.6


def test_stock_parts_are_found_inside_a_narrow_band():
    sizes = [float(f"{it:.2g}") for it in np.geomspace(1, 100, 25)]

    def divider(a, b, c, d):
        return {
            "current": 1 / a + 2 / b + 3 / c + 1 / d,
            "gain": a * c / (b * d),
            "area": a + b + c + d,
        }

    every = divider(*np.meshgrid(*[sizes] * 4, sparse=True))
    least = every["current"][(abs(every["gain"] - 3) <= 0.1) & (every["area"] <= 90)].min()
    space = dict.fromkeys("abcd", fwask.Choice(sizes, ordered=True))
    goals = {"minimize": "current", "subject_to": ["abs(gain - 3) <= 0.1", "area <= 90"]}

    def excess(seed):
        result = fwask.optimize(lambda x: divider(**x), space, 50, seed=seed, **goals)
        return result.fun / least - 1 if result.success else np.inf

    assert median_over_seeds(excess) < 0.03  # One point in 2,000 is so good.


@pytest.mark.slow
def test_a_mixture_of_at_most_three_drops_the_ingredient_that_its_sum_determines():
    wanted = np.array([0.05, 0.4, 0.05, 0.3, 0.15, 0.05])
    rules = ["sum(x) == 1", "sum(x > 0) <= 3"]

    def loss(seed):
        settings = {"subject_to": rules, "minimize": "loss", "seed": seed, "target": 0.02}
        return fwask.optimize(
            lambda x: {"loss": np.square(x - wanted).sum()}, [(0, 1)] * 6, 60, **settings
        ).fun

    assert median_over_seeds(loss) <= 0.02  # With the first ingredient, the least is 0.048.


@pytest.mark.slow
def test_steps_slide_along_the_edge_of_a_failing_region():
    def beam(sizes):
        x = np.array([*sizes.values()])
        sag = (np.array([61, 37, 19, 7, 1]) / x**3).sum()
        return None if x[0] < 6.5 else fwask.Outcome(0.0624 * x.sum(), [sag - 1])

    def mass(seed):
        space, x0 = dict.fromkeys("abcde", fwask.Real(1, 10, step=0.1)), dict.fromkeys("abcde", 7)
        return fwask.minimize(beam, space, 70, x0=x0, seed=seed, target=1.38).fun

    assert median_over_seeds(mass) <= 1.38  # The least is 1.348. Stuck at the edge, it is 1.7.
