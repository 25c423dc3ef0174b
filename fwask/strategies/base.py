"""The protocol of a strategy, and the bookkeeping that all of them share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fwask._checks import check_count
from fwask._data import Bools, Floats, Ints
from fwask.outputs import unmasked
from fwask.space import layout_of
from fwask.strategies.state import Sparks, State, violation

Allowed = Callable[[Floats], Bools]
Mapped = Callable[[Floats], Floats]

MOST_PENDING = 10_000


@dataclass(frozen=True)
class Advice:
    """An ``allowed`` predicate with more about the space. Each function takes ``(n, d)``.

    Attributes
    ----------
    repair
        Returns nearby points that meet the rules. `Strategy.ask` applies it to every proposal.
    constraints
        Returns values, ``(n, m)``, that are <= 0 where the rules hold.
    active
        Returns which conditional parameters each point has, ``(n, d)``.
    """

    allowed: Allowed
    repair: Mapped | None = None
    constraints: Mapped | None = None
    active: Callable[[Floats], Bools] | None = None

    def __call__(self, x: Floats) -> Bools:
        return self.allowed(x)


@dataclass(frozen=True)
class Strategy(ABC):
    """Frozen settings, and pure functions from one `State` to the next. Strategies minimize.

    To write one, give `propose` and `learn`; for one that works in generations, start from
    `Generational` instead.

    Examples
    --------
    >>> from fwask import DynFWA
    >>> strategy = DynFWA()
    >>> state = strategy.init([(-5, 5)] * 2, seed=0)
    >>> for _ in range(100):
    ...     state, sparks = strategy.ask(state)
    ...     state = strategy.tell(state, sparks.ids, ((sparks.x - 1) ** 2).sum(axis=1))
    >>> state.best_x.round(1)
    array([1., 1.])
    """

    @abstractmethod
    def propose(
        self, state: State, n: int | None, rng: np.random.Generator, allowed: Allowed | None
    ) -> tuple[Any, Sparks]:
        """Return the new ``state.memory`` (None at first) and ``n`` sparks in ``state.box``."""

    @abstractmethod
    def learn(
        self,
        state: State,
        sparks: Sparks,
        values: Floats,
        constraints: Floats,
        rng: np.random.Generator,
    ) -> Any:
        """Return the new ``state.memory``. A failure's value is infinite."""

    def init(
        self, space: Any, seed: int | None = None, budget: int | None = None, noisy: bool = False
    ) -> State:
        """Return the initial state. ``budget`` informs the strategy, and stops nothing."""
        seed = draw_seed() if seed is None else seed
        check_count("seed", seed, 0)
        if budget is not None:
            check_count("budget", budget, 0)
        whole = layout_of(space).box
        free = whole.lower < whole.upper
        nothing = Sparks.of(np.empty((0, free.sum())), "")
        fixed = np.where(free, np.nan, whole.lower)
        return State(whole.select(free), nothing, int(seed), budget, noisy, fixed)

    def ask(
        self, state: State, n: int | None = None, *, allowed: Allowed | None = None
    ) -> tuple[State, Sparks]:
        """Propose ``n`` points, or the rest of the generation.

        ``allowed`` maps points ``(m, d)`` to ``m`` booleans. It is advice: a strategy that
        compares candidates prefers those allowed, and the others ignore it.

        The state remembers the latest 10,000 untold sparks (or all of one larger call).
        """
        if n is not None:
            check_count("n", n, 0)
        if n == 0 or state.box.dimension == 0:
            nothing_to_choose = np.empty((1 if n is None else n, state.box.dimension))
            return _hand_out(state, state.memory, Sparks.of(nothing_to_choose, "fixed"))
        narrowed = None if allowed is None else _narrow(state, allowed)
        memory, sparks = self.propose(state, n, _generator(state), narrowed)
        if sparks.x.shape != (n or len(sparks), state.box.dimension):
            raise ValueError(f"{self} was asked for {n} points and made shape {sparks.x.shape}")
        if isinstance(narrowed, Advice) and narrowed.repair:
            sparks = sparks.replace(x=narrowed.repair(state.box.snap(state.box.clip(sparks.x))))
        return _hand_out(state, memory, sparks)

    def adopt(self, state: State, x: ArrayLike) -> tuple[State, Sparks]:
        """Treat the points ``x``, ``(n, d)``, as if they had been asked, so they can be told."""
        points = np.array(x, dtype=float, ndmin=2)
        if points.shape[1:] != state.fixed.shape:
            raise ValueError(f"expected shape (n, {len(state.fixed)}), got {points.shape}")
        points = points[:, np.isnan(state.fixed)]
        if not np.array_equal(points, state.box.clip(points)):
            raise ValueError("the points must lie in the space")
        return _hand_out(state, state.memory, Sparks.of(points, "given"))

    def forget(self, state: State, ids: ArrayLike) -> State:
        """Stop waiting for these sparks."""
        return state.replace(pending=state.pending[~np.isin(state.pending.ids, ids)])

    def tell(
        self, state: State, ids: ArrayLike, values: ArrayLike, constraints: ArrayLike | None = None
    ) -> State:
        """Take in the results of any pending sparks, in any order.

        ``values`` is ``(n,)``; NaN, None, masked values and the infinities are failures.
        ``constraints`` is ``(n, m)``, and each holds when it is <= 0.
        """
        ids = np.asarray(ids).ravel()
        if not len(ids):
            return state
        values, constraints = _results(len(ids), values, constraints)
        sparks, pending = _take(state.pending, ids)
        memory = state.memory
        if state.box.dimension:
            memory = self.learn(state, sparks, values, constraints, _generator(state))
        return state.replace(
            pending=pending,
            memory=memory,
            evaluations=state.evaluations + len(ids),
            steps=state.steps + 1,
            **_new_best(state, sparks, values, constraints),
        )


def draw_seed() -> int:
    """Return a fresh seed, from the operating system."""
    return int(np.random.default_rng().integers(2**32))


def _generator(state: State) -> np.random.Generator:
    return np.random.default_rng((state.steps, state.seed))


def _widen(state: State, x: Floats) -> Floats:
    """Return a copy of the points, with the fixed parameters put back."""
    if state.box.dimension == len(state.fixed):
        return x.copy()
    whole = np.tile(state.fixed, (len(x), 1))
    whole[:, np.isnan(state.fixed)] = x
    return whole


def _narrow(state: State, allowed: Allowed) -> Allowed:
    """Adapt ``allowed``, and any `Advice` with it, to points without the fixed parameters."""

    def narrowed(function: Any, columns: Any = slice(None)) -> Any:
        return function and (lambda x: function(_widen(state, x))[..., columns])

    if not isinstance(allowed, Advice):
        return lambda x: allowed(_widen(state, x))
    free = np.isnan(state.fixed)
    return Advice(
        narrowed(allowed.allowed),
        narrowed(allowed.repair, free),
        narrowed(allowed.constraints),
        narrowed(allowed.active, free),
    )


def _hand_out(state: State, memory: Any, sparks: Sparks) -> tuple[State, Sparks]:
    ids = np.arange(state.next_id, state.next_id + len(sparks))
    sparks = Sparks(ids, state.box.snap(state.box.clip(sparks.x)), sparks.kind, sparks.source)
    pending = state.pending + sparks
    if len(pending) > MOST_PENDING:
        pending = pending[-max(MOST_PENDING, len(sparks)) :]
    state = state.replace(
        memory=memory, pending=pending, next_id=state.next_id + len(ids), steps=state.steps + 1
    )
    public = sparks.replace(x=_widen(state, sparks.x))
    public.x.setflags(write=True)  # The caller's own copy.
    return state, public


def _results(n: int, values: Any, constraints: Any) -> tuple[Floats, Floats]:
    values = unmasked(values)
    if values.dtype.kind in "USc" or values.size != n:
        raise ValueError(f"expected {n} real values, one for each id, got {values!r}")
    values = np.asarray(values, dtype=float).ravel()
    succeeded = np.isfinite(values)
    if constraints is None:
        return np.where(succeeded, values, np.inf), np.empty((n, 0))
    constraints = unmasked(constraints).astype(float)
    if constraints.ndim != 2 or len(constraints) != n:
        raise ValueError(f"expected constraints of shape ({n}, m), got {constraints.shape}")
    succeeded &= ~np.isnan(constraints).any(axis=1)
    constraints = np.where(succeeded[:, None], np.clip(constraints, -1e300, 1e300), 0.0)
    return np.where(succeeded, values, np.inf), constraints


def _take(pending: Sparks, ids: Ints) -> tuple[Sparks, Sparks]:
    """Split the pending sparks into those with these ids and the rest."""
    if len(ids) == len(pending) and (ids == pending.ids).all():
        return pending, pending[:0]
    rows = np.searchsorted(pending.ids, ids)
    known = np.append(pending.ids, np.nan)[rows] == ids
    if not known.all():
        raise ValueError(f"spark {ids[~known][0]} is not pending: never asked, or already told")
    rest = np.ones(len(pending), dtype=bool)
    rest[rows] = False
    if rest.sum() + len(ids) != len(pending):
        raise ValueError("the same id is told twice in one call")
    return pending[rows], pending[rest]


def _new_best(state: State, sparks: Sparks, values: Floats, constraints: Floats) -> dict[str, Any]:
    if constraints.size:
        broken = np.where(np.isfinite(values), violation(constraints), np.inf)
        row = np.lexsort((values, broken))[0]
        by = float(broken[row])
    else:
        row, by = values.argmin(), 0.0
    if values[row] == np.inf or (by, values[row]) >= (state.best_violation, state.best_value):
        return {}
    best_x = _widen(state, sparks.x[row : row + 1])[0]
    return {"best_x": best_x, "best_value": float(values[row]), "best_violation": by}
