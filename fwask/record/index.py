"""Finding a trial by its point."""

import numpy as np

from fwask._data import Floats, Ints


class Index:
    """A hash table from a point's exact numbers to the id of the trial there."""

    def __init__(self, dimension: int) -> None:
        self._ids: dict[int, int] = {}  # By the hash of the point.
        self._salt = np.random.default_rng(0).integers(2**64, size=dimension, dtype="u8")

    def __len__(self) -> int:
        return len(self._ids)

    def keys(self, numbers: Floats) -> list[int]:
        """Return a 64-bit hash of each of the points, ``(n, d)``."""
        bits = (numbers + 0.0).view(np.uint64) + self._salt
        for _ in range(2):
            bits ^= bits >> np.uint64(32)
            bits *= self._salt | np.uint64(1)
        keys: list[int] = bits.sum(axis=1).tolist()
        return keys

    def find(self, keys: list[int]) -> Ints:
        """Return the id of the trial with each of these hashes, or -1."""
        return np.array([self._ids.get(key, -1) for key in keys], dtype=np.int64)

    def row_at(self, point: Floats) -> int:
        """Return the id of the trial at one point, or -1."""
        return int(self.find(self.keys(point[None]))[0])

    def enter(self, numbers: Floats, first: int) -> None:
        """Index the points, ``(n, d)``, under consecutive ids from ``first``."""
        self._ids.update(zip(self.keys(numbers), range(first, first + len(numbers)), strict=True))

    def drop(self, point: Floats) -> None:
        self._ids.pop(self.keys(point[None])[0], None)
