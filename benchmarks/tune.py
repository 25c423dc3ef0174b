"""Score the default strategy's constants on the tasks kept for tuning, or search for better ones.

    python -m benchmarks.tune                           # the quick suite, as the constants stand
    python -m benchmarks.tune --set PRICE=0.01 TILT=1   # with some changed
    python -m benchmarks.tune --search PRICE KNEE       # fwask varies these, within a factor of 2.5

The loss is the mean of three parts: the root of the regret on real tuning tasks, the same on
functions with many wells, and the share of BBOB targets missed. The first needs YAHPO_DATA.
"""

import argparse
import contextlib
from unittest import mock

import numpy as np

import fwask
from benchmarks import store
from benchmarks.bbob import ours
from benchmarks.bbob.runs import run_once, score
from benchmarks.landscapes import runs, wells, yahpo
from fwask.models import wide
from fwask.strategies.surrogate import constants

FIRST_INSTANCE = 11  # Of BBOB. Lower ones are reported.
WIDTH = 2.5


def home(name: str) -> object:
    """The module of a constant: the strategy's own, or else the wide model's."""
    return constants if hasattr(constants, name) else wide


def parts(settings: dict[str, float], seed: int) -> dict[str, float]:
    with contextlib.ExitStack() as stack:
        for name, value in settings.items():
            stack.enter_context(mock.patch.object(home(name), name, value))
        found = {}
        for name, tasks in (("tuning", yahpo.TUNING), ("wells", wells.TUNING)):
            rows = [{"task": task} | runs.run("fwask", task, seed) for task in tasks]
            found[name] = float(np.sqrt(runs.regrets(rows)).mean())
        instance = FIRST_INSTANCE + seed
        rows = [
            {"dimension": d} | run_once(ours.in_batches, 4, 50, function, d, instance)
            for function in range(1, 25)
            for d in (2, 5)
        ]
    return found | {"bbob": 1 - (score(rows, 25) + score(rows, 50)) / 2}


def loss(settings: dict[str, float]) -> fwask.Outcome:
    found = parts(settings, fwask.current_trial().id)
    return fwask.Outcome(np.mean([*found.values()]), info=found)


def about(value: float) -> fwask.Real | fwask.Integer:
    if isinstance(value, int):
        return fwask.Integer(max(round(value / WIDTH), 1), round(value * WIDTH), log=True)
    return fwask.Real(value / WIDTH, value * WIDTH, log=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--set", nargs="+", default=[], metavar="NAME=VALUE")
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--search", nargs="+", metavar="NAME")
    parser.add_argument("--budget", type=int, default=200)
    parser.add_argument("--workers", type=int, default=2)
    given = parser.parse_args()
    if given.search:
        now = {name: getattr(home(name), name) for name in given.search}
        space = {name: about(value) for name, value in now.items()}
        settings = {"x0": now, "noisy": True, "workers": given.workers, "journal": "tune.jsonl"}
        print(fwask.minimize(loss, space, given.budget, **settings))
        return
    pairs = (word.split("=") for word in given.set)
    settings = {name: type(getattr(home(name), name))(value) for name, value in pairs}
    rows = [parts(settings, seed) for seed in range(given.seeds)]
    store.print_table(list(rows[0]), [np.mean([[*row.values()] for row in rows], axis=0)], ".3f")


if __name__ == "__main__":
    main()
