"""Asynchronous objectives, copies, callbacks, notebooks, and types as a user sees them."""

import asyncio
import copy
import os
import pickle
import re
import subprocess
import sys

import numpy as np
import pytest

import fwask
from tests.helpers import BOX, MIXED, ROOT, mixed, sphere


def test_an_async_objective_keeps_one_loop_inside_a_running_one_too():
    loops = set()

    async def objective(x):
        loops.add(asyncio.get_running_loop())
        await asyncio.sleep(0)
        return sphere(x)

    async def main():
        return fwask.minimize(objective, BOX, 4, seed=0)

    expected = fwask.minimize(sphere, BOX, 4, seed=0).trials
    assert asyncio.run(main()).trials == expected
    assert fwask.minimize(objective, BOX, 4, seed=0).trials == expected and len(loops) == 1
    assert fwask.minimize(objective, BOX, 4, vectorized=True).success


def test_an_async_generator_is_run_in_steps_and_closed():
    closed = []

    async def objective(x):
        try:
            for step in range(1, 5):
                yield fwask.current_trial().id + 1 / step
        finally:
            closed.append(step)

    fwask.minimize(objective, BOX, 5, stop_early=True)
    assert closed == [4, 4, 4, 4, 1]


def is_wide(x):
    return x["gap"] > 0.1


@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))]
)
def test_a_copy_of_an_optimizer_goes_on_alike_and_apart(duplicate, tmp_path):
    space = MIXED | {"depth": fwask.Real(0, 1, when="layers > 3", size=2)}
    first = fwask.Optimizer(space, subject_to=["layers <= units", "value <= 9"], feasible=is_wide)
    for _ in range(4):
        for trial in first.ask(3):
            first.tell(trial, mixed(trial.x))
    (pending,) = first.ask()
    assert first.result().success is not None
    second = duplicate(first)
    second.tell(pending, 1.0)
    assert first.pending and not second.pending
    first.tell(pending, 1.0)
    assert first.ask(3) == second.ask(3)
    with fwask.Optimizer(BOX, journal=tmp_path / "j") as journalled:  # noqa: SIM117
        with pytest.raises(TypeError, match="with a journal"):
            duplicate(journalled)


def test_each_of_several_callbacks_is_called_and_any_can_stop_the_run():
    async def is_enough(trial):
        return trial.id == 2

    seen = []
    result = fwask.minimize(sphere, BOX, 9, callback=[is_enough, seen.append])
    assert result.stop == "callback" and seen == list(result.trials) and len(seen) == 3
    with pytest.raises(TypeError, match="callback"):
        fwask.minimize(sphere, BOX, 9, callback=[print, 3])


def test_long_values_are_abridged_wherever_they_are_printed():
    def objective(x):
        return {"value": x["v"].sum(), "curve": np.arange(900.0), "log": "word " * 9000}

    result = fwask.minimize(objective, {"v": fwask.Real(0, 1, size=200)}, 14, strategy="pso")
    assert max(len(repr(it)) for it in (result, result.best, result.trials)) < 2500


NOTEBOOK = [
    "import fwask\nspace = {'a': (0, 4), 'b<i>': (0, 4)}",
    "async def f(x):\n    return {'value': x['a'], 'size': 1}\nr = fwask.minimize(f, space, 30)\nr",
    "r.trials",
    "opt = fwask.Optimizer(space)\nopt.ask(2)\nopt",
    "fwask.plot.convergence(r)",
    "figure = fwask.plot.parameters(r)",
]


@pytest.mark.slow
def test_a_real_notebook_shows_short_tables_and_each_plot_once(tmp_path):
    import nbformat
    from nbclient import NotebookClient
    from traitlets.config import Config

    book = nbformat.v4.new_notebook(cells=[*map(nbformat.v4.new_code_cell, NOTEBOOK)])
    config = Config({"KernelManager": {"transport": "ipc", "ip": str(tmp_path / "k")}})
    NotebookClient(book, config=config).execute(env=os.environ | {"MPLBACKEND": "inline"})
    assert not [it for cell in book.cells for it in cell.outputs if it.get("name") == "stderr"]
    shown = [[it.data for it in cell.outputs if "data" in it] for cell in book.cells]
    (result,), (trials,), (optimizer,) = ([it["text/html"] for it in own] for own in shown[1:4])
    assert "the budget is spent" in result and "2 pending" in optimizer
    assert trials.count("<tr>") == 12 and "b&lt;i&gt;" in trials
    assert [["image/png" in it for it in own] for own in shown[4:]] == [[True], [True]]


TYPED = """
import numpy as np
import fwask

space = {"a": fwask.Real(np.float32(0), np.float64(1)), "n": fwask.Integer(np.int64(1), 4)}
opt = fwask.Optimizer(space)
for trial in opt.ask(2):
    opt.tell(trial, np.float32(1))
    opt.tell(trial, fwask.Outcome(np.float32(1), np.zeros(2)))
    opt.tell(trial, fwask.Outcome(fwask.Estimate(np.float32(1), 0.1)))
fwask.minimize(np.sum, np.array([[0, 1]]), 3, x0=np.zeros(1), callback=[print])
fwask.Optimizer([(0, 1)], direction="maximise")
"""


@pytest.mark.slow
def test_the_docs_examples_pass_mypy_and_a_misspelt_direction_does_not(tmp_path):
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        blocks = re.findall(r"^```python\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
        (tmp_path / f"page_{page.stem.replace('-', '_')}.py").write_text("\n".join(blocks))
    (tmp_path / "typed.py").write_text(TYPED)
    words = [sys.executable, "-m", "mypy", "--ignore-missing-imports", "--follow-imports=silent"]
    words += ["--config-file=", f"--cache-dir={ROOT / '.mypy_cache' / 'docs'}", "."]
    env = os.environ | {"MYPYPATH": str(ROOT)}
    said = subprocess.run(words, cwd=tmp_path, env=env, capture_output=True, text=True).stdout
    errors = [line for line in said.splitlines() if ": error:" in line]
    assert len(errors) == 1 and "maximise" in errors[0], said
