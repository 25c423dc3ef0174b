"""Run the benchmarks of real tuning problems, as far as results/ does not hold them yet."""

import argparse
import logging

from benchmarks.tuning import constrained, failures, mixint, models, noise, stock

PARTS = {
    "models": (models, 12),
    "mixint": (mixint, 1),
    "constrained": (constrained, 5),
    "stock": (stock, 5),
    "noise": (noise, 1),
    "failures": (failures, 3),
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
parser.add_argument("--repeats", type=int, help="seeds or instances, in place of each part's own")
arguments = parser.parse_args()
logging.getLogger("fwask").setLevel(logging.ERROR)
for name in arguments.only:
    module, repeats = PARTS[name]
    module.report(arguments.repeats or repeats)
