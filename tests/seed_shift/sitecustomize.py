"""Shift the seed of every strategy in this process, for ``pytest --seed-shift``.

The tests put this folder on ``PYTHONPATH``, so every Python process that they start runs this file
first. It waits for fwask to be imported, and then wraps the function from which all strategies get
their random numbers. The seeds that users see and journals store stay as they are.
"""

import os
import sys
from importlib.machinery import PathFinder

VARIABLE = "FWASK_TEST_SEED_SHIFT"
MODULE = "fwask.strategies.base"
STRIDE = 1_000_003  # A test that loops over seeds gets none of the same ones under another shift.


def environment(shift):
    """Return the variables that make a new Python process shift its seeds by ``shift``."""
    folders = [os.path.dirname(__file__), os.environ.get("PYTHONPATH")]
    return {VARIABLE: str(shift), "PYTHONPATH": os.pathsep.join(filter(None, folders))}


def is_applied(module):
    return module._generator.__module__ != MODULE


def apply(module):
    """Make the strategies of ``module`` follow the shift that the environment holds."""
    unshifted = module._generator

    def shifted(state):
        shift = int(os.environ.get(VARIABLE, 0))
        return unshifted(state.replace(seed=state.seed + STRIDE * shift))

    module._generator = shifted


class ShiftOnImport:
    """An import hook that applies `apply` as soon as the strategies' module has run."""

    def find_spec(self, name, path, target=None):
        if name != MODULE:
            return None
        spec = PathFinder.find_spec(name, path)
        execute = spec.loader.exec_module

        def execute_and_shift(module):
            execute(module)
            apply(module)

        spec.loader.exec_module = execute_and_shift
        return spec


if __name__ == "sitecustomize":
    sys.meta_path.insert(0, ShiftOnImport())
