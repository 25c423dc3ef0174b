"""``fwask predict``: what the models expect at a point that has not been run."""

import contextlib
import json
from typing import Any

from fwask.cli.showing import estimate_as_json, say
from fwask.estimate import is_std
from fwask.record.predicting import numbers_of
from fwask.record.result import Result, findings_of, history_of
from fwask.record.wording import listed

_MOST_OUTPUTS = 30  # Each needs a model of its own.


def show_predictions(
    result: Result, x: dict[str, Any], expression: str | None, as_json: bool
) -> None:
    """Print the estimates at a point: of one expression, or of the objectives and the outputs."""
    history, findings = history_of(result), findings_of(result)
    if history.best is None:
        raise ValueError("there is no prediction to give: no trial has succeeded")
    labels = history.goals.labels
    if expression is not None:
        found = {expression: result.predict(x, expression)}
    else:
        found = {} if history.goals.sampling else {labels[0]: result.predict(x)}
        found |= {it: result.predict(x, it) for it in labels[1:]}
        # With cases, an output's own name stands for its mean over them.
        outputs = dict.fromkeys(history.goals.cases.split(it)[1] for it in history.output_names)
        names = [it for it in outputs if it not in found and not is_std(it)]
        for name in names[:_MOST_OUTPUTS]:
            with contextlib.suppress(ValueError):  # Its length varies, or few trials have it.
                found[name] = result.predict(x, f"`{name}`")
        if rest := [name for name in names if name not in found]:
            say(f"not predicted: {listed(rest)}; ask for one with --of")
        if history.goals.cases:
            say("each output is its mean over the cases; for one case, use --of CASE.NAME")
    point = history.space.by_name(history.space.point(numbers_of(findings, x)))
    if as_json:
        estimates = {name: estimate_as_json(it) for name, it in found.items()}
        print(json.dumps({"x": point, "predictions": estimates}, default=str))
    else:
        print(f"at {point}", *(f"{name} = {it}" for name, it in found.items()), sep="\n")
