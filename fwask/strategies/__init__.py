"""The algorithms, and what is needed to write another."""

from fwask._data import Data
from fwask.strategies.base import Strategy
from fwask.strategies.generational import Generational
from fwask.strategies.papers.dynfwa import DynFWA
from fwask.strategies.papers.efwa import EFWA
from fwask.strategies.papers.fao import FAO
from fwask.strategies.papers.firefly import Firefly
from fwask.strategies.papers.fwa import FWA
from fwask.strategies.papers.pso import PSO
from fwask.strategies.state import Sparks, State
from fwask.strategies.surrogate import SurrogateFWA

__all__ = [
    "EFWA",
    "FAO",
    "FWA",
    "PSO",
    "Data",
    "DynFWA",
    "Firefly",
    "Generational",
    "Sparks",
    "State",
    "Strategy",
    "SurrogateFWA",
]
