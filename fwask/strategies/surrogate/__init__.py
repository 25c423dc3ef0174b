"""The default strategy. docs/surrogate.md explains it; start reading at `portfolio`."""

from fwask.strategies.surrogate.strategy import SurrogateFWA

__all__ = ["SurrogateFWA"]
