"""A strategy and its state behind ask() and tell()."""

from fwask.optimizer.optimizer import Optimizer

__all__ = ["Optimizer"]
