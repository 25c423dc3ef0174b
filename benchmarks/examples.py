"""How often the examples succeed on other seeds: the CalculiX beam, and the demo's fit."""

import argparse
import ast
import json
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import fwask

EXAMPLES = Path(__file__).parent.parent / "examples"
LIGHTEST = 7.0330  # The beam's least mass, by SLSQP on the same deck.
DEMO_BUDGET = 60


def beam_excess(seed: int) -> float:
    """Run the beam's study with another seed, and return its mass's relative excess."""
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(EXAMPLES / "beam" / "beam.inp", folder)
        study, text = Path(folder, "study.toml"), (EXAMPLES / "beam" / "study.toml").read_text()
        study.write_text(text.replace("seed = 1\n", f"seed = {seed}\n"))
        command = [sys.executable, "-m", "fwask", "run", study, "--json"]
        result = json.loads(subprocess.run(command, capture_output=True, check=False).stdout)
    return result["fun"] / LIGHTEST - 1 if result["success"] else np.inf


def demo_trials(seed: int) -> float:
    """Return how many trials the demo needs for a fit within the noise, of at most 200."""
    script, names = ast.parse((EXAMPLES / "fit_ode.py").read_text()), dict[str, Any]()
    last = next(i for i, it in enumerate(script.body) if "fwask.optimize" in ast.unparse(it))
    exec(compile(ast.Module(script.body[:last], []), "fit_ode.py", "exec"), names)
    keywords = {it.arg: it.value for it in script.body[last].value.keywords}
    goals = {"fit": ast.literal_eval(keywords["fit"]), "data": {"counts": names["counts"]}}
    target = 2 * len(names["YEARS"]) * names["NOISE"] ** 2
    optimizer = fwask.Optimizer(names["space"], seed=seed, budget=200, **goals)
    while trials := optimizer.ask(2):
        for trial in trials:
            optimizer.tell(trial, names["simulate"](trial.x))
        if optimizer.best.value <= target:
            return len(optimizer.trials)
    return np.inf


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--only", choices=["beam", "demo"])
    given = parser.parse_args()
    with ProcessPoolExecutor(2) as pool:
        if given.only != "beam":
            trials = np.array(
                [*pool.map(demo_trials, range(given.first_seed, given.first_seed + 60))]
            )
            within = (trials <= DEMO_BUDGET).sum()
            print(f"demo: {within} of 60 seeds fit within {DEMO_BUDGET} trials;", end=" ")
            print(f"median {np.median(trials):.0f}, most {trials.max():.0f}")
        if given.only != "demo":
            excess = np.array(
                [*pool.map(beam_excess, range(given.first_seed, given.first_seed + 40))]
            )
            print(
                f"beam: {(excess <= 0.005).sum()} of 40 seeds within 0.5%; worst {excess.max():.2%}"
            )
