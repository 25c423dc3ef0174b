import ast
import graphlib
import importlib
import re
import subprocess
import sys
import tomllib

import pytest
from packaging.requirements import Requirement

from tests.helpers import ROOT

# A module may import only from those before it.
LAYERS = [
    "_version",
    "_extras",
    "_checks",
    "_data",
    "_copies",
    "_advice",
    "_sharing",
    "_lock",
    "text",
    "expressions",
    "space",
    "outputs",
    "estimate",
    "cases",
    "trial",
    "evaluations",
    "models",
    "goals",
    "operators",
    "strategies",
    "record",
    "journal",
    "sheets",
    "evidence",
    "optimizer",
    "evaluators",
    "run",
    "functions",
    "plot",
    "report",
    "integrations",
    "cli",
    "__main__",
    "__init__",
]
PUBLIC = {
    "fwask": """Choice DynFWA EFWA Estimate FAO FWA Fidelity Firefly Integer Interrupted
        JournalError Optimizer Outcome PSO PerWorker Real Result Space SurrogateFWA
        Trial current_trial load maximize minimize optimize sample""",
    "fwask.evaluators": """Command Evaluator ExecutorEvaluator Pool ProcessEvaluator RayEvaluator
        Report SerialEvaluator SlurmEvaluator evaluate""",
    "fwask.strategies": """Data DynFWA EFWA FAO FWA Firefly Generational PSO Sparks State
        Strategy SurrogateFWA""",
    "fwask.operators": """amplitude_floor amplitudes choose_count choose_half dynamic_amplitude
        explode gaussian_scale gaussian_toward map_clip map_modulo map_uniform select_best_worst
        select_by_distance select_elite_random spark_counts""",
    "fwask.functions": """Function ackley ackley_2010 cigar easom ellipse griewank michalewicz
        rastrigin rosenbrock schwefel schwefel_2010 shubert sphere tablet yang""",
    "fwask.plot": "convergence front landscape parameters timeline",
    "fwask.integrations.gest": "FireworksGenerator",
    "fwask.integrations.optuna": "FireworksSampler",
    "fwask.integrations.scipy": "fireworks",
    "fwask.integrations.sklearn": "FireworksSearchCV",
    "fwask.integrations.tune": "FireworksSearch",
}


TREES = {path: ast.parse(path.read_text()) for path in (ROOT / "fwask").rglob("*.py")}


def imports():
    """Each layer, with each module that it imports."""
    for path, tree in TREES.items():
        layer = path.relative_to(ROOT / "fwask").parts[0].removesuffix(".py")
        yield from ((layer, name.split(".")) for name in imported_by(tree))


def imported_by(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def underscore_names(tree):
    """Those that a module defines, and those that it takes from some other object."""
    defined, used = set(), set()
    for node in ast.walk(tree):
        match node:
            case ast.Attribute(ast.Name("self" | "cls"), name, ast.Store()):
                defined.add(name)
            case ast.FunctionDef(name) | ast.ClassDef(name) | ast.Name(name, ast.Store()):
                defined.add(name)
            case ast.Attribute(_, name) | ast.alias(name):
                used.add(name)
    return [{name for name in names if re.match("_[^_]", name)} for names in (defined, used)]


def test_no_package_uses_the_underscore_names_of_another():
    names = {path: underscore_names(tree) for path, tree in TREES.items()}
    ours = set().union(*(defined for defined, _ in names.values()))
    for path, (_, used) in names.items():
        own = set().union(*(names[other][0] for other in names if other.parent == path.parent))
        assert not used & ours - own, path


def test_no_modules_import_each_other_in_a_circle():
    def dotted(path):
        return ".".join(path.relative_to(ROOT).with_suffix("").parts)

    modules = {dotted(path): tree for path, tree in TREES.items()}
    graph = {
        module: {name for full in imported_by(tree) for name in (full, full.rpartition(".")[0])}
        for module, tree in modules.items()
    }
    assert set(modules) <= set(graphlib.TopologicalSorter(graph).static_order())


def test_imports_point_one_way():
    for layer, (package, *rest) in imports():
        if package == "fwask":
            assert LAYERS.index(rest[0]) <= LAYERS.index(layer), (layer, rest)
            assert (
                layer != "evaluators"
                or rest[0] == layer
                or (LAYERS.index(rest[0]) <= LAYERS.index("goals") and rest[0] != "models")
            )
        if layer in ("operators", "models", "strategies"):
            assert package not in ("time", "datetime", "os", "io", "pathlib", "logging", "random")


@pytest.mark.parametrize("name", PUBLIC)
def test_the_public_names_are_pinned(name):
    module = importlib.import_module(name)
    assert sorted(module.__all__) == sorted(PUBLIC[name].split())
    assert all(hasattr(module, public) for public in module.__all__)


def python(source):
    return subprocess.run([sys.executable, "-c", source], capture_output=True, text=True, cwd=ROOT)


def test_importing_fwask_loads_nothing_heavy():
    loaded = python(
        "import sys, fwask, fwask.evaluators, fwask.cli; print(*sys.modules)"
    ).stdout.split()
    assert "fwask.cli" in loaded and not {"ray", "matplotlib", "optuna", "pandas"} & set(loaded)
    assert "filelock" not in loaded  # From Python 3.12, it makes two threads that fork raise.


@pytest.mark.parametrize(
    ("module", "missing", "advice"),
    [
        ("plot", "matplotlib", "matplotlib"),
        ("integrations.optuna", "optuna", "optuna"),
        ("integrations.tune", "pyarrow", "'ray[tune]'"),
    ],
)
def test_a_missing_extra_says_what_to_install(module, missing, advice):
    run = python(f"import sys; sys.modules[{missing!r}] = None; import fwask.{module}")
    assert run.stderr.strip().endswith(f"pip install {advice}")


def test_the_oldest_releases_allowed():
    """2.49 is the last Ray for Intel macOS."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    allowed = {it.name: it.specifier for it in map(Requirement, project["dependencies"])}
    assert "2.49.0" in allowed["ray"]
