"""A small part of Python's syntax, which is parsed and interpreted, and never run as code."""

from fwask.expressions.evaluation import Scope, as_numbers, evaluate
from fwask.expressions.parsing import parse
from fwask.expressions.tree import ExpressionError, Node

__all__ = ["ExpressionError", "Node", "Scope", "as_numbers", "evaluate", "parse"]
