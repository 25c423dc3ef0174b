"""The generator for the gest-api standard."""

import pickle

import numpy as np
import pytest
from gest_api.vocs import VOCS, ContinuousVariable, DiscreteVariable, MinimizeObjective

from fwask.integrations.gest import FireworksGenerator
from tests.helpers import Script
from tests.problems import hypervolume_share, two_bowls


def vocs(**fields):
    return VOCS(**{"variables": {"x": [-2, 2]}, "objectives": {"f": "MINIMIZE"}} | fields)


def run(generator, simulate, batches, size=2):
    results = []
    for _ in range(batches):
        results += [point | simulate(point) for point in generator.suggest(size)][::-1]
        generator.ingest(results[-size:])
    generator.finalize()
    return results


def trials(generator):
    return generator._campaign.result().trials


def test_points_have_the_variables_the_constants_and_an_id():
    whole = ContinuousVariable(domain=[0.5, 3.5], dtype=int)
    variables = {"beam:x": [0, 1], "size": {8, 2, 4}, "metal": {"tin", "zinc"}, "n": whole}
    generator = FireworksGenerator(vocs(variables=variables, constants={"mesh": "fine"}), seed=0)
    points = [*generator.suggest(7), *generator.suggest(), *generator.suggest(0)]
    assert generator.returns_id and [point["_id"] for point in points] == [*range(8)]
    for point in points:
        assert point.keys() == {*variables, "mesh", "_id"} and point["mesh"] == "fine"
        assert 0 <= point["beam:x"] <= 1 and point["size"] in (2, 4, 8) and point["n"] in (1, 2, 3)


@pytest.mark.search
@pytest.mark.parametrize(
    ("direction", "constraint", "best"),
    [
        ("MAXIMIZE", ["LESS_THAN", 500], 0.5),
        ("MINIMIZE", ["GREATER_THAN", -500], -0.5),
        ("MAXIMIZE", ["BOUNDS", 200, 700], 0.7),
        ("MINIMIZE", ["BOUNDS", 200, np.inf], 0.2),
    ],
)
def test_the_search_ends_on_the_constraint(direction, constraint, best):
    problem = vocs(objectives={"f": direction}, constraints={"c`": constraint}, observables=["log"])
    generator = FireworksGenerator(problem, seed=0)
    results = run(generator, lambda p: {"f": p["x"], "c`": 1000 * p["x"], "log": "text"}, 10)
    feasible = [it["x"] for it in results if problem.constraints["c`"].check(it["c`"])]
    assert (max if direction == "MAXIMIZE" else min)(feasible) == pytest.approx(best, abs=0.01)


@pytest.mark.parametrize(
    ("constraint", "expected"),
    [
        (["LESS_THAN", 1], [True, False, False]),
        (["GREATER_THAN", 1], [False, False, True]),
        (["BOUNDS", 0, 1], [True, True, False]),
    ],
)
def test_a_value_on_a_limit_is_judged_as_the_standard_judges_it(constraint, expected):
    generator = FireworksGenerator(vocs(constraints={"f": constraint}))
    generator.ingest([{"x": it, "f": it} for it in range(3)])
    assert [trial.feasible for trial in trials(generator)] == expected


@pytest.mark.search
def test_two_objectives():
    def simulate(point):
        a, b = two_bowls(np.array([point["p"], point["q"]])).values()
        return {"a": -a, "b": b}

    variables, objectives = {"p": [-1, 3], "q": [-1, 3]}, {"a": "MAXIMIZE", "b": "MINIMIZE"}
    generator = FireworksGenerator(vocs(variables=variables, objectives=objectives), seed=0)
    results = run(generator, simulate, 18)
    assert hypervolume_share(np.array([it["p"], it["q"]]) for it in results) > 0.85


def test_missing_and_nan_results_are_failures():
    generator = FireworksGenerator(vocs(constraints={"c": ["LESS_THAN", 0]}), seed=0)
    with pytest.warns(UserWarning, match="a result has no 'f'"):
        generator.ingest([generator.suggest()[0] | {"F": 1, "c": 1}])
    outputs = [{"f": np.nan, "c": 0}, {"f": 1, "c": None}, {"f": np.inf, "c": 0}, {"f": 1, "c": 1}]
    generator.ingest([a | b for a, b in zip(generator.suggest(4), outputs, strict=True)])
    generator.ingest(generator.suggest(1))
    assert [it.status for it in trials(generator)] == [*["failed"] * 4, "done", "failed"]


@pytest.mark.search
def test_points_from_elsewhere_steer_the_search():
    generator = FireworksGenerator(vocs(variables={"x": [-2, 2], "n": {1, 2}}), seed=0)
    points = [(x, n) for x in np.linspace(-3, 3, 10) for n in (1, 2, 3)]
    generator.ingest([{"x": x, "n": n, "f": (x - 0.7) ** 2 + n} for x, n in points])
    results = run(generator, lambda p: {"f": (p["x"] - 0.7) ** 2 + p["n"]}, 4)
    assert len(trials(generator)) == 38 and min(it["f"] for it in results) < 1.02
    assert all(abs(it["x"]) <= 2 and it["n"] < 3 for it in results)


def test_a_result_is_recorded_where_it_was_evaluated_and_only_once():
    variables = {"x": [-2, 2], "gap": DiscreteVariable(values={0.1, 0.3}, dtype="float32")}
    generator = FireworksGenerator(vocs(variables=variables), seed=0)
    moved, rounded = generator.suggest(2)
    results = [
        moved | {"x": 0.125, "f": 1},
        {"_id": np.int64(1), "gap": np.float32(rounded["gap"]), "f": np.array([2.0])},
    ]
    generator.ingest(results)
    generator.ingest(results)
    assert [(it.x["x"], it.value) for it in trials(generator)] == [(0.125, 1), (rounded["x"], 2)]


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ({"_id": 7, "x": 0, "f": 1}, "no point with the _id 7"),
        ({"f": 1}, r"missing parameters: \['x'\]"),
        ({"x": np.nan, "f": 1}, "'x': expected a number"),
        ({"x": 0, "f": "low"}, "'f' must be one number"),
        ([0, 1], "must be a dict"),
    ],
)
def test_a_bad_result_is_named_and_nothing_is_recorded(bad, cause):
    generator = FireworksGenerator(vocs())
    with pytest.raises((TypeError, ValueError), match=cause):
        generator.ingest([generator.suggest()[0] | {"f": 1}, bad])
    assert [it.status for it in trials(generator)] == ["pending"]


def test_a_request_for_too_many_points_loses_none():
    generator = FireworksGenerator(vocs(variables={"x": {1, 2, 3}}))
    with pytest.raises(ValueError, match="only 3 new ones"):
        generator.suggest(4)
    assert {it["x"] for it in generator.suggest(2) + generator.suggest(1)} == {1, 2, 3}
    with pytest.raises(ValueError, match="num_points"):
        generator.suggest(-1)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"objectives": {}}, "needs an objective"),
        ({"objectives": {"f": "EXPLORE"}}, "'f'.*ExploreObjective"),
        ({"objectives": dict.fromkeys("abcde", "MINIMIZE")}, "at most 4 objectives"),
        ({"objectives": {"f": MinimizeObjective(dtype=(float, (2,)))}}, "'f' has the array dtype"),
        ({"variables": {"x": "CONTEXTUAL"}}, "'x'.*ContextualVariable"),
        ({"variables": {"x": [0, np.inf]}}, "'x': bounds must be finite"),
        ({"constants": {"x": 1}}, "both a variable and a constant"),
        ({"constraints": {"c": ["LESS_THAN", -np.inf]}}, "'c': no number is"),
    ],
)
def test_what_is_not_supported_is_refused(fields, cause):
    with pytest.raises(ValueError, match=cause):
        FireworksGenerator(vocs(**fields))


def test_a_pickled_generator_goes_on_alike():
    def simulate(point):
        return {"f": point["x"] ** 2, "c": point["x"]}

    generator = FireworksGenerator(vocs(constraints={"c": ["GREATER_THAN", 1]}), seed=0)
    run(generator, simulate, 4)
    copy = pickle.loads(pickle.dumps(generator))
    assert run(copy, simulate, 2) == run(generator, simulate, 2)


ENSEMBLE = """
import sys

from gest_api.vocs import VOCS
from libensemble import Ensemble
from libensemble.alloc_funcs.start_only_persistent import only_persistent_gens
from libensemble.specs import AllocSpecs, ExitCriteria, GenSpecs, LibeSpecs, SimSpecs

from fwask.integrations.gest import FireworksGenerator


def refuse_network(event, args):
    if event.startswith("socket.") and event not in ("socket.__new__", "socket.gethostname"):
        raise RuntimeError(f"the run tried to use the network: {event}")


def simulate(point):
    x, y = point["x"], point["y"]
    return {"f": x**2 + y**2 + point["offset"] + (point["metal"] == "tin"), "c": x + y}


if __name__ == "__main__":
    sys.addaudithook(refuse_network)
    vocs = VOCS(
        variables={"x": [-2, 2], "y": [-2, 2], "metal": {"tin", "zinc"}},
        constants={"offset": 3.0},
        objectives={"f": "MINIMIZE"},
        constraints={"c": ["GREATER_THAN", 1]},
    )
    ensemble = Ensemble(
        libE_specs=LibeSpecs(comms="local", nworkers=3, disable_resource_manager=True),
        sim_specs=SimSpecs(simulator=simulate, vocs=vocs),
        gen_specs=GenSpecs(generator=FireworksGenerator(vocs, seed=0), vocs=vocs, batch_size=2),
        alloc_specs=AllocSpecs(alloc_f=only_persistent_gens),
        exit_criteria=ExitCriteria(sim_max=40),
    )
    history, _, flag = ensemble.run()
    done = history[history["sim_ended"]]
    print("result:", flag, len(done), done["f"][done["c"] > 1].min())
"""


@pytest.mark.search
def test_a_constrained_problem_under_libensemble(tmp_path):
    with Script(tmp_path, ENSEMBLE) as script:
        flag, count, best = map(float, script.finish().rpartition("result:")[2].split()[:3])
    assert flag == 0 and count >= 40 and 3.5 <= best < 3.6


def test_a_result_whose_id_is_an_empty_cell_of_a_table_is_from_elsewhere():
    generator = FireworksGenerator(vocs())
    generator.ingest([{"x": 1.0, "f": 2.0, "_id": np.nan}])
    assert [(it.kind, it.value) for it in trials(generator)] == [("added", 2.0)]
