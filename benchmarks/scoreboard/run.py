"""One run of a solver on a problem: its settings, its trials and its scores."""

import contextlib
import hashlib
import time
import traceback
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from benchmarks import store
from benchmarks.scoreboard.families import FAMILIES
from benchmarks.scoreboard.problem import Outputs, Point, point_at, seed_of
from benchmarks.scoreboard.references import relative_gap


class Case(NamedTuple):
    """The key by which runs are paired. It determines every setting of a run."""

    family: str
    problem: str
    seed: int


class Overrides(NamedTuple):
    """Settings that replace a family's own, where they are not None."""

    checkpoints: tuple[int, ...] | None = None
    batch: int | None = None


class Finished(BaseException):
    """The budget is spent, or the score has reached 1. No solver catches a BaseException."""


def reference(family: str, problem: str) -> store.Row:
    """Return a problem's reference values, computing and saving them if they are not saved."""

    def compute(problem: str) -> store.Row:
        return FAMILIES[family].reference(FAMILIES[family].build(problem))

    return store.complete(f"scoreboard/references/{family}", [{"problem": problem}], compute)[0]


class Run:
    """A problem as a solver sees it. The solver calls `evaluate` until that raises `Finished`.

    Attributes
    ----------
    space, x0, batch, budget, seed, noisy
        The settings of the run. ``x0`` is None if no start is given.
    example
        The outputs at one point, from which a solver may read their names and shapes.
    checkpoints
        The numbers of trials at which the run is scored. Each is a multiple of the batch size.
    """

    def __init__(self, case: Case, overrides: Overrides = Overrides()) -> None:  # noqa: B008
        self._family = family = FAMILIES[case.family]
        self._problem = problem = family.build(case.problem)
        self._reference = reference(case.family, case.problem)
        self.space, self.noisy = problem.space, problem.noise > 0
        self.seed = seed_of(" ".join(map(str, case)))
        self._rng = np.random.default_rng([self.seed, 1])

        # Consecutive problems of a kind take the four combinations of batch and start in turn.
        kind = case.problem.split()[0]
        part = family.development if case.problem in family.development else family.report
        same_kind = [name for name in part if name.split()[0] == kind]
        turn = seed_of(kind) + same_kind.index(case.problem) + case.seed
        start = problem.start or point_at(self.space, self._rng.random(len(self.space)))
        self.batch = overrides.batch or (family.batch if turn % 2 else 1)
        self.x0 = start if family.always_start or turn % 4 < 2 else None
        self.example = problem.simulate(start)

        unit = len(self.space) if family.per_parameter else 1
        counts = [it * unit for it in overrides.checkpoints or family.checkpoints]
        self.checkpoints = [count + -count % family.batch for count in counts]
        self.budget = self.checkpoints[-1]
        self._trials: list[Outputs] = []
        self._answers: dict[int, Point] = {}
        self._digest, self._own_seconds, self._solved = hashlib.sha256(), 0.0, False

    def evaluate(self, x: Point) -> Outputs:
        """Spend one trial on ``x``, and return its outputs with any noise added."""
        if self._solved or len(self._trials) == self.budget:
            raise Finished
        started = time.process_time()
        values = [it if isinstance(it, str) else float(it) for it in map(x.get, sorted(x))]
        self._digest.update(repr(values).encode())
        self._trials.append(outputs := self._problem.simulate(x))
        if self.noisy:
            outputs = self._with_noise(outputs)
        else:
            self._solved = self._family.score([outputs], self._reference) == 1
        self._own_seconds += time.process_time() - started
        return outputs

    def _with_noise(self, outputs: Outputs) -> Outputs:
        """Add normal noise to the objective, or to each residual of a fit."""
        noise, scale = self._problem.noise, self._reference["scale"]
        if "r" not in outputs:
            return outputs | {"f": self._rng.normal(outputs["f"], noise * scale)}
        typical_residual = np.sqrt(scale / len(outputs["r"]))
        return outputs | {"r": self._rng.normal(outputs["r"], noise * typical_residual)}

    @property
    def needs_answer(self) -> bool:
        """Whether the run is noisy and at a checkpoint, so that `recommend` must be called."""
        return self.noisy and len(self._trials) in self.checkpoints

    def recommend(self, x: Point) -> None:
        """Record ``x`` as the solver's answer after the trials so far."""
        self._answers[len(self._trials)] = x

    def _scored(self, checkpoint: int) -> list[Outputs]:
        """Return the true outputs that count at a checkpoint. Under noise only the answer does."""
        if not self.noisy:
            return self._trials[:checkpoint]
        latest = max(count for count in self._answers if count <= checkpoint)
        return [self._problem.simulate(self._answers[latest])]

    def solve(self, solver: Callable[["Run"], None]) -> store.Row:
        """Run the solver and return the row to save. After a crash it has ``error``, no scores."""
        row: store.Row = {"batch": self.batch, "x0": self.x0 is not None}
        started = time.process_time()
        try:
            with contextlib.suppress(Finished):
                solver(self)
        except Exception as error:
            traceback.print_exc()
            return row | {"trials": len(self._trials), "error": repr(error)}
        seconds = time.process_time() - started - self._own_seconds
        scores = [self._family.score(self._scored(it), self._reference) for it in self.checkpoints]
        row |= {"trials": len(self._trials), "scores": [round(it, 4) for it in scores]}
        if "best" in self._reference:
            gaps = [relative_gap(self._scored(it), self._reference) for it in self.checkpoints]
            row["gaps"] = [float(f"{gap:.3g}") if np.isfinite(gap) else None for gap in gaps]
        return row | {"cpu": round(seconds, 3), "digest": self._digest.hexdigest()[:12]}
