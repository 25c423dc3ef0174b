"""What the user wants of a trial's outputs, and of its parameters."""

from fwask.goals.goals import GoalError, Goals, Mismatch
from fwask.goals.reading import KEYWORDS, read_goals

__all__ = ["KEYWORDS", "GoalError", "Goals", "Mismatch", "read_goals"]
