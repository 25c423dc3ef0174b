"""Print how often each kind of statement about a result is true. Runs are saved as they finish.

The constants were set on the seeds from 0 and from 1000, which `--first` runs. The default differs.
"""

import argparse
import logging
import warnings

import numpy as np

from benchmarks import store
from benchmarks.answers import fits, nist, noise, statements


def share(flags) -> str:
    """Return how many of some runs meet a condition, as a percentage with its standard error."""
    flags = np.array(list(flags), dtype=float)
    error = flags.std(ddof=1) / np.sqrt(len(flags)) if len(flags) > 1 else np.nan
    return f"{100 * flags.mean():.0f}% ± {100 * error:.0f} of {len(flags)}"


def runs(name: str, run, first: int, count: int, **more) -> list[dict]:
    cases = [{"seed": seed, **more} for seed in range(first, first + count)]
    return store.complete(f"answers/{name}", cases, run)


def is_right(row: dict) -> bool:
    return bool((np.abs(np.array(row["ratios"]) - 1) <= 0.15).all())


def is_wrong(row: dict) -> bool:
    return bool((np.abs(np.array(row["ratios"]) - 1) > 0.15).any())


def errors(first: int) -> list:
    rows = [it for it in runs("fits", fits.run, first, 120) if "ratios" in it]
    converged = [it for it in rows if it["converged"]]
    cases = [{"name": name, "seed": first} for name in nist.SETS]
    certified = [it for it in store.complete("answers/nist", cases, nist.run) if it["converged"]]
    worst = max(np.abs(np.array(it["ratios"]) - 1).max() for it in certified)
    return [
        ["All standard errors within 15% of the exact Jacobian's", share(map(is_right, rows))],
        ["The same, in fits that converged", share(map(is_right, converged))],
        ["One that is given is further off", share(map(is_wrong, rows))],
        ["Two deviations of a band cover the true curve", share(it["covered"] for it in converged)],
        [
            "They cover chi-square within 10% of the answer",
            share(it["predicted"] for it in converged),
        ],
        ["Fits that spent trials on the Jacobian", share(it["spent"] > 0 for it in rows)],
        ["NIST sets that converged; their worst error", f"{len(certified)} of 27; {worst:.1%}"],
    ]


def limits(first: int) -> list:
    rows = runs("limits", noise.run_limited, first, 80)
    excesses = [
        np.log10([it["excess"] for it in runs("uneven", noise.run_uneven, first, 40, stated=how)])
        for how in ("no", "alike", "yes")
    ]
    gains = [store.mean_and_error(it - excesses[2]) for it in excesses[:2]]
    return [
        ["A run with a noisy limit succeeds", share(it["success"] for it in rows)],
        [
            "It does, and truly breaks the limit",
            share(it["success"] and it["breaks"] for it in rows),
        ],
        ["Its true objective is above the optimum by", share(it["cost"] for it in rows)],
        ["Two standard errors of fun cover the truth", share(it["covered"] for it in rows)],
        ["Digits gained by stating uneven errors, against stating none", gains[0]],
        ["The same, against stating them all alike", gains[1]],
    ]


def _searches(first: int) -> list[dict]:
    return [it for it in runs("searches", statements.run_search, first, 120) if "given" in it]


def predictions(first: int) -> list:
    table = []
    samples = runs("samples", statements.run_sample, first, 60)
    for label, rows in (("search", _searches(first)), ("sample", samples)):
        for name in statements.RADII:
            covered, widths = np.transpose([it["predictions"][name] for it in rows])
            found = f"{share(covered)}; median deviation {np.median(widths):.2g} of the spread"
            table.append([f"Two deviations cover the truth after a {label}, {name}", found])
    return table


def importance(first: int) -> list:
    table, searches = [], _searches(first)
    groups = {"a search": searches, "a search from x0": [it for it in searches if it["x0"]]}
    groups["a sample"] = runs("samples", statements.run_sample, first, 60)
    for label, rows in groups.items():
        table.append([f"Importance is given after {label}", share(it["given"] for it in rows)])
        wrong = share(it["error"] > 0.2 for it in rows if it["given"])
        table.append(["It is then off by over 0.2", wrong])
    return table


def settled(first: int) -> list:
    cases = [
        {"function": function, "dimension": d, "budget": budget}
        for function in range(1, 25)
        for d in (2, 5)
        for budget in (40, 80)
    ]
    groups = {
        "generated": _searches(first),
        "stock sizes": runs("discrete", statements.run_discrete, first, 40),
        "BBOB": store.complete("answers/bbob", cases, statements.run_bbob),
    }
    return [
        [f"Twice the budget gains over 1%, {label}, {word}", share(it["gained"] for it in some)]
        for label, rows in groups.items()
        for word, verdict in (("settled", True), ("not settled", False))
        if (some := [it for it in rows if it["settled"] == verdict])
    ]


if __name__ == "__main__":
    parts = {it.__name__: it for it in (errors, limits, predictions, importance, settled)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--first", type=int, default=200, help="the first seed")
    arguments = parser.parse_args()
    logging.disable()
    warnings.simplefilter("ignore", UserWarning)
    for name in arguments.only:
        store.print_table([name, "measured"], parts[name](arguments.first))
