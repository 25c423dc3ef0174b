"""A search algorithm for Ray Tune."""

import copy
import dataclasses
import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from fwask._copies import objects_in
from fwask._data import Floats
from fwask._extras import needs_extra
from fwask.journal import values
from fwask.journal.header import doubt_choices, read_space, write_space
from fwask.optimizer.campaign import Campaign
from fwask.space import Choice, Integer, Layout, Real, layout_of
from fwask.strategies.base import Strategy, draw_seed
from fwask.trial import Report, Stepped, as_outcome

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
    ) -> None:
        super().__init__(metric=metric, mode=mode)
        self._seed = draw_seed() if seed is None else seed
        self._strategy, self._noisy = strategy, noisy
        self._space: Layout | None = None
        # Its entries are ["ask", Tune's id, numbers] and ["tell", id, value]. A trial that
        # reported several values adds those to its "tell", and whether it was stopped.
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
        for row in campaign.ask(1).tolist():
            self._running[trial_id] = campaign.history["numbers"][row]
            self._log.append(["ask", trial_id, self._running[trial_id].tolist()])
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
        state = {
            "version": 3 if has_steps else 2 if self._branches else 1,
            "metric": self._metric,
            "mode": self._mode,
            "seed": self._seed,
        }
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

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_campaign": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(
            {"_reported": {}, "_furthest": 0} | state
        )  # Earlier releases had neither.

    def _read(self, config: dict[str, Any]) -> None:
        self._paths = []
        parameters: dict[str, Any] = {}
        self._template = self._take(config, (), (), None, parameters)
        self._space = layout_of(parameters)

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
            for row in campaign.ask(int(exact)).tolist():
                if not (exact := np.array_equal(campaign.history["numbers"][row], point)):
                    campaign.withdraw(row)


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
