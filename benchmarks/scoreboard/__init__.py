"""One table of the default strategy's scores on ten families of problems; see docs/scoreboard.md.

This module imports nothing, so that ``--release`` can choose which fwask the others import.
"""
