"""The columns of a history."""

from typing import Any

import numpy as np

from fwask.trial import Status

STATUSES: tuple[Status, ...] = (
    "pending",
    "done",
    "failed",
    "timeout",
    "done",
    "stopped",
    "cancelled",
)
# Each is an index into STATUSES. ROUGH is a success at a cheaper level of fidelity.
ROUGH, STOPPED, CANCELLED, PENDING, DONE, FAILED, TIMEOUT = range(-3, 4)

BLANK_ROW = {
    "status": np.int8(PENDING),
    "loss": np.inf,  # The value to minimize; infinite unless done.
    "violation": np.inf,
    "own_violation": 0.0,  # The part of it that is due to an outcome's own constraints.
    "kind": np.array(None),
    "cost": 1.0,  # Its share of a whole trial at full fidelity.
    "known": np.int64(0),  # How many trials had finished when it was asked.
    "asked": np.nan,
    "started": np.nan,
    "finished": np.nan,
    "worker": np.int32(-1),
    "spark": np.int64(-1),  # The strategy's id for it.
    "arrival": np.int64(-1),  # Row i holds the id of the i-th trial to finish.
}


def grown(columns: dict[str, Any], count: int, capacity: int) -> dict[str, Any]:
    """Return columns of ``capacity`` rows: a copy of the first ``count``, and then blank ones."""
    new = {name: np.empty((capacity, *it.shape[1:]), it.dtype) for name, it in columns.items()}
    for name, column in new.items():
        column[:count] = columns[name][:count]
        if name in BLANK_ROW:
            column[count:] = BLANK_ROW[name]
    return new
