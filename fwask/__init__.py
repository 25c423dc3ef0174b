"""Optimize functions that are expensive to call."""

import importlib
from typing import TYPE_CHECKING

from fwask._version import __version__ as __version__
from fwask.estimate import Estimate
from fwask.evaluators.worker import PerWorker, current_trial
from fwask.journal.lines import JournalError
from fwask.journal.load import load
from fwask.optimizer import Optimizer
from fwask.record.result import Result
from fwask.run import Interrupted, maximize, minimize, optimize, sample
from fwask.space import Choice, Fidelity, Integer, Real, Space
from fwask.strategies import EFWA, FAO, FWA, PSO, DynFWA, Firefly, SurrogateFWA
from fwask.trial import Outcome, Trial

__all__ = [
    "EFWA",
    "FAO",
    "FWA",
    "PSO",
    "Choice",
    "DynFWA",
    "Estimate",
    "Fidelity",
    "Firefly",
    "Integer",
    "Interrupted",
    "JournalError",
    "Optimizer",
    "Outcome",
    "PerWorker",
    "Real",
    "Result",
    "Space",
    "SurrogateFWA",
    "Trial",
    "current_trial",
    "load",
    "maximize",
    "minimize",
    "optimize",
    "sample",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Import ``fwask.plot`` or ``fwask.functions`` when it is first used."""
        if name in ("plot", "functions"):
            return importlib.import_module(f"fwask.{name}")
        raise AttributeError(f"module 'fwask' has no attribute {name!r}")
