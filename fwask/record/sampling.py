"""What a sample shows of each output: which parameters matter to it, and in what way."""

import contextlib
from collections.abc import Callable

import numpy as np

from fwask._data import Floats
from fwask.estimate import is_std
from fwask.outputs import describe, rounded
from fwask.record.columns import DONE
from fwask.record.history import History
from fwask.record.quantity import Quantity
from fwask.record.sensitivity import Sensitivity
from fwask.record.wording import listed

MOST_OUTPUTS = 8  # Each needs a model of its own.

_MOST_EFFECTS, _SMALL_SHARE = 5, 0.01
_TURN = 0.1  # A curve that comes back by less than this share of its span counts as monotonic.


def output_names(history: History) -> list[str]:
    """Return the outputs' names. With cases, each stands for the mean over them."""
    names = dict.fromkeys(history.goals.cases.split(it)[1] for it in history.output_names)
    return [it for it in names if not is_std(it)]


def output_sensitivities(
    history: History, sensitivity_of: Callable[[str], Sensitivity]
) -> dict[str, Sensitivity]:
    """Return the `Sensitivity` of the first outputs. An array stands as its largest magnitude."""
    found: dict[str, Sensitivity] = {}
    for name in output_names(history)[:MOST_OUTPUTS]:
        for label, text in ((name, f"`{name}`"), (f"max(abs({name}))", f"max(abs(`{name}`))")):
            with contextlib.suppress(ValueError):
                if len(Quantity(history, text).observed()[0]):
                    found[label] = sensitivity_of(text)
                break
    return found


def sample_findings(history: History, outputs: dict[str, Sensitivity]) -> dict[str, list[str]]:
    """Return the lines on a sample's outputs, by their heading."""
    ranges, effects, matters = [], [], importance_lines(outputs)
    for name, sensitivity in outputs.items():
        values = sensitivity.model.values
        ranges.append(
            f"{name} = {describe(float(values.min()))} to {describe(float(values.max()))}"
        )
        if sensitivity.doubt is None:
            names = [it for it, share in sensitivity.shares.items() if share >= _SMALL_SHARE]
            curves = ((it, *sensitivity.main_effect(it)) for it in names[:_MOST_EFFECTS])
            effects += [f"{name} {_effect(history, *curve)}" for curve in curves]
    if rest := output_names(history)[MOST_OUTPUTS:]:
        ranges.append(f"not shown: {listed(rest)}; result.importance takes any output")
    if ranges and history.goals.cases:
        ranges.append("each is the mean over the cases")
    limits = []
    if history.has_constraints or history.goals.limits:
        done = history["status"] == DONE
        limits = [f"all hold in {np.sum(history['violation'][done] == 0)} of {done.sum()} trials"]
    return {"ranges": ranges, "matters": matters, "effects": effects, "limits": limits}


def importance_lines(outputs: dict[str, Sensitivity]) -> list[str]:
    """Return the lines that say which parameters matter to each output."""
    lines = []
    for name, sensitivity in outputs.items():
        first, *rest = sensitivity.describe()
        lines += [f"for {name}: {first}", *(f"  {it}" for it in rest)]
    return lines


def _effect(history: History, name: str, numbers: Floats, means: Floats) -> str:
    """Say how an output's mean over the other parameters changes with one."""
    space, span = history.space, float(np.ptp(means))
    highest, lowest = (space.value(name, numbers[it]) for it in (means.argmax(), means.argmin()))
    if space.box.categorical[list(space.parameters).index(name)]:
        return f"is {rounded(span)} higher with {name} = {highest} than with {lowest}"
    if abs(means[-1] - means[0]) >= (1 - _TURN) * span:
        verb = "rises" if means[-1] > means[0] else "falls"
        return f"{verb} by {rounded(abs(means[-1] - means[0]))} over the range of {name}"
    places = f"highest near {_short(highest)}, lowest near {_short(lowest)}"
    return f"varies by {rounded(span)} with {name}: {places}"


def _short(value: object) -> str:
    return f"{rounded(value, 3)}" if isinstance(value, float) else str(value)
