"""The switch ``--seed-shift``, without which `make test-seeds` would repeat one run five times."""

import os
import subprocess
import sys

import pytest

import fwask
from tests.helpers import NAMES
from tests.seed_shift import sitecustomize as seed_shift

SOURCE = f"""
import fwask
for name in {NAMES}:
    print(fwask.Optimizer([(0, 1)], strategy=name, seed=0).ask(3)[-1].x[0])
"""


def points_in_a_subprocess(variables):
    printed = subprocess.check_output([sys.executable, "-c", SOURCE], env=os.environ | variables)
    return [*map(float, printed.split())]


def test_each_shift_gives_every_strategy_other_points():
    runs = [points_in_a_subprocess(seed_shift.environment(shift)) for shift in (0, 1, 2)]
    assert [len(set(points)) for points in zip(*runs, strict=True)] == [3] * len(NAMES)


@pytest.mark.search
def test_the_tests_and_their_subprocesses_have_the_shift_that_was_asked_for(pytestconfig):
    asked = seed_shift.environment(pytestconfig.getoption("--seed-shift"))
    here = [fwask.Optimizer([(0, 1)], strategy=name, seed=0).ask(3)[-1].x[0] for name in NAMES]
    assert here == points_in_a_subprocess({}) == points_in_a_subprocess(asked)
