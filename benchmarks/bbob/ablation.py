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
from fwask.models import local_gp, transforms
from fwask.strategies.surrogate import strategy
from fwask.strategies.surrogate.searchers import firework


def without_kernel(*components: int) -> list:
    """Return the patches that hold some components of the local kernel at 0."""
    kept = ~np.isin(np.arange(len(local_gp.INITIAL_WEIGHTS)), components)
    initial, step = local_gp.INITIAL_WEIGHTS * kept, local_gp._fixed_point_step
    return [
        (firework, "INITIAL_WEIGHTS", initial),
        (local_gp, "_fixed_point_step", lambda *arguments: step(*arguments) * kept),
    ]


def without_searcher(name: str) -> list:
    return [(strategy, "SEARCHERS", tuple(it for it in strategy.SEARCHERS if it.name != name))]


def with_firework(**constants: float) -> list:
    changed = firework.FireworkSearcher(**constants)
    searchers = tuple(changed if it.name == changed.name else it for it in strategy.SEARCHERS)
    return [(strategy, "SEARCHERS", searchers)]


def unwarped(values: np.ndarray) -> tuple:
    return tuple(it[..., :1] for it in transforms.box_cox_family(values))


MAIN = {
    "nothing": [],
    "the shape": with_firework(reshaping=0),
    "the amplitude's following the guide": with_firework(guide_following=0),
    "kernel components 4 to 6 and 8 to 10": without_kernel(4, 5, 6, 8, 9, 10),
    "global_ei": without_searcher("global_ei"),
    "coordinate": without_searcher("coordinate"),
}
CHANGES = MAIN | {
    "warping": [(firework, "box_cox_family", unwarped)],
    "screening": with_firework(candidates=2),
    "isotropic and separable components": without_kernel(1, 2),
    "cubic and tapered components": without_kernel(4, 5),
    "Matern component": without_kernel(6),
    "uneven noise": without_kernel(8, 9, 10),
    "finishing": [(firework.FireworkSearcher, "_has_finished", lambda *_: False)],
}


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
