"""One conformance suite for every evaluator, then what those that can kill must survive."""

import os
import random
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

import fwask
from fwask.evaluators import Command, ProcessEvaluator, RayEvaluator, SlurmEvaluator
from tests.helpers import (
    BOX,
    EVALUATORS,
    MIXED,
    NAMES,
    alive,
    lines,
    mixed,
    note,
    slow,
    sphere,
    wait_until,
)

every = pytest.mark.parametrize("evaluator", EVALUATORS, indirect=True)
killers = pytest.mark.parametrize("evaluator", ["process", "ray", slow("slurm")], indirect=True)


@pytest.mark.parametrize(
    "evaluator",
    ["serial", "threads", "futures", "dask", "process", "ray", slow("slurm")],
    indirect=True,
)
def test_map_keeps_order_outcomes_failures_and_identity(evaluator):
    offset = 5

    def objective(x):
        trial = fwask.current_trial()
        time.sleep(random.random() / 50)
        value, x[0] = x[0] + offset, 99
        if trial.id == 2:
            raise RuntimeError("diverged")
        if trial.id == 3:
            sys.exit(4)
        return fwask.Outcome(
            value,
            [-1],
            {"id": trial.id, "seed": trial.seed, "slot": trial.worker, "lock": threading.Lock()},
        )

    trials = fwask.Optimizer(BOX).ask(9)
    with evaluator.start(objective) as pool:
        outcomes = pool.map(trials[:5]) + pool.map([]) + pool.map(trials[5:])
    pool.close()
    assert [outcome.error for outcome in outcomes[2:4]] == [
        "RuntimeError: diverged",
        "SystemExit: 4",
    ]
    for trial, outcome in zip(trials, outcomes, strict=True):
        if trial.id not in (2, 3):
            assert (outcome.value, outcome.constraints) == (trial.x[0] + 5, (-1,))
            assert (outcome.info["id"], outcome.info["seed"]) == (trial.id, trial.seed)
            assert outcome.info["slot"] in (0, 1) and "lock" in repr(outcome.info["lock"])
    assert len({trial.seed for trial in trials}) == 9 and fwask.current_trial() is None


@every
def test_per_worker_builds_once_in_each_worker_and_closes(evaluator, tmp_path, request):
    class Simulator:
        def __init__(self, log, scale):
            self.log, self.scale = log, scale
            note(log, "built")

        def __call__(self, x):
            return self.scale * x[0]

        def close(self):
            note(self.log, "closed")

    log = tmp_path / "log"
    result = fwask.minimize(fwask.PerWorker(Simulator, log, scale=2), BOX, 6, evaluator=evaluator)
    if hasattr(evaluator, "executor"):
        evaluator.executor.shutdown()
    if "dask" in request.node.name:
        request.getfixturevalue("dask").restart()
    assert result.fun == 2 * result.x[0] and result.nfev == 6
    most = 6 if isinstance(evaluator, SlurmEvaluator) else 2  # A job is a worker.
    assert 1 <= lines(log).count("built") == lines(log).count("closed") <= most


@every
@pytest.mark.slow
def test_an_objective_that_cannot_be_built_is_an_error(evaluator):
    with pytest.raises(Exception, match="division by zero"):
        fwask.minimize(fwask.PerWorker(lambda: 1 / 0), BOX, 50, evaluator=evaluator)


@every
def test_a_command_runs(evaluator, tmp_path):
    command = Command(["echo", "{{x0}}"], workdir=tmp_path)
    result = fwask.minimize(command, BOX, 4, evaluator=evaluator)
    assert all(trial.value == trial.x[0] for trial in result.trials)


@pytest.mark.parametrize("evaluator", ["threads"], indirect=True)
def test_an_evaluator_that_cannot_kill_refuses_a_timeout(evaluator):
    with pytest.raises(ValueError, match="kill"):
        fwask.minimize(sphere, BOX, 5, evaluator=evaluator, timeout=1)


@pytest.mark.parametrize("name", ["surrogatefwa", slow("dynfwa")])
@pytest.mark.slow
def test_seed_and_batch_size_fix_the_history(name, ray):
    def objective(x):
        time.sleep(random.random() / 30)
        return mixed(x) + np.random.default_rng(fwask.current_trial().seed).random() / 100

    serial, processes, actors = (
        fwask.minimize(
            objective, MIXED, 42, seed=7, batch_size=4, strategy=name, evaluator=evaluator
        )
        for evaluator in (None, ProcessEvaluator(3), RayEvaluator(2))
    )
    assert serial.trials == processes.trials == actors.trials
    assert serial.best == processes.best == actors.best


@every
@pytest.mark.slow
def test_every_strategy_serves_a_manual_loop(evaluator):
    budget = 1 if isinstance(evaluator, SlurmEvaluator) else 20  # A job takes a second.
    with evaluator.start(sphere) as pool:
        for name in NAMES:
            opt = fwask.Optimizer(BOX, strategy=name, budget=budget)
            while trials := opt.ask(8):
                for trial, outcome in zip(trials, pool.map(trials), strict=True):
                    opt.tell(trial, outcome)
            assert opt.best.value == min(sphere(trial.x) for trial in opt.trials)


def stubborn(log):
    """A wrapper whose grandchildren ignore SIGTERM; one leaves its session and its parent."""
    child = f"import os, time; os.system('echo $PPID >> {log}'); time.sleep(600)"
    script = f'trap "" TERM; echo $$ >> {log}; '
    script += '("$0" -c "import os; os.setsid(); $1" &); "$0" -c "$1"; true'
    return ["sh", "-c", script, sys.executable, child]


@killers
@pytest.mark.parametrize("kind", [slow("function"), "command", slow("same session")])
def test_a_timeout_kills_everything_and_the_slot_is_reused(evaluator, kind, tmp_path):
    log = tmp_path / "pids"
    command = Command(stubborn(log), workdir=tmp_path, new_session=kind == "command")

    def objective(x):
        if fwask.current_trial().id < 2:
            return subprocess.run(stubborn(log)) if kind == "function" else command(x)
        return 1.0

    def nothing_is_alive(trial):
        if trial.status == "timeout":
            timed_out.append(trial)
        if len(timed_out) == 2:
            assert len(lines(log)) == 6 and not any(alive(int(pid)) for pid in lines(log))

    timed_out = []
    result = fwask.minimize(
        objective, BOX, 6, evaluator=evaluator, timeout=3, callback=nothing_is_alive
    )
    assert [trial.status for trial in result.trials] == ["timeout"] * 2 + ["done"] * 4


@killers
def test_a_killed_worker_leaves_no_simulator_and_only_its_trial_is_retried(evaluator, tmp_path):
    calls, pids = tmp_path / "calls", tmp_path / "pids"
    command = Command(stubborn(pids), workdir=tmp_path)

    def die_in_mid_simulation():
        wait_until(lambda: len(lines(pids)) == 3)
        os.kill(os.getpid(), signal.SIGKILL)

    def objective(x):
        note(calls, fwask.current_trial().id)
        if fwask.current_trial().id == 3 and not pids.exists():
            threading.Thread(target=die_in_mid_simulation).start()
            command(x)
        return 1.0

    result = fwask.minimize(objective, BOX, 8, evaluator=evaluator)
    assert {trial.status for trial in result.trials} == {"done"}
    assert sorted(map(int, lines(calls))) == [0, 1, 2, 3, 3, 4, 5, 6, 7]
    assert not any(alive(int(pid)) for pid in lines(pids))


@killers
@pytest.mark.parametrize("victim", ["worker", slow("program")])
def test_sigterm_that_reaches_a_worker_or_its_program_first_costs_no_trial(
    evaluator, victim, tmp_path
):
    command = Command(["sh", "-c", "kill -TERM $$"], workdir=tmp_path)

    def objective(x):
        if fwask.current_trial().id == 1 and not (tmp_path / "once").exists():
            (tmp_path / "once").touch()
            if victim == "program":
                return command(x)
            os.kill(os.getpid(), signal.SIGTERM)
            time.sleep(60)
        return 1.0

    result = fwask.minimize(objective, BOX, 3, evaluator=evaluator)
    assert [trial.status for trial in result.trials] == ["done"] * 3


@killers
@pytest.mark.slow
def test_a_point_that_always_crashes_fails_after_its_retries(evaluator, tmp_path):
    def objective(x):
        if fwask.current_trial().id == 1:
            note(tmp_path / "calls", "attempt")
            os._exit(3)
        return 1.0

    result = fwask.minimize(objective, BOX, 5, evaluator=evaluator, retries=1)
    assert [trial.status for trial in result.trials] == ["done", "failed", "done", "done", "done"]
    assert "worker lost" in result.trials[1].error and len(lines(tmp_path / "calls")) == 2


@killers
def test_an_objective_may_start_processes_and_has_one_blas_thread(evaluator):
    def objective(x):
        import multiprocessing

        import threadpoolctl

        with multiprocessing.get_context("spawn").Pool(1) as pool:
            total = sum(pool.map(abs, [-1, -2]))
        return fwask.Outcome(
            total, info={"threads": {p["num_threads"] for p in threadpoolctl.threadpool_info()}}
        )

    result = fwask.minimize(objective, BOX, 2, evaluator=evaluator)
    assert (result.fun, result.best.info) == (3, {"threads": {1}})


@killers
def test_an_objective_that_cannot_travel_fails_with_advice(evaluator):
    lock = threading.Lock()
    with pytest.raises(TypeError, match="PerWorker"):
        fwask.minimize(lambda x: lock.locked(), BOX, 5, evaluator=evaluator)


def test_a_timeout_alone_implies_a_worker_process():
    assert fwask.minimize(lambda x: os.getpid(), BOX, 1, timeout=60).fun != os.getpid()


@pytest.mark.slow
def test_idle_actors_that_died_too_do_not_use_up_retries(ray, tmp_path):
    pids = tmp_path / "pids"

    def objective(x):
        if fwask.current_trial().id < 3:
            note(pids, os.getpid())
            wait_until(lambda: len(lines(pids)) == 3)
        elif pids.exists():
            doomed = sorted(map(int, lines(pids)), key=lambda pid: pid == os.getpid())
            pids.unlink()
            for pid in doomed:
                os.kill(pid, signal.SIGKILL)
        return 1.0

    result = fwask.minimize(objective, BOX, 4, evaluator=RayEvaluator(3), batch_size=3, retries=1)
    assert [trial.status for trial in result.trials] == ["done"] * 4


def test_no_ray_node_is_large_enough(ray):
    for wish in ({"num_cpus": 64}, {"num_gpus": 64}, {"resources": {"licence": 1}}):
        with pytest.raises(RuntimeError, match="no Ray node can hold"):
            fwask.minimize(sphere, BOX, 5, evaluator=RayEvaluator(1, **wish))
    assert ray.is_initialized()


@pytest.mark.parametrize("wish", [{"working_dir": "."}, {"py_modules": ["fwask"]}])
def test_a_local_folder_for_a_running_ray_belongs_in_ray_init(ray, wish):
    with pytest.raises(ValueError, match=r"Give it to ray\.init\(runtime_env="):
        fwask.minimize(sphere, BOX, 5, evaluator=RayEvaluator(1, runtime_env=wish))


def test_ray_starts_with_the_actors_that_fit_and_gives_them_their_environment(ray):
    evaluator = RayEvaluator(3, num_cpus=3, runtime_env={"env_vars": {"LEVEL": "7"}})
    result = fwask.minimize(
        lambda x: int(os.environ["LEVEL"]), BOX, 5, evaluator=evaluator, timeout=30
    )
    assert [trial.value for trial in result.trials] == [7] * 5
