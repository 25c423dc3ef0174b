"""The loop that joins an optimizer to an evaluator."""

from fwask.run.api import maximize, minimize, optimize
from fwask.run.sampling import sample
from fwask.run.signals import Interrupted

__all__ = ["Interrupted", "maximize", "minimize", "optimize", "sample"]
