"""Parameters, and the mapping between users' values and search coordinates."""

from fwask.space.box import Box
from fwask.space.parameters import Choice, Integer, Real
from fwask.space.space import Space

__all__ = ["Box", "Choice", "Integer", "Real", "Space"]
