"""Reproduce the papers' tables, running only what results/ does not hold yet."""

import argparse

from benchmarks.papers import cec2013, fwa2010, mccaffrey, yang

PARTS = ("fwa2010", "cec2013", "mccaffrey", "yang")

parser = argparse.ArgumentParser(
    description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
)
parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
parser.add_argument("--cec-runs", type=int, default=10, help="of dynFWA and EFWA")
parser.add_argument("--cec-variant-runs", type=int, default=5, help="of dynFWA-G and EFWA-NG")
parser.add_argument("--short-runs", type=int, default=20, help="for 2010's Table 3 and McCaffrey")
parser.add_argument("--long-runs", type=int, default=1, help="for 2010's Table 2")
parser.add_argument("--yang-runs", type=int, default=2, help="for Yang's Table 1")
arguments = parser.parse_args()

if "fwa2010" in arguments.only:
    fwa2010.report(arguments.short_runs, arguments.long_runs)
if "cec2013" in arguments.only:
    cec2013.report(arguments.cec_runs, arguments.cec_variant_runs)
if "mccaffrey" in arguments.only:
    mccaffrey.report(arguments.short_runs)
if "yang" in arguments.only:
    yang.report(arguments.yang_runs)
