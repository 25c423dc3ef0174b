"""What a typo costs once it is mended: digits of error lost, against a run that never had it."""

import argparse
import itertools

import ioh
import numpy as np

import fwask
from benchmarks import store

DIMENSION, BATCH, LATER = 4, 4, (20, 80)


def digits(mend: str | None, function: int, instance: int, before: int) -> list[float]:
    """The typo is far the best value so far, and is found one round later."""
    problem = ioh.get_problem(function, instance, DIMENSION)
    optimizer = fwask.Optimizer([(-5, 5)] * DIMENSION, seed=instance)

    def error(x) -> float:
        return problem(x) - problem.optimum.y + 1e-8

    def play(trials: int, typo: int = -1) -> float:
        while len(optimizer.trials) < trials:
            for trial in optimizer.ask(BATCH):
                optimizer.tell(trial, -100.0 if trial.id == typo else error(trial.x))
        return optimizer.best.value

    wrong = before - 2 * BATCH
    play(before, wrong if mend else -1)
    if mend == "cancel":
        optimizer.cancel(wrong)
    elif mend:
        optimizer.tell(wrong, error(optimizer.trials[wrong].x), replace=True)
    return [float(np.log10(play(before + more))) for more in LATER]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instance", type=int, default=1, help="11 and up are for tuning")
    cases = list(itertools.product(range(1, 25), [parser.parse_args().instance], (28, 68)))
    clean, table = np.array([digits(None, *case) for case in cases]), []
    for mend in ("replace", "cancel"):
        lost = np.array([digits(mend, *case) for case in cases]) - clean
        table.append([mend, *map(store.mean_and_error, lost.T)])
    store.print_table(["digits lost", *(f"{more} trials later" for more in LATER)], table)
