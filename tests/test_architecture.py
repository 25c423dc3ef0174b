import ast
import importlib
import subprocess
import sys

import pytest

from tests.helpers import ROOT

# A module may import only from those before it.
LAYERS = [
    "_version",
    "_extras",
    "_checks",
    "_data",
    "_copies",
    "_advice",
    "text",
    "space",
    "trial",
    "operators",
    "models",
    "strategies",
    "record",
    "journal",
    "optimizer",
    "evaluators",
    "run",
    "functions",
    "plot",
    "integrations",
    "cli",
    "__main__",
    "__init__",
]
PUBLIC = {
    "fwask": """Choice DynFWA EFWA FAO FWA Firefly Integer Interrupted JournalError Optimizer
        Outcome PSO PerWorker Real Result Space SurrogateFWA
        Trial current_trial load maximize minimize""",
    "fwask.evaluators": """Command Evaluator ExecutorEvaluator Pool ProcessEvaluator RayEvaluator
        Report SerialEvaluator evaluate""",
    "fwask.strategies": """Data DynFWA EFWA FAO FWA Firefly Generational PSO Sparks State
        Strategy SurrogateFWA""",
    "fwask.operators": """amplitude_floor amplitudes choose_count choose_half dynamic_amplitude
        explode gaussian_scale gaussian_toward map_clip map_modulo map_uniform select_best_worst
        select_by_distance select_elite_random spark_counts""",
    "fwask.functions": """Function ackley ackley_2010 cigar easom ellipse griewank michalewicz
        rastrigin rosenbrock schwefel schwefel_2010 shubert sphere tablet yang""",
    "fwask.plot": "convergence landscape parameters timeline",
    "fwask.integrations.optuna": "FireworksSampler",
    "fwask.integrations.scipy": "fireworks",
    "fwask.integrations.tune": "FireworksSearch",
}


def imports():
    """Each layer, with each module that it imports."""
    for path in (ROOT / "fwask").rglob("*.py"):
        layer = path.relative_to(ROOT / "fwask").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from ((layer, alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                yield from ((layer, [*node.module.split("."), alias.name]) for alias in node.names)


def test_imports_point_one_way():
    for layer, (package, *rest) in imports():
        if package == "fwask":
            assert LAYERS.index(rest[0]) <= LAYERS.index(layer), (layer, rest)
            assert (
                layer != "evaluators"
                or LAYERS.index(rest[0]) <= LAYERS.index("trial")
                or rest[0] == layer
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
