"""The residuals of a fit: weighted, without those whose measurement is missing, and real."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fwask._data import Floats
from fwask.expressions import Node, Scope, as_numbers, evaluate

_SUMMARIES = ("min", "max", "mean", "median", "std", "sum", "norm")


def weighted(term: Node, sigma: Node) -> Node:
    """Return residuals over their measurement errors, as an expression with the residuals' text."""
    return dataclasses.replace(term, kind="arithmetic", value=("/",), parts=(term, sigma))


def skipping_gaps(term: Node, is_fixed: Callable[[Node], bool], scope: Scope) -> Node:
    """Return an expression in which a summary of data, such as ``std(seen)``, skips its gaps."""

    def mended(call: Node) -> Node | None:
        if call.kind != "call" or call.value not in _SUMMARIES or len(call.parts) > 1:
            return None
        array = skipping_gaps(call.parts[0], is_fixed, scope)
        if not is_fixed(array) or not np.isnan(evaluate(array, scope)).any():
            return None
        present = dataclasses.replace(array, kind="compare", value=("==",), parts=(array, array))
        kept = dataclasses.replace(array, kind="index", value=None, parts=(array, present))
        return dataclasses.replace(call, parts=(kept,))

    return term.substitute(mended)


def gap_fillers(data: Mapping[str, Any]) -> dict[str, Any]:
    """Return each array of the data that has gaps, with the last number before them in those."""
    filled = {}
    for name, values in data.items():
        if np.ndim(values) and (gaps := np.isnan(values)).any() and not gaps.all():
            present = np.where(gaps, gaps.argmin(), np.arange(len(values)))
            filled[name] = values[np.maximum.accumulate(present)]
    return filled


def measured_residuals(term: Node, scope: Scope, fillers: Mapping[str, Any]) -> tuple[Any, int]:
    """Return a term's residuals, less those whose measurement is missing, and how many those are.

    They are the ones that are NaN, and would not be if the data had no gaps. Any other NaN comes
    from the simulation, and stays.
    """
    values = np.atleast_1d(as_numbers(term, evaluate(term, scope), complex_too=True))
    if not (fillers and (gaps := np.isnan(values)).any()):
        return values, 0
    whole = np.atleast_1d(evaluate(term, {**scope, **fillers}))
    if whole.shape != values.shape:
        return values, 0
    gaps &= ~np.isnan(whole)
    if gaps.all():
        raise term.error("a gap in the data reaches all of these residuals")
    return values[~gaps], int(gaps.sum())


def as_real(values: Any) -> Floats:
    """Return numbers as they are, or complex ones as their real and then their imaginary parts."""
    real: Floats = np.append(values.real, values.imag) if np.iscomplexobj(values) else values
    return real
