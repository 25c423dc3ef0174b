"""SurrogateFWA without each of its parts: 5 and 10 dimensions, from instance 4 on."""

import argparse
import contextlib
import itertools
from functools import partial
from unittest import mock

import numpy as np

from benchmarks import store
from benchmarks.bbob.ours import in_batches
from benchmarks.bbob.runs import run_once, score
from fwask.models import kernel, local, warps
from fwask.strategies.surrogate import constants, learning, sparks, strategy, view


def without_kernel(*parts: int) -> list:
    kept = ~np.isin(np.arange(len(kernel.FIRST_WEIGHTS)), parts)
    first, reweigh = kernel.FIRST_WEIGHTS * kept, local._reweigh
    return [(view, "FIRST_WEIGHTS", first), (local, "_reweigh", lambda *a: reweigh(*a) * kept)]


def unchanged(first, *_):
    return first


CHANGES = {
    "nothing": [],
    "shape": [(sparks, "reshaped", unchanged)],
    "following the guide": [(learning, "after_guide", unchanged)],
    "warping": [(view, "warp_values", lambda y: tuple(a[..., :1] for a in warps.warp_values(y)))],
    "screening": [(constants, "CANDIDATES", 2)],
    "round and separable parts": without_kernel(1, 2),
    "cubic and tapered parts": without_kernel(4, 5),
    "Matern part": without_kernel(6),
    "uneven noise": without_kernel(8, 9, 10),
    "cubic, tapered, Matern and noise parts": without_kernel(4, 5, 6, 8, 9, 10),
    "the wide model": [
        (constants, "LEAST_SHARE", 0),  # It still has the trials until a firework is lit.
        (constants, "MOST_SHARE", 0),
    ],
    "sweep": [(strategy, "with_sweep", unchanged)],
    "relaunch": [(strategy, "is_spent", lambda *_: False)],
}
MAIN = [
    "nothing",
    "shape",
    "following the guide",
    "cubic, tapered, Matern and noise parts",
    "the wide model",
    "sweep",
]


def run(batch: int, without: str, function: int, dimension: int, instance: int) -> store.Row:
    with contextlib.ExitStack() as stack:
        for change in CHANGES[without]:
            stack.enter_context(mock.patch.object(*change))
        return run_once(in_batches, batch, 100, function, dimension, instance)


def scores(without: str, batch: int, instances: int) -> np.ndarray:
    """Of each run: the mean of its scores at 25, 50, 75 and 100 d."""
    grid = itertools.product(range(4, 4 + instances), (5, 10), range(1, 25))
    cases = (
        {"without": without, "function": function, "dimension": dimension, "instance": instance}
        for instance, dimension, function in grid
    )
    rows = store.complete(f"bbob/ablation-{batch}", cases, partial(run, batch))
    return np.array([np.mean([score([row], n) for n in (25, 50, 75, 100)]) for row in rows])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--batch", type=int, default=8)
    parser.add_argument("--instances", type=int, default=1)
    parser.add_argument("--all", action="store_true", help="the lesser parts too")
    given = parser.parse_args()
    names = CHANGES if given.all else MAIN
    found = {name: scores(name, given.batch, given.instances) for name in names}
    whole = found.pop("nothing")
    print(f"Whole: {whole.mean():.3f}")
    changes = ([name, store.mean_and_error(rest - whole)] for name, rest in found.items())
    store.print_table(["without", "change in score"], changes)
