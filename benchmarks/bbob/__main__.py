"""Score fwask and its peers, running only what results/bbob does not hold yet."""

import argparse

import numpy as np

from benchmarks import store
from benchmarks.bbob.runs import runs, score

GROUPS = {
    "separable f1-5": range(1, 6),
    "moderate f6-9": range(6, 10),
    "ill-cond. f10-14": range(10, 15),
    "multimodal f15-19": range(15, 20),
    "weak structure f20-24": range(20, 25),
    "f15-24": range(15, 25),
}
DIMENSIONS = (2, 5, 10, 20)
LENGTH_WITH_64 = 320  # Evaluations a dimension: enough to measure a speed-up of 2.5.
ENTRIES = {  # By batch size.
    1: ["fwask", "slsqp", "lq-cma", "nevergrad", "dual-annealing", "pycma", "random"],
    8: ["fwask", "nevergrad", "pycma", "tpe", "scipy-de"],
}


def table(curves: dict[tuple[str, int], list[store.Row]]) -> None:
    def part(rows: list[store.Row], key: str, values) -> float | str:
        chosen = [row for row in rows if row[key] in values]
        return score(chosen, 100) if chosen else ""

    by_group, by_dimension = [], []
    for entry, rows in curves.items():
        groups = (part(rows, "function", group) for group in GROUPS.values())
        by_group.append([*entry, score(rows, 25), score(rows, 100), *groups])
        by_dimension.append([*entry, *(part(rows, "dimension", [d]) for d in DIMENSIONS)])
    store.print_table(["optimizer", "batch", "25 d", "100 d", *GROUPS], by_group, ".3f")
    store.print_table(["optimizer", "batch", *(f"{d}-D" for d in DIMENSIONS)], by_dimension, ".3f")


def draw(curves: dict[tuple[str, int], list[store.Row]]) -> None:
    from matplotlib import pyplot as plt

    figure, axes = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
    lengths = np.arange(1, 101)
    names = list(dict.fromkeys(name for name, _ in curves))
    for (name, batch), rows in curves.items():
        label = name + " (to 10-D)" * (name == "tpe")
        style = {"color": f"C{names.index(name)}", "lw": 2.6 if "fwask" in name else 1.2}
        axes[int(batch > 1)].plot(lengths, [score(rows, n) for n in lengths], label=label, **style)
    for ax, title in zip(axes, ("One trial at a time", "Eight at a time"), strict=True):
        ax.set(title=title, xlabel="evaluations / dimension", xlim=(0, 100))
        ax.legend(frameon=False)
        ax.grid(alpha=0.25)
    axes[0].set_ylabel("share of BBOB targets reached")
    store.FIGURES.mkdir(parents=True, exist_ok=True)
    figure.savefig(store.FIGURES / "bbob.png", dpi=110)


def scaling(few: list[store.Row], many: list[store.Row]) -> None:
    """Simulated time, in mean durations a dimension, to the scores that 8 workers reach."""
    times, rows = np.arange(1, 100 * LENGTH_WITH_64 // 64 + 1) / 100, []
    curve = np.array([score(many, time, "hit_times") for time in times])
    for time in np.array([10, 25, 50, 75, 100]) / 8:
        goal = score(few, time, "hit_times")
        sooner = times[curve >= goal].min(initial=np.inf)
        rows.append([goal, time, *((sooner, time / sooner) if sooner < np.inf else ("never", ""))])
    store.print_table(["score", "8 workers", "64 workers", "times sooner"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, default=3)
    parser.add_argument("--long-instances", type=int, default=1, help="for runs past 100 d")
    arguments = parser.parse_args()
    instances, fewer = range(1, arguments.instances + 1), range(1, arguments.long_instances + 1)
    curves = {
        (name, batch): runs(name, batch, instances, 100, DIMENSIONS[: 3 if name == "tpe" else 4])
        for batch, names in ENTRIES.items()
        for name in names
    }
    table(curves)
    draw(curves)
    long = {
        name: runs(name, batch, fewer, 1000, (5, 10))
        for name, batch in (("fwask", 8), ("pycma", 1))
    }
    store.print_table(
        ["optimizer", "100 d", "300 d", "1,000 d", "5-D", "10-D"],
        (
            [name, *(score(rows, n) for n in (100, 300, 1000))]
            + [score([r for r in rows if r["dimension"] == d], 1000) for d in (5, 10)]
            for name, rows in long.items()
        ),
        ".3f",
    )
    scaling(
        runs("fwask-async", 8, fewer, 100, DIMENSIONS[:3]),
        runs("fwask-async", 64, fewer, LENGTH_WITH_64, DIMENSIONS[:3]),
    )


if __name__ == "__main__":
    main()
