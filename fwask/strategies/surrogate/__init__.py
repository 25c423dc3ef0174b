"""SurrogateFWA, and the parts it is made of."""

from fwask.strategies.surrogate.strategy import SurrogateFWA

__all__ = ["SurrogateFWA"]
