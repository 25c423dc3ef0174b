import os
import signal
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import pytest
from hypothesis import HealthCheck, settings

from fwask.evaluators import (
    ExecutorEvaluator,
    ProcessEvaluator,
    RayEvaluator,
    SerialEvaluator,
    SlurmEvaluator,
)
from fwask.evaluators.ray.startup import import_ray, private_ray
from fwask.strategies import base
from tests.helpers import WINDOWS, dask_client
from tests.seed_shift import sitecustomize as seed_shift
from tests.slurm import slurm_cluster, why_no_slurm

os.environ.pop("RAY_ADDRESS", None)  # No test may reach a cluster that it did not start.
os.environ.update(RAY_worker_niceness="0")  # Else Ray's workers wait behind the other tests.

# A shell starts background jobs with SIGINT ignored, and the tests' processes would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# These files have few tests, and take minutes. If one began last, a core would be left idle.
LONGEST = {"test_wine.py", "test_whole_problems.py", "test_examples.py", "test_watching.py"}


def pytest_addoption(parser):
    parser.addoption(
        "--seed-shift",
        type=int,
        default=0,
        metavar="N",
        help="give every strategy other random numbers, in subprocesses too (N >= 0)",
    )


def pytest_configure(config):
    shift = config.getoption("--seed-shift")
    if shift < 0:
        raise pytest.UsageError(f"--seed-shift must be at least 0, got {shift}")
    if shift and not seed_shift.is_applied(base):  # A worker of pytest-xdist starts with it.
        seed_shift.apply(base)
        os.environ.update(seed_shift.environment(shift))


@pytest.hookimpl(tryfirst=True)  # Before ``-m`` selects by marker.
def pytest_collection_modifyitems(items):
    """Mark the doctests that run a search, and put the files that take longest first."""
    sizes = Counter(item.path for item in items)
    items.sort(key=lambda item: (item.path.name not in LONGEST, -sizes[item.path]))
    for item in items:
        if isinstance(item, pytest.DoctestItem) and any(
            "seed" in example.source for example in item.dtest.examples
        ):
            item.add_marker(pytest.mark.search)


def pytest_report_header(config):
    return f"seed shift: {config.getoption('--seed-shift')}"


@pytest.fixture
def unshifted(monkeypatch):
    """Suspend ``--seed-shift``, for a test that replays what was recorded without it."""
    monkeypatch.delenv(seed_shift.VARIABLE, raising=False)


@pytest.fixture(scope="module")
def ray():
    if WINDOWS:
        pytest.skip("RayEvaluator does not run on Windows")
    with private_ray(num_cpus=4, object_store_memory=2**28):
        yield import_ray()


@pytest.fixture(scope="module")
def dask():
    pytest.importorskip("distributed")
    with dask_client() as client:
        yield client


@pytest.fixture(scope="module")
def slurm_daemons():
    if reason := why_no_slurm():
        pytest.skip(reason)
    with slurm_cluster() as cluster:
        yield cluster


@pytest.fixture
def slurm(slurm_daemons, monkeypatch, tmp_path):
    for name, value in slurm_daemons.env.items():
        monkeypatch.setenv(name, value)
    monkeypatch.chdir(tmp_path)
    yield slurm_daemons
    slurm_daemons.settle()


@pytest.fixture
def evaluator(request):
    """Two workers of the kind that the test's parameter names."""
    match request.param:
        case "serial":
            yield SerialEvaluator()
        case "process":
            yield ProcessEvaluator(2)
        case "ray":
            request.getfixturevalue("ray")
            yield RayEvaluator(2)
        case "slurm":
            request.getfixturevalue("slurm")
            yield SlurmEvaluator(2, poll=0.3)
        case "dask":
            yield ExecutorEvaluator(request.getfixturevalue("dask").get_executor(), 2)
        case "threads":
            with ThreadPoolExecutor(2) as executor:
                yield ExecutorEvaluator(executor, 2)
        case "futures":
            with ProcessPoolExecutor(2, get_context("spawn")) as executor:
                yield ExecutorEvaluator(executor, 2)
