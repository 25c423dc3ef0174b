"""Parameters, and the mapping between users' values and search coordinates."""

from fwask.space.box import Box
from fwask.space.choice import Choice
from fwask.space.parameters import Integer, Real
from fwask.space.space import Space

__all__ = ["Box", "Choice", "Integer", "Real", "Space"]
