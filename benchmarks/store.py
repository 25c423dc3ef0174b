"""Results saved run by run, so that any benchmark can be stopped and taken up again."""

import json
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

RESULTS = Path(__file__).parent / "results"
FIGURES = Path(__file__).parent.parent / "docs" / "figures"

Row = dict[str, Any]


def read(name: str) -> list[Row]:
    """The saved rows of ``results/NAME.jsonl``."""
    path = RESULTS / f"{name}.jsonl"
    return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []


def complete(name: str, cases: Iterable[Row], run: Callable[..., Row]) -> list[Row]:
    """Return a row for each case, calling ``run(**case)`` for those not saved yet."""
    path = RESULTS / f"{name}.jsonl"
    path.parent.mkdir(parents=True, exist_ok=True)
    saved, rows = read(name), []
    for case in cases:
        row = next((row for row in saved if case.items() <= row.items()), None)
        if row is None:
            row = case | run(**case)
            with path.open("a") as file:
                file.write(json.dumps(row, separators=(",", ":")) + "\n")
        rows.append(row)
    return rows


def mean_and_error(values: Sequence[float]) -> str:
    return f"{np.mean(values):.3f} ± {np.std(values, ddof=1) / np.sqrt(len(values)):.3f}"


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[object]], style: str = ".3g"
) -> None:
    """Print a Markdown table."""
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        cells = [format(cell, style) if isinstance(cell, float) else str(cell) for cell in row]
        print("| " + " | ".join(cells) + " |")
