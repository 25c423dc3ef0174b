"""Score the default strategy on ten families of problems, paired against a saved run."""

import argparse
import functools
import sys

from benchmarks.scoreboard.release import use_release


def arguments() -> argparse.ArgumentParser:
    """Describe the command line."""
    parser = argparse.ArgumentParser("python -m benchmarks.scoreboard", description=__doc__)
    add = parser.add_argument
    add("--part", choices=("development", "report"), default="development")
    add("--quick", action="store_true", help="run two fifths of the development part")
    add("--family", nargs="+", metavar="NAME", help="run only these families")
    add("--against", default="0.2.0", metavar="NAME", help="the saved run to pair with, or none")
    add("--save", metavar="NAME", help="save each run under this name, and resume what is saved")
    add("--show", metavar="NAME", help="run nothing, and print the table of this saved run")
    add("--release", metavar="COMMIT", help="run the fwask of this commit")
    add("--jobs", type=int, default=1, metavar="N", help="the number of processes")
    add("--seeds", type=int, default=1, metavar="N", help="the number of runs of each problem")
    add("--without", nargs="+", default=[], metavar="SEARCHER", help="leave out these searchers")
    add("--solver", default="fwask", metavar="NAME", help="fwask, or a peer such as random")
    add("--problem", nargs="+", metavar="TEXT", help="run only problems whose names begin so")
    add("--checkpoints", nargs="+", type=int, metavar="N", help="in place of each family's own")
    add("--batch", type=int, metavar="N", help="the batch size of every run")
    add("--by", choices=("kind", "problem"), help="give a line to each, with every checkpoint")
    return parser


def check(parser: argparse.ArgumentParser, given: argparse.Namespace) -> None:
    """Exit with a message if the options name something unknown or contradict each other."""
    from benchmarks.scoreboard.runs import FAMILIES, saved
    from benchmarks.scoreboard.solvers import SOLVERS

    for names, known in ((given.family or [], FAMILIES), ([given.solver], SOLVERS)):
        if unknown := [name for name in names if name not in known]:
            parser.error(f"expected one of {', '.join(known)}, got {unknown[0]!r}")
    if given.quick and given.part == "report":
        parser.error("--quick is a subset of the development part, not of the report part")
    if given.without and given.solver != "fwask":
        parser.error("--without applies only to fwask")
    if min(given.jobs, given.seeds) < 1:
        parser.error("--jobs and --seeds must be at least 1")
    for name in {given.show, given.against} - {None, "none", given.save}:
        if not saved(name, given.part):
            parser.error(f"no {given.part} runs are saved under the name {name!r}")


def main() -> int:
    """Run the command, and return 1 if any run crashed."""
    parser = arguments()
    given = parser.parse_args()
    if given.release:
        use_release(given.release)
    # These imports load fwask, so they must follow the choice of the release.
    import fwask
    from benchmarks.scoreboard import runs, solvers, table
    from benchmarks.scoreboard.run import Overrides

    check(parser, given)
    families = dict.fromkeys(given.family or runs.USUAL)
    cases = runs.cases_of(given.part, families, given.quick, range(given.seeds))
    cases = [case for case in cases if case.problem.startswith(tuple(given.problem or [""]))]
    overrides = Overrides(given.checkpoints and tuple(given.checkpoints), given.batch)
    if given.show:
        problems = {case[:2] for case in cases}
        rows = [it for it in runs.saved(given.show, given.part) if table.key(it)[:2] in problems]
        rows.sort(key=lambda row: list(families).index(row["family"]))
    else:
        solver = solvers.SOLVERS[given.solver]
        if given.without:
            strategy = fwask.SurrogateFWA(without=tuple(given.without))
            solver = functools.partial(solver, strategy=strategy)
        try:
            if given.save:
                runs.claim(given.save, given.solver, given.without, overrides)
        except FileExistsError as error:
            parser.error(str(error))
        rows = runs.complete(solver, cases, given.part, given.save, given.jobs, overrides)
    is_itself = given.against == (given.show or given.save)
    partners = [] if is_itself else runs.saved(given.against, given.part)
    table.print_scoreboard(rows, partners)
    if given.by:
        table.print_checkpoints(rows, partners, given.by)
    return int(any("error" in row for row in rows))


if __name__ == "__main__":
    sys.exit(main())
