"""An external program as an objective."""

from fwask.evaluators.command.command import Command

__all__ = ["Command"]
