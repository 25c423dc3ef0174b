"""How soon the report of a long run is written, and opens in a browser."""

import tempfile
import time
from pathlib import Path

import numpy as np

import fwask
from benchmarks import store
from fwask.functions import rosenbrock
from fwask.report import render


def opening() -> None:
    from tests.browser import DRAWN, chromium

    result = fwask.minimize(rosenbrock, [(-2, 3)] * 12, 10_000, strategy="efwa", seed=0)
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        path, start, rows = Path(folder, "page.html"), time.perf_counter(), []
        path.write_text(render(result, "page", {}))
        megabytes = path.stat().st_size / 1e6
        print(f"10,000 trials: {megabytes:.1f} MB, written in {time.perf_counter() - start:.1f} s")
        for _ in range(5):
            page, start = browser.new_page(), time.perf_counter()
            page.goto(path.as_uri(), wait_until="commit")
            rows.append([])
            for ready in ("#trials td", ".gridlayer"):
                page.wait_for_function(f"() => !!document.querySelector('{ready}')")
                rows[-1].append(time.perf_counter() - start)
            page.wait_for_function(DRAWN)
            rows[-1].append(time.perf_counter() - start)
            page.close()
    store.print_table(["table (s)", "first plot", "every plot"], [np.median(rows, axis=0)], ".1f")


if __name__ == "__main__":
    opening()
