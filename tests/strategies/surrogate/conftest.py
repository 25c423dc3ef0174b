import numpy as np
import pytest


@pytest.fixture
def rng(request):
    """A generator that ``--seed-shift`` changes, as it does those of a strategy."""
    return np.random.default_rng(request.config.getoption("--seed-shift"))
