"""Score the default strategy's constants on the development problems, or search for better ones.

    python -m benchmarks.tune --list
    python -m benchmarks.tune --set firework.lcb_beta=4 allocator.local_floor=0.01
    python -m benchmarks.tune --search global_ei.min_ridge gp.LINEAR_VARIANCE --family tuning optima

A constant is named by its owner, which is a searcher, ``allocator`` or the module ``gp``, and then
by its field. With ``--search``, fwask varies the constants within a factor of 2.5. Those of other
modules are listed too, and can be changed only in the source.
"""

import argparse
import contextlib
import dataclasses
import functools
import re
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import fwask
from benchmarks import store
from benchmarks.scoreboard.families import FAMILIES, USUAL
from benchmarks.scoreboard.runs import score_strategy
from fwask.models import gp
from fwask.strategies.surrogate.allocation import Allocator
from fwask.strategies.surrogate.portfolio import Portfolio
from fwask.strategies.surrogate.strategy import SEARCHERS

WIDTH = 2.5
COST_LIMITS = ("MAX_OBSERVATIONS", "MAX_BELIEVED", "FIREWORKS")
OWNERS: dict[str, Any] = {it.name: it for it in SEARCHERS} | {"allocator": Allocator(), "gp": gp}


def constants() -> list[str]:
    """Return the names of the tuned constants: the owners' fields, and modules' public numbers."""
    owners = {name: it for name, it in OWNERS.items() if it is not gp}
    owners["global_ei.maximizer"] = OWNERS["global_ei"].maximizer  # `pareto` has the same values.
    names = [
        f"{name}.{field.name}"
        for name, owner in owners.items()
        for field in dataclasses.fields(owner)
        if isinstance(getattr(owner, field.name), int | float)
    ]
    root = Path(fwask.__file__).parent
    for path in sorted([*root.glob("models/*.py"), *root.glob("strategies/surrogate/**/*.py")]):
        for group in re.findall(r"^([A-Z][A-Z_, ]*) = \d", path.read_text(), re.MULTILINE):
            names += [f"{path.stem}.{it}" for it in group.split(", ") if it not in COST_LIMITS]
    return names


def value_of(name: str) -> float:
    """Return a constant as it stands."""
    owner, *path = name.split(".")
    return functools.reduce(getattr, path, OWNERS[owner])


def replaced(owner: Any, path: list[str], value: float) -> Any:
    """Return a dataclass with a field replaced, which may be a field of one of its fields."""
    new = replaced(getattr(owner, path[0]), path[1:], value) if path[1:] else value
    return dataclasses.replace(owner, **{path[0]: new})


def scores(settings: dict[str, float], families: list[str], seed: int) -> dict[str, float]:
    """Return each family's quick score with some constants changed."""
    owners = dict(OWNERS)
    with contextlib.ExitStack() as stack:
        for name, value in settings.items():
            owner, *path = name.split(".")
            if owner == "gp":
                stack.enter_context(mock.patch.object(gp, path[0], value))
            else:
                owners[owner] = replaced(owners[owner], path, value)
        strategy = Portfolio(tuple(owners[it.name] for it in SEARCHERS), owners["allocator"])
        return score_strategy(strategy, families, quick=True, seed=seed)


def mean_score(families: list[str], settings: dict[str, float]) -> fwask.Outcome:
    found = scores(settings, families, fwask.current_trial().id)
    return fwask.Outcome(np.mean([*found.values()]), info=found)


def range_about(value: float) -> fwask.Real | fwask.Integer:
    if isinstance(value, int):
        return fwask.Integer(max(round(value / WIDTH), 1), round(value * WIDTH), log=True)
    return fwask.Real(value / WIDTH, value * WIDTH, log=True)


def main() -> None:
    formatter = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=formatter)
    parser.add_argument("--list", action="store_true", help="print the names of the constants")
    parser.add_argument("--set", nargs="+", default=[], metavar="NAME=VALUE")
    parser.add_argument("--family", nargs="+", default=USUAL, choices=FAMILIES)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--search", nargs="+", metavar="NAME")
    parser.add_argument("--budget", type=int, default=200)
    parser.add_argument("--workers", type=int, default=2)
    given = parser.parse_args()
    if given.list:
        print(*constants(), sep="\n")
        return
    for name in (word.split("=")[0] for word in given.search or given.set):
        if name.split(".")[0] not in OWNERS:
            parser.error(f"{name} can be changed only in the source")
    if given.search:
        now = {name: value_of(name) for name in given.search}
        space = {name: range_about(value) for name, value in now.items()}
        settings = {"x0": now, "noisy": True, "workers": given.workers, "journal": "tune.jsonl"}
        objective = functools.partial(mean_score, given.family)
        print(fwask.maximize(objective, space, given.budget, **settings))
        return
    pairs = (word.split("=") for word in given.set)
    settings = {name: type(value_of(name))(value) for name, value in pairs}
    rows = [scores(settings, given.family, seed) for seed in range(given.seeds)]
    store.print_table(list(rows[0]), [np.mean([[*row.values()] for row in rows], axis=0)], ".3f")


if __name__ == "__main__":
    main()
