import numpy as np
import pytest

from fwask.strategies.surrogate.allocation import Allocation, Allocator, Bid
from tests.strategies.surrogate.helpers import rows

ALLOCATOR = Allocator()


def share(misses=0, local_gain=0.0):
    return ALLOCATOR.shares(Allocation({"g": Bid(0.003, misses)}, local_gain))["g"]


def test_the_global_share_grows_as_local_gains_shrink_and_falls_with_its_misses():
    shares = [share(local_gain=10.0**-digits) for digits in range(1, 10)]
    assert shares == sorted(set(shares)) and shares[-1] > 10 * shares[0]
    assert share(misses=60) < share() / 3


@pytest.mark.parametrize("n", [1, 7])
def test_over_many_calls_each_gets_its_share(n):
    allocation, counts = Allocation({"a": Bid(0.1), "b": Bid(0.02)}, local_gain=0.3), []
    shares = ALLOCATOR.shares(allocation)
    for _ in range(1000):
        allocation, given = ALLOCATOR.divide(allocation, n, exploration=0.5)
        counts.append([given["a"], given["b"]])
    assert np.sum(counts, axis=1).max() <= n and shares["a"] == pytest.approx(5 * shares["b"])
    assert np.mean(counts, axis=0) / n == pytest.approx([it / 2 for it in shares.values()], rel=0.2)


@pytest.mark.parametrize(
    ("value", "source", "misses", "local_gain"),
    [(9, -1, 5, 0), (0.5, -1, 2, 0), (9, 0, 4, 0), (0.5, 0, 5, 0.05)],
    ids=["global miss", "global hit", "local miss", "local gain"],
)
def test_a_result_is_credited_to_its_searcher(value, source, misses, local_gain):
    before = Allocation({"g": Bid(0.1, misses=4)}, first_values=(2.0,) * 8)
    new, credited = rows([[0]], [value], source=source), {"g": np.array([source < 0])}
    after = ALLOCATOR.update(before, new, credited, best=(0, 1))
    assert (after.bids["g"].misses, after.local_gain) == pytest.approx((misses, local_gain))
