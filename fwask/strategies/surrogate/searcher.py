"""The protocol between the portfolio and its searchers.

A *searcher* is a method: a frozen dataclass whose fields are its constants. A *search* is one run
of that method, and its state is plain data that the portfolio keeps. A searcher sees the world
through a read-only `Context`, and asks for things, such as to be stopped, through its `Status`.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

from fwask._data import Bools, Data, Floats, Ints
from fwask.strategies.state import Sparks
from fwask.strategies.surrogate.cube import UnitCube
from fwask.strategies.surrogate.observations import SHARED, UNRANKED, Observations, Rank

S = TypeVar("S")

# The constants that the local searchers share.
MIN_GAP = 0.1  # A step that ends within this share of its length of another point teaches nothing.
STEP_MULTIPLE = 3.0  # Spare workers try steps so many times longer and shorter.
NOISY_NEIGHBOURS = 4  # Under noise, a local model is fitted to so many times as many results.
RESOLUTION = 0.01  # Two searches that end so near along every axis have found the same optimum.

Role = Literal["global", "local", "on_stall"]
"""How the portfolio runs a searcher.

global
    One search lasts the whole run, and gets trials by its expected gain. It is told every result,
    and its own results are shared with the local searches.
local
    Searches start and stop as needed, and take the trials that the global ones leave. The first
    searcher in the list that suits the problem gets them all. A later one runs only when an earlier
    one does not suit, or hands over to it by finishing with a ``rugged`` status.
on_stall
    One search starts when a local search first stalls, and comes before all others until it ends.
"""

Reason = Literal[
    "run",  # The run begins. Global searches start so.
    "incumbent",  # A searcher's first local search, at the best result so far.
    "given",  # The same, when the run begins with points from the user.
    "resumed",  # The same, when those are so many that they must come from an earlier search.
    "revised",  # At the best result, after the estimates among the results have been corrected.
    "random",  # A restart, anywhere.
    "basin",  # A restart in a basin that a global search has found.
    "neighbour",  # A restart one level away from the best result, in one discrete parameter.
    "revisit",  # A restart where the searcher's best search ended, on a rugged function.
    "handover",  # At the best result, after a preferred searcher has found the function rugged.
    "stall",  # Where a local search has stalled.
    "refinement",  # At a new best point that an "on_stall" search has found.
]


@dataclass(frozen=True)
class Context:
    """What one search may know. All points are in the unit cube.

    Attributes
    ----------
    number
        The search's number, which is the ``source`` of its sparks; `SHARED` for a global search.
    observations
        The results so far. During an ``update`` they include the new ones.
    all_observations
        The same with the results from outside the cube, which only global models should use.
    pending
        The sparks of all searches that have no result yet.
    incumbent
        The rank of the best result. During an ``update`` it is the best before the new ones.
    tolerance
        A gain too small to be worth a trial.
    value_scale
        The unit of expected gains: the way from a typical first result to the best.
    length_scales
        One for each parameter, from a global model; all 1 until there is one.
    searched_basins
        Points in basins that local searches have lately searched or been sent to.
    """

    cube: UnitCube
    number: int
    observations: Observations
    all_observations: Observations
    pending: Sparks
    incumbent: Rank
    noisy: bool
    tolerance: float
    value_scale: float
    length_scales: Floats
    searched_basins: tuple[Floats, ...]

    @property
    def own_pending(self) -> Sparks:
        """The pending sparks of this search."""
        return self.pending[self.pending.source == self.number]

    def beats_incumbent(self, rank: Rank) -> bool:
        """Return whether a rank is better than the incumbent's by more than the tolerance."""
        return rank < (self.incumbent[0], self.incumbent[1] - self.tolerance)

    def visible(self, observations: Observations, centre: Floats, leading: bool) -> Bools:
        """Return which rows are this search's own, at its centre or, if it is leading, shared.

        A restart that modelled other searches' results would be drawn into their basins.
        """
        own, shared = observations.source == self.number, observations.source == SHARED
        visible: Bools = own | (observations.x == centre).all(axis=1) | (leading & shared)
        return visible


@dataclass(frozen=True)
class Origin:
    """Why and where a search is to start."""

    reason: Reason
    x: Floats
    rank: Rank = UNRANKED  # Of ``x``, if the search should count it as its best so far.
    spread: float | None = None  # The scale on which to search around ``x``, if that is known.
    previous: Any = None  # For a revisit or a revision, the state of the search before.

    @property
    def leading(self) -> bool:
        """Whether the search starts from the best that is known, and so may use shared results."""
        return self.reason in ("incumbent", "given", "resumed", "revised", "handover")


class PendingStep(Data):
    """What a search expected of a model-based step, kept by the portfolio until its result is in.

    Results come late and out of order, so a step is judged against the centre and the radius that
    it was taken from, not against those of the day.
    """

    centre: Floats
    at_centre: Rank
    length: float
    radius: float
    predicted: Rank = UNRANKED
    noise: float = 0.0  # By how much noise alone may change the gain.


@dataclass(frozen=True)
class Proposal(Generic[S]):
    """A search's new state, its sparks, and the expectations of those that are steps, by row."""

    state: S
    sparks: Sparks
    steps: Mapping[int, PendingStep] = field(default_factory=dict)


@dataclass(frozen=True)
class Results:
    """New results, with the kind of each spark and what was expected of it, if it was a step."""

    observed: Observations
    kinds: NDArray[np.str_]
    steps: tuple[PendingStep | None, ...]

    def __len__(self) -> int:
        return len(self.kinds)

    def __getitem__(self, rows: Bools) -> "Results":
        steps = tuple(self.steps[row] for row in np.flatnonzero(rows))
        return Results(self.observed[rows], self.kinds[rows], steps)


class Status(Data):
    """What a search tells the portfolio. A searcher sets only the fields that apply to it.

    Attributes
    ----------
    centre, rank
        The search's current point, and the rank of its best result.
    finished
        It has converged or given up, and should be stopped.
    capacity
        The most pending sparks that it can make use of.
    leading
        It started from, or has moved to, the best result that was known at the time.
    stalled
        Its model's steps keep failing, so an "on_stall" searcher may be tried.
    rugged
        They have failed so often that the function must be rugged here.
    slow
        It converges so slowly that a restart elsewhere deserves most of its trials.
    resolution
        Within this distance along each axis, it takes two points for the same optimum.
    exploration
        A factor on the global searches' share of the trials, from 0 to 1.
    expected_gain
        For a global search, the expected gain of a trial, in units of ``context.value_scale``.
    length_scales
        For a global search, its model's length scale for each parameter.
    basin
        For a global search, a point in a promising basin that no local search has had.
    needed
        The serial numbers of observations that the store must keep.
    """

    centre: Floats | None = None
    rank: Rank = UNRANKED
    finished: bool = False
    capacity: int = 64
    leading: bool = False
    stalled: bool = False
    rugged: bool = False
    slow: bool = False
    resolution: Floats | float = 0.0
    exploration: float = 1.0
    expected_gain: float = 0.0
    length_scales: Floats | None = None
    basin: Floats | None = None
    needed: Ints | None = None


@dataclass(frozen=True)
class RestartRules:
    """Which origins suit a local searcher's restarts; `restarts.choose_origin` applies them."""

    revisit: bool = False  # Every second restart revisits the best search, if that was rugged.
    neighbours: bool = False  # With discrete parameters, three in four start beside the best.
    basin_period: int = 1  # One restart in so many may go to a basin that a global search found.


@dataclass(frozen=True)
class Searcher(ABC, Generic[S]):
    """A search method in the portfolio, whose searches have states of type ``S``.

    Its methods are pure: they change nothing that is passed in, and draw only from ``rng``.

    Attributes
    ----------
    name
        What ``SurrogateFWA(without=...)`` calls it.
    kinds
        For a global searcher, the kinds of spark by which its results are credited to it.
    multi_objective
        Whether it runs when there are several objectives, instead of when there is one.
    """

    name: ClassVar[str]
    role: ClassVar[Role]
    kinds: ClassVar[tuple[str, ...]] = ()
    multi_objective: ClassVar[bool] = False
    restarts: ClassVar[RestartRules] = RestartRules()

    def suits(self, context: Context) -> bool:
        """Return whether the method applies to the problem, by what is known of it so far."""
        return True

    @abstractmethod
    def start(self, context: Context, origin: Origin) -> S | None:
        """Return the state of a new search, or None to decline this origin.

        The origin "incumbent" is offered after every ``tell`` from the first. A local searcher
        should decline it until there are enough observations, so that the initial design can run.
        """

    @abstractmethod
    def propose(self, state: S, context: Context, n: int, rng: np.random.Generator) -> Proposal[S]:
        """Propose up to ``n`` sparks, where ``n >= 1``. Other searches get what is left over.

        The points must be ones that could be evaluated, as `UnitCube.snap` makes them.
        """

    def update(self, state: S, context: Context, results: Results) -> S:
        """Return the state after a ``tell``.

        The results are the search's own, and may be none. The best search of each local searcher
        also gets the shared results, and a global search gets all. Ranks, as from
        ``results.observed.best()``, are pairs of violation and value, and the lesser is better.
        """
        return state

    @abstractmethod
    def status(self, state: S, context: Context) -> Status:
        """Describe a search. The portfolio asks after each of the three calls above."""
