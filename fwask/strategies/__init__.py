"""The algorithms, and what is needed to write another."""

from fwask._data import Data
from fwask.strategies.base import Strategy
from fwask.strategies.dynfwa import DynFWA
from fwask.strategies.efwa import EFWA
from fwask.strategies.fao import FAO
from fwask.strategies.firefly import Firefly
from fwask.strategies.fwa import FWA
from fwask.strategies.generational import Generational
from fwask.strategies.pso import PSO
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
