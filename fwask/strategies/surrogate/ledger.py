"""What the wide model promises and the fireworks earn, and so their shares of the trials."""

import math

import numpy as np

from fwask._data import Bools, Data, Floats
from fwask.strategies.surrogate import constants as k
from fwask.strategies.surrogate.archive import Archive
from fwask.strategies.surrogate.firework import Rank

_MOST_DIGITS = 12


class Ledger(Data):
    """Gains are measured in spreads: the way from a typical first result to the best."""

    first: tuple[float, ...] = ()  # The first values.
    spread: float = 1.0
    promise: float = 1.0  # The expected gain of the latest wide spark.
    misses: float = 0.0  # Of wide sparks, less what their wins have made up for.
    earned: float = 0.0  # The recent mean gain of a firework's trial.
    credit: float = 0.5  # Toward the next wide spark.

    @property
    def share(self) -> float:
        """The wide model's. A firework is worth something even for digits, but less for each."""
        digits = -math.log10(min(max(self.earned, 10**-_MOST_DIGITS), 1))
        local = k.LOCAL_WORTH * self.earned + k.PRICE / (1 + k.DIGIT_PRICE * digits)
        wide = self.promise / (1 + (self.misses / k.MISSES) ** 2)
        return min(max(wide / (wide + local), k.LEAST_SHARE), k.MOST_SHARE)

    def resumed(self, results: int) -> "Ledger":
        """After so many of an earlier search. The next spark is wide, to renew the promise."""
        misses = k.PAST_MISSES * results
        return self.replace(promise=k.DRY, misses=misses, earned=k.PAST_GAIN, credit=1.0)

    def after(self, new: Archive, wide: Bools, local: Bools, best: Rank) -> "Ledger":
        """Book results, given the best before them."""
        first = (*self.first, *new.values[new.values < np.inf][: k.OPENING].tolist())[: k.OPENING]
        spread, misses, earned = self.spread, self.misses, self.earned
        if first and best[1] < np.inf:
            heights = np.sort(np.abs(np.array(first) / 2 - best[1] / 2))
            spread = 2 * min(float(np.quantile(heights, k.SPREAD)), 1e307) or spread
        gains = _gains(new, best, spread)
        for gain in gains[wide].tolist():
            misses = misses * k.FORGIVING if gain > k.WIN * self.promise else misses + 1
        for gain in gains[local].tolist():
            earned += (gain - earned) / k.LOCAL_MEMORY
            misses += k.BEATEN * (gain > 0)
        return self.replace(first=first, spread=spread, misses=misses, earned=earned)


def _gains(new: Archive, best: Rank, spread: float) -> Floats:
    """Until a result is feasible, the share by which each lessens the violation."""
    violation, value = best
    if violation == math.inf:
        return np.zeros(len(new))
    if violation:
        return 1 - np.minimum(new.violation, violation) / violation
    halves = np.where(new.violation == 0, value / 2 - new.values / 2, 0)
    gains: Floats = 2 * (np.clip(halves, 0, spread / 2) / spread)
    return gains
