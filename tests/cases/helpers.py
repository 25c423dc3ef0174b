import fwask

SPACE = {"a": (0, 4), "b": (0, 4)}
CASES = {"cold": {"t": -1}, "warm": {"t": 0}, "hot": {"t": 2}}
# The worst cost is least at a = 1.5, where cold and hot are level, and b = 3, where hot binds.
GOALS = {"minimize": "max(each(cost))", "subject_to": "swing >= 1"}


def model(x):
    return {"cost": (x["a"] - 1 - x["t"]) ** 2 + x["b"], "swing": x["b"] - x["t"]}


def run(budget, objective=model, cases=CASES, **settings):
    return fwask.optimize(objective, SPACE, budget, cases=cases, **{"seed": 0, **GOALS, **settings})


def finish(opt, trial, objective=model):
    for name, values in opt.cases.items():
        if name not in trial.cases:
            told = opt.tell(trial, objective({**trial.x, **values}), case=name)
    return told


def judged(results, **goals):
    """The trial that these results by case make, at a = 1 and b = 2."""
    opt = fwask.Optimizer(SPACE, cases=CASES, **goals)
    return opt.add({"a": 1, "b": 2}, dict(zip(CASES, results, strict=True))), opt
