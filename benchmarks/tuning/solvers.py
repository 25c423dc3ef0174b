"""fwask, TPE and random search behind one call: ``solver(objective, space, budget, batch, seed)``.

Each returns its own answer, as a point of the (dict) space.
"""

import numpy as np

import fwask
from benchmarks.bbob.peers import tpe_study


def with_fwask(objective, space, budget, batch, seed, **settings):
    return fwask.minimize(objective, space, budget, batch_size=batch, seed=seed, **settings).x


def with_random(objective, space, budget, batch, seed):
    space = fwask.Space(space)
    return min(
        map(
            space.decode,
            fwask.space.layout_of(space).box.sample(budget, np.random.default_rng(seed)),
        ),
        key=objective,
    )


def with_tpe(objective, space, budget, batch, seed):
    from optuna import distributions

    def distribution(parameter):
        if isinstance(parameter, fwask.Choice):
            return distributions.CategoricalDistribution(parameter.choices)
        whole = isinstance(parameter, fwask.Integer)
        kind = distributions.IntDistribution if whole else distributions.FloatDistribution
        return kind(parameter.low, parameter.high, log=parameter.log, step=parameter.step)

    study, ranked = tpe_study(seed), []
    fixed = {name: distribution(item) for name, item in fwask.Space(space).parameters.items()}
    for done in range(0, budget, batch):
        for trial in [study.ask(fixed) for _ in range(min(batch, budget - done))]:
            outcome = objective(trial.params)
            outcome = outcome if isinstance(outcome, fwask.Outcome) else fwask.Outcome(outcome)
            for index, constraint in enumerate(outcome.constraints):
                trial.set_constraint(str(index), constraint)
            study.tell(trial, outcome.value)
            ranked.append(
                (np.clip(outcome.constraints, 0, None).sum(), outcome.value, trial.params)
            )
    return min(ranked, key=lambda entry: entry[:2])[2]


def named(bounds):
    return {f"x{index}": pair for index, pair in enumerate(bounds)}


def as_array(x):
    return np.array(list(x.values()), dtype=float)
