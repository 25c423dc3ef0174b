"""Budget allocation: how the trials are divided between global and local search.

Trials are divided in proportion to expected gain. A global search states its own, which is
discounted by the number of times that it has lately failed to deliver. For local search it is the
mean gain over about the last 10 trials, plus a small constant. So a smooth problem soon goes to
local search, and the trials return to global search as gains dwindle.

Gains are in units of the value scale: the way from a typical first result to the best one.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from fwask._data import Bools, Data, Floats
from fwask.strategies.surrogate.design import INITIAL_POINTS
from fwask.strategies.surrogate.observations import SHARED, Observations, Rank


class Bid(Data):
    """A global search's claim on the trials."""

    expected_gain: float  # Of its latest proposal.
    misses: float = 0.0  # Its trials that gained nothing, and local trials that gained instead.
    credit: float = 0.5  # What it is owed, up to one trial.


class Allocation(Data):
    """The state of the allocation."""

    bids: dict[str, Bid] = field(default_factory=dict)  # By the global searcher's name.
    local_gain: float = 0.0  # The moving average of a local trial's gain.
    first_values: tuple[float, ...] = ()
    value_scale: float = 1.0

    def with_expected_gain(self, name: str, gain: float) -> "Allocation":
        """Record the gain that a global searcher now expects of a trial."""
        bid = self.bids.get(name, Bid(gain)).replace(expected_gain=gain)
        return self.replace(bids=self.bids | {name: bid})

    def without(self, names: Iterable[str]) -> "Allocation":
        """Withdraw any bids of these searchers."""
        gone = set(names)
        return self.replace(bids={name: bid for name, bid in self.bids.items() if name not in gone})


@dataclass(frozen=True)
class Allocator:
    """The rule of allocation, whose fields are its constants."""

    min_share: float = 0.02  # Of each global search, and of local search.
    local_memory: int = 10  # The trials over which the local gain is averaged.
    local_floor: float = 0.005  # A local trial is worth this much even if it only refines digits.
    halving_misses: int = 20  # So many misses halve a bid.
    scouting: float = 0.7  # The share of a slow leader's turns that go to the next local search.

    def shares(self, allocation: Allocation) -> dict[str, float]:
        """Return each global searcher's share of the trials."""
        local = allocation.local_gain + self.local_floor
        gains = {
            name: bid.expected_gain / (1 + (bid.misses / self.halving_misses) ** 4)
            for name, bid in allocation.bids.items()
        }
        total = sum(gains.values()) + local
        return {
            name: min(max(gain / total, self.min_share), 1 - self.min_share)
            for name, gain in gains.items()
        }

    def divide(
        self, allocation: Allocation, n: int, exploration: float
    ) -> tuple[Allocation, dict[str, int]]:
        """Return how many of ``n`` trials each global searcher gets; fractions carry over.

        Each share is first multiplied by ``exploration``.
        """
        bids, counts = dict(allocation.bids), dict[str, int]()
        for name, share in self.shares(allocation).items():
            credit = bids[name].credit + n * (share * exploration)
            counts[name] = min(n - sum(counts.values()), int(credit))
            bids[name] = bids[name].replace(credit=min(credit - counts[name], 1))
        return allocation.replace(bids=bids), counts

    def update(
        self, allocation: Allocation, new: Observations, credited: Mapping[str, Bools], best: Rank
    ) -> Allocation:
        """Account for new results, given each global searcher's rows and the best rank before."""
        first = (*allocation.first_values, *new.values[new.succeeded][:INITIAL_POINTS].tolist())
        first, scale = first[:INITIAL_POINTS], allocation.value_scale
        if first and best[1] < np.inf:
            halves = np.abs(np.array(first) / 2 - best[1] / 2)  # Halved, so that none overflows.
            scale = 2 * min(float(np.quantile(halves, 0.5)), 1e307) or scale
        gains = _gains(new, best, scale)
        local, local_gain = gains[new.source != SHARED], allocation.local_gain
        for gain in local.tolist():
            local_gain += (gain - local_gain) / self.local_memory
        bids = {}
        for name, bid in allocation.bids.items():
            misses = bid.misses
            for gain in gains[credited[name]].tolist():
                misses = misses / 2 if gain > 0 else misses + 1
            bids[name] = bid.replace(misses=misses + int((local > 0).sum()))
        return Allocation(bids, local_gain, first, scale)

    def resume(self, allocation: Allocation, results: int, owed: float = 1.0) -> Allocation:
        """Bias the allocation toward local search, given an earlier search's count of results.

        Half of them count as misses. Each global search is ``owed`` the next trial, so that
        its expected gain is estimated afresh.
        """
        bid = Bid(0.0, results / 2, credit=owed)
        return allocation.replace(bids=dict.fromkeys(allocation.bids, bid))


def _gains(new: Observations, best: Rank, scale: float) -> Floats:
    """Return each result's gain, from 0 to 1: in value or, until one is feasible, in violation."""
    violation, value = best
    if violation == math.inf:
        return np.zeros(len(new))
    if violation:
        return 1 - np.minimum(new.violation, violation) / violation
    halves = np.where(new.violation == 0, value / 2 - new.values / 2, 0)
    gains: Floats = 2 * (np.clip(halves, 0, scale / 2) / scale)
    return gains
