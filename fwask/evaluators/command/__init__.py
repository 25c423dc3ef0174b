"""An external program as an objective."""

from fwask.evaluators.command.command import Command, recipe_of

__all__ = ["Command", "recipe_of"]
