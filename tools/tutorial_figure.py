"""Run the code of docs/tutorial.md, and draw docs/figures/tutorial.png from its result.

The tutorial's output is printed, so that the page can be compared with it.
"""

import contextlib
import re
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

DOCS = Path(__file__).resolve().parents[1] / "docs"
LIMIT = 35  # The tutorial's limit on the travel, in mm.


def run_tutorial():
    """Run the page's Python blocks in an empty folder, and return the names that they define."""
    page = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    names = {"__name__": "__main__"}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for block in re.findall(r"^```python\n(.*?)^```", page, re.MULTILINE | re.DOTALL):
            exec(block, names)
            print()
    return names


def draw_trials(axes, simulate, result):
    """Draw the trials over the true contours of the objective and the infeasible region."""
    springs, dampers = np.geomspace(10, 40, 22), np.linspace(300, 4000, 16)
    grid = [[simulate({"spring": 1000 * k, "damper": c}) for k in springs] for c in dampers]
    shake = [[outputs["shake"] for outputs in row] for row in grid]
    travel = [[abs(outputs["travel"]).max() for outputs in row] for row in grid]
    axes.contourf(springs, dampers, travel, [LIMIT, np.inf], colors="#fbe3dc")
    axes.clabel(axes.contour(springs, dampers, shake, colors="0.55", linewidths=0.7), fontsize=8)
    points = np.array([[trial.x["spring"] / 1000, trial.x["damper"]] for trial in result.trials])
    best = result.x["spring"] / 1000, result.x["damper"]
    axes.plot(*points.T, "o", color="0.2", markersize=3.5, clip_on=False, label="trials")
    axes.plot(*points[0], "s", color="C1", label="today")
    axes.plot(*best, "*", color="C0", markersize=14, clip_on=False, zorder=3, label="answer")
    axes.set(xlabel="spring (kN/m)", ylabel="damper (N s/m)")
    axes.set_title("Contours of shake; shaded where travel is too large", fontsize=10)
    axes.legend(loc="center right", fontsize=8, framealpha=1)


def draw_travel(axes, time, result):
    """Draw the wheel's travel in the first trial and in the best one."""
    axes.plot(time, result.trials[0].outputs["travel"], color="C1", label="today")
    axes.plot(time, result.best.outputs["travel"], color="C0", label="answer")
    axes.hlines([-LIMIT, LIMIT], 0, 2, color="0.4", linestyle="--", linewidth=0.8, label="limit")
    axes.set(xlabel="time (s)", ylabel="travel (mm)", xlim=(0, 2))
    axes.set_title("The wheel's travel over the bump", fontsize=10)
    axes.legend(loc="upper right", fontsize=8, framealpha=1)


def main():
    names = run_tutorial()
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    draw_trials(left, names["simulate"], names["result"])
    draw_travel(right, names["TIME"], names["result"])
    figure.savefig(DOCS / "figures" / "tutorial.png", dpi=90)


if __name__ == "__main__":
    main()
