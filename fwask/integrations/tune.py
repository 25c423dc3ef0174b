"""A search algorithm for Ray Tune."""

import copy
import dataclasses
import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fwask._checks import nearest
from fwask._copies import objects_in
from fwask._data import Floats
from fwask._extras import needs_extra
from fwask.goals import read_goals
from fwask.journal import values
from fwask.journal.header import doubt_choices, read_space, write_space
from fwask.optimizer.campaign import Campaign
from fwask.optimizer.starts import completed
from fwask.space import Choice, Integer, Layout, Real, layout_of
from fwask.strategies.base import Strategy, draw_seed
from fwask.trial import Report, Stepped, as_outcome, same

with needs_extra("FireworksSearch", "tune", "'ray[tune]'"):
    from ray.tune.search import Searcher, sample
    from ray.tune.search.variant_generator import assign_value, parse_spec_vars

__all__ = ["FireworksSearch"]

_VERSION = 3  # A checkpoint has the earliest version that can hold it.
_LONGEST_CURVE = 1000


class FireworksSearch(Searcher):
    """A Ray Tune searcher: ``tune.TuneConfig(search_alg=FireworksSearch(seed=0))``.

    Tune's bounded distributions and ``choice`` are searched, at any depth of ``param_space``.
    A distribution inside a ``choice`` is active only where that is chosen.
    Trials that end in an error or without the metric count as failures, and those that a scheduler
    ends early count as stopped. Checkpoints are JSON.

    Parameters
    ----------
    space, metric, mode
        As for any Tune searcher; by default they come from the ``Tuner``.
    seed, strategy, noisy
        As for `fwask.minimize`.
    points_to_evaluate
        A list of configs to run first, in order and once each. They are nested as the space is.
        A parameter that one leaves out takes the middle of its range, or its first choice.
    """

    def __init__(
        self,
        space: dict[str, Any] | None = None,
        metric: str | None = None,
        mode: str | None = None,
        *,
        seed: int | None = None,
        strategy: Strategy | str | None = None,
        noisy: bool = False,
        points_to_evaluate: Sequence[Mapping[str, Any]] | None = None,
    ) -> None:
        super().__init__(metric=metric, mode=mode)
        points = [] if points_to_evaluate is None else points_to_evaluate
        if not isinstance(points, Sequence) or not all(isinstance(it, Mapping) for it in points):
            raise TypeError(f"points_to_evaluate must be a list of dicts, got {points!r}")
        self._unread = list(points)  # These configs wait for the space to be known.
        self._waiting: list[list[float]] = []  # These are their numbers, until they are suggested.
        self._seed = draw_seed() if seed is None else seed
        self._strategy, self._noisy = strategy, noisy
        self._space: Layout | None = None
        # Its entries are ["ask", Tune's id, numbers] and ["tell", id, value]. A trial that
        # reported several values adds those to its "tell", and whether it was stopped. One of
        # points_to_evaluate has "given" in place of "ask".
        self._log: list[list[Any]] = []
        self._reported: dict[str, dict[Any, float | None]] = {}  # By trial and iteration.
        self._furthest = 0  # The most reports after which a trial was let go on.
        self._campaign: Campaign | None = None  # Made from the log when it is first needed.
        self._running: dict[str, Floats] = {}
        self._template: Any = None
        self._paths: list[tuple[Any, ...]] = []
        self._branches: dict[str, list[Any]] = {}  # For choices that hold distributions.
        if space:
            self._read(space)

    def set_search_properties(
        self, metric: str | None, mode: str | None, config: dict[str, Any], **spec: Any
    ) -> bool:
        self._metric, self._mode = metric or self._metric, mode or self._mode
        if self._space is not None and parse_spec_vars(config)[1]:
            return bool(self._log)  # Two spaces are an error, unless one was restored.
        if self._space is None and config:
            self._read(config)
        return True

    def suggest(self, trial_id: str) -> Any:
        campaign = self._current()
        if self._waiting:
            event, rows = "given", [campaign.expect(np.array(self._waiting.pop(0)))]
        else:
            event, rows = "ask", campaign.ask(1).tolist()
        for row in rows:
            self._running[trial_id] = campaign.history["numbers"][row]
            self._log.append([event, trial_id, self._running[trial_id].tolist()])
            config, x = copy.deepcopy(self._template), campaign.history.trial(row).x
            for path, name in zip(self._paths, campaign.history.space.parameters, strict=True):
                if name in x:
                    branches = self._branches.get(name)
                    value = copy.deepcopy(branches[x[name]]) if branches else x[name]
                    assign_value(config, path, value)
            return config
        return Searcher.FINISHED

    def on_trial_result(self, trial_id: str, result: dict[str, Any]) -> None:
        if trial_id in self._running and not result.get("done"):
            self._furthest = max(self._furthest, len(self._note_report(trial_id, result)))

    def _note_report(self, trial_id: str, result: dict[str, Any]) -> list[float | None]:
        """Add a result to a trial's reported values, unless it repeats one, and return those."""
        own = self._reported.setdefault(trial_id, {})
        value = as_outcome(result.get(self._metric or "_metric")).value
        own[result.get("training_iteration", len(own) + 1)] = value
        return [*own.values()]

    def on_trial_complete(
        self, trial_id: str, result: dict[str, Any] | None = None, error: bool = False
    ) -> None:
        campaign = self._current()
        if trial_id in self._running:
            # Tune passes on each result but that at which it stops a trial, and repeats the last
            # of a function that returns. Only a stop short of some other trial is an early one.
            seen = len(self._reported.get(trial_id, ()))
            reported = [None] if error or not result else self._note_report(trial_id, result)
            is_stopped = seen < len(reported) <= self._furthest and reported[-1] is not None
            is_stopped &= "training_iteration" in (result or ())
            steps = (
                [reported[:_LONGEST_CURVE], is_stopped] if len(reported) > 1 or is_stopped else []
            )
            self._reported.pop(trial_id, None)
            self._tell(campaign, trial_id, reported[-1], *steps)
            self._log.append(["tell", trial_id, reported[-1], *steps])

    def _tell(self, campaign: Campaign, trial_id: str, value: float | None, *steps: Any) -> None:
        outcome = as_outcome(value)
        if steps:
            curve = campaign.history.sign * np.array(steps[0], dtype=float)
            outcome = Stepped.of(outcome, curve.tolist(), stopped=steps[1])
        campaign.add(self._running.pop(trial_id), Report(-1, outcome))

    def save(self, checkpoint_path: str) -> None:
        has_steps = any(len(it) > 3 for it in self._log)
        has_points = self._unread or self._waiting or any(it[0] == "given" for it in self._log)
        state: dict[str, Any] = {
            "version": 3 if has_steps or has_points else 2 if self._branches else 1,
            "metric": self._metric,
            "mode": self._mode,
            "seed": self._seed,
        }
        if has_points:
            state |= {"unread": values.encode(self._unread), "waiting": self._waiting}
        if self._space is not None:
            layout = values.encode(
                [self._template, self._paths, self._branches][: 2 + bool(self._branches)]
            )
            state |= write_space(self._space) | {"layout": layout}
        Path(checkpoint_path).write_text(json.dumps(state | {"log": self._log}))

    def restore(self, checkpoint_path: str) -> None:
        state = json.loads(Path(checkpoint_path).read_text())
        if state["version"] > _VERSION:
            raise ValueError(f"{checkpoint_path} is from a newer fwask; upgrade fwask to open it")
        if "space" in state and self._space is None:
            if "$unsaved" in json.dumps([state["space"], state["layout"]]):
                raise ValueError(
                    "the saved space has objects that JSON cannot hold; pass it as space="
                )
            self._space = read_space(state)
            self._template, self._paths, *branches = values.decode(state["layout"])
            self._branches = dict(*branches)
        elif (
            "space" in state and self._space and write_space(self._space)["space"] != state["space"]
        ):
            raise ValueError(f"{checkpoint_path} is about another space: {state['space']}")
        if "space" in state:
            doubt_choices(state, checkpoint_path)
        self._metric, self._mode = state["metric"], state["mode"]
        self._seed, self._log, self._campaign = state["seed"], state["log"], None
        self._furthest = max((len(it[3]) - 1 for it in self._log if len(it) > 3), default=0)
        self._unread = [*values.decode(state.get("unread", [])), *self._unread]
        self._waiting = [*state.get("waiting", []), *self._waiting]
        self._queue_points()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_campaign": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The pickles of earlier releases lack these.
        vars(self).update({"_reported": {}, "_furthest": 0, "_unread": [], "_waiting": []} | state)

    def _read(self, config: dict[str, Any]) -> None:
        self._paths = []
        parameters: dict[str, Any] = {}
        self._template = self._take(config, (), (), None, parameters)
        self._space = layout_of(parameters)
        self._queue_points()

    def _queue_points(self) -> None:
        """Convert ``points_to_evaluate`` to numbers, and queue those that have not been run."""
        if (space := self._space) is None:
            return
        reader, points = _ConfigReader(space, self._paths, self._branches), [*self._waiting]
        for i, config in enumerate(self._unread):
            try:
                x = reader.read(config, self._template)
            except ValueError as error:
                raise ValueError(f"points_to_evaluate[{i}]: {error}") from None
            points.append(completed(x, space, read_goals(space)).tolist())
        asked = {tuple(it[2]) for it in self._log if it[0] != "tell"}
        self._waiting = [list(it) for it in dict.fromkeys(map(tuple, points)) if it not in asked]
        self._unread = []

    def _take(
        self,
        config: Any,
        at: tuple[Any, ...],
        label: tuple[Any, ...],
        when: str | None,
        parameters: dict[str, Any],
    ) -> Any:
        """Add the distributions in a part of the space, and return that part without them."""
        template = {"part": copy.deepcopy(config)}
        _, domains, grids = parse_spec_vars({"part": config})
        if grids:
            raise ValueError("FireworksSearch cannot follow grid_search; use tune.choice")
        for (_, *path), domain in domains:
            assign_value(template, ("part", *path), None)
            name = "/".join(map(str, (*label, *path)))
            self._paths.append((*at, *path))
            options = list(domain.categories) if isinstance(domain, sample.Categorical) else []
            if not any(parse_spec_vars({"options": options})[1:]):
                parameters[name] = dataclasses.replace(_parameter(name, domain), when=when)
                continue
            parameters[name] = Choice(range(len(options)), when=when)
            self._branches[name] = [
                self._take(option, (*at, *path), (name, i), f"`{name}` == {i}", parameters)
                for i, option in enumerate(options)
            ]
        return template["part"]

    def _current(self) -> Campaign:
        if self._space is None or self._mode is None:
            raise RuntimeError(
                "FireworksSearch needs a param_space and a mode, from the Tuner or of its own"
            )
        if self._campaign is None:
            self._campaign = Campaign(
                self._space,
                strategy=self._strategy,
                seed=self._seed,
                noisy=self._noisy,
                direction="maximize" if self._mode == "max" else "minimize",
            )
            self._replay(self._campaign)
        return self._campaign

    def _replay(self, campaign: Campaign) -> None:
        """Replay the log: repeat its asks while they give the same points; add every result."""
        self._running, exact = {}, True
        for event, trial_id, payload, *steps in self._log:
            if event == "tell":
                self._tell(campaign, trial_id, payload, *steps)
                continue
            self._running[trial_id] = point = np.array(payload)
            if event == "given":
                campaign.expect(point)
                continue
            for row in campaign.ask(int(exact)).tolist():
                if not (exact := np.array_equal(campaign.history["numbers"][row], point)):
                    campaign.withdraw(row)


class _ConfigReader:
    """The conversion of a Tune config, which may be incomplete, to values by parameter name."""

    def __init__(
        self, space: Layout, paths: list[tuple[Any, ...]], branches: dict[str, list[Any]]
    ) -> None:
        self._space, self._branches = space, branches
        # Two branches can have a parameter at one path, so its condition is part of the key.
        pairs = zip(paths, space.parameters.items(), strict=True)
        self._names = {(path, parameter.when): name for path, (name, parameter) in pairs}

    def read(
        self,
        given: Any,
        template: Any,
        at: tuple[Any, ...] = (),
        when: str | None = None,
        whole: bool = False,
    ) -> dict[str, Any]:
        """Return the values in the part of a config at the path ``at``, or raise ValueError.

        ``template`` is the same part of the space, and ``when`` is the condition of its branch.
        If ``whole`` is true, the part may leave nothing out.
        """
        label = "/".join(map(str, at))
        if (name := self._names.get((at, when))) is not None:
            if name in self._branches:
                return self._read_branch(given, name, at, whole)
            alone = dataclasses.replace(self._space.parameters[name], when=None)
            layout_of({label: alone}).numbers({label: given})  # It raises for an invalid value.
            return {name: given}
        if isinstance(template, dict) and isinstance(given, Mapping):
            parts = _nested(given, template)
            for key in parts.keys() - template.keys():
                path = "/".join(map(str, (*at, key)))
                raise ValueError(f"the space has no {path!r}; {nearest(key, map(str, template))}")
            if whole and len(parts) < len(template):
                raise ValueError(f"{label!r} is incomplete")
        elif isinstance(template, list | tuple) and isinstance(given, list | tuple):
            if len(given) != len(template):
                raise ValueError(f"{label!r} has {len(template)} elements, got {len(given)}")
            parts = dict(enumerate(given))
        elif isinstance(template, dict | list | tuple):
            raise ValueError(f"{label!r} is a {type(template).__name__}, got {given!r}")
        elif _is_same_constant(given, template):
            return {}
        else:
            raise ValueError(f"{label!r} is the constant {template!r}, got {given!r}")
        found = (self.read(it, template[key], (*at, key), when, whole) for key, it in parts.items())
        return {name: value for part in found for name, value in part.items()}

    def _read_branch(
        self, given: Any, name: str, at: tuple[Any, ...], whole: bool
    ) -> dict[str, Any]:
        """Read a choice as the first option that it matches in full, or else in part."""
        reasons = {}
        for strictly in (True,) if whole else (True, False):
            for i, option in enumerate(self._branches[name]):
                try:
                    return {name: i} | self.read(given, option, at, f"`{name}` == {i}", strictly)
                except ValueError as error:
                    reasons[i] = f"option {i}: {error}"
        raise ValueError(f"{given!r} fits no option of {name!r} ({'; '.join(reasons.values())})")


def _nested(given: Mapping[Any, Any], template: dict[Any, Any]) -> dict[Any, Any]:
    """Return a config with the first part of each flat key, such as ``model/rate``, as a dict."""
    parts = dict(given)
    for key in given.keys() - template.keys():
        head, slash, rest = str(key).partition("/")
        if slash and isinstance(parts.get(head, {}), Mapping):
            parts[head] = {**parts.get(head, {}), rest: parts.pop(key)}
    return parts


def _is_same_constant(given: Any, constant: Any) -> bool:
    """Compare a value with a constant of the space. A copied object is known by its description."""
    if objects_in([given, constant]):
        return bool(values.encode(given) == values.encode(constant))
    return same(given, constant)


def _parameter(name: str, domain: Any) -> Real | Integer | Choice:
    if isinstance(domain, sample.Categorical):
        if any(isinstance(it, sample.Domain) for it in objects_in(domain.categories)):
            raise ValueError(f"parameter {name!r}: put its distributions in dicts or lists")
        return Choice(domain.categories)
    sampler, step = domain.get_sampler(), None
    if isinstance(sampler, sample.Quantized):
        step, sampler = sampler.q, sampler.sampler
    if not isinstance(sampler, sample.Uniform | sample.LogUniform):
        raise ValueError(f"parameter {name!r} has no bounds; use tune.uniform or the like")
    log, low, high = isinstance(sampler, sample.LogUniform), domain.lower, domain.upper
    whole = isinstance(domain, sample.Integer)
    if whole and step in (None, 1):
        return Integer(low, high - 1, log=log)  # Tune leaves the upper bound out.
    if step is None:
        return Real(low, high, log=log)
    # Tune's grid is the multiples of the step. It is searched evenly, even for qloguniform.
    low = round(math.ceil(low / step - 1e-9) * step, 14)
    return Integer(low, high, step=int(step)) if whole else Real(low, high, step=step)
