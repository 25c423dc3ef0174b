"""The ``fwask`` command."""

from fwask.cli.arguments import main

__all__ = ["main"]
