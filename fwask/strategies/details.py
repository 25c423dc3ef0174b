"""What the optimizer knows of results beyond the values and constraints that ``tell`` takes.

The details travel in the `State`, so they reach a strategy through any other strategy that passes
its calls on. A strategy that does not need them never looks.
"""

from dataclasses import field

import numpy as np

from fwask._data import Data, Floats, Ints

Parts = tuple[tuple[str, Floats], ...]
"""The role and the numbers of each `fwask.outputs.Part` of one result."""


class FullResult(Data):
    """One result in full. A failure has an infinite value, and no parts or losses."""

    value: float
    constraints: Floats
    parts: Parts = ()
    losses: Floats | None = None  # One for each objective, if there are several.


class Revision(Data):
    """All results so far, which replace those that were told, since some of those were estimates.

    Attributes
    ----------
    number
        It counts from 1, so that a strategy can tell a new revision.
    x, results
        The points, with their fixed parameters, and what they gave or are estimated to give.
    outside
        So many of the last results are like `Details.outside`: they inform, and cannot be the best.
    start
        "revised" if the search should go on as it was; else "given" or "afresh", for a new one that
        starts from the best result or from none.
    """

    number: int
    x: Floats
    results: tuple[FullResult, ...]
    outside: int
    start: str


class Details(Data):
    """The part of a `State` that the optimizer fills in.

    Attributes
    ----------
    objectives
        The number of objectives.
    told
        During a ``tell``, the results by spark id. It is left empty if the objective is a bare
        number and no result lies outside.
    outside
        Every result so far whose point lies outside ``state.box``, with that point. They arise
        when bounds are narrowed, or a trial was run at another point than was asked. Estimates for
        trials that lack some cases are here too, since they also inform and cannot be the best.
    revision
        The latest `Revision`, if the run has cheaper evidence.
    """

    objectives: int = 1
    told: dict[int, FullResult] = field(default_factory=dict)
    outside: tuple[tuple[Floats, FullResult], ...] = ()
    revision: Revision | None = None

    def parts(self, ids: Ints, values: Floats, constraints: Floats) -> list[Parts]:
        """Return the parts of each spark's result, or ``()`` where there are none.

        If a strategy has changed a value or a constraint before passing it on, the parts no longer
        add up to it, and are withheld.
        """
        found: list[Parts] = [()] * len(ids)
        for row, spark in enumerate(ids.tolist() if self.told else ()):
            result = self.told.get(spark)
            if result is not None and result.value == values[row]:
                same = np.array_equal(result.constraints.clip(-1e300, 1e300), constraints[row])
                found[row] = result.parts if same else ()
        return found

    def were_changed(self, ids: Ints, values: Floats) -> bool:
        """Return whether a strategy is known to have changed a value before passing it on."""
        pairs = zip(map(self.told.get, ids.tolist()), values.tolist(), strict=True)
        return any(result is not None and result.value != value for result, value in pairs)

    def losses(self, ids: Ints) -> Floats:
        """Return each spark's losses, ``(n, objectives)``; infinite where there are none."""
        return self.losses_of([self.told.get(spark) for spark in ids.tolist()])

    def losses_of(self, results: list[FullResult | None]) -> Floats:
        """Stack the losses of some results, as `losses` does."""
        losses = np.full((len(results), self.objectives), np.inf)
        for row, result in enumerate(results):
            if result is not None and result.losses is not None:
                losses[row] = result.losses
        return losses
