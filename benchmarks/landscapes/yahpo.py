"""Three models of real training runs, from YAHPO Gym 1.0.2 (Pfisterer et al., 2022).

The folder that YAHPO_DATA names has ``lcbench``, ``rbv2_xgboost`` and ``rbv2_rpart`` of the
``slds-lmu/yahpo_data`` repository. A task is named by its model and its code in ``encoding.json``.
"""

import functools
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.landscapes.task import Knob, Point, Task

_IMPUTE = "num.impute.selected.cpo"
_TREES = "eta gamma lambda alpha subsample max_depth min_child_weight colsample_bytree"
_INPUTS = {  # The choices, after the task; then the numbers.
    "lcbench": (
        "",
        "epoch batch_size learning_rate momentum weight_decay num_layers max_units max_dropout",
    ),
    "rbv2_xgboost": (
        f"booster {_IMPUTE}",
        f"nrounds {_TREES} colsample_bylevel rate_drop skip_drop trainsize repl",
    ),
    "rbv2_rpart": (_IMPUTE, "cp maxdepth minbucket minsplit trainsize repl"),
}
_FIXED = {"epoch": 52, "trainsize": 1, "repl": 10}


def _tasks(first: int, counts: tuple[int, int, int]) -> list[str]:
    pairs = zip(_INPUTS, counts, strict=True)
    return [f"{model} {first + 4 * i}" for model, count in pairs for i in range(count)]


TUNING, REPORTED = _tasks(1, (9, 14, 4)), _tasks(3, (9, 9, 6))


@functools.cache
def _load(model: str) -> tuple[Any, Any, Any]:
    import onnxruntime

    folder, options = Path(os.environ["YAHPO_DATA"], model), onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 3
    files = (json.loads((folder / f"{it}.json").read_text()) for it in ("encoding", "config_space"))
    return onnxruntime.InferenceSession(folder / "model.onnx", options), *files


def knobs_of(model: str) -> dict[str, Knob]:
    space, knobs = _load(model)[2], {}
    ranges = {item["name"]: item for item in space["hyperparameters"]}
    for name in " ".join(_INPUTS[model]).split():
        if "choices" in (item := ranges[name]):
            knobs[name] = Knob(choices=tuple(item["choices"]))
        elif name not in _FIXED:
            knobs[name] = Knob(item["lower"], item["upper"], item["log"], "int" in item["type"])
    for rule in space["conditions"]:
        values = tuple(rule.get("values") or [rule["value"]])
        knobs[rule["child"]] = knobs[rule["child"]]._replace(parent=rule["parent"], values=values)
    return knobs


def predictor(name: str) -> Any:
    """From points to the accuracy and the seconds of training of each. They may set a fidelity."""
    model, code = name.split()
    (network, codes, _), knobs = _load(model), knobs_of(model)
    choices, numbers = (names.split() for names in _INPUTS[model])

    def predict(points: list[Point]) -> np.ndarray:
        xs = [
            {key: x.get(key, it) for key, it in _FIXED.items()}
            | {key: x[key] for key in knobs if knobs[key].is_active(x)}
            for x in points
        ]
        inputs = {
            "x_cat": np.int32([[int(code), *(codes[key][x[key]] for key in choices)] for x in xs]),
            "x_cont": np.float32([[x.get(key, 0) for key in numbers] for x in xs]),
        }
        return network.run(None, inputs)[0][:, [1, 0] if model == "lcbench" else [0, 6]]

    return predict


def task(name: str) -> Task:
    predict = predictor(name)
    return Task(knobs_of(name.split()[0]), lambda points: -predict(points)[:, 0].astype(float))
