"""One trial, shown in full."""

import shlex
import shutil
from pathlib import Path

from fwask.cli.study import Study
from fwask.evaluators import Command
from fwask.evaluators.command import recipe_of
from fwask.evaluators.command.formats import AWKWARD
from fwask.evaluators.command.recipe import Recipe
from fwask.evaluators.command.template import Template
from fwask.run import minimize
from fwask.text.encoding import encoding_of, wide_encoding
from fwask.trial import Trial

_SHOWN = 4000


def try_one(study: Study) -> int:
    """At the first ``x0``, or else near mid-range; on this machine, whatever [ray] says."""
    table, box = study.table, study.space.box
    if "command" not in table and "function" not in table:
        print(
            f"{study.path} is valid. It has no [command] to try; use 'fwask ask' and 'fwask tell'."
        )
        return 0
    if "budget" in table:
        study.run_settings()
    workdir = study.folder / f"{study.path.stem}.trials" / "check"
    shutil.rmtree(workdir, ignore_errors=True)
    objective = study.objective(workdir=workdir, keep="all")
    x0 = table.get("x0") or study.space.point(
        study.space.proposals(box.snap(box.lower[None] + AWKWARD[0] * box.side))[0]
    )
    trials: list[Trial] = []
    try:
        minimize(
            objective,
            study.space,
            1,
            x0=x0,
            timeout=table.get("timeout"),
            callback=trials.append,
            progress=False,
        )
    except Exception:
        if not trials:  # Otherwise it is the objective's, and the trial has it.
            raise
    (trial,) = trials
    print(f"{study.path} is valid. One trial, at {trial.x}")
    if "budget" not in table:
        print("It has no budget, which 'fwask run' needs.")
    if isinstance(objective, Command):
        names, recipe = study.space.parameters, recipe_of(objective)
        used = {it.name for text in recipe.templates() for it in text.placeholders(names)}
        for name in (name for name in names if name not in used):
            print(f"No template or argument uses {name!r}: it is only in params.json.")
        _show_files(recipe, trial, next(workdir.glob("trial-*"), workdir))
    print("\n--- result ---")
    if trial.error is not None:
        print(f"{trial.status}: {trial.error}")
        return 1
    print(f"value: {trial.value}")
    if trial.constraints:
        print(f"constraints: {list(trial.constraints)} ({'in' * (not trial.feasible)}feasible)")
    for name, value in trial.info.items():
        print(f"{name}: {value}")
    return 0


def _show_files(recipe: Recipe, trial: Trial, directory: Path) -> None:
    print(f"\n--- in {directory} ---\n{shlex.join([recipe.program.word, *recipe.words(trial.x)])}")
    inputs = [name for name, item in recipe.inputs.items() if isinstance(item.content, Template)]
    for name in dict.fromkeys([*inputs, "stdout.txt", "stderr.txt", recipe.output.render(trial.x)]):
        path = directory / name
        if path.is_file() and (size := path.stat().st_size):
            skipped = 0 if name in inputs else max(0, size - _SHOWN) // 4 * 4
            with path.open("rb") as file:
                wide = wide_encoding(file.read(2000))
                file.seek(skipped)
                data = file.read(_SHOWN + 4)
            text = data.decode(wide or encoding_of(data), "replace").rstrip()
            part = f" ({len(data)} of {size} bytes)" if len(data) < size else ""
            print(f"\n--- {name}{part} ---\n{text}")
