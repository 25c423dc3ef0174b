"""Compare two saved runs of the report part's tuning tasks by their mean regret.

Regret is 0 at the reference optimum, and 1 at the median of random settings.
"""

import argparse

import numpy as np

from benchmarks import store
from benchmarks.scoreboard import runs, table
from benchmarks.scoreboard.families import FAMILIES

parser = argparse.ArgumentParser("python -m benchmarks.scoreboard.regret", description=__doc__)
parser.add_argument("names", nargs=2, metavar="NAME")
names = parser.parse_args().names
ours, theirs = ([it for it in runs.saved(n, "report") if it["family"] == "tuning"] for n in names)
pairs = table.paired(ours, theirs)
problems, lines = [new["problem"] for new, _ in pairs], []
for i, trials in enumerate(FAMILIES["tuning"].checkpoints):
    a, b = np.maximum([[new["gaps"][i], old["gaps"][i]] for new, old in pairs], 0).T
    ratio = a.mean() / b.mean()
    error = table.clustered_error((a - ratio * b) / b.mean(), problems)  # By the delta method.
    lines.append([trials, len(pairs), a.mean(), b.mean(), f"{ratio:.2f} ± {error:.2f}"])
store.print_table(["trials", "runs", *names, "ratio"], lines)
