from fwask.strategies import *
from fwask.space import *
