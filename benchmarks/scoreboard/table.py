"""Pairing runs with saved ones, and the table of their differences."""

from collections.abc import Hashable, Sequence

import numpy as np

from benchmarks import store
from benchmarks.store import Row

HEADER = (
    *("family", "runs", "score", "saved", "difference", "identical", "ms a trial", "CPU ratio"),
    *("lowest score", "largest loss"),
)


def key(row: Row) -> tuple[str, str, int]:
    """Return the family, problem and seed, by which runs are paired."""
    return row["family"], row["problem"], row["seed"]


def mean_score(row: Row) -> float:
    """Return a run's score, which is the mean over its checkpoints."""
    return float(np.mean(row["scores"]))


def paired(rows: Sequence[Row], saved: Sequence[Row]) -> list[tuple[Row, Row]]:
    """Pair each run with the saved run of the same key. Crashed and unmatched runs are left out."""
    partners = {key(row): row for row in saved if "error" not in row}
    return [
        (row, partners[key(row)]) for row in rows if "error" not in row and key(row) in partners
    ]


def by_cluster(
    values: Sequence[float], clusters: Sequence[Hashable]
) -> dict[Hashable, list[float]]:
    """Group the values by their clusters."""
    groups: dict[Hashable, list[float]] = {}
    for value, cluster in zip(values, clusters, strict=True):
        groups.setdefault(cluster, []).append(value)
    return groups


def clustered_error(values: Sequence[float], clusters: Sequence[Hashable]) -> float:
    """Return the cluster-robust standard error of the mean of ``values``.

    With n values in G clusters, and s_g the sum of cluster g's deviations from the mean, it is
    ``sqrt(G / (G - 1) * sum(s_g ** 2)) / n``. It is NaN for a single cluster.
    """
    groups = by_cluster(np.subtract(values, np.mean(values)), clusters)
    if len(groups) < 2:
        return float("nan")
    squares = sum(sum(group) ** 2 for group in groups.values())
    return float(np.sqrt(squares * len(groups) / (len(groups) - 1)) / len(values))


def _lowest(values: Sequence[float], problems: Sequence[str]) -> tuple[float, str]:
    """Return the lowest mean of any problem, and that problem's name."""
    return min((float(np.mean(it)), str(name)) for name, it in by_cluster(values, problems).items())


def _milliseconds(rows: Sequence[Row]) -> float:
    return 1e3 * sum(row["cpu"] for row in rows) / sum(row["trials"] for row in rows)


def summary(rows: Sequence[Row], saved: Sequence[Row]) -> dict[str, str]:
    """Return the cells of one family's line, by column. Comparisons use the paired runs only."""
    done, pairs = [row for row in rows if "error" not in row], paired(rows, saved)
    cells = {"family": rows[0]["family"], "runs": str(len(rows))}
    if len(done) < len(rows):
        cells["runs"] += f", {len(rows) - len(done)} CRASHED"
    if done:
        scores, problems = [*map(mean_score, done)], [row["problem"] for row in done]
        cells["score"] = f"{np.mean(scores):.3f} ± {clustered_error(scores, problems):.3f}"
        cells["ms a trial"] = f"{_milliseconds(done):.1f}"
        cells["lowest score"] = "{:.2f} {}".format(*_lowest(scores, problems))
    if not pairs:
        return cells
    if len(pairs) < len(done):
        cells["runs"] += f", {len(pairs)} paired"
    new, old = zip(*pairs, strict=True)
    gains = [mean_score(a) - mean_score(b) for a, b in pairs]
    problems = [row["problem"] for row in new]
    loss, problem = _lowest(gains, problems)
    return cells | {
        "saved": f"{np.mean([*map(mean_score, old)]):.3f}",
        "difference": f"{np.mean(gains):+.3f} ± {clustered_error(gains, problems):.3f}",
        "identical": str(sum(a["digest"] == b["digest"] for a, b in pairs)),
        "CPU ratio": f"{_milliseconds(new) / max(_milliseconds(old), 1e-3):.2f}",
        "largest loss": f"{loss:+.2f} {problem}" if loss < 0 else "none",
    }


def print_scoreboard(rows: Sequence[Row], saved: Sequence[Row]) -> None:
    """Print a line for each family, and then every crash and every reference that was beaten."""
    families = dict.fromkeys(row["family"] for row in rows)
    lines = [summary([row for row in rows if row["family"] == it], saved) for it in families]
    header = [column for column in HEADER if any(column in line for line in lines)]
    store.print_table(header, ([line.get(column, "") for column in header] for line in lines))
    print()
    keys = {*map(key, rows)}
    for row in saved:
        if "error" in row and key(row) in keys:
            print(f"The saved run {key(row)} crashed, and is not paired: {row['error']}")
    for row in rows:
        if "error" in row:
            print(f"CRASHED: {key(row)}, after {row['trials']} trials: {row['error']}")
        elif (gap := row.get("gaps", [0])[-1] or 0) < -0.01:
            print(f"The run {key(row)} beat its reference by {-gap:.2g} of the scale.")


def _at_checkpoints(rows: Sequence[Row], saved: Sequence[Row]) -> list[str]:
    """Return a cell for each checkpoint: the score, and its paired difference if there is one."""
    pairs, cells = paired(rows, saved), []
    for i in range(len(rows[0]["scores"])):
        cells.append(f"{np.mean([row['scores'][i] for row in rows]):.3f}")
        if gains := [new["scores"][i] - old["scores"][i] for new, old in pairs]:
            error = clustered_error(gains, [new["problem"] for new, _ in pairs])
            cells[-1] += f" ({np.mean(gains):+.3f} ± {error:.3f})"
    return cells


def print_checkpoints(rows: Sequence[Row], saved: Sequence[Row], by: str) -> None:
    """Print the scores at each checkpoint, for each family and for each "kind" or "problem"."""
    groups: dict[tuple[str, str], list[Row]] = {}
    for row in rows:
        name = row["problem"].split()[0] if by == "kind" else row["problem"]
        for group in ("all", name) if "error" not in row else ():
            groups.setdefault((row["family"], group), []).append(row)
    lines = [[*group, len(own), *_at_checkpoints(own, saved)] for group, own in groups.items()]
    most = max((len(line) - 3 for line in lines), default=0)
    store.print_table(["family", by, "runs", *(f"checkpoint {i + 1}" for i in range(most))], lines)
