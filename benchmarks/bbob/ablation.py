"""SurrogateFWA without each of its parts: 5 and 10 dimensions, batch 8, instance 11."""

import contextlib
import itertools
from unittest import mock

import numpy as np

from benchmarks import store
from benchmarks.bbob.ours import in_batches
from benchmarks.bbob.runs import run_once, score
from fwask.strategies.surrogate import firework, model, sparks, strategy, view, warps


def without_kernel(*parts: int) -> list:
    kept = ~np.isin(np.arange(len(model.FIRST_WEIGHTS)), parts)
    first, reweigh = model.FIRST_WEIGHTS * kept, model._reweigh
    return [(view, "FIRST_WEIGHTS", first), (model, "_reweigh", lambda *a: reweigh(*a) * kept)]


def unchanged(firework, *_):
    return firework


CHANGES = {
    "nothing": [],
    "shape": [(sparks, "reshaped", unchanged)],
    "warping": [(view, "warp_values", lambda y: tuple(a[..., :1] for a in warps.warp_values(y)))],
    "most screening (2 candidates)": [(sparks, "_CANDIDATES", 2)],
    "exploding ahead of the centre": [(firework.Firework, "lead", 0)],
    "doubled and halved steps": [(sparks, "_LINE", ())],
    "round and separable kernel parts": without_kernel(1, 2),
    "cubic kernel part": without_kernel(4),
    "Matern kernel part": without_kernel(5),
    "relaunch": [(strategy, name, lambda *_: False) for name in ("is_spent", "retreads")],
}


def run(without: str, function: int, dimension: int) -> store.Row:
    with contextlib.ExitStack() as stack:
        for change in CHANGES[without]:
            stack.enter_context(mock.patch.object(*change))
        return run_once(in_batches, 8, 100, function, dimension, 11)


if __name__ == "__main__":
    table = []
    for name in CHANGES:
        grid = itertools.product(range(1, 25), (5, 10))
        cases = ({"without": name, "function": f, "dimension": d} for f, d in grid)
        rows = store.complete("bbob/ablation", cases, run)
        table.append([name, *(score(rows, length) for length in (25, 50, 100))])
    store.print_table(["without", "25 d", "50 d", "100 d"], table, ".3f")
