"""Goals: the objectives and constraints that the user sets on outputs and parameters."""

from fwask.goals.goals import Goals
from fwask.goals.mismatch import GoalError, Mismatch
from fwask.goals.reading import KEYWORDS, read_goals

__all__ = ["KEYWORDS", "GoalError", "Goals", "Mismatch", "read_goals"]
