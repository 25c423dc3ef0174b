"""Parameters, and the mapping between users' values and search coordinates."""

from fwask.space.box import Box
from fwask.space.choice import Choice
from fwask.space.fidelity import Fidelity
from fwask.space.layout import Layout
from fwask.space.parameters import Integer, Real
from fwask.space.space import Space, layout_of

__all__ = ["Box", "Choice", "Fidelity", "Integer", "Layout", "Real", "Space", "layout_of"]
