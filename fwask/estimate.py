"""A number or an array with its standard deviation, and how a trial's outputs carry one."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fwask.outputs import Output, as_output, describe, rounded

# Inside fwask, the standard error of the output "cost" is a further output, "cost+-". So it is
# journalled, exported and corrected as any other is.
STD_SUFFIX = "+-"


@dataclass(frozen=True, eq=False)
class Estimate:
    """A number or a 1-D array, with its standard deviation.

    `Result.predict` and `Result.propagate` give one. An objective may return one, bare or among its
    outputs, to state its own standard error; that implies ``noisy=True``.

    Examples
    --------
    >>> mean, std = Estimate(31.2, 0.4)
    >>> print(Estimate(mean, std))
    31.2 +- 0.4
    """

    mean: Any
    std: Any

    def __post_init__(self) -> None:
        mean, std = as_output(self.mean), as_output(self.std)
        if mean is None or std is None or np.iscomplexobj(std):
            raise TypeError(f"an Estimate takes numbers or 1-D arrays, got {self!r}")
        if np.ndim(std) and np.shape(std) != np.shape(mean):
            raise ValueError(f"an Estimate has {np.size(mean)} means and {np.size(std)} deviations")
        if np.any(np.less(std, 0)):
            raise ValueError(f"a standard deviation cannot be negative, got {describe(std)}")
        vars(self).update(mean=mean, std=as_output(np.broadcast_to(std, np.shape(mean))))

    def __iter__(self) -> Iterator[Any]:
        return iter((self.mean, self.std))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Estimate):
            return NotImplemented
        return all(np.array_equal(a, b, equal_nan=True) for a, b in zip(self, other, strict=True))

    def __str__(self) -> str:
        if isinstance(self.std, float):
            return f"{describe(self.mean)} +- {rounded(self.std)}"
        return f"{describe(self.mean)} +- {describe(self.std, digits=2).rpartition('from ')[2]}"


def unpacked(outputs: Mapping[Any, Any]) -> dict[Any, Any]:
    """Return outputs with each `Estimate` as two: its mean, and its standard error."""
    found: dict[Any, Any] = {}
    for name, item in outputs.items():
        if isinstance(item, Estimate) and isinstance(name, str):
            found |= {name: item.mean, name + STD_SUFFIX: item.std}
        else:
            found[name] = item
    return found


def separate(outputs: Mapping[str, Output]) -> tuple[dict[str, Output], dict[str, Output]]:
    """Return the outputs proper, and the standard errors by the names of their outputs."""
    stds = {name: item for name, item in outputs.items() if is_std(name)}
    proper = {name: item for name, item in outputs.items() if name not in stds}
    return proper, {name.removesuffix(STD_SUFFIX): item for name, item in stds.items()}


def is_std(name: str) -> bool:
    """Return whether a name is that of another output's standard error."""
    return name.endswith(STD_SUFFIX)
