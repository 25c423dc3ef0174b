"""Parsing the command line, and turning whatever goes wrong into one message and an exit code."""

import argparse
import io
import logging
import os
import re
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import get_args

from fwask._version import __version__
from fwask.cli import commands
from fwask.optimizer.designs import DesignName

_EXIT_CODES = """exit codes:
  0    done
  1    no feasible trial succeeded (run, check), nothing is left to ask, or a row contradicts
       the record (import)
  2    a mistake in the command line, the study, the journal or a file
  130  stopped by Ctrl-C; 143 by SIGTERM"""


_READING = ("status", "predict", "report")  # The commands that need no study.


def main(argv: Sequence[str] | None = None) -> int:
    """Run the ``fwask`` command, and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # The locale may lack the user's letters.
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = vars(_parser().parse_args(argv))
    command = arguments.pop("command")
    logging.basicConfig(format="fwask: %(message)s")
    warnings.showwarning = lambda message, *_, **__: print(f"fwask: {message}", file=sys.stderr)
    try:
        code: int = command(**arguments)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, TypeError, OSError, ImportError, RuntimeError) as error:
        print(f"fwask: error: {error}", file=sys.stderr)
        return 2
    except MemoryError:
        print("fwask: error: out of memory", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return code


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="fwask",
        description="Optimize a program that is expensive to run. Start with: fwask init",
        epilog=_EXIT_CODES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"fwask {__version__}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")

    def add(
        name: str, command: Callable[..., int], default: str | None = None
    ) -> argparse.ArgumentParser:
        sub = subparsers.add_parser(name, help=command.__doc__, description=command.__doc__)
        sub.add_argument(
            "path",
            metavar="STUDY",
            type=Path,
            nargs=default and "?",
            default=default,
            help="the study file" + (", or a journal" if name in _READING else ""),
        )
        sub.set_defaults(command=command)
        return sub

    add("init", commands.init, default="study.toml")
    check = add("check", commands.check).add_mutually_exclusive_group()
    check.add_argument("--trial", type=int, metavar="ID", help="run this trial again")
    run = add("run", commands.run)
    only = run.add_mutually_exclusive_group()
    only.add_argument("--sample", type=int, metavar="N", help="run a design of experiments")
    only.add_argument("--points", type=Path, metavar="FILE", help="run the rows of a CSV file")
    for group in (check, only):
        group.add_argument("--at", nargs="+", metavar="NAME=VALUE", help="run this point")
    run.add_argument("--design", choices=get_args(DesignName), help="of the sample (default sobol)")
    for sub in (run, add("status", commands.status)):
        sub.add_argument("--json", dest="as_json", action="store_true", help="print JSON")
    ask = add("ask", commands.ask)
    ask.add_argument("-n", type=int, default=1, help="how many (default 1)")
    ask.add_argument("-o", "--output", type=Path, help="a CSV file to fill in and import")
    ask.add_argument("--pending", action="store_true", help="list those still pending too")
    tell = add("tell", commands.tell)
    tell._negative_number_matcher = re.compile(r"-[\d.]|-inf|-nan", re.IGNORECASE)  # -1e-3 too.
    tell.add_argument("trial", metavar="ID", type=int)
    tell.add_argument("results", metavar="VALUE", nargs="*", help="a number, or NAME=NUMBER...")
    tell.add_argument(
        "--constraint",
        dest="constraints",
        metavar="C",
        action="append",
        default=[],
        help="holds when <= 0; repeat for each",
    )
    tell.add_argument(
        "--failed", metavar="REASON", nargs="?", const="told as failed", help="in place of a value"
    )
    tell.add_argument("--case", help="the case that was run, if the study has cases")
    tell.add_argument("--stopped", action="store_true", help="the trial was cut short here")
    tell.add_argument("--cost", type=float, help="a stopped trial's share of a whole one")
    cancel = add("cancel", commands.cancel)
    cancel.add_argument("trials", metavar="ID", type=int, nargs="*")
    cancel.add_argument(
        "--jobs", action="store_true", help="end the study's SLURM jobs; their trials stay pending"
    )
    add("amend", commands.amend).add_argument(
        "so_far",
        metavar="NAME=VALUE",
        nargs="*",
        help="the value that a new parameter, or value of the cases, had so far",
    )
    predict = add("predict", commands.predict)
    predict.add_argument("settings", metavar="NAME=VALUE", nargs="*")
    predict.add_argument("--of", dest="expression", metavar="EXPRESSION", help="predict just this")
    predict.add_argument("--json", dest="as_json", action="store_true", help="print JSON")
    add("export", commands.export).add_argument("-o", "--output", type=Path, help="default: stdout")
    import_ = add("import", commands.import_)
    import_.add_argument("file", metavar="FILE", type=Path)
    import_.add_argument(
        "--decimal", choices=[".", ","], help="the decimal mark, if it is in doubt"
    )
    import_.add_argument("--encoding", help="such as cp1250, if the file is not Unicode")
    for sub in (tell, import_):
        sub.add_argument("--replace", action="store_true", help="correct what was recorded")
    report = add("report", commands.report)
    report.add_argument("-o", "--output", type=Path, help="default: STUDY with .html")
    report.add_argument("--watch", action="store_true", help="keep it fresh during a run")
    return parser
