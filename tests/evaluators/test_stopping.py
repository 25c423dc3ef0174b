"""Programs that stop cleanly when told to, or hide their environment, outside SLURM."""

import os
import signal

import psutil
import pytest

import fwask
from fwask.evaluators import Command
from tests.helpers import BOX, Script, alive, lines, wait_until

DRIVER = """
    import subprocess, sys, time, fwask
    from concurrent.futures import ThreadPoolExecutor
    from fwask.evaluators import Command, ExecutorEvaluator

    where, kind, script = sys.argv[1:]
    words = ["env", "-i", "/bin/sh", "-c", script]
    objective = Command(words, new_session=kind == "own session")
    if kind == "function":
        objective = lambda x: float(subprocess.run(words, capture_output=True).stdout)
    settings = {"workers": 2} if where == "process" else {}
    if where == "threads":  # The run waits for a PerWorker object, so the program ends first.
        objective = fwask.PerWorker(lambda it=objective: it)
        settings = {"evaluator": ExecutorEvaluator(ThreadPoolExecutor(1), 1)}
    try:
        fwask.minimize(objective, [(0, 1)], 1, journal="run.jsonl", retries=0, **settings)
    except fwask.Interrupted:
        sys.exit(130)
"""


def solver(folder):
    """A script that notes its id and its child's, and exits with 0 when it is told to stop."""
    start = f"/bin/sleep 600 >/dev/null 2>&1 & printf '%s\\n' $$ $! >> {folder}/pids"
    return f"trap 'echo 999; kill $!; exit 0' TERM INT; {start}; wait; echo 999"


def started(folder):
    wait_until(lambda: len(lines(folder / "pids")) == 2)
    return [psutil.Process(int(pid)) for pid in lines(folder / "pids")]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("where", "kind"),
    [("serial", "same session"), ("threads", "same session"), ("threads", "function")],
)
def test_a_program_that_stops_cleanly_on_ctrl_c_is_not_recorded(tmp_path, where, kind):
    with Script(tmp_path, DRIVER, where, kind, solver(tmp_path)) as script:
        started(tmp_path)
        os.killpg(script.process.pid, signal.SIGINT)
        script.finish(130)
    assert fwask.load(tmp_path / "run.jsonl").trials[0].status == "pending"


@pytest.mark.slow
@pytest.mark.parametrize("where", ["serial", "process"])
def test_a_program_that_stops_cleanly_before_its_worker_is_signalled_is_not_done(tmp_path, where):
    """A batch system signals a job's processes one by one, and may reach the worker last."""
    with Script(tmp_path, DRIVER, where, "own session", solver(tmp_path)) as script:
        program, _ = started(tmp_path)
        for child in sorted(program.parent().children(), key=lambda it: it == program):
            child.terminate()
        script.finish()
    (trial,) = fwask.load(tmp_path / "run.jsonl").trials
    assert trial.status == "failed" and "signal 15" in trial.error


@pytest.mark.slow
def test_a_program_that_would_stop_cleanly_is_a_timeout(tmp_path):
    command = Command(["sh", "-c", solver(tmp_path)], workdir=tmp_path)
    assert fwask.minimize(command, BOX, 1, timeout=0.5).trials[0].status == "timeout"


def test_a_program_may_signal_its_own_group_as_it_ends(tmp_path):
    command = Command(["sh", "-c", "trap '' TERM; echo 4; kill 0"], workdir=tmp_path)
    assert fwask.minimize(command, BOX, 1).fun == 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("where", "kind", "victim"),
    [
        ("serial", "own session", "driver"),
        ("serial", "same session", "driver"),
        ("threads", "own session", "driver"),
        ("process", "own session", "driver"),
        ("process", "own session", "worker"),
    ],
)
def test_a_program_with_a_hidden_environment_dies_with_its_owner(tmp_path, where, kind, victim):
    with Script(tmp_path, DRIVER, where, kind, solver(tmp_path)) as script:
        processes = started(tmp_path)
        assert not any(name.startswith("FWASK") for name in processes[0].environ())
        try:
            (script.process if victim == "driver" else processes[0].parent()).kill()
            wait_until(lambda: not any(alive(it.pid) for it in processes) and not script.family())
        finally:
            for process in filter(psutil.Process.is_running, processes):
                process.kill()


@pytest.mark.slow
def test_a_function_that_returns_early_on_a_sigterm_to_everything_stays_pending(tmp_path):
    source = """
        import os, signal, threading, fwask
        def objective(x):
            stopped = threading.Event()
            signal.signal(signal.SIGTERM, lambda *_: stopped.set())
            open("pids", "a").write(f"{os.getpid()}\\n")
            stopped.wait(60)
            return 999
        try:
            fwask.minimize(objective, [(0, 1)], 1, timeout=99, journal="run.jsonl")
        except fwask.Interrupted:
            raise SystemExit(143)
    """
    with Script(tmp_path, source) as script:
        wait_until(lambda: lines(tmp_path / "pids"))
        for pid in (script.process.pid, int(lines(tmp_path / "pids")[0])):
            os.kill(pid, signal.SIGTERM)
        script.finish(143)
    assert [it.status for it in fwask.load(tmp_path / "run.jsonl").trials] == ["pending"]
